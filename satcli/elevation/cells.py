"""The measured tiles as one raster, kept on disk and blended where they overlap."""

from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Pixels, Window
from satcli.elevation.tiles import Tile
from satcli.io.rasters.raster import Band, Raster, RasterInfo
from satcli.io.spool import Spool

HEIGHT, SIGMA = 0, 1
"""The bands: heights above the ellipsoid, and their standard deviations, which are -1 where two views see no match."""

# Tiles that differ by more than this many standard deviations have chosen different surfaces, and are not blended.
_BLENDED_SIGMAS = 4.0


def _ramp(core: Window, window: Window, axis: int) -> Floats:
    """Weights along one side of a tile, which are a half on its core's edge."""
    rim, length = core[axis] - window[axis], window[2 + axis]
    inwards = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.asarray(np.minimum(inwards / (2 * rim), 1), np.float32)


class Cells(Raster):
    """Each tile samples the pictures at its own places and so has its own noise, which would show as a seam."""

    def __init__(self, spool: Spool, size: tuple[int, int]) -> None:
        super().__init__(Path("surface"), RasterInfo(*size, np.dtype(np.float32), (Band(), Band()), np.nan))
        self._spool = spool
        self._windows: dict[Window, Window] = {}

    def store(self, tile: Tile) -> None:
        """Keep a tile. They may come in any order."""
        sigma_m = np.where(np.isfinite(tile.heights.height_m), tile.heights.sigma_m, np.where(tile.seen, -1, np.nan))
        self._spool.put((tile.window, HEIGHT), tile.heights.height_m)
        self._spool.put((tile.window, SIGMA), sigma_m)
        self._windows[tile.core] = tile.window

    def _part(self, window: Window, band: int, part: Window) -> Floats:
        rows, cols = part.within(window)
        return self._spool.get((window, band), rows)[:, cols]

    def read(self, window: Window, band: int | None = None) -> Pixels:
        planes = np.full((2, window.height, window.width), np.nan, np.float32)
        near = sorted((core, own) for core, own in self._windows.items() if own.overlap(window).area)
        for core, own in near:
            if (part := core.overlap(window)).area:
                planes[:, *part.within(window)] = [self._part(own, index, part) for index in (HEIGHT, SIGMA)]
        if band != SIGMA and len(near) > 1:
            pulls, weights = np.zeros(planes.shape, np.float32)
            for core, own in near:
                at = (part := own.overlap(window)).within(window)
                rows, cols = part.within(own)
                gap_m = self._part(own, HEIGHT, part) - planes[HEIGHT][at]
                is_alike = np.abs(gap_m) <= _BLENDED_SIGMAS * planes[SIGMA][at]
                weight = is_alike * np.outer(_ramp(core, own, 1)[rows], _ramp(core, own, 0)[cols])
                pulls[at] += weight * np.nan_to_num(gap_m)
                weights[at] += weight
            planes[HEIGHT] += pulls / np.maximum(weights, np.float32(1e-6))
        return planes if band is None else planes[band : band + 1]
