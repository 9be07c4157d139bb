"""How a panchromatic image's pixels lie against its multispectral bands', and the pan averaged over theirs."""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from satcli.arrays import Floats, Window
from satcli.earth.terrain import Terrain
from satcli.errors import BadInputError, NoAnswerError
from satcli.estimation.warps import Warp
from satcli.io.rasters.raster import Raster
from satcli.resampling.kernels import Interpolator
from satcli.resampling.lattice import Fields, Lattice, adaptive_lattice
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import is_inside, pixel_lattice

_TOLERANCE_PAN_PX = 0.03
# A ratio this near a whole number is that number, but for the models' small differences.
_WHOLE_RATIO = 0.02
# Without models, the two images must cover the same ground to within this many of the bands' pixels.
_MAX_SHAPE_MISS_PX = 2


def _through(first: SensorModel, second: SensorModel, terrain: Terrain) -> Fields:
    return lambda col, row: np.stack(second.project(*first.locate_on(terrain, col, row)))


def _scaling(ratio: float) -> Fields:
    return lambda col, row: (np.stack([col, row]) + 0.5) * ratio - 0.5


def _box(width_px: float) -> Floats:
    whole = int(width_px + _WHOLE_RATIO)
    ends = [(width_px - whole) / 2] * (width_px - whole > _WHOLE_RATIO)
    taps = np.array([*ends, *[1.0] * whole, *ends], np.float32)
    return np.asarray(taps / taps.sum())


@dataclass(frozen=True)
class PanLink:
    """``area`` is the part of the bands that the pan covers, and ``warp`` counts from its corner."""

    pan: Raster
    to_bands: Fields
    to_pan: Fields
    area: Window
    warp: Warp | None = None
    """Where the models put the pan's features, from where the bands show them, in the bands' pixels."""

    @staticmethod
    def of(pan: Scene, bands: Scene, terrain: Terrain) -> "PanLink":
        """Link two scenes by their models. Two that have none are taken to cover the same ground."""
        own, other = pan.raster.info, bands.raster.info
        if pan.model is None and bands.model is None:
            ratio = own.cols / other.cols
            if abs(own.rows / ratio - other.rows) > _MAX_SHAPE_MISS_PX:
                raise BadInputError(
                    f"{pan.path}: has no sensor model, and another shape than {bands.name}; give both one with satcli init"
                )
            ratio = round(ratio) if abs(own.cols / max(round(ratio), 1) - other.cols) <= _MAX_SHAPE_MISS_PX else ratio
            return PanLink(pan.raster, _scaling(1 / ratio), _scaling(ratio), other.window)
        first, second = pan.require_model(), bands.require_model()
        level_m = (second if pan.is_map else first).default_height_m
        # Height hardly parts two views of one pass, so a void in the DEM need not be one in the result.
        terrain = terrain if terrain.height_m is not None else replace(terrain, height_m=level_m)
        to_bands, to_pan = _through(first, second, terrain), _through(second, first, terrain)
        inner, outer = pixel_lattice(other.size, 17), to_bands(*pixel_lattice(own.size, 17))
        shared = np.hstack([inner[:, is_inside(to_pan(*inner), own.size)], outer[:, is_inside(outer, other.size)]])
        if not shared.size:
            raise NoAnswerError(f"{pan.path}: does not overlap {bands.path}; are they of one scene?")
        reach = outer[:, np.isfinite(outer[0])]
        area = Window.around(*(reach if np.isfinite(outer).all() else np.hstack([shared, reach])))
        return PanLink(pan.raster, to_bands, to_pan, area.overlap(other.window))

    @cached_property
    def ratio(self) -> tuple[float, float]:
        """How many of the pan's columns, and rows, one of the bands' pixels spans."""
        nodes = pixel_lattice(self.area[2:], 9).reshape(2, -1) + np.array(self.area[:2])[:, None]
        here, right, below = (self.to_pan(*(nodes + np.array(step)[:, None])) for step in ((0, 0), (1, 0), (0, 1)))
        cols, rows = np.nanmedian(np.hypot(right - here, below - here), axis=1).tolist()
        return cols, rows

    def _offset(self, pixel: Floats) -> Floats | float:
        return self.warp(pixel[0] - self.area.col, pixel[1] - self.area.row) if self.warp else 0.0

    def in_pan(self, col: Floats, row: Floats) -> Floats:
        """Return where the pan shows these pixels of the bands."""
        pixel = np.stack([col, row])
        return self.to_pan(*(pixel + self._offset(pixel)))

    def in_bands(self, window: Window) -> Lattice:
        """Return where the bands show each pixel of a window of the pan."""

        def positions(col: Floats, row: Floats) -> Floats:
            modelled = self.to_bands(col, row)
            return modelled - self._offset(modelled - self._offset(modelled))

        return adaptive_lattice(positions, window, self._step(window), _TOLERANCE_PAN_PX / max(self.ratio))

    @staticmethod
    def _step(window: Window) -> int:
        return int(np.clip(2 ** np.floor(np.log2(max(window[2:]) / 4)), 1, 64))

    def reduced(self, window: Window, other: Raster | None = None) -> Floats:
        """Return the pan's mean over each pixel of a window of the bands; NaN where it covers under half.

        ``other`` is a raster on the pan's pixels, to be reduced in its place.
        """
        at = (
            adaptive_lattice(self.in_pan, window, self._step(window), _TOLERANCE_PAN_PX)
            .refined(1)
            .values[:, 1:-1, 1:-1]
        )
        margin = int(max(self.ratio)) + 2
        near = is_inside(at, self.pan.info.size, margin)
        if not near.any():
            return np.full(near.shape, np.nan, np.float32)
        source = Window.around(*(at if near.all() else at[:, near])).grown(margin)
        plane = (other or self.pan).read_floats(source).astype(np.float32, copy=False)
        boxes = [_box(side) for side in self.ratio]
        # A box of even length is centred half a pixel before its anchor.
        origin = [first - (1 - len(box) % 2) / 2 for first, box in zip(source[:2], boxes, strict=True)]
        sample = Interpolator(np.where(near, at - np.reshape(origin, (2, 1, 1)), 0).astype(np.float32), "bilinear")
        known = np.isfinite(plane)
        if known.all():
            return np.where(near, sample(cv2.sepFilter2D(plane, -1, *boxes)), np.nan)
        np.copyto(plane := plane.copy(), 0, where=~known)
        total, share = (sample(cv2.sepFilter2D(p, cv2.CV_32F, *boxes)) for p in (plane, known.view(np.uint8)))
        return np.where(near & (share >= 0.5), total / np.maximum(share, 0.5), np.nan)
