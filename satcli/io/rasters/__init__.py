"""Rasters: what every reader offers, the readers, the writers and DEMs."""
