"""A line camera carried along an orbit: one model for every vendor."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from satcli.arrays import Floats, dot, extrapolate_linear, norm, unit
from satcli.earth.ellipsoid import LIGHT_SPEED_M_S, WGS84
from satcli.earth.time import after, format_time
from satcli.errors import require
from satcli.orbit.motion import Attitude, Orbit, Rows, checked_table, orbit_axes, spin_velocity
from satcli.orbit.propagation import extended_states
from satcli.orbit.rotations import angles_of, compose, rotate_small_angle, rotation
from satcli.sensors.base import RayModel, in_chunks
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.parameters import ErrorGroups, Parameter, PoseBounds, TrajectoryTerms
from satcli.sensors.pushbroom_errors import ATTITUDE_AXES as ATTITUDE_AXES
from satcli.sensors.pushbroom_errors import (
    ATTITUDE_SIGMA,
    CLOCK,
    ERROR_GROUPS,
    FOCAL_LENGTH,
    LINE_PERIOD,
    MAX_CLOCK_OFFSET_S,
    MAX_FOCAL_LENGTH_PPM,
    POSITION_SIGMA,
    TERMS,
    UNLOGGED_ERROR_GROUPS,
    attitude_terms,
    position_terms,
)
from satcli.sensors.pushbroom_errors import POSITION_AXES as POSITION_AXES

# A chord of this length sags by 2 mm, and only differences between two points of it are used.
_PATH_STEP_S = 0.04
# Newton's steps on the roll and the time, which are far from linear over tens of degrees.
_AIMING_STEPS = 8
# From nearer than this, least squares finds its own way.
_FAR_OFF_M = 20_000
_TURN_STEP_RAD = 1e-6
# Over this time a chord of the orbit axes sags by 0.001 mm for each kilometre along them.
_AXES_STEP_S = 0.08


@dataclass(frozen=True)
class _Track:
    """A satellite's state at even times, close enough to interpolate linearly."""

    start_s: float
    end_s: float
    step_s: float
    values: Floats
    slopes: Floats

    def at(self, times_s: Floats, rows: int) -> Floats:
        position = (times_s - self.start_s) / self.step_s
        index = np.fmin(np.fmax(position, 0), self.slopes.shape[1] - 1).astype(np.intp)
        state = self.slopes[:rows].take(index, axis=1)
        state *= position - index
        state += self.values[:rows].take(index, axis=1)
        return np.asarray(state)


@dataclass(frozen=True, kw_only=True)
class Pushbroom(RayModel):
    """A line of detectors whose rows are taken one after another, placed by tables of orbit and attitude."""

    type: ClassVar[str] = "pushbroom"
    projects_by_search: ClassVar[bool] = True
    corrections: ClassVar[dict[str, tuple[str, ...]]] = {
        "shift": attitude_terms(0)[:2],
        "attitude": attitude_terms(0),
        "drift": (*attitude_terms(0), *attitude_terms(1)),
    }

    epoch: datetime
    rows: int
    line_times: Rows
    """Pairs of row and seconds from the epoch. Between and beyond them, time is linear in the row."""
    camera: LineCamera
    transposed: bool = False
    """Whether the image is stored with a line in each column. The other fields still count lines as rows."""
    aberration: bool = False
    refraction: bool = False
    mean_height_m: float = 0.0
    """The ground's, where the product states it."""
    adjustment: dict[str, float] = field(default_factory=dict)
    """Polynomials in seconds from the middle row, added to the position and turning the camera."""
    orbit: Orbit
    attitude: Attitude

    def __post_init__(self) -> None:
        require(self.rows > 0, "rows must be positive")
        steps = np.diff(self._line_times[1])
        require((steps > 0).all() or (steps < 0).all(), "line times must keep rising, or keep falling")
        require(set(self.adjustment) <= TERMS, f"adjustment has unknown terms: {sorted(set(self.adjustment) - TERMS)}")
        require(np.isfinite(list(self.adjustment.values())).all(), "adjustment must hold finite numbers")
        require(abs(self.adjustment.get(CLOCK, 0)) <= MAX_CLOCK_OFFSET_S + 1, f"{CLOCK} is beyond two minutes")
        require(self._zoom > 0, f"{FOCAL_LENGTH} leaves no focal length")
        first_s, last_s = sorted(extrapolate_linear(np.array([0, self.rows - 1]), *self._line_times))
        require(last_s - first_s < 20_000, "the image lasts for hours; check the line period's unit")
        for name, times_s in (("orbit", self.orbit.table[0]), ("attitude", self.attitude.table[0])):
            if times_s[0] > first_s + self._line_s / 2 or times_s[-1] < last_s - self._line_s / 2:
                have, need = (
                    " to ".join(format_time(after(self.epoch, t)) for t in span)
                    for span in (np.clip(times_s[[0, -1]], -1e10, 1e10), np.clip([first_s, last_s], -1e10, 1e10))
                )
                raise ValueError(
                    f"the {name} telemetry does not cover the image: it runs from {have}, the image from {need}"
                )

    @property
    def default_height_m(self) -> float:
        return self.mean_height_m

    @property
    def size(self) -> tuple[int, int]:
        return (self.rows, self.camera.cols) if self.transposed else (self.camera.cols, self.rows)

    @cached_property
    def _line_times(self) -> Floats:
        return checked_table(self.line_times, (2,), "line_times")

    @cached_property
    def _line_s(self) -> float:
        return float(np.ptp(self._line_times[1]) / np.ptp(self._line_times[0]))

    @cached_property
    def middle_s(self) -> float:
        """Seconds from the epoch to the middle row."""
        return float(extrapolate_linear((self.rows - 1) / 2, *self._line_times))

    @property
    def _stretch(self) -> float:
        return 1 + 1e-6 * self.adjustment.get(LINE_PERIOD, 0.0)

    @property
    def _zoom(self) -> float:
        return 1 + 1e-6 * self.adjustment.get(FOCAL_LENGTH, 0.0)

    @property
    def has_logged_attitude(self) -> bool:
        """Whether the attitude was measured, rather than taken as zero."""
        return bool(self.attitude.table[1:].any())

    @property
    def fitted_camera(self) -> LineCamera:
        """The camera with its corrected focal length. Against a logged attitude, constant turns go into its mounting."""
        camera = self.camera.zoomed(self._zoom)
        if not self.has_logged_attitude:
            return camera
        turn = rotate_small_angle(np.eye(3), np.array([[self.adjustment.get(name, 0.0)] for name in attitude_terms(0)]))
        mounting = compose(camera.to_body, turn, rotation("x", -np.radians(camera.tilt_deg)))
        roll_deg, pitch_deg, yaw_deg = np.degrees(angles_of(mounting)).tolist()
        return replace(camera, mounting_deg=(roll_deg, pitch_deg, yaw_deg))

    def time_s(self, row: Any) -> Floats:
        """Return the seconds from the epoch at which rows were taken."""
        return self.middle_s + (extrapolate_linear(row, *self._line_times) - self.middle_s) * self._stretch

    @cached_property
    def _shared(self) -> dict[str, _Track]:
        """The tracks, which are costly to make and serve every adjusted or cropped copy of the model."""
        return {}

    def _sharing(self, copy: Self) -> Self:
        copy.__dict__["_shared"] = self._shared
        return copy

    @property
    def _track(self) -> _Track:
        """Position, camera-to-ECEF matrix and velocity, wherever the telemetry covers them."""
        if "track" not in self._shared:
            self._shared["track"] = self._sampled_track()
        return self._shared["track"]

    def _sampled_track(self) -> _Track:
        # A line's grace lets the outer edges of the first and last rows be located.
        reach_s = self.rows * self._line_s / 2 + 60
        start_s = max(self.orbit.table[0, 0], self.attitude.table[0, 0], self.middle_s - reach_s) - self._line_s
        end_s = min(self.orbit.table[0, -1], self.attitude.table[0, -1], self.middle_s + reach_s) + self._line_s

        def sample(times_s: Floats) -> Floats:
            position, velocity = self.orbit.at(times_s)
            to_ecef = compose(self.attitude.to_ecef(times_s, position, velocity), self.camera.to_body)
            return np.vstack([position, to_ecef.reshape(9, -1), velocity])

        # A chord of 10 ms sags by 0.1 mm. An agile satellite's turn needs shorter ones.
        turn_rad_s = np.abs(np.diff(sample(self.middle_s + np.array([0, self._line_s]))[3:12])).max() / self._line_s
        step_s = min(0.01, 3e-5 / max(turn_rad_s, 1e-9), float(np.median(np.diff(self.attitude.table[0]))) / 4)
        count = int(np.clip((end_s - start_s) / step_s, 2, 200_000))
        values = sample(np.linspace(start_s, end_s, count + 1))
        return _Track(start_s, end_s, (end_s - start_s) / count, values, np.diff(values))

    @property
    def _axes(self) -> _Track:
        """The axes along which the adjustment moves the satellite. They turn slowly, so few samples do."""
        if "axes" not in self._shared:
            track = self._track
            stride = int(np.clip(_AXES_STEP_S / track.step_s, 1, track.slopes.shape[1]))
            values = orbit_axes(track.values[:3, ::stride], track.values[12:, ::stride]).reshape(9, -1)
            self._shared["axes"] = _Track(track.start_s, track.end_s, stride * track.step_s, values, np.diff(values))
        return self._shared["axes"]

    def _attitude_axes(self, position: Floats, velocity: Floats) -> Floats:
        return orbit_axes(position, velocity + spin_velocity(position) * (self.attitude.frame != "ground-track"))

    @property
    def _path(self) -> _Track:
        """Position and orbit axes, as far as the clock may be off."""
        if "path" not in self._shared:
            start_s, end_s = self._track.start_s - MAX_CLOCK_OFFSET_S - 1, self._track.end_s + MAX_CLOCK_OFFSET_S + 1
            times_s, step_s = np.linspace(start_s, end_s, int((end_s - start_s) / _PATH_STEP_S), retstep=True)
            position, velocity = np.split(extended_states(self.orbit, times_s), 2)
            values = np.vstack([position, self._attitude_axes(position, velocity).reshape(9, -1)])
            self._shared["path"] = _Track(start_s, end_s, float(step_s), values, np.diff(values))
        return self._shared["path"]

    def _move_along_orbit(self, state: Floats, times_s: Floats, offset_s: float) -> None:
        """Move the track's states to where the satellite is so much later, with the same attitude on its orbit axes."""
        now, later = (self._path.at(at_s, 12) for at_s in (times_s, times_s + offset_s))
        state[:3] += later[:3] - now[:3]
        turn = np.einsum("ijn,kjn->ikn", later[3:].reshape(3, 3, -1), now[3:].reshape(3, 3, -1))
        state[3:12] = compose(turn, state[3:12].reshape(3, 3, -1)).reshape(9, -1)
        if len(state) > 12:
            state[12:] = np.einsum("ijn,jn->in", turn, state[12:])

    @cached_property
    def _polynomials(self) -> list[Floats]:
        """Coefficients (powers, 3, 1) for position and for attitude, without the trailing zeros."""
        tables = []
        for terms in (position_terms, attitude_terms):
            rows = [[self.adjustment.get(name, 0.0) for name in terms(power)] for power in range(4)]
            while rows and not any(rows[-1]):
                rows.pop()
            tables.append(np.array(rows, float).reshape(-1, 3, 1))
        return tables

    def _state(self, times_s: Floats, with_velocity: bool = False) -> tuple[Floats, Floats, Floats, Floats | None]:
        """Position, camera-to-ECEF matrix, velocity (if needed), and the adjustment's turn of the camera."""
        shifts, turns = self._polynomials
        offset_s = self.adjustment.get(CLOCK)
        state = self._track.at(times_s, 15 if with_velocity or self.aberration or (len(shifts) and offset_s) else 12)
        if offset_s:
            self._move_along_orbit(state, times_s, offset_s)
        position, velocity, since_s = state[:3], state[12:], times_s - self.middle_s
        if len(shifts):
            axes = orbit_axes(position, velocity) if offset_s else self._axes.at(times_s, 9).reshape(3, 3, -1)
            position += np.einsum("ijn,jn->in", axes, _horner(shifts, since_s))
        return position, state[3:12].reshape(3, 3, -1), velocity, _horner(turns, since_s) if len(turns) else None

    def _rays(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        col, times_s = self._time_of(col, row)
        covered = (times_s >= self._track.start_s) & (times_s <= self._track.end_s)
        position, to_ecef, velocity, turn = self._state(np.where(covered, times_s, np.nan))
        look = self.camera.look(col, self._zoom)
        direction = np.einsum("ijn,jn->in", to_ecef, look if turn is None else rotate_small_angle(look, turn))
        return position, unit(direction) - velocity / LIGHT_SPEED_M_S if self.aberration else direction

    def _ground(self, col: Floats, row: Floats, height_m: Floats | float) -> tuple[Floats, Floats]:
        position, direction = self._rays(col, row)
        ground = WGS84.intersect(position, direction, height_m)
        return position, ground + _refraction_m(position, ground, height_m) if self.refraction else ground

    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        return WGS84.to_geodetic(self._ground(col, row, height_m)[1])[:2]

    def rays(self, col: Floats, row: Floats, height_m: Floats | None = None) -> tuple[Floats, Floats]:
        if not self.refraction:
            return super().rays(col, row)
        position, ground = self._ground(*self._uncorrected(col, row), 0.0 if height_m is None else height_m)
        return position, unit(ground - position)

    def _sight(self, ground: Floats, times_s: Floats) -> tuple[Floats, Floats, Floats]:
        """At those times: the column facing each point, how far ahead of the line it is, and the position."""
        position, to_ecef, velocity, turn = self._state(times_s)
        direction = ground - position
        if self.aberration:
            distance = norm(direction)
            direction += velocity * ((distance + dot(direction, velocity) / LIGHT_SPEED_M_S) / LIGHT_SPEED_M_S)
        seen = np.einsum("jin,jn->in", to_ecef, direction)
        if turn is not None:
            seen = rotate_small_angle(seen, -turn)
        seen[2] = np.where(seen[2] > 0, seen[2], np.nan)
        return *self.camera.column(seen, self._zoom), position

    def _time_of(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        """The detector that took each of the full image's uncorrected pixels, and when."""
        if self.transposed:
            col, row = row, col
        return col, self.time_s(row) + self.camera.delay_s(col)

    def project_near(self, ground: Floats, pixel: Floats) -> tuple[Floats, Floats]:
        def run(lon: Floats, lat: Floats, height: Floats, col: Floats, row: Floats) -> tuple[Floats, Floats]:
            return self._corrected(*self._project(lon, lat, height, self._time_of(*self._uncorrected(col, row))[1]))

        return in_chunks(run, *ground, *pixel)

    def _project(
        self, lon_deg: Floats, lat_deg: Floats, height_m: Floats, near_s: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The secant method, on the time at which the line sweeps over each point."""
        track, true_ground = self._track, WGS84.to_ecef(lon_deg, lat_deg, height_m)
        ground, quarter_s = true_ground, self.rows * self._line_s / 4
        before_s, times_s = (np.array([self.middle_s + offset]) for offset in (-quarter_s, quarter_s))
        if near_s is not None:
            inside_s = track.start_s + self._line_s, track.end_s
            times_s = np.clip(np.where(np.isnan(near_s), self.middle_s, near_s), *inside_s)
            before_s = times_s - self._line_s
        before = self._sight(ground, before_s)[1]
        tolerance_s, slope = 2e-5 * self._line_s, np.zeros(1)
        for iteration in range(16):
            col, ahead, position = self._sight(ground, times_s)
            # Over a very short step the difference is all rounding, and the last slope is better.
            informative = np.abs(times_s - before_s) > 100 * tolerance_s
            slope = np.where(informative, (ahead - before) / (times_s - before_s), slope)
            if self.refraction and iteration in (1, 2):
                ground = true_ground - _refraction_m(position, ground, height_m)
                col, ahead, _ = self._sight(ground, times_s)
            before_s, before, wanted_s = times_s, ahead, times_s - ahead / slope
            times_s = np.clip(wanted_s, track.start_s, track.end_s)
            if iteration >= 2 * self.refraction and not (np.abs(times_s - before_s) > tolerance_s).any():
                break
        found = (np.abs(wanted_s - before_s) <= tolerance_s) & WGS84.sees(position, ground)
        nominal_s = (
            self.middle_s
            + (np.where(found, times_s - self.camera.delay_s(col), np.nan) - self.middle_s) / self._stretch
        )
        row = extrapolate_linear(nominal_s, self._line_times[1], self._line_times[0])
        return (row, col) if self.transposed else (col, row)

    def parameters(self) -> dict[str, Parameter]:
        half_s, pixel_rad = max(self.rows * self._line_s / 2, 1e-3), self.camera.pixel_rad
        steps_and_sigmas: dict[str, tuple[float, ...]] = {
            LINE_PERIOD: (1e6 / self.rows, 10.0),
            CLOCK: (min(self._line_s, 0.5), 1.0, MAX_CLOCK_OFFSET_S),
            FOCAL_LENGTH: (1e6 / self.camera.cols, 1e4, MAX_FOCAL_LENGTH_PPM),
        }
        for power in range(4):
            steps_and_sigmas |= dict.fromkeys(
                position_terms(power), (5e5 * pixel_rad / half_s**power, POSITION_SIGMA[power])
            )
            steps_and_sigmas |= dict.fromkeys(attitude_terms(power), (pixel_rad / half_s**power, ATTITUDE_SIGMA[power]))
        own = {name: Parameter(self.adjustment.get(name, 0.0), *pair) for name, pair in steps_and_sigmas.items()}
        return super().parameters() | own

    def ray_shifts_m(self, names: Collection[str], pixel: Floats, ground: Floats) -> dict[str, Floats]:
        col, times_s = self._time_of(*self._uncorrected(*pixel))
        position, to_ecef, velocity, turn = self._state(times_s, with_velocity=True)
        look = (unit(self.camera.look(col, self._zoom)) * norm(WGS84.to_ecef(*ground) - position))[:, None]
        turns = (0 if turn is None else turn[:, None]) + _TURN_STEP_RAD * np.eye(3, 4)[:, :, None]
        turned = np.einsum("ijn,jkn->kin", to_ecef, rotate_small_angle(look, turns))
        axes = orbit_axes(position, velocity) if self.adjustment.get(CLOCK) else self._axes.at(times_s, 9)
        constant = [*axes.reshape(3, 3, -1).swapaxes(0, 1), *(turned[:3] - turned[3]) / _TURN_STEP_RAD]
        shifts_m = {
            name: shift_m * (times_s - self.middle_s) ** power
            for power in range(4)
            for name, shift_m in zip((*position_terms(power), *attitude_terms(power)), constant, strict=True)
            if name in names
        }
        if FOCAL_LENGTH in names:
            zoomed = unit(self.camera.look(col, self._zoom + 1e-6)) * norm(look[:, 0])
            shifts_m[FOCAL_LENGTH] = (
                np.einsum("ijn,jn->in", to_ecef, rotate_small_angle(zoomed, turns[:, 3])) - turned[3]
            )
        if LINE_PERIOD in names:
            later, later_to_ecef, _, later_turn = self._state(times_s + self._line_s)
            seen = look[:, 0] if later_turn is None else rotate_small_angle(look[:, 0], later_turn)
            by_line = later + np.einsum("ijn,jn->in", later_to_ecef, seen) - position - turned[3]
            lines = (times_s - self.camera.delay_s(col) - self.middle_s) / self._line_s
            shifts_m[LINE_PERIOD] = by_line * lines * 1e-6 / self._stretch
        if CLOCK in names:
            later, _, later_velocity, _ = self._state(times_s + _PATH_STEP_S, with_velocity=True)
            on_axes = np.einsum("jin,jn->in", self._attitude_axes(position, velocity), turned[3])
            carried = np.einsum("ijn,jn->in", self._attitude_axes(later, later_velocity), on_axes)
            shifts_m[CLOCK] = (later + carried - position - turned[3]) / _PATH_STEP_S
        return shifts_m

    def default_unknowns(self, terms: TrajectoryTerms) -> tuple[str, ...]:
        position = [name for power in range(terms.position_degree + 1) for name in position_terms(power)]
        attitude = [name for power in range(terms.attitude_degree + 1) for name in attitude_terms(power)]
        return (*position, *attitude, *([LINE_PERIOD] if terms.line_period else []))

    @property
    def duration_s(self) -> float:
        return float(np.ptp(self.time_s(np.array([0.0, self.rows]))))

    @property
    def may_bend(self) -> bool:
        return not self.has_logged_attitude

    def error_groups(self, size: tuple[int, int], bounds: PoseBounds) -> ErrorGroups:
        return ERROR_GROUPS if self.has_logged_attitude else UNLOGGED_ERROR_GROUPS

    def initial_poses(self, unknowns: Mapping[str, Parameter], pixel: Floats, ground: Floats) -> list[Self]:
        """Return the model rolled and retimed onto the control, if that lies far from where the model puts it."""
        forward = [name for name in (CLOCK, "pitch_rad") if name in unknowns]
        if not forward or "roll_rad" not in unknowns:
            return []
        names, wanted, model = (forward[0], "roll_rad"), WGS84.to_ecef(*ground), self

        def seen(values: Mapping[str, float]) -> Floats:
            return WGS84.to_ecef(*model.with_values(values).locate(pixel[0], pixel[1], ground[2]), ground[2])

        if np.median(norm(wanted - seen({}))) < _FAR_OFF_M and np.isfinite(self.project(*ground)).all():
            return []
        for _ in range(_AIMING_STEPS):
            now, here = model.parameters(), seen({})
            slopes = np.stack([(seen({n: now[n].value + now[n].step}) - here) / now[n].step for n in names]).T
            if not (known := np.isfinite(slopes).all(axis=(1, 2))).any():
                return []
            # The median of each point's own step, so that blunders do not count.
            steps = np.median(np.linalg.pinv(slopes[known]) @ (wanted - here).T[known, :, None], axis=0)[:, 0]
            limits = (MAX_CLOCK_OFFSET_S if names[0] == CLOCK else 1.0, 1.0)
            values = np.clip([now[n].value for n in names] + steps, np.negative(limits), limits)
            model = model.with_values(dict(zip(names, values, strict=True)))
        return [model]

    def with_values(self, values: Mapping[str, float]) -> Self:
        terms = {name: float(value) for name, value in values.items() if name in TERMS}
        others: dict[str, Any] = {name: float(value) for name, value in values.items() if name not in TERMS}
        return self._sharing(replace(self, adjustment=self.adjustment | terms, **others))

    def cropped(self, first_col: float, first_row: float, col_step: float = 1.0, row_step: float | None = None) -> Self:
        return self._sharing(super().cropped(first_col, first_row, col_step, row_step))


def _horner(coefficients: Floats, x: Floats) -> Floats:
    value: Floats = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def _refraction_m(sensor_m: Floats, ground_m: Floats, height_m: Floats | float) -> Floats:
    """How far the air moves a ground point towards the sensor: an approximation that fits Maxar's RPCs."""
    up = unit(ground_m * np.array([[1], [1], [(WGS84.a_m / WGS84.b_m) ** 2]]))
    towards = unit(sensor_m - ground_m)
    cos_zenith = dot(towards, up)
    steep = np.maximum(cos_zenith, 0.2)
    return np.asarray(2.33 * np.exp(-height_m / 8400) / (steep * steep * steep) * (towards - cos_zenith * up))
