"""Jobs that make one image of several: aligned bands, sharpened bands and mosaics."""
