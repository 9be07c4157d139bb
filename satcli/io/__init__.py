"""Files: rasters, sidecars, tables and DEMs. Other origins and units are converted here."""
