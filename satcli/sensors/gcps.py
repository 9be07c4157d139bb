"""An image that is placed by control points alone, as gdalwarp places it. Its rays are vertical."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from satcli.arrays import Floats, rms, wrap
from satcli.choices import ModelKind
from satcli.earth.crs import projection
from satcli.errors import BadInputError, require
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import pixel_lattice

Surface = Literal["affine", "quadratic", "cubic", "spline"]

_DEGREES: dict[Surface, int] = {"affine": 1, "quadratic": 2, "cubic": 3, "spline": 1}
# A spline solves one equation for each point.
_MAX_SPLINE_POINTS = 2000
# A larger surface is taken only if it predicts points that it was not given this much better.
_MIN_GAIN = 0.7
_GOOD_ENOUGH_PX = 0.01
_POLAR_DEG, _POLAR_CRS = 60, ("EPSG:3031", "EPSG:3995")
_TOLERANCE_PX = 1e-5
# Beyond this many half-widths of the points, a curved surface may fold back into the image.
_DOMAIN = 4.0


def _terms(at: Floats, degree: int) -> Floats:
    return np.array([at[0] ** (total - k) * at[1] ** k for total in range(degree + 1) for k in range(total + 1)]).T


def _bends(at: Floats, nodes: Floats) -> Floats:
    squared = (at[0, :, None] - nodes[0]) ** 2 + (at[1, :, None] - nodes[1]) ** 2
    return np.asarray(squared * np.log(np.maximum(squared, 1e-300)))


class _Fit:
    """A polynomial or thin-plate spline from (2, n) positions to (2, n) values."""

    def __init__(self, at: Floats, values: Floats, surface: Surface) -> None:
        self._centre, self._span = at.mean(axis=1, keepdims=True), np.ptp(at, axis=1, keepdims=True) / 2
        require(self._span.all(), "the control points lie in one line")
        if surface == "spline":  # it bends alike in every direction, as GDAL's does
            self._span = np.full((2, 1), self._span.max())
        self._mean = values.mean(axis=1, keepdims=True)
        self._nodes, self._degree, self._is_spline = self.local(at), _DEGREES[surface], surface == "spline"
        design, wanted = _terms(self._nodes, self._degree), (values - self._mean).T
        require(
            np.linalg.matrix_rank(design, 1e-6) == design.shape[1],
            f"the control points lie in one line, or are too few for the {surface} fit",
        )
        self._spread = np.linalg.pinv(design)
        with np.errstate(all="ignore"):
            if self._is_spline:
                system = np.block([[_bends(self._nodes, self._nodes), design], [design.T, np.zeros((3, 3))]])
                inverse = np.linalg.inv(system)[:, : len(design)]
                self._weights = inverse @ wanted
                left_out = self._weights[:-3] / np.diag(inverse)[:, None]  # Rippa's rule
            else:
                self._weights = self._spread @ wanted
                freedom = 1 - np.einsum("ij,ji->i", design, self._spread)
                left_out = (wanted - design @ self._weights) / np.where(freedom > 1e-9, freedom, np.nan)[:, None]
        self.left_out: Floats = left_out.T
        """What each point misses by when the others are fitted without it."""

    def local(self, at: Floats) -> Floats:
        return np.asarray((at - self._centre) / self._span)

    def growth(self, at: Floats) -> float:
        """The factor by which the points' errors grow at the worst of these positions."""
        return float(np.linalg.norm(_terms(self.local(at), self._degree) @ self._spread, axis=1).max(initial=1))

    def __call__(self, at: Floats) -> Floats:
        local = self.local(at)
        design = _terms(local, self._degree)
        values = design @ self._weights[-design.shape[1] :]
        for first in range(0, len(values) * self._is_spline, 512):
            values[first : first + 512] += _bends(local[:, first : first + 512], self._nodes) @ self._weights[:-3]
        return np.asarray(values.T + self._mean)


@dataclass(frozen=True, kw_only=True)
class Gcps(SensorModel):
    """A surface through control points, from pixels to a CRS."""

    type: ClassVar[str] = "gcps"
    kinds: ClassVar[tuple[ModelKind, ...]] = ("gcps",)

    crs: str
    surface: Surface = "affine"
    points: tuple[tuple[float, float, float, float], ...]
    """col, row, x and y."""

    def __post_init__(self) -> None:
        require(len(self.points) >= 3 and np.isfinite(self.points).all(), "it needs three or more control points")
        require(self.surface != "spline" or len(self.points) <= _MAX_SPLINE_POINTS, "too many points for a spline")
        try:
            require(np.isfinite(self.locate(*self._table[:2, 0])).all(), "the control points lie off the Earth")
        except (BadInputError, np.linalg.LinAlgError) as error:
            raise ValueError(str(error)) from None

    @cached_property
    def _table(self) -> Floats:
        table, period = np.array(self.points).T, projection(self.crs).x_period
        if period and np.ptp(unwrapped := wrap(table[2], table[2, 0], period)) < np.ptp(table[2]) - period / 4:
            table[2] = unwrapped  # across 180°
        return table

    @cached_property
    def _forward(self) -> _Fit:
        return _Fit(self._table[:2], self._table[2:], self.surface)

    @cached_property
    def _guess(self) -> _Fit:
        return _Fit(self._table[2:], self._table[:2], "affine")

    def error_px(self, size: tuple[int, int]) -> float:
        """Return the RMS miss of points that are left out in turn, grown to the image's corners. NaN if none can be."""
        to_pixels = self._guess(self._table[2:] + self._forward.left_out) - self._guess(self._table[2:])
        corners = pixel_lattice(size, 2).reshape(2, -1)
        return rms(np.hypot(*to_pixels)) * self._forward.growth(corners)

    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        return projection(self.crs).to_lonlat(*self._forward(np.stack([col, row])))

    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        """Newton's method, so that it undoes ``_locate`` exactly."""
        near_x = (self._table[2].min() + self._table[2].max()) / 2
        target = np.array(projection(self.crs).from_lonlat(lon_deg, lat_deg, near_x=near_x))
        pixel = self._guess(target)
        moving = np.flatnonzero(np.isfinite(pixel[0]))
        for _ in range(30):
            at = pixel[:, moving]
            here = self._forward(at)
            (a, c), (b, d) = (self._forward(at + step) - here for step in np.eye(2)[:, :, None])
            x, y = target[:, moving] - here
            step = np.array([d * x - b * y, a * y - c * x]) / (a * d - b * c)
            pixel[:, moving] += step
            if not (moving := moving[np.hypot(*step) > _TOLERANCE_PX]).size:
                break
        pixel[:, moving] = np.nan
        if self.surface != "affine":
            pixel[:, np.abs(self._forward.local(pixel)).max(axis=0) > _DOMAIN] = np.nan
        return pixel[0], pixel[1]


def fit_gcps(crs: str, points: Floats, size: tuple[int, int]) -> Gcps:
    """Return the simplest surface through (n, 4) points that no larger one beats on points left out in turn.

    Degrees bend sharply near a pole, so there a polar projection is tried too.
    """
    best = _best_surface(crs, points, size)
    lon, lat = projection(crs).to_lonlat(*points[:, 2:].T)
    if projection(crs).crs.is_geographic and np.abs(lat).max() > _POLAR_DEG and best.error_px(size) > _GOOD_ENOUGH_PX:
        polar = _POLAR_CRS[bool(lat.mean() > 0)]
        other = _best_surface(polar, np.column_stack([points[:, :2], *projection(polar).from_lonlat(lon, lat)]), size)
        return other if other.error_px(size) < _MIN_GAIN * best.error_px(size) else best
    return best


def _best_surface(crs: str, points: Floats, size: tuple[int, int]) -> Gcps:
    rows = tuple(dict.fromkeys((col, row, x, y) for col, row, x, y in points.tolist()))
    best = Gcps(crs=crs, points=rows)
    for surface in list(_DEGREES)[1:]:
        if best.error_px(size) > _GOOD_ENOUGH_PX:
            with suppress(ValueError):
                larger = Gcps(crs=crs, surface=surface, points=rows)
                best = larger if larger.error_px(size) < _MIN_GAIN * best.error_px(size) else best
    return best
