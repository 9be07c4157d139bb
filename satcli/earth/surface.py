"""A georeferenced grid of heights, read by windows: a DEM or a geoid."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from satcli.arrays import Floats, GeoTransform, Window, apply_geotransform, invert_geotransform, wrap
from satcli.earth.crs import Projection
from satcli.earth.ellipsoid import WGS84

_MAX_CELLS_READ = 4_000_000
_RANGE_BLOCK = 256
_KEPT_MARGIN = 64
_CRACK_CELLS = 1e-4


@dataclass
class Surface:
    """A georeferenced grid of heights in metres, of which only the windows in use are read."""

    cols: int
    rows: int
    projection: Projection
    geotransform: GeoTransform
    read: Callable[[Window], Floats]
    """Heights in metres, NaN in voids."""
    beyond: Callable[[Floats, Floats], Floats] | None = None
    """The heights that other surfaces have at void cells (col, row), which interpolation then leans on."""
    _ranges: dict[tuple[int, int], tuple[float, float]] = field(default_factory=dict, init=False)
    _kept: tuple[Window, Floats] = field(default_factory=lambda: (Window(0, 0, 0, 0), np.zeros((0, 0))), init=False)

    @cached_property
    def centre(self) -> tuple[float, float]:
        """The (x, y) of the grid's middle, in its CRS."""
        x, y = apply_geotransform(self.geotransform, (self.cols - 1) / 2, (self.rows - 1) / 2)
        return float(x), float(y)

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """The west, south, east and north edges, in its CRS."""
        x, y = apply_geotransform(self.geotransform, [[-0.5, self.cols - 0.5]], [[-0.5], [self.rows - 0.5]])
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @cached_property
    def cell_size_m(self) -> float:
        """About the side of a cell. In degrees it is the north-south side, which is the same at every latitude."""
        _, x_col, x_row, _, y_col, y_row = self.geotransform
        crs = self.projection.crs
        unit = float(crs.axis_info[0].unit_conversion_factor)
        if crs.is_geographic:
            return math.hypot(y_col, y_row) * unit * WGS84.a_m
        return math.sqrt(abs(x_col * y_row - x_row * y_col)) * unit

    def cell(self, lon_deg: Floats, lat_deg: Floats) -> tuple[Floats, Floats]:
        """Return the fractional (col, row) in the grid of WGS 84 positions."""
        return self.cell_at(*self.projection.from_lonlat(lon_deg, lat_deg))

    def cell_at(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the fractional (col, row) of positions in the grid's own CRS."""
        period = self.projection.x_period
        return invert_geotransform(self.geotransform, wrap(x, self.centre[0], period) if period else x, y)

    def locate(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        """Return the WGS 84 (lon_deg, lat_deg) of fractional (col, row)."""
        return self.projection.to_lonlat(*apply_geotransform(self.geotransform, col, row))

    def at(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        """Return the heights in metres at WGS 84 positions; NaN off the grid and in voids."""
        return self.sample(*self.cell(lon_deg, lat_deg))

    def sample(self, col: Floats, row: Floats) -> Floats:
        """Return the heights in metres at fractional (col, row), interpolated bilinearly between cell centres.

        They are NaN off the grid, and where the nearest cell is void.
        """
        inside = (col >= -0.5) & (col <= self.cols - 0.5) & (row >= -0.5) & (row <= self.rows - 0.5)
        if inside.size and inside.all():
            return self._sample_inside(col.ravel(), row.ravel()).reshape(col.shape)
        heights = np.full(np.shape(col), np.nan)
        if inside.any():
            heights[inside] = self._sample_inside(col[inside], row[inside])
        return heights

    def _sample_inside(self, col: Floats, row: Floats) -> Floats:
        window = Window.around(col, row)
        if window.area > _MAX_CELLS_READ:
            along = col if window.width > window.height else row
            first = along < (along.min() + along.max()) / 2
            heights = np.empty(col.shape)
            for part in (first, ~first):
                heights[part] = self._sample_inside(col[part], row[part])
            return heights
        cells = self._read_padded(window).ravel()
        left, top = np.floor(col), np.floor(row)
        u, v = col - left, row - top
        index = ((top - window.row) * window.width + (left - window.col)).astype(np.intp)
        a, b, c, d = (cells.take(index + step) for step in (0, 1, window.width, window.width + 1))
        upper = a + u * (b - a)
        result: Floats = upper + v * (c + u * (d - c) - upper)
        edge = np.flatnonzero(np.isnan(result))
        if edge.size:  # beside a void, the known corners share all the weight
            u, v = u[edge], v[edge]
            corners = np.stack([a[edge], b[edge], c[edge], d[edge]])
            weights = np.stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
            nearest_known = np.isfinite(corners[weights.argmax(axis=0), np.arange(edge.size)])
            if self.beyond:
                # Rounding must not open a crack between two surfaces that share an edge.
                nearest_known = (weights * np.isfinite(corners)).max(axis=0) > weights.max(axis=0) - _CRACK_CELLS
                corner, point = np.nonzero(np.isnan(corners) & nearest_known)
                corners[corner, point] = self.beyond(left[edge[point]] + corner % 2, top[edge[point]] + corner // 2)
            total = np.where(nearest_known, (weights * np.isfinite(corners)).sum(axis=0), np.nan)
            result[edge] = np.nansum(weights * corners, axis=0) / total
        return result

    def _read_near(self, window: Window) -> Floats:
        """Small windows mostly follow their neighbours, and each read has a fixed cost, so more is read and kept."""
        if max(window[2:]) > _KEPT_MARGIN:
            return self.read(window)
        place, cells = self._kept
        if place.overlap(window) != window:
            place = window.grown(_KEPT_MARGIN).overlap(Window(0, 0, self.cols, self.rows))
            self._kept = place, (cells := self.read(place))
        return cells[window.within(place)]

    def _read_padded(self, window: Window) -> Floats:
        part = window.overlap(Window(0, 0, self.cols, self.rows))
        rows, cols = part.within(window)
        padding = ((rows.start, window.height - rows.stop), (cols.start, window.width - cols.stop))
        cells = self._read_near(part)
        return cells if part == window else np.pad(cells, padding, mode="edge")

    def height_range(self, window: Window) -> tuple[float, float]:
        """Return a lower and an upper bound in metres on the heights in a window of cells; NaN if it has none.

        The bounds are those of the cached blocks that the window touches, so they may be loose.
        """
        whole = Window(0, 0, self.cols, self.rows)
        part = window.overlap(whole)
        size = _RANGE_BLOCK
        found = [(np.nan, np.nan)]
        if part.area:
            for row in range(part.row // size * size, part.row + part.height, size):
                for col in range(part.col // size * size, part.col + part.width, size):
                    if (col, row) not in self._ranges:
                        cells = self.read(Window(col, row, size, size).overlap(whole))
                        self._ranges[col, row] = np.fmin.reduce(cells, None), np.fmax.reduce(cells, None)
                    found.append(self._ranges[col, row])
        return float(np.fmin.reduce(found, None)), float(np.fmax.reduce(found, None))
