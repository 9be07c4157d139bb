"""Correct a scene's model by the coastline that it shows."""
