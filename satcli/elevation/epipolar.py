"""Lay two views of one tile on level ground, turned and bent so that height moves a point along its row only.

The samples have coordinates (x, y), and a point's disparity is its x in the right view less its x in the left.
Everything comes from ``locate`` and ``project``, so any two models will do.
"""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Window, dot
from satcli.earth.ellipsoid import WGS84, local_axes
from satcli.elevation.views import View
from satcli.resampling.grid import Grid
from satcli.resampling.lattice import Lattice

NODE_STEP = 8
_NODES = 7
_DEGREE = 4
# Far above rounding, and low enough to be straight above the ground in any tile.
_PLUMB_M = 100_000.0
# The rows' curvature is found from the parallax this far to the side. Below the least, rounding would show.
_PROBE_PX = 20.0
_LEAST_CURVATURE = 1e-9
# Where the rows crowd more than this, the tile is too near the point that they radiate from.
_MIN_WIDENING = 0.4


class NoGeometry(Exception):
    """A model has no answer over this tile, or the views do not share it."""


@dataclass(frozen=True)
class _Polynomial:
    """Some functions of (x, y, disparity), fitted on scattered points."""

    centre: Floats
    span: Floats
    coefficients: Floats
    """By function, and by the powers of the three variables."""
    misses: Floats
    """Each function's worst error on those points."""

    @staticmethod
    def fit(at: Floats, values: Floats) -> "_Polynomial":
        centre, span = (at.max(axis=1) + at.min(axis=1)) / 2, np.maximum(np.ptp(at, axis=1) / 2, 1e-9)
        used = np.indices((_DEGREE + 1,) * 3).sum(axis=0) <= _DEGREE
        x, y, depth = (at - centre[:, None]) / span[:, None]
        design = np.polynomial.polynomial.polyvander3d(x, y, depth, [_DEGREE] * 3)
        coefficients = np.zeros((len(values), *used.shape))
        coefficients[:, used] = np.linalg.lstsq(design[:, used.ravel()], values.T, rcond=1e-7)[0].T
        misses = np.abs(coefficients.reshape(len(values), -1) @ design.T - values).max(axis=1)
        return _Polynomial(centre, span, coefficients, misses)

    def over(self, x: Floats, y: Floats, disparity: Floats) -> Floats:
        """Evaluate on the columns ``x`` and rows ``y`` of a plane of disparities."""
        by_x, by_y = (
            np.vander((axis - self.centre[k]) / self.span[k], _DEGREE + 1, increasing=True)
            for k, axis in enumerate((x, y))
        )
        depth = ((disparity - self.centre[2]) / self.span[2]).astype(np.float32)
        result = np.zeros((len(self.coefficients), *disparity.shape), np.float32)
        for values, own in zip(result, self.coefficients, strict=True):
            for power in range(_DEGREE, -1, -1):
                values *= depth
                values += (by_y @ own[:, :, power].T).astype(np.float32) @ by_x.T.astype(np.float32)
        return result


class _Plane:
    """Level ground with coordinates in samples, whose x axis lies along the parallax.

    Under frame cameras the parallax radiates from the point that their base line aims at. So the coordinates are polar
    about that point, which for most pairs is too far off to matter.
    """

    def __init__(
        self, left: View, right: View, lon_deg: Floats, lat_deg: Floats, level_m: float, sample_m: float
    ) -> None:
        """The origin is the first of these places at which both models have an answer."""
        self.level_m, self._sample_m, self._curvature = level_m, sample_m, _LEAST_CURVATURE
        known = np.isfinite([view.model.project(lon_deg, lat_deg, level_m)[0] for view in (left, right)]).all(axis=0)
        if not known.any():
            raise NoGeometry
        centre = lon_deg[known][0], lat_deg[known][0]
        self._origin, self._axes = WGS84.to_ecef(*centre, level_m), local_axes(*centre)

        def parallax(y: float) -> Floats:
            lower = (*self.to_lonlat(np.array(0.0), np.array(y)), level_m - sample_m)
            return np.asarray(self.seen_in(left, *lower) - self.seen_in(right, *lower))

        east, north = parallax(0)
        turn = np.array([[east, north, 0], [-north, east, 0]]) / np.hypot(east, north)
        self._axes = np.vstack([turn @ self._axes, self._axes[2:]])
        along, across = parallax(_PROBE_PX)
        if abs(curvature := across / along / _PROBE_PX) > _LEAST_CURVATURE:
            self._curvature = curvature

    def widening(self, x: Floats) -> Floats:
        """How far apart the rows are, against their spacing at the origin."""
        return np.asarray(1 + self._curvature * x)

    def to_lonlat(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        radius, angle = np.maximum(self.widening(x), 0) / self._curvature, self._curvature * y
        x, y = radius * np.cos(angle) - 1 / self._curvature, radius * np.sin(angle)
        along, across, up = self._axes.reshape(3, 3, *np.ones(np.ndim(x), int))
        above = self._origin.reshape(up.shape) + self._sample_m * (x * along + y * across) + _PLUMB_M * up
        return WGS84.to_geodetic(WGS84.intersect(above, -up, self.level_m))[:2]

    def from_lonlat(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        offset_m = (WGS84.to_ecef(lon_deg, lat_deg, self.level_m).T - self._origin).T
        x, y = (dot(offset_m, axis) / self._sample_m for axis in self._axes[:2])
        along, across = self.widening(x), self._curvature * y
        return np.asarray(np.stack([np.hypot(along, across) - 1, np.arctan2(across, along)]) / self._curvature)

    def seen_in(self, view: View, lon_deg: Floats | float, lat_deg: Floats | float, height_m: Floats | float) -> Floats:
        """Return where the view's rays through these points meet the plane."""
        return self.from_lonlat(*view.model.locate(*view.model.project(lon_deg, lat_deg, height_m), self.level_m))


def _bends(at: Floats, span: float) -> Floats:
    """The terms by which a row departs from a straight line. None is free of x, so that the rows keep their spacing."""
    x, y = at / span
    return np.stack([x, x * x, x * y, x**3, x * x * y, x * y * y], axis=-1)


class Epipolar:
    """The geometry of two views over some cells of a grid, for ground between two heights."""

    def __init__(
        self,
        views: tuple[View, View],
        grid: Grid,
        cells: Window,
        heights_m: tuple[float, float, float],
        sample_m: float,
        margin_px: int,
    ) -> None:
        """``heights_m`` are the lowest, the likeliest and the highest. The window reaches ``margin_px`` past the cells."""
        (left, right), (low_m, level_m, high_m) = views, heights_m
        self.left, self.right = left, right
        shares = np.array(sorted(np.ndindex(9, 9), key=lambda node: np.hypot(node[0] - 4, node[1] - 4))).T / 8
        lon, lat = grid.locate(cells.col - 0.5 + shares[0] * cells.width, cells.row - 0.5 + shares[1] * cells.height)
        self._plane = plane = _Plane(left, right, lon, lat, level_m, sample_m)
        reached = plane.seen_in(left, lon[:, None], lat[:, None], np.array([low_m, high_m])).reshape(2, -1)
        if not np.isfinite(reached[0]).any():
            raise NoGeometry
        # A model may have no answer a little way past its picture, so the last known place can fall short of its edge.
        short_px = 0 if np.isfinite(reached).all() else int(np.nanmax(np.abs(reached)) / 4)
        self.window = Window.around(*reached[:, np.isfinite(reached[0])]).grown(margin_px + short_px)

        ends = [(start, start + length) for start, length in zip(self.window[:2], self.window[2:], strict=True)]
        x, y, height_m = (
            a.ravel() for a in np.meshgrid(*(np.linspace(*end, _NODES) for end in (*ends, (low_m, high_m))))
        )
        lon, lat = left.model.locate(*left.model.project(*plane.to_lonlat(x, y), level_m), height_m)
        own, other = np.stack([x, y]), plane.seen_in(right, lon, lat, height_m)
        ground = np.stack([*np.subtract(grid.cell(lon, lat), [[cells.col], [cells.row]]), height_m - level_m])
        known = np.isfinite(other.sum(axis=0) + ground.sum(axis=0)) & (plane.widening(x) > _MIN_WIDENING / 2)
        if known.mean() < 0.2:
            raise NoGeometry
        own, other, ground = own[:, known], other[:, known], ground[:, known]

        self._span = float(max(self.window[2:]))
        design = _bends(own, self._span) - _bends(other, self._span)
        self._bend = np.linalg.lstsq(design, other[1] - own[1], rcond=1e-4)[0]
        disparity = other[0] - own[0]
        self.disparities = float(disparity.min()), float(disparity.max())
        row = own[1] + _bends(own, self._span) @ self._bend
        self._to_ground = _Polynomial.fit(np.stack([own[0], row, disparity]), ground)
        apart_px = np.abs(design @ self._bend - (other[1] - own[1])).max()
        is_pinched = plane.widening(reached[0]).min(initial=1, where=np.isfinite(reached[0])) < _MIN_WIDENING
        height_px = self._to_ground.misses[2] * np.ptp(disparity) / (high_m - low_m)
        self.misfit_px = np.inf if is_pinched else float(max(apart_px, height_px))
        """The worst of how far apart the two views' rows are, and of the error in triangulation."""

    def pixels(self, view: View, window: Window, reduction: int = 1, moved: Floats | None = None) -> Lattice:
        """Return a view's (col, row) over a window of samples, each ``reduction`` wide. ``moved`` shifts the nodes."""
        x, row = np.meshgrid(*(reduction * axis for axis in Lattice.nodes(window, NODE_STEP)))
        if moved is not None:
            x, row = x + moved[0], row + moved[1]
        y = row
        for _ in range(3):
            y = row - _bends(np.stack([x, y]), self._span) @ self._bend
        return Lattice(
            window, NODE_STEP, np.stack(view.model.project(*self._plane.to_lonlat(x, y), self._plane.level_m))
        )

    def place(self, ground: Floats) -> Floats:
        """Return the left view's (x, y), and the disparity, of points (lon_deg, lat_deg, height_m)."""
        own, other = (self._plane.seen_in(view, ground[0], ground[1], ground[2]) for view in (self.left, self.right))
        return np.stack([own[0], own[1] + _bends(own, self._span) @ self._bend, other[0] - own[0]])

    def triangulate(self, window: Window, disparity: Floats, reduction: float = 1) -> Floats:
        """Return (column, row, height_m) for a window of left samples, counted from the first of the cells."""
        x, y = (
            reduction * np.arange(start, start + length) for start, length in zip(window[:2], window[2:], strict=True)
        )
        ground = self._to_ground.over(x, y, disparity)
        ground[2] += np.float32(self._plane.level_m)
        return ground
