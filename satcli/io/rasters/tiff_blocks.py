"""Tell from a TIFF's directory whether all its pixels are there."""

from typing import Any

from satcli.io.rasters.raster import RasterInfo


def block_ends(reader: Any, info: RasterInfo, last_row_only: bool = False) -> list[int | None]:
    """Return the byte at which each block of the first and last bands ends, or None for one that was never written."""
    block_cols, block_rows = reader.block_size()
    rows = range(-(-info.rows // block_rows))[-1 if last_row_only else 0 :]
    blocks = [f"{x}_{y}" for y in rows for x in range(-(-info.cols // block_cols))]
    ends: list[int | None] = []
    for band in {0, len(info.bands) - 1}:
        # All at once, since each call into GDAL sets its options.
        offsets, sizes = (
            reader.tiff_items([f"BLOCK_{item}_{at}" for at in blocks], band) for item in ("OFFSET", "SIZE")
        )
        ends += [
            int(offset) + int(size) if offset and size else None for offset, size in zip(offsets, sizes, strict=True)
        ]
    return ends
