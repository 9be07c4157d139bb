"""Find the ground that a sensor cannot see, because a building or a ridge stands in the way.

Each output pixel's ray is followed up from the ground over a patch of the DEM. It strides wherever it is above
everything near, and creeps only beside what might stop it.
"""

import math

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Window
from satcli.resampling.lattice import Lattice, adaptive_lattice
from satcli.resampling.mapping import SourceMapping

# A ray that cuts a corner by less than this may go unnoticed.
_CREEP_CELLS = 0.25
# A roof ends half a cell past its last centre, where interpolation has it fall away. Rays start that much nearer
# the sensor, or a line of roof would be left at the far end of each gap.
_EAVES_CELLS = 0.5
_STRIDES_CELLS = (2, 8, 32, 128)
# Beyond this the patch is thinned. It leaves three cells to an output pixel, unless rays graze the ground.
_MAX_PATCH_CELLS = 4_000_000
# Rounding must not bury a ray that skims a flat roof.
_CLEARANCE_M = 0.01
_HIGHEST_M = 9_000.0
_RISE_M = 10.0
_FIRST_STEP_PX = 32


def hidden_ground(mapping: SourceMapping, window: Window, wanted: Mask) -> Mask:
    """Flag those of the ``wanted`` pixels (rows, cols) of a window whose ground the terrain hides from the sensor."""
    terrain, grid = mapping.terrain, mapping.grid
    hidden = np.zeros(wanted.shape, bool)
    address = adaptive_lattice(lambda col, row: terrain.address(*grid.locate(col, row)), window, _FIRST_STEP_PX, 0.01)
    low_m, high_m = mapping.height_range(address)
    leans = [_lean(mapping, window, height_m) for height_m in (low_m, high_m)]
    known_leans = np.hstack([lean.values.reshape(2, -1) for lean in leans])
    known_leans = known_leans[:, np.isfinite(known_leans).all(axis=0)]
    nodes = address.values[:, np.isfinite(address.values).all(axis=0)]
    if not (known_leans.size and nodes.size):
        return hidden
    geoid_m = float(nodes[2].mean())
    patch = _Patch(mapping, Window.around(nodes[0], nodes[1]), known_leans, low_m - geoid_m, geoid_m)
    if patch.steepest * np.hypot(*known_leans).max() < 1:  # every ray climbs faster than any slope
        return hidden
    at = _at_pixels(address, wanted)
    ground_m = terrain.heights_at(at)
    # A near camera is seen at a lower angle from a roof than from the street.
    below, above = (_at_pixels(lean, wanted) for lean in leans)
    lean = below + (above - below) * (ground_m - low_m) / (high_m - low_m)
    # In a coarse DEM half a cell is no eave, so a pixel is the most.
    pixel_cells = np.nanmedian(np.hypot(*np.diff(address.values[:2], axis=2))) / address.step
    hidden[wanted] = patch.blocks(at[:2], ground_m - at[2], lean, min(_EAVES_CELLS, float(pixel_cells)))
    return hidden


def _at_pixels(lattice: Lattice, wanted: Mask) -> Floats:
    return lattice.refined(1).values[:, 1:-1, 1:-1][:, wanted]


def _lean(mapping: SourceMapping, window: Window, height_m: float) -> Lattice:
    """Return the DEM columns and rows that a ray crosses for each metre that it rises from ground at that height."""
    model, dem = mapping.model, mapping.terrain.dem
    assert dem is not None

    def fields(col: Floats, row: Floats) -> Floats:
        pixel = model.project(*mapping.grid.locate(col, row), height_m)
        upper, lower = (dem.cell(*model.locate(*pixel, height_m - drop)) for drop in (0, _RISE_M))
        return np.asarray(np.subtract(upper, lower) / _RISE_M)

    # Good to a decimetre over a rise of 100 m.
    return adaptive_lattice(fields, window, _FIRST_STEP_PX, 0.001 / dem.cell_size_m)


class _Patch:
    """The DEM under some cells, and under every ray that rises from them, in the DEM's own heights."""

    def __init__(self, mapping: SourceMapping, cells: Window, leans: Floats, low_m: float, geoid_m: float) -> None:
        dem, fill_m = mapping.terrain.dem, mapping.terrain.height_m
        assert dem is not None
        void_m = low_m if fill_m is None else fill_m - geoid_m
        # Only ground below the sensor can hide anything. A ray that leaves sooner crosses less, so this closes in.
        self._top_m = min(_HIGHEST_M, mapping.model.ceiling_m - geoid_m)
        for _ in range(3):
            reach = max(self._top_m - low_m, 0) * np.hstack([leans, np.zeros((2, 1))])
            corners = [[cells.col, cells.col + cells.width], [cells.row, cells.row + cells.height]]
            swept = Window.around(*(corners + np.stack([reach.min(axis=1), reach.max(axis=1)], axis=1))).grown(1)
            self._top_m = min(self._top_m, float(np.fmax(dem.height_range(swept)[1], void_m)))
        self._origin, self._thinning = (
            np.reshape(swept[:2], (2, 1)),
            math.ceil(math.sqrt(swept.area / _MAX_PATCH_CELLS)),
        )
        row, col = (
            np.arange(part.start, part.stop + self._thinning, self._thinning, dtype=float) for part in swept.slices
        )
        strips = [dem.sample(*np.meshgrid(col, rows)) for rows in np.array_split(row, -(-row.size * col.size // 65536))]
        heights = np.concatenate(strips)
        self._heights = np.where(np.isnan(heights), void_m, heights).astype(np.float32)
        self._top_m = min(self._top_m, float(self._heights.max()))

    @property
    def steepest(self) -> float:
        """A bound on the slope, in metres to a DEM cell."""
        return math.hypot(*(np.abs(np.diff(self._heights, axis=axis)).max() for axis in (0, 1))) / self._thinning

    def _surface(self, at: Floats) -> Floats:
        rows, cols = self._heights.shape
        left, top = np.clip(at[0], 0, cols - 2).astype(np.intp), np.clip(at[1], 0, rows - 2).astype(np.intp)
        u, v = np.minimum(at[0] - left, 1), np.minimum(at[1] - top, 1)
        a, b, c, d = (self._heights.take(top * cols + left + step) for step in (0, 1, cols, cols + 1))
        upper = a + u * (b - a)
        heights: Floats = upper + v * (c + u * (d - c) - upper)
        return heights

    def blocks(self, cell: Floats, height_m: Floats, lean: Floats, start_cells: float) -> Mask:
        """Flag the rays that go underground, from DEM cells (2, n) and heights, leaning by (2, n) cells a metre.

        Each first moves ``start_cells`` along the ground.
        """
        rows, cols = self._heights.shape
        # The highest ground within each stride. A cell more covers rounding, and another the interpolation.
        highest = [cv2.dilate(self._heights, np.ones((2 * stride + 3,) * 2, np.uint8)) for stride in _STRIDES_CELLS]
        blocked = np.zeros(height_m.size, bool)
        speed = np.hypot(*lean)
        number = np.flatnonzero(np.isfinite(height_m + speed) & (speed > 0))
        at = (cell[:, number] + start_cells * lean[:, number] / speed[number] - self._origin) / self._thinning
        # Rows are column, row and height; a heading is their change over one cell of the patch.
        rays = np.vstack([at, np.maximum(height_m[number], self._surface(at)) + _CLEARANCE_M])
        heading = np.vstack([lean[:, number], np.full(number.size, self._thinning)]) / speed[number]
        while number.size:
            nearest = np.rint(rays[1]).astype(np.intp) * cols + np.rint(rays[0]).astype(np.intp)
            advance = np.full(number.size, _CREEP_CELLS)
            for stride, around in zip(_STRIDES_CELLS, highest, strict=True):
                advance[rays[2] >= around.take(nearest, mode="clip")] = stride
            rays += heading * advance
            flying = (rays[2] < self._top_m) & (rays[:2] >= 0).all(axis=0) & (rays[0] < cols - 1) & (rays[1] < rows - 1)
            stopped = flying & (rays[2] < self._surface(rays))
            blocked[number[stopped]] = True
            flying &= ~stopped
            number, rays, heading = number[flying], rays[:, flying], heading[:, flying]
        return blocked
