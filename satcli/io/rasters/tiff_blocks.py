"""Tell from a TIFF's directory whether all its pixels are there."""

from typing import Any


def tiff_is_whole(reader: Any, cols: int, rows: int, bands: int, file_bytes: int, may_be_sparse: bool = False) -> bool:
    """Tell whether every block of a TIFF is present and lies within the file."""
    block_cols, block_rows = reader.block_size()
    for band in {0, bands - 1}:
        for y in range(-(-rows // block_rows)):
            names = [f"BLOCK_{item}_{x}_{y}" for x in range(-(-cols // block_cols)) for item in ("OFFSET", "SIZE")]
            items = reader.tiff_items(names, band)  # a row at once, since each call into GDAL sets its options
            for offset, size in zip(items[::2], items[1::2], strict=True):
                if int(offset) + int(size) > file_bytes if offset and size else not may_be_sparse:
                    return False
    return True
