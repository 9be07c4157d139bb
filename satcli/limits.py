"""Sizes beyond anything real. Input past them is refused at once; man/pipelines.md lists them."""

RASTER_SIDE_PX = 2_000_000
RASTER_PIXELS = 100_000_000_000
RASTER_BANDS = 2_000
OUTPUT_PIXELS = 20_000_000_000
# A mistyped --res shows as an output with far more pixels than its source.
OUTPUT_GROWTH = 400
OUTPUT_PIXELS_ALWAYS_ALLOWED = 250_000_000
DEM_FOLDER_FILES = 1_000_000
TABLE_ROWS = 5_000_000
LINE_BYTES = 1_000_000
DOCUMENT_BYTES = 256_000_000
NESTING_DEPTH = 64
XRIT_SEGMENT_BYTES = 256_000_000
