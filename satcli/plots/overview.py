"""A scene reduced and stretched for the eye."""

from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Pixels
from satcli.io.rasters.raster import ELLIPSOID_HEIGHT, SEA_LEVEL_HEIGHT, Raster
from satcli.resampling.kernels import filled
from satcli.resampling.sampler import read_reduced

HEIGHT_TINTS = np.array([(70, 120, 110), (130, 165, 110), (205, 195, 130), (190, 150, 115), (225, 220, 215)])
"""Red, green and blue from the lowest ground to the highest."""


@dataclass(frozen=True)
class Overview:
    """A small 8-bit RGBA picture of a scene, with the stored values shown as black and white in each band."""

    rgba: Pixels
    scale: tuple[float, float]
    """The scene's columns and rows to one pixel here."""
    stretch: list[tuple[float, float]]

    def from_scene(self, col: Floats, row: Floats) -> Floats:
        """Convert the scene's pixels to this picture's, as (2, n)."""
        return np.stack([(col + 0.5) / self.scale[0] - 0.5, (row + 0.5) / self.scale[1] - 0.5])

    def to_scene(self, col: Floats, row: Floats) -> Floats:
        """Convert this picture's pixels to the scene's, as (2, n)."""
        return np.stack([(col + 0.5) * self.scale[0] - 0.5, (row + 0.5) * self.scale[1] - 0.5])

    @property
    def size(self) -> tuple[int, int]:
        """(cols, rows) of the picture."""
        return self.rgba.shape[1], self.rgba.shape[0]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """For matplotlib, in the scene's pixels."""
        return -0.5, self.size[0] * self.scale[0] - 0.5, self.size[1] * self.scale[1] - 0.5, -0.5


def default_bands(raster: Raster) -> list[int]:
    """Return the indices of red, green and blue if there is colour, else of the first band."""
    colours = [band.colour for band in raster.info.bands]
    if {"red", "green", "blue"} <= set(colours):
        return [colours.index(colour) for colour in ("red", "green", "blue")]
    return [0, 1, 2] if len(colours) == 3 else [0]


def stretch_limits(values: Floats, percent: tuple[float, float] = (2, 98)) -> tuple[float, float]:
    """Return two different values, at those percentiles where possible, to show as black and white."""
    known = values[np.isfinite(values)]
    if not known.size:
        return 0.0, 1.0
    low, high = np.percentile(known[:: max(known.size // 500_000, 1)], percent)
    if low == high:
        low, high = known.min(), known.max()
    return (float(low), float(high)) if low < high else (float(low) - 1, float(low) + 1)


def holds_heights(raster: Raster) -> bool:
    """Tell whether the first band says that it is a surface's heights."""
    return raster.info.bands[0].tags.get("", {}).get("standard_name") in (ELLIPSOID_HEIGHT, SEA_LEVEL_HEIGHT)


def _shaded(heights: Floats, level: Floats) -> list[Floats]:
    """Red, green and blue, lit from the upper left. Slopes are scaled to the relief, so that plains show some too."""
    whole = filled(heights.astype(np.float32))
    across, down = cv2.Sobel(whole, -1, 1, 0), cv2.Sobel(whole, -1, 0, 1)
    steep = stretch_limits(np.where(np.isnan(heights), np.nan, np.hypot(across, down)), (0, 85))[1]
    across, down = (0.6 * slope / (steep or 1) for slope in (across, down))
    light = np.clip((0.5 * (across + down) + 0.7) / np.sqrt(1 + across**2 + down**2), 0, 1)
    stops = np.linspace(0, 1, len(HEIGHT_TINTS))
    return [np.minimum(np.interp(level, stops, tint) / 255 * (0.3 + light), 1) for tint in HEIGHT_TINTS.T]


def overview(
    raster: Raster,
    longest_px: int = 1400,
    bands: list[int] | None = None,
    percent: tuple[float, float] = (2, 98),
    is_relief: bool = False,
) -> Overview:
    """Reduce a raster to at most that side, and stretch one or three bands, counted from 0, between the percentiles.

    With ``is_relief`` the first band holds heights, which are tinted and shaded.
    """
    info = raster.info
    whole = max(max(info.size) // longest_px, 1)
    if info.palette:
        colours = np.zeros((max(info.palette) + 2, 4), np.uint8)
        colours[list(info.palette)] = list(info.palette.values())
        whole = -(-max(info.size) // longest_px)
        rows = [raster.read_floats(strip)[::whole, ::whole] for strip in info.strips(multiple=whole)]
        index = np.fmin(np.vstack(rows), len(colours) - 1).astype(int)  # the last is clear, for no data too
        return Overview(colours[index], (whole, whole), [])
    bands = (bands or [0])[:1] if is_relief else bands or default_bands(raster)
    planes = [read_reduced(raster, info.window, (whole, whole), band)[0] for band in bands]
    limits = [stretch_limits(plane, percent) for plane in planes]
    grey = [np.clip((plane - low) / (high - low), 0, 1) for plane, (low, high) in zip(planes, limits, strict=True)]
    known = np.isfinite(grey).any(axis=0)
    if is_relief:
        grey = _shaded(planes[0], grey[0])
    rgba = np.rint(255 * np.nan_to_num(np.dstack([*(grey * (3 // len(grey))), known]))).astype(np.uint8)
    height, width = known.shape
    shrink = max(max(width, height) / longest_px, 1)
    size = max(round(width / shrink), 1), max(round(height / shrink), 1)
    reduced = cv2.resize(rgba, size, interpolation=cv2.INTER_AREA)
    return Overview(reduced, (whole * width / size[0], whole * height / size[1]), limits)
