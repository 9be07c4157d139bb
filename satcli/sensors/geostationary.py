"""A scanning imager above the equator, in the CGMS and GOES-R conventions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np

from satcli.arrays import Floats
from satcli.choices import ModelKind
from satcli.earth.ellipsoid import Ellipsoid
from satcli.errors import require
from satcli.orbit.rotations import compose, roll_pitch_yaw, rotation
from satcli.sensors.base import MapGrid, RayModel
from satcli.sensors.parameters import (
    AFFINE,
    DRIFT,
    SCALE,
    SHIFT,
    ErrorGroups,
    Parameter,
    PoseBounds,
    TrajectoryTerms,
    stretches,
    widenings,
)

ATTITUDE = ("roll_deg", "pitch_deg", "yaw_deg")
CGMS_EARTH: dict[str, Any] = {"a_m": 6378169.0, "b_m": 6356583.8, "orbit_radius_m": 42164000.0}

# Stations are kept within a degree.
_MAX_DRIFT_DEG = 2.0
# Columns: body x (east), y (south) and z (to the Earth), in ECEF, for a satellite at longitude 0.
_BODY_AXES = np.array([[0.0, 0.0, -1.0], [1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])


@dataclass(frozen=True, kw_only=True)
class Geostationary(RayModel):
    """col = centre_col + east angle / step_rad, and row = centre_row - north angle / row_step_rad.

    So a negative step flips that axis.
    """

    type: ClassVar[str] = "geostationary"
    kinds: ClassVar[tuple[ModelKind, ...]] = ("physical", "map")
    corrections: ClassVar[dict[str, tuple[str, ...]]] = {
        "shift": SHIFT,
        "rotation": (*SHIFT, "yaw_deg"),
        "longitude": (*SHIFT, "sub_lon_deg"),
        "rotation-longitude": (*SHIFT, "yaw_deg", "sub_lon_deg"),
        "scale": (*SHIFT, "yaw_deg", *SCALE),
        "all": (*SHIFT, "yaw_deg", "sub_lon_deg", *SCALE),
        "drift": (*SHIFT, "yaw_deg", *DRIFT),
        "all-drift": (*SHIFT, "yaw_deg", "sub_lon_deg", *SCALE, "col_per_row"),
    }
    other_corrections: ClassVar[dict[str, tuple[str, ...]]] = {"attitude": ATTITUDE}

    sub_lon_deg: float
    sweep: Literal["x", "y"]
    step_rad: float
    centre_col: float
    centre_row: float
    row_step_rad: float | None = None
    a_m: float = 6378137.0
    b_m: float = 6356752.31414
    orbit_radius_m: float = 42164160.0
    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    yaw_deg: float = 0.0
    nominal_lon_deg: float | None = None
    """The longitude of the ideal grid, once ``sub_lon_deg`` has been corrected."""

    def __post_init__(self) -> None:
        require(abs(self.sub_lon_deg) <= 360, "sub_lon_deg must be between -360 and 360")
        for step in (self.step_rad, self._row_step_rad):
            require(1e-8 < abs(step) < 0.02, "step_rad must be one pixel's angle in radians, such as 0.000056")
        require(6e6 < self.b_m <= self.a_m < 7e6, "a_m and b_m must be the Earth's semi-axes in metres")
        require(self.orbit_radius_m > 1.1 * self.a_m, "orbit_radius_m counts from the Earth's centre, in metres")

    @property
    def _row_step_rad(self) -> float:
        return self.step_rad if self.row_step_rad is None else self.row_step_rad

    @property
    def ellipsoid(self) -> Ellipsoid:
        return Ellipsoid(self.a_m, self.b_m)

    @cached_property
    def _pose(self) -> tuple[Floats, Floats]:
        turn = rotation("z", np.radians(self.sub_lon_deg))
        attitude = roll_pitch_yaw(*np.radians([self.roll_deg, self.pitch_deg, self.yaw_deg]))
        return turn[:, :1] * self.orbit_radius_m, compose(turn, _BODY_AXES, attitude)

    def _rays(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        x, y = (col - self.centre_col) * self.step_rad, (row - self.centre_row) * self._row_step_rad
        x = np.where(np.maximum(np.abs(x), np.abs(y)) < np.pi / 2, x, np.nan)
        east, south = np.sin(x), np.sin(y)
        if self.sweep == "y":
            east = east * np.cos(y)
        else:
            south = south * np.cos(x)
        position, to_ecef = self._pose
        return position, to_ecef @ np.stack([east, south, np.cos(x) * np.cos(y)])

    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        position, to_ecef = self._pose
        ground = self.ellipsoid.to_ecef(lon_deg, lat_deg, height_m)
        east, south, down = to_ecef.T @ (ground - position)
        down = np.where(self.ellipsoid.sees(position, ground), down, np.nan)
        if self.sweep == "y":
            x, y = np.arctan(east / down), np.arctan(south / np.sqrt(east**2 + down**2))
        else:
            x, y = np.arctan(east / np.sqrt(south**2 + down**2)), np.arctan(south / down)
        return self.centre_col + x / self.step_rad, self.centre_row + y / self._row_step_rad

    def parameters(self) -> dict[str, Parameter]:
        pixel_deg = float(np.degrees(abs(self.step_rad)))
        attitude = {
            name: Parameter(getattr(self, name), pixel_deg / 10, sigma=0.5, max_change=5.0) for name in ATTITUDE
        }
        longitude = Parameter(self.sub_lon_deg, pixel_deg, sigma=0.5, max_change=_MAX_DRIFT_DEG)
        return super().parameters() | attitude | {"sub_lon_deg": longitude}

    def with_values(self, values: Mapping[str, float]) -> Self:
        changed = super().with_values(values)
        if abs(changed.sub_lon_deg - self.sub_lon_deg) > _MAX_DRIFT_DEG:  # another station, with a grid of its own
            return replace(changed, nominal_lon_deg=round(changed.sub_lon_deg, 1))
        if changed.sub_lon_deg != self.sub_lon_deg and self.nominal_lon_deg is None:
            return replace(changed, nominal_lon_deg=self.sub_lon_deg)
        return changed

    @property
    def other_conventions(self) -> dict[str, Self]:
        other: Literal["x", "y"] = "y" if self.sweep == "x" else "x"
        return {f"sweep {other}": replace(self, sweep=other)}

    def error_groups(self, size: tuple[int, int], bounds: PoseBounds) -> ErrorGroups:
        return {
            "yaw": widenings(["yaw_deg"], {0.02: 0.3, 0.5: 0.2}),
            "longitude": widenings(["sub_lon_deg"], {0.1: 0.2, 1: 0.05}),
            "stretch": stretches(max(size), {DRIFT: 0.5, SCALE: 0.3, (*SCALE, "col_per_row"): 0.2}),
        }

    def default_unknowns(self, terms: TrajectoryTerms) -> tuple[str, ...]:
        return ATTITUDE

    @property
    def exact_grid(self) -> MapGrid | None:
        if any(getattr(self, name) for name in (*AFFINE, *ATTITUDE)) or self.nominal_lon_deg is not None:
            return None
        crs, geotransform = self._full_grid
        return crs, self.crop.geotransform(geotransform) if self.crop else geotransform

    @property
    def _full_grid(self) -> MapGrid:
        lon_deg = self.sub_lon_deg if self.nominal_lon_deg is None else self.nominal_lon_deg
        height_m = self.orbit_radius_m - self.a_m
        crs = (
            f"+proj=geos +lon_0={lon_deg!r} +h={height_m!r} +a={self.a_m!r} +b={self.b_m!r} "
            f"+sweep={self.sweep} +units=m +no_defs +type=crs"
        )
        dx, dy = self.step_rad * height_m, -self._row_step_rad * height_m
        return crs, (-(self.centre_col + 0.5) * dx, dx, 0.0, -(self.centre_row + 0.5) * dy, 0.0, dy)
