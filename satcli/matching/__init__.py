"""Find the same place in two images, or in an image and the coastline."""
