"""What the stages of a simulation, and restoration, share: each turns a raster into tiles of floats."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from satcli.arrays import Floats, Window
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.resampling.kernels import filled
from satcli.runtime import ordered_map

TILE_PX = 1024


@dataclass(frozen=True)
class Stage:
    """One step of a simulation, which computes any window of its result."""

    info: RasterInfo
    """Of the result, in the data type that the user should get."""
    tile: Callable[[Window], Floats]
    """(bands, rows, cols), with NaN for no data."""


def convolved(raster: Raster, window: Window, kernel: Floats) -> Floats:
    """Return a window of all bands filtered, as if the raster were mirrored at its edges. No data stays NaN."""
    reach, info = len(kernel) // 2, raster.info
    wider = window.grown(reach).overlap(info.window)
    planes = []
    for values in raster.read_planes(wider):
        result = cv2.filter2D(filled(values), -1, kernel.astype(values.dtype), borderType=cv2.BORDER_REFLECT)[
            window.within(wider)
        ]
        result[np.isnan(values[window.within(wider)])] = np.nan
        planes.append(result)
    return np.stack(planes)


def as_floats(info: RasterInfo) -> RasterInfo:
    """Return the same raster's description with float pixels, and NaN for no data."""
    return replace(info, dtype=np.result_type(info.dtype, np.float32), nodata=np.nan, palette={})


@dataclass(frozen=True)
class Statistics:
    """The valid stored values of a raster, with one number for each band."""

    mean: Floats
    rms: Floats
    lowest: Floats
    highest: Floats

    @staticmethod
    def of(raster: Raster) -> "Statistics":
        """Read the whole raster, strip by strip."""

        def sums(strip: Window) -> Floats:
            planes = [v[np.isfinite(v)] if np.isnan(v).any() else v.ravel() for v in raster.read_planes(strip)]
            return np.array(
                [
                    [
                        v.size,
                        v.sum(dtype=float),
                        np.square(v).sum(dtype=float),
                        v.min(initial=np.inf),
                        v.max(initial=-np.inf),
                    ]
                    for v in planes
                ]
            )

        count, total, squares, lowest, highest = np.array(list(ordered_map(sums, raster.info.strips(1_000_000)))).T
        count = np.maximum(count.sum(axis=1), 1)
        return Statistics(
            total.sum(axis=1) / count, np.sqrt(squares.sum(axis=1) / count), lowest.min(axis=1), highest.max(axis=1)
        )
