"""A collar that has lost its no-data tag: the fill round a footprint, known by where it lies and how it ends."""

import numpy as np

from satcli.arrays import Indices, Mask, Pixels, Window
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
# From one sampled line to the next, a footprint's outline bends by less than these pixels and this share of the line.
_MAX_BEND_PX = 1.5
_MAX_BEND_SHARE = 0.003
_MIN_INNER_RUN_PX = 12
_MIN_GAP_SHARE = 0.1


def _is_ragged(first: Indices, is_left: Mask, length: int) -> bool:
    """A footprint's outline is straight or gently curved, and a cloud's is not."""
    bends = np.concatenate([np.abs(np.diff(first[side], 2)) for side in (is_left, ~is_left)])
    return bool(bends.size == 0 or np.median(bends) > _MAX_BEND_PX + _MAX_BEND_SHARE * length)


def _is_collar(ends: Pixels, fill: float, values: Pixels) -> bool:
    """``ends`` are lines from their left ends, and then the same from their right ones."""
    chosen = np.flatnonzero((ends[:, :_MIN_RUN_PX] == fill).all(axis=1))
    if len(chosen) < _MIN_SHARE * len(ends):
        return False
    filled, length = ends[chosen], ends.shape[1]
    first = (filled != fill).argmax(axis=1)
    entered = np.flatnonzero((first > 0) & (first < length - 2 * _RIM_PX))
    if not entered.size:  # blank lines above or below the picture
        return bool(fill == 0)
    near, far = (filled[entered, first[entered] + step].astype(float) for step in (_RIM_PX - 1, 2 * _RIM_PX - 1))
    # A flat target on a flat ground has no picture that a collar could surround.
    if not np.nanpercentile(far, 90) > np.nanpercentile(far, 10):
        return False
    if fill != values.min() and _is_ragged(first[entered], chosen[entered] < len(ends) / 2, length):
        return False
    if values.min() < fill < values.max() and np.median(first[entered]) >= _MIN_INNER_RUN_PX:  # it cannot be clipping
        return bool(np.mean(far == near) < 0.2)
    return bool(np.nanmedian(np.abs(near - fill)) > _MIN_JUMP * np.nanmedian(np.abs(far - near)))


def collar_among(lines: Pixels, info: RasterInfo) -> float | None:
    """Return the value that fills the ends of evenly spaced lines (n, length) as a collar does, or None."""
    values = lines[info.valid(lines)]
    if not values.size or lines.shape[1] < 8 * _RIM_PX or values.min() == values.max():
        return 0.0 if values.size and not values.any() else None
    ends = np.vstack([lines, lines[:, ::-1]])
    # A value in mid-range may be a flat roof's at the border. A collar holds two corners at least.
    corners, counts = np.unique(lines[[0, -1]][:, [0, -1]], return_counts=True)
    candidates = (values.min(), values.max(), 0, *corners[counts > 1])
    fills = dict.fromkeys(float(fill) for fill in candidates if fill != info.nodata)
    return next((fill for fill in fills if _is_collar(ends, fill, values)), None)


def zero_stands_apart(values: Pixels) -> bool:
    """Return whether some of these valid values are 0 and hardly any other comes near it, so that 0 is a fill."""
    others = values[values != 0]
    if not 0 < others.size < values.size or others.min() < 0:
        return False
    lowest, low, high = np.percentile(others, [0.1, 1, 99])
    return bool(high > low and lowest > _MIN_GAP_SHARE * (high - low))


def find_collar(raster: Raster, band: int = 0) -> float | None:
    """Return the stored value of a collar that the raster does not mark as no data, or None."""
    info = raster.info
    rows = np.unique(np.linspace(0, info.rows - 1, _SAMPLED_ROWS).astype(int)).tolist()
    return collar_among(np.vstack([raster.read(Window(0, row, info.cols, 1), band)[0] for row in rows]), info)


def without_collar(raster: Raster, band: int = 0) -> tuple[Raster, float | None]:
    """Return the raster with any such collar as no data, and the collar's value."""
    collar = find_collar(raster, band)
    return with_nodata(raster, collar), collar
