"""A camera that takes its whole picture at once, placed by six numbers on WGS 84."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from satcli.arrays import Floats, norm
from satcli.earth.ellipsoid import WGS84, local_axes
from satcli.errors import require
from satcli.orbit.rotations import angles_of, compose, roll_pitch_yaw, rotation
from satcli.sensors.base import RayModel
from satcli.sensors.parameters import DRIFT, ErrorClass, ErrorGroups, Parameter, PoseBounds, stretches, widenings

POSE = ("lat_deg", "lon_deg", "height_m", "roll_deg", "pitch_deg", "yaw_deg")
# From any height, no ground in view is further in a straight line from the point below.
_HEMISPHERE_CHORD_M = 1.42 * WGS84.a_m
# A little more than the default bound on the position, 2°.
_POSITION_ERROR_M = 3e5
# A position that was typed in may be far better than its bounds: these shares of the height, each with its own share.
_TYPED_POSITIONS = {0.02: 0.3, 0.1: 0.3}
# One that is said to be known may be this many times worse.
_WORSE_POSITIONS = {4: 0.06, 20: 0.03, 1e6: 0.01}
# An orbit's height is known this much better than the place along it.
_HEIGHT_SHARE = 0.5
# In focal lengths from the axis. Within this, even a poor lens distorts little.
_WIDE_FIELD = 0.2


@dataclass(frozen=True, kw_only=True)
class Frame(RayModel):
    """Rz(yaw) · Ry(pitch) · Rx(roll) turns the camera (x up the picture, y right, z ahead) into north, east, down."""

    type: ClassVar[str] = "frame"
    corrections: ClassVar[dict[str, tuple[str, ...]]] = {"pose": POSE}
    other_corrections: ClassVar[dict[str, tuple[str, ...]]] = {
        "attitude": POSE[3:],
        "pose-distortion": (*POSE, "k1"),
        "pose-lens": (*POSE, "focal_px", "k1"),
    }

    focal_px: float
    lat_deg: float
    lon_deg: float
    height_m: float
    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    yaw_deg: float | None = None
    centre_col: float | None = None
    centre_row: float | None = None
    k1: float = 0.0
    k2: float = 0.0
    """The radius r, in focal lengths, is imaged at r · (1 + k1·r² + k2·r⁴)."""
    position_sigma_m: float | None = None
    """The standard deviation of each axis of the position, where that is known, as from a TLE or GPS."""
    body_deg: tuple[float, float, float] | None = None
    """The satellite's logged attitude, as angles from Earth-fixed axes. It tells the camera's mounting, and moves no pixel."""

    def __post_init__(self) -> None:
        require(self.focal_px > 0, "focal_px must be positive")
        require(abs(self.lat_deg) <= 90, "lat_deg is beyond 90°; are latitude and longitude swapped?")
        require(self.position_sigma_m is None or self.position_sigma_m > 0, "position_sigma_m must be positive")
        require(0 < self.height_m < 1e11, "height_m must be above the ellipsoid, in metres")

    @property
    def missing(self) -> str | None:
        if self.centre_col is None or self.centre_row is None:
            return 'its frame model has no size; add "cols" and "rows" to the sidecar'
        return "its yaw is unknown; run register-landmarks or bundle-adjust first" if self.yaw_deg is None else None

    def for_size(self, size: tuple[int, int]) -> Self:
        col, row = (
            (side - 1) / 2 if c is None else c for c, side in zip((self.centre_col, self.centre_row), size, strict=True)
        )
        return replace(self, centre_col=col, centre_row=row)

    @property
    def ceiling_m(self) -> float:
        return 0.98 * self.height_m

    @property
    def off_nadir_deg(self) -> float:
        return float(np.degrees(np.arccos(np.cos(np.radians(self.pitch_deg)) * np.cos(np.radians(self.roll_deg)))))

    @property
    def may_bend(self) -> bool:
        is_wide = np.hypot(self.centre_col or 0, self.centre_row or 0) > _WIDE_FIELD * self.focal_px
        return bool(is_wide and not self.k1)

    @property
    def field_of_regard(self) -> tuple[float, float, float]:
        horizon_m = float(np.sqrt(self.height_m * (self.height_m + 2 * WGS84.a_m)))
        return self.lon_deg, self.lat_deg, min(horizon_m, _HEMISPHERE_CHORD_M) + _POSITION_ERROR_M

    @cached_property
    def _local(self) -> tuple[Floats, Floats]:
        """The position, and the matrix whose columns are north, east and down."""
        east, north, up = local_axes(self.lon_deg, self.lat_deg)
        return WGS84.to_ecef(self.lon_deg, self.lat_deg, self.height_m)[:, None], np.column_stack([north, east, -up])

    @cached_property
    def _to_ecef(self) -> Floats:
        angles = np.radians([self.yaw_deg or 0.0, self.pitch_deg, self.roll_deg])
        return compose(self._local[1], *(rotation(axis, angle) for axis, angle in zip("zyx", angles, strict=True)))

    @property
    def mounting_deg(self) -> tuple[float, float, float] | None:
        """The camera's roll, pitch and yaw on the satellite, if the satellite's own attitude is known."""
        if self.body_deg is None:
            return None
        roll, pitch, yaw = np.degrees(angles_of(roll_pitch_yaw(*np.radians(self.body_deg)).T @ self._to_ecef)).tolist()
        return roll, pitch, yaw

    def mounted_at(self, mounting_deg: tuple[float, float, float]) -> Self:
        """Return the same camera, on a satellite whose attitude gives it that mounting."""
        roll, pitch, yaw = np.degrees(angles_of(self._to_ecef @ roll_pitch_yaw(*np.radians(mounting_deg)).T)).tolist()
        return replace(self, body_deg=(roll, pitch, yaw))

    def _stretch(self, square: Floats) -> tuple[Floats, Floats]:
        """The distortion's factor at a squared radius, and the slope of the imaged radius there."""
        return 1 + square * (self.k1 + square * self.k2), 1 + square * (3 * self.k1 + 5 * square * self.k2)

    def _looks(self, col: Floats, row: Floats) -> Floats:
        up, right = ((self.centre_row or 0) - row) / self.focal_px, (col - (self.centre_col or 0)) / self.focal_px
        if self.k1 or self.k2:
            square, shrink = up * up + right * right, np.ones_like(up)
            for _ in range(12):
                factor, slope = self._stretch(square * shrink**2)
                shrink = shrink - (shrink * factor - 1) / slope
            shrink[~((np.abs(shrink * factor - 1) < 1e-9) & (slope > 0))] = np.nan
            up, right = up * shrink, right * shrink
        return np.stack([up, right, np.ones_like(up)])

    def _rays(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        return self._local[0], self._to_ecef @ self._looks(col, row)

    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        ground = WGS84.to_ecef(lon_deg, lat_deg, height_m)
        up, right, ahead = self._to_ecef.T @ (ground - self._local[0])
        scale = np.where((ahead > 0) & WGS84.sees(self._local[0], ground), 1 / ahead, np.nan)
        if self.k1 or self.k2:  # past the radius at which it turns back, the polynomial is no lens
            factor, slope = self._stretch((up * up + right * right) * scale**2)
            scale = np.where((slope > 0) & (factor > 0), scale * factor, np.nan)
        col = (self.centre_col or 0) + self.focal_px * right * scale
        row = (self.centre_row or 0) - self.focal_px * up * scale
        return col, row

    def aimed(self, pixel: Floats, ground: Floats) -> Self:
        """Return the camera turned to lay these pixels on that ground (Wahba's problem), with blunders weighted down."""
        from scipy.spatial.transform import Rotation

        seen = self._looks(*self._uncorrected(pixel[0], pixel[1]))
        wanted = self._local[1].T @ (WGS84.to_ecef(*ground) - self._local[0])
        seen, wanted = (np.nan_to_num(vectors / norm(vectors)).T for vectors in (seen, wanted))
        weights = np.ones(pixel.shape[1])
        for _ in range(5):
            turn = Rotation.align_vectors(wanted, seen, weights)[0]
            misses = np.linalg.norm(turn.apply(seen) - wanted, axis=1)
            weights = 1 / (1 + (misses / (2 * np.median(misses) + 1e-12)) ** 2)
        return self.with_values(dict(zip(POSE[3:], turn.as_euler("xyz", degrees=True), strict=True)))

    def initial_poses(self, unknowns: Mapping[str, Parameter], pixel: Floats, ground: Floats) -> list[Self]:
        """Return two starts, each aimed at the control: from the predicted position, and from straight above."""
        points = WGS84.to_ecef(*ground)
        middle = np.median(points, axis=1, keepdims=True)
        lon, lat, height = (float(value[0]) for value in WGS84.to_geodetic(middle))
        spread_px = np.median(np.hypot(*(pixel - np.median(pixel, axis=1, keepdims=True))))
        range_m = self.focal_px * np.median(norm(points - middle)) / spread_px
        above = {
            name: np.clip(value, limit.value - limit.max_change, limit.value + limit.max_change)
            for name, value in {"lon_deg": lon, "lat_deg": lat, "height_m": height + range_m}.items()
            if (limit := unknowns.get(name))
        }
        starts = [self, self.with_values(above) if above.get("height_m", 1) > 0 else self]
        poses = []
        for start in starts:
            aimed = start.aimed(pixel, ground)
            poses.append(start.with_values({name: getattr(aimed, name) for name in POSE[3:] if name in unknowns}))
        return poses

    def tightened(self, unknowns: Mapping[str, Parameter]) -> dict[str, Parameter] | None:
        """Shrink the box that limits roll and pitch, if this pose lies outside the cone that limits the tilt."""
        axes = [name for name in ("roll_deg", "pitch_deg") if name in unknowns]
        if len(axes) < 2 or (share := unknowns["roll_deg"].max_change / max(self.off_nadir_deg, 1e-9)) >= 1:
            return None
        return dict(unknowns) | {
            name: replace(unknowns[name], max_change=abs(getattr(self, name)) * share + 1e-9) for name in axes
        }

    def _position_sigmas(self, sigma_m: float, bounds: PoseBounds) -> dict[str, float]:
        """Return a standard deviation on the ground in each coordinate's own unit, but no more than its bound."""
        north_deg = min(float(np.degrees(sigma_m / (WGS84.a_m + self.height_m))), bounds.max_offset_deg)
        east_deg = min(north_deg / max(float(np.cos(np.radians(self.lat_deg))), 1e-6), 180)
        rise_m = 1000 * (bounds.max_height_change_km or max(30, self.height_m / 1000 * 30 / 1290))
        return {"lat_deg": north_deg, "lon_deg": east_deg, "height_m": min(_HEIGHT_SHARE * sigma_m, rise_m)}

    def bounded(self, bounds: PoseBounds) -> dict[str, Parameter]:
        """Return the parameters centred on this position and on the nadir. A stated tilt widens its own bound."""
        pixel_deg = float(np.degrees(1 / self.focal_px))
        ground_deg = pixel_deg * self.height_m / WGS84.a_m
        steps = {"lat_deg": ground_deg / 100, "lon_deg": ground_deg / 100, "height_m": self.height_m * 1e-5}
        sigmas, limits = (self._position_sigmas(size, bounds) for size in (self.position_sigma_m or np.inf, np.inf))
        position = {name: Parameter(getattr(self, name), steps[name], sigmas[name], limits[name]) for name in steps}
        tilt_deg = max(bounds.max_tilt_deg, self.off_nadir_deg + 2 if self.off_nadir_deg > bounds.max_tilt_deg else 0)
        return (
            super().parameters()
            | position
            | {
                "roll_deg": Parameter(0.0, pixel_deg / 100, tilt_deg, tilt_deg),
                "pitch_deg": Parameter(0.0, pixel_deg / 100, tilt_deg, tilt_deg),
                "yaw_deg": Parameter(self.yaw_deg or 0.0, 1e-3),
                "focal_px": Parameter(self.focal_px, self.focal_px * 1e-5, self.focal_px * 0.05, self.focal_px * 0.3),
                "k1": Parameter(self.k1, 1e-4, 0.3),
                "k2": Parameter(self.k2, 1e-4, 0.3),
            }
        )

    def error_groups(self, size: tuple[int, int], bounds: PoseBounds) -> ErrorGroups:
        size_m, factors = (
            (self.position_sigma_m, _WORSE_POSITIONS) if self.position_sigma_m else (self.height_m, _TYPED_POSITIONS)
        )
        position = [
            ErrorClass(share, self._position_sigmas(factor * size_m, bounds), narrows=True)
            for factor, share in factors.items()
        ]
        focal = {self.focal_px * 0.003: 0.08, self.focal_px * 0.02: 0.08, self.focal_px * 0.1: 0.03}
        lens = [*widenings(["k1"], {0.01: 0.1, 0.05: 0.1, 0.2: 0.06}), *widenings(["k1", "k2"], {0.2: 0.01})]
        return {
            "position": position,
            "focal_length": widenings(["focal_px"], focal),
            "distortion": lens,
            "shutter": stretches(size[1], {DRIFT: 0.6}),
        }

    def parameters(self) -> dict[str, Parameter]:
        return {name: replace(p, value=getattr(self, name) or 0.0) for name, p in self.bounded(PoseBounds()).items()}
