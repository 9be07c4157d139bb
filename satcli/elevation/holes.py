"""Fill a surface's holes smoothly from their rims, window by window and with no seam."""

import cv2
import numpy as np

from satcli.arrays import Floats, Window
from satcli.io.rasters.raster import Raster
from satcli.resampling.kernels import filled
from satcli.resampling.lattice import enlarge

_LEVELS = 5
_BLOCK = 2**_LEVELS
# Enlarging and smoothing at every level reach no further than this.
_MARGIN = 4 * _BLOCK
_STRIP_CELLS = 4_000_000


def _halved(heights: Floats) -> Floats:
    """The mean of whatever is known in each block of two by two."""
    padded = np.pad(heights, [(0, side % 2) for side in heights.shape], constant_values=np.nan)
    blocks = padded.reshape(len(padded) // 2, 2, -1, 2)
    count = np.isfinite(blocks).sum(axis=(1, 3), dtype=np.float32)
    return np.asarray(np.nansum(blocks, axis=(1, 3)) / np.where(count > 0, count, np.float32(np.nan)))


def _over(heights: Floats, coarser: Floats) -> Floats:
    """The heights, with their holes taken from a whole surface of half the scale."""
    holes = np.isnan(heights)
    whole = np.where(holes, enlarge(coarser, 2)[: len(heights), : heights.shape[1]], heights)
    return np.where(holes, cv2.blur(whole, (3, 3), borderType=cv2.BORDER_REPLICATE), heights)


def _whole(heights: Floats) -> Floats:
    return filled(heights) if max(heights.shape) <= 2 else _over(heights, _whole(_halved(heights)))


def _pyramid(heights: Floats) -> list[Floats]:
    levels = [heights]
    for _ in range(_LEVELS):
        levels.append(_halved(levels[-1]))
    return levels


class HoleFiller:
    """Small holes take their heights from near by, and large ones from a reduced copy of the whole surface."""

    def __init__(self, cells: Raster, band: int) -> None:
        self._cells, self._band = cells, band
        strips = cells.info.strips(_STRIP_CELLS, _BLOCK)
        self._reduced = _whole(np.vstack([_pyramid(cells.read_floats(strip, band))[-1] for strip in strips]))

    def read(self, window: Window) -> Floats:
        """Return a window of the surface with no hole in it. Beyond the surface's edges it has NaN."""
        heights = np.full((window.height, window.width), np.nan, np.float32)
        if (wanted := window.overlap(self._cells.info.window)).area:
            col, row, width, height = wanted.grown(_MARGIN)
            wider = Window(col // _BLOCK * _BLOCK, row // _BLOCK * _BLOCK, width + _BLOCK, height + _BLOCK)
            wider = wider.overlap(self._cells.info.window)
            *levels, top = _pyramid(self._cells.read_floats(wider, self._band))
            whole = self._reduced[Window(wider.col // _BLOCK, wider.row // _BLOCK, *top.shape[::-1]).slices]
            for level in reversed(levels):
                whole = _over(level, np.ascontiguousarray(whole))
            heights[wanted.within(window)] = whole[wanted.within(wider)]
        return heights
