"""A collar that has lost its no-data tag: the fill round a footprint, known by where it lies and how it ends."""

import numpy as np

from satcli.arrays import Pixels, Window
from satcli.io.rasters.masks import with_nodata
from satcli.io.rasters.raster import Raster, RasterInfo

_SAMPLED_ROWS = 48
# A fill runs this far in from the border, at this share of the lines' ends.
_MIN_RUN_PX = 3
_MIN_SHARE = 0.04
# The picture starts this many times further from the fill than it then changes. Saturated cloud and clipped shadow fade.
_MIN_JUMP = 2.5
# Both are measured over this many pixels, past the rim that resampling blurs.
_RIM_PX = 3


def collar_among(lines: Pixels, info: RasterInfo) -> float | None:
    """Return the value that fills the ends of whole lines (n, length), or None. It is their lowest or their highest."""
    values = lines[info.valid(lines)]
    if not values.size or lines.shape[1] < 8 * _RIM_PX or values.min() == values.max():
        return None
    ends = np.vstack([lines, lines[:, ::-1]])
    for fill in (values.min(), values.max()):
        filled = ends[(ends[:, :_MIN_RUN_PX] == fill).all(axis=1)]
        if len(filled) < _MIN_SHARE * len(ends):
            continue
        first = (filled != fill).argmax(axis=1)
        entered = np.flatnonzero((first > 0) & (first < lines.shape[1] - 2 * _RIM_PX))
        if not entered.size:  # blank lines above or below the picture
            return 0.0 if fill == 0 else None
        near, far = (filled[entered, first[entered] + step].astype(float) for step in (_RIM_PX - 1, 2 * _RIM_PX - 1))
        # A flat target on a flat ground has no picture that a collar could surround.
        is_picture = np.nanpercentile(far, 90) > np.nanpercentile(far, 10)
        if is_picture and np.nanmedian(np.abs(near - fill)) > _MIN_JUMP * np.nanmedian(np.abs(far - near)):
            return float(fill)
    return None


def find_collar(raster: Raster, band: int = 0) -> float | None:
    """Return the stored value of a collar that the raster does not mark as no data, or None."""
    info = raster.info
    rows = np.unique(np.linspace(0, info.rows - 1, _SAMPLED_ROWS).astype(int)).tolist()
    return collar_among(np.vstack([raster.read(Window(0, row, info.cols, 1), band)[0] for row in rows]), info)


def without_collar(raster: Raster, band: int = 0) -> tuple[Raster, float | None]:
    """Return the raster with any such collar as no data, and the collar's value."""
    collar = find_collar(raster, band)
    return with_nodata(raster, collar), collar
