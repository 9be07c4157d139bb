"""Files: rasters, sidecars, tables and DEMs. Other origins and units are converted here."""

MARK = "written by satcli"
"""Put into the metadata of every format that has any, for people to read. Other tools copy it, so it proves nothing."""
