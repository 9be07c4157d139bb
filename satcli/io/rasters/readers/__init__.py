"""One module a raster format."""
