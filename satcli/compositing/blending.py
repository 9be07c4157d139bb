"""Choose or blend the scenes that cover one tile of a mosaic."""

from functools import cached_property

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Pixels
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.resampling.kernels import Interpolator, filled
from satcli.resampling.lattice import Lattice
from satcli.resampling.sampler import read_reduced
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import incidence_deg, pixel_size_m

_OVERVIEW_CELLS = 128 * 128
# A scene that alone covers a pixel gives it its value, however near its edge.
_LEAST_WEIGHT_M = 1e-6
_LATTICE_PX = 8
_VERTICAL_DEG = 1e-3


class Overview:
    """Coarse maps over one scene's pixels, which say how good a source it is at each place."""

    def __init__(self, raster: Raster, model: SensorModel) -> None:
        self._raster, self._model = raster, model
        self._cell_px = max(int(np.sqrt(raster.info.window.area / _OVERVIEW_CELLS)), 1)

    def _centres(self) -> Floats:
        sides, k = self._raster.info.size, self._cell_px
        return np.array(np.meshgrid(*(np.minimum(np.arange(0, side, k) + (k - 1) / 2, side - 1) for side in sides)))

    @cached_property
    def depth_m(self) -> Floats:
        """How far each cell lies inside the scene's data. It is 0 in the outermost, so that it fades before the true edge."""
        info, (col, row), height_m = self._raster.info, self._centres(), self._model.default_height_m
        known = np.isfinite(self._model.locate(col, row, height_m)[0])
        if info.nodata is not None or info.dtype.kind == "f":
            known &= np.isfinite(read_reduced(self._raster, info.window, (self._cell_px, self._cell_px), 0)[0])
        cells = cv2.distanceTransform(np.pad(known, 1).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)[1:-1, 1:-1]
        deepest = np.unravel_index(cells.argmax(), cells.shape)
        pixel_m = np.nan_to_num(pixel_size_m(self._model, col[deepest], row[deepest], height_m), nan=1.0)
        return np.asarray(np.maximum((cells - 1) * self._cell_px * pixel_m, _LEAST_WEIGHT_M), np.float32)

    @cached_property
    def nearness_deg(self) -> Floats:
        """90° less the angle between each cell's ray and the vertical."""
        col, row = self._centres()
        angles = incidence_deg(self._model, col.ravel(), row.ravel(), self._model.default_height_m)
        return (90 - filled(angles.reshape(col.shape))).astype(np.float32)

    @property
    def has_view(self) -> bool:
        """Whether the model knows where the sensor looked from. A map's rays are vertical."""
        return bool(self.nearness_deg.min() < 90 - _VERTICAL_DEG)

    def over(self, cells: Floats, positions: Lattice) -> Floats:
        """Return one of the maps at every pixel of a tile, given the scene's positions there."""
        lattice = positions.refined(_LATTICE_PX)
        at = np.nan_to_num((lattice.values + 0.5) / self._cell_px - 0.5, nan=-1).clip(-1, max(cells.shape))
        values = Interpolator(at.astype(np.float32), "bilinear")(cells)
        return np.asarray(Lattice(lattice.window, lattice.step, values[None]).refined(1).values[0, 1:-1, 1:-1])


class Canvas:
    """One tile, to which scenes are added in order. Where only one has data, its values are kept to the bit."""

    def __init__(self, info: RasterInfo, shape: tuple[int, int], blends: bool, keeps_sources: bool) -> None:
        self._info, self._blends = info, blends
        self.pixels: Pixels = np.full((len(info.bands), *shape), info.nodata, info.dtype)
        self.sources: Pixels | None = np.zeros(shape, np.uint16) if keeps_sources else None
        """The number of the scene that counts most at each pixel, from 1."""
        self._weights = np.zeros(self.pixels.shape, np.float32)
        self._best = np.zeros(shape, np.float32)
        self._means: Floats | None = None
        self._mixed = np.zeros(self.pixels.shape, bool)

    def add(self, number: int, pixels: Pixels, weight: Floats | float) -> None:
        """Add a scene's pixels with positive weights. If they are not blended, the greater wins, and the earlier a tie."""
        valid = self._info.valid(pixels)
        weights = np.multiply(valid, weight, dtype=np.float32)
        if self.sources is not None:
            self.sources[(top := weights.max(axis=0)) > self._best] = number
            np.maximum(self._best, top, out=self._best)
        if not self._blends:
            np.copyto(self.pixels, pixels, where=weights > self._weights)
            np.maximum(self._weights, weights, out=self._weights)
            return
        is_taken = self._weights > 0
        self._weights += weights
        if (shared := valid & is_taken).any():
            self._blend(pixels, weights, shared)
        np.copyto(self.pixels, pixels, where=valid & ~is_taken)

    def _blend(self, pixels: Pixels, weights: Floats, shared: Mask) -> None:
        """A running mean, within the box round the shared pixels."""
        left, top, width, height = cv2.boundingRect(np.asarray(shared.any(axis=0)).view(np.uint8))
        box = np.s_[:, top : top + height, left : left + width]
        if self._means is None:
            self._means = np.empty(pixels.shape, np.result_type(pixels.dtype, np.float32))
        means, shared = self._means[box], shared[box]
        np.copyto(means, self.pixels[box], where=~self._mixed[box])
        with np.errstate(all="ignore"):
            np.copyto(means, means + (pixels[box] - means) * (weights[box] / self._weights[box]), where=shared)
            values = self._info.rounded(means)
        self._info.avoid_nodata(values)
        np.copyto(self.pixels[box], values, where=shared)
        self._mixed[box] |= shared
