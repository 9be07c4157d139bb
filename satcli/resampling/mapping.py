"""Where in the source each output pixel comes from.

The sensor's geometry is smooth and the terrain is not, so they are kept apart: the model is
evaluated on a coarse lattice as a polynomial in height, and only the heights are sampled finely.
Rectifying therefore costs about the same for every model.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.polynomial import chebyshev

from satcli.arrays import Floats, Mask, Window, rms
from satcli.earth.terrain import Terrain
from satcli.resampling.grid import Grid
from satcli.resampling.lattice import Lattice, adaptive_lattice
from satcli.sensors.base import SensorModel

TOLERANCE_PX = 0.02
_MAX_TERRAIN_RMS_PX = 0.02
_MAX_TERRAIN_ERROR_PX = 0.4
_MAX_DEGREE = 6
# Two metres on the ground, which is also about what positions in single precision are good to.
_ADDRESS_TOLERANCE_RAD = 3e-7
# On a grid this small a swath could hide between the nodes of a coarse look.
_SMALL_GRID_PX = 256


@dataclass(frozen=True)
class TileMap:
    """The source position of every pixel in one output tile."""

    positions: Lattice
    """Source column and row."""
    smooth: Lattice
    """The same on level ground, from which the scale is read."""
    void_px: float = 0.0
    """How many output pixels lie on the scene where the DEM has no height, whether or not a constant fills in."""
    covered_px: float = 0.0
    """How many lie on it where the DEM has one."""


@dataclass(frozen=True)
class SourceMapping:
    """The mapping from an output grid, through the terrain and a sensor model, into an image of (cols, rows)."""

    model: SensorModel
    size: tuple[int, int]
    grid: Grid
    terrain: Terrain

    @property
    def _first_step(self) -> int:
        # Fine enough that the scene cannot hide between nodes in a small output.
        return int(np.clip(2 ** np.floor(np.log2(min(self.grid.cols, self.grid.rows) / 8)), 1, 64))

    def tile(self, window: Window) -> TileMap | None:
        """Return the source positions for a window of the grid, or None if it certainly misses the image."""
        if self.model.is_rough:
            return self._rough_tile(window)
        if self.terrain.dem is None:
            level = self._polynomial(window, np.array([self.terrain.height_m or 0.0]))
            return TileMap(level, level) if self._near_image(level).any() else None
        address = adaptive_lattice(
            lambda col, row: self.terrain.address(*self.grid.locate(col, row)), window, self._first_step, 0.01
        )
        low_m, high_m = self.height_range(address)
        middle_m, half_m = (low_m + high_m) / 2, (high_m - low_m) / 2
        terms = self._polynomial(window, middle_m + half_m * _nodes(self._degree(window, middle_m, half_m)))
        if not self._near_image(terms).any():
            return None
        step = min(terms.step, address.step, _terrain_step(address))
        while True:
            height_m = self._dem_heights(address.refined(step))
            voids = np.isnan(height_m)
            if self.terrain.height_m is not None:
                height_m[voids] = self.terrain.height_m
            height = (height_m - middle_m) / half_m
            fine = terms.refined(step).values
            lattice = Lattice(window, step, _positions_at(fine, height))
            if step == 1 or not (finer := self._finer_step(lattice, np.isnan(height) & np.isfinite(fine[0]))):
                break
            step = finer
        seen = self._on_image(lattice.values)
        unplaced = self._on_image(fine) if self.terrain.height_m is None and voids.any() else seen
        smooth = Lattice(window, terms.step, terms.values[:2])
        return TileMap(lattice, smooth, _area_px(voids & unplaced, lattice), _area_px(seen & ~voids, lattice))

    def _rough_tile(self, window: Window) -> TileMap | None:
        """Only the way to the model's own coordinates is interpolated. Its rays are vertical, so terrain moves nothing."""
        model = self.model
        address = adaptive_lattice(
            lambda col, row: model.address(*self.grid.locate(col, row)),
            window,
            self._first_step,
            _ADDRESS_TOLERANCE_RAD,
        )
        coarse = address.refined(4)
        smooth = Lattice(window, coarse.step, model.at_address(coarse.values, roughly=True))
        if np.isnan(smooth.values).all() and min(self.grid.cols, self.grid.rows) > _SMALL_GRID_PX:
            return None
        fine = replace(address, values=address.values.astype(np.float32)).refined(1)
        positions = Lattice(window, 1, model.at_address(fine.values))
        covered_px = _area_px(self._on_image(positions.values), positions)
        return TileMap(positions, smooth, covered_px=covered_px) if covered_px else None

    def _dem_heights(self, address: Lattice) -> Floats:
        bare = replace(self.terrain, height_m=None)
        # In pieces, so that the temporary arrays stay in the processor's cache.
        pieces = np.array_split(address.values, -(-address.values[0].size // 32768), axis=1)
        return np.concatenate([bare.heights_at(piece) for piece in pieces])

    def _finer_step(self, lattice: Lattice, voids: Mask) -> int | None:
        """Return the step to try next, or None if this lattice follows the terrain well enough."""
        if voids.any() and not voids.all():
            return 1
        error = lattice.error()
        error = error[np.isfinite(error)]
        if error.size and (rms(error) > _MAX_TERRAIN_RMS_PX or error.max() > _MAX_TERRAIN_ERROR_PX):
            return lattice.step // 2
        return None

    def height_range(self, address: Lattice) -> tuple[float, float]:
        """Return heights in metres below and above all the ground under a lattice of the terrain's addresses."""
        assert self.terrain.dem is not None
        col, row, geoid_m = address.values[:, np.isfinite(address.values).all(axis=0)]
        heights = [np.nan if self.terrain.height_m is None else self.terrain.height_m]
        if col.size:
            low_m, high_m = self.terrain.dem.height_range(Window.around(col, row))
            heights += [low_m + geoid_m.min(), high_m + geoid_m.max()]
        known = [height for height in heights if np.isfinite(height)] or [self.model.default_height_m]
        high_m = min(max(known), self.model.ceiling_m) + 1
        return min(min(known) - 1, high_m - 2), high_m

    def _degree(self, window: Window, middle_m: float, half_m: float) -> int:
        """Return the lowest degree in height that holds the tolerance, at nine places in the tile."""
        col, row = np.meshgrid(*(np.linspace(a, a + n, 3) for a, n in (window[::2], window[1::2])))
        levels = _nodes(_MAX_DEGREE)
        lon, lat = self.grid.locate(col.ravel(), row.ravel())
        pixels = np.hstack(self.model.project(lon, lat, middle_m + half_m * levels[:, None]))
        pixels = pixels[:, np.isfinite(pixels).all(axis=0)]
        if not pixels.size:
            return 2
        sizes = np.abs(np.linalg.solve(chebyshev.chebvander(levels, _MAX_DEGREE), pixels)).max(axis=1)
        return next(d for d in range(1, _MAX_DEGREE + 1) if sizes[d + 1 :].sum() < TOLERANCE_PX / 4)

    def _polynomial(self, window: Window, heights_m: Floats) -> Lattice:
        """Return a lattice of the (col, row) coefficients of each power of the normalised height, rising."""
        count = len(heights_m)
        to_coefficients = np.linalg.inv(np.vander(_nodes(count - 1), increasing=True))

        def fields(col: Floats, row: Floats) -> Floats:
            pixels = self.model.project(*self.grid.locate(col.ravel(), row.ravel()), heights_m[:, None])
            return np.asarray((to_coefficients @ np.hstack(pixels)).reshape(2 * count, *col.shape))

        return adaptive_lattice(fields, window, self._first_step, TOLERANCE_PX, self._near_image)

    def _on_image(self, values: Floats) -> Mask:
        on_image: Mask = (
            (values[0] > -0.5) & (values[0] < self.size[0]) & (values[1] > -0.5) & (values[1] < self.size[1])
        )
        return on_image

    def _near_image(self, lattice: Lattice) -> Mask:
        """Flag the nodes round which the image may lie, at any height."""
        near = np.ones(lattice.values.shape[1:], bool)
        around = np.ones((5, 5), np.uint8)
        for axis, length in enumerate(self.size):
            centre = lattice.values[axis]
            parallax = np.abs(lattice.values[axis + 2 :: 2]).sum(axis=0)
            known = np.isfinite(centre)
            low = cv2.erode(np.where(known, centre - parallax, 1e30), around)
            high = cv2.dilate(np.where(known, centre + parallax, -1e30), around)
            margin = (high - low) / 2 + 2
            near &= (high + margin >= 0) & (low - margin <= length)
        return near


def _area_px(nodes: Mask, lattice: Lattice) -> float:
    """Return how many pixels of a lattice's window lie in the blocks of the flagged nodes."""
    inner, step = nodes[1:-1, 1:-1], lattice.step
    # The last blocks may reach past the window.
    right, below = -lattice.window.width % step, -lattice.window.height % step
    outside = step * (right * np.count_nonzero(inner[:, -1]) + below * np.count_nonzero(inner[-1]))
    return float(step**2 * np.count_nonzero(inner) - outside + right * below * int(inner[-1, -1]))


def _positions_at(coefficients: Floats, height: Floats) -> Floats:
    """Evaluate (col, row) pairs of rising coefficients at normalised heights, by Horner's rule."""
    positions = coefficients[-2:]
    for index in range(len(coefficients) - 4, -1, -2):
        positions = positions * height + coefficients[index : index + 2]
    return positions


def _nodes(degree: int) -> Floats:
    """Return the Chebyshev nodes on -1 to 1 for a polynomial of this degree."""
    return np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))


def _terrain_step(address: Lattice) -> int:
    """Return a step with at least three nodes to a DEM cell, so that no bend in the terrain goes unseen."""
    cells = np.abs([np.diff(address.values[:2, 1:], axis=2), np.diff(address.values[:2, :, 1:], axis=1)])
    cells = cells.max(axis=(0, 1))
    cells = cells[np.isfinite(cells)]
    cell_px = address.step / max(float(np.median(cells)), 1e-9) if cells.size else 48.0
    return int(np.clip(2 ** np.floor(np.log2(cell_px / 3)), 1, 16))
