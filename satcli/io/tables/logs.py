"""A satellite's own logs: tables of ephemeris and attitude, and two-line elements."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Indices, dot, unit
from satcli.choices import AttitudeFrame
from satcli.earth.ellipsoid import WGS84
from satcli.earth.time import DAY_NS, SECOND_NS
from satcli.errors import BadInputError
from satcli.io.tables.rows import Table
from satcli.io.tables.table import read_table
from satcli.io.tables.times import is_packed, parse_time
from satcli.io.text import peek_text, read_text
from satcli.notices import argument, warn
from satcli.orbit.ephemeris import Ephemeris
from satcli.orbit.motion import spin_velocity
from satcli.orbit.rotations import from_quaternion, rotation
from satcli.sensors.pushbroom import ATTITUDE_AXES
from satcli.sensors.telemetry import AttitudeLog, integrate_rates

_DEGREE = np.pi / 180
# Spellings of a group of columns, with the factor to SI units. None means that the size of the numbers tells.
_POSITIONS = {"{}_km": 1e3, "{}_m": 1.0, "{}": None}
_VELOCITIES = {"v{}_km_s": 1e3, "v{}_m_s": 1.0, "v{}": None}
_ANGLES = {"{}_rad": 1.0, "{}_deg": _DEGREE, "{}_mrad": 1e-3, "{}_urad": 1e-6}
_RATES = {f"{{}}{rate}_{name}_s": factor for rate in ("_rate", "") for name, factor in (("rad", 1.0), ("deg", _DEGREE))}
_QUATERNIONS = (
    ("qw", "qx", "qy", "qz"),
    ("q_w", "q_x", "q_y", "q_z"),
    ("q0", "q1", "q2", "q3"),
    ("q4", "q1", "q2", "q3"),
)
_CLOCKS = ("time", "unix_time", "day", "date")
_UNIX_JULIAN_DAY = 2440587.5
_SIDEREAL_TURNS_PER_DAY = 1.00273790935
# With no unit, smaller numbers than these are kilometres: no orbit is so low in metres, or so fast in km/s.
_MAX_POSITION_KM = 1e6
_MAX_SPEED_KM_S = 20
# A camera looks at the Earth if it is within 60° of the nadir, and misses it beyond about 64°.
_MIN_NADIR_COSINE = 0.5
_HORIZON_SINE = 0.9
_MAX_QUATERNION_LENGTH_ERROR = 0.01
_MAX_TLE_AGE_DAYS = 14


def _times_ns(table: Table) -> Indices:
    cells = table.texts("time")
    if table.has("day", "seconds"):
        cells = [f"{day} {seconds}" for day, seconds in zip(table.texts("day"), table.texts("seconds"), strict=True)]
    elif table.has("date"):
        cells = [f"{date} {time}" for date, time in zip(table.texts("date"), cells, strict=True)]
    elif table.has("unix_time"):
        cells = ["@" + cell for cell in table.texts("unix_time")]
    elif cells and is_packed(cells[0]):
        warn(f"{table.label}: {cells[0]} is read as SPOT's day and second; name the column unix_time if it is that")
    times_ns = np.empty(len(cells), np.int64)
    for row, cell in enumerate(cells):
        try:
            times_ns[row] = parse_time(cell)
        except (ValueError, OverflowError) as error:
            raise table.error(row, str(error)) from None
    return times_ns


def _group(
    table: Table, axes: tuple[str, ...], spellings: dict[str, float] | dict[str, float | None], in_km_below: float = 0
) -> Floats | None:
    for pattern, factor in spellings.items():
        names = [pattern.format(axis) for axis in axes]
        if table.has(*names):
            values = np.stack([table.numbers(name, required=True) for name in names])
            return values * (factor or (1e3 if np.median(np.abs(values).max(axis=0)) < in_km_below else 1.0))
    return None


def _needs(
    axes: tuple[str, ...], spellings: dict[str, float] | dict[str, float | None], clocks: tuple[str, ...]
) -> list[list[str]]:
    return [[clock, *(pattern.format(axis) for axis in axes)] for clock in clocks for pattern in spellings]


def read_ephemeris(path: Path) -> Ephemeris:
    """Return a table's records in metres and metres per second, with NaN velocities if it has none."""
    axes = tuple("xyz")
    table = read_table(path, _needs(axes, _POSITIONS, _CLOCKS))
    if not table.rows:
        raise BadInputError(f"{path}: the ephemeris has no records")
    position = _group(table, axes, _POSITIONS, _MAX_POSITION_KM)
    velocity = _group(table, axes, _VELOCITIES, _MAX_SPEED_KM_S)
    assert position is not None
    if velocity is None and any(table.has(pattern.format(axis)) for pattern in _VELOCITIES for axis in axes):
        raise BadInputError(f"{path}: needs all three velocity columns, in one unit, or none")
    return Ephemeris(_times_ns(table), position, np.full(position.shape, np.nan) if velocity is None else velocity)


def _quaternion_frame(path: Path, times_ns: Indices, quaternions: Floats, ephemeris: Ephemeris) -> AttitudeFrame:
    """The frame in which the camera would look at the Earth."""
    middle = int(np.argsort(times_ns)[len(times_ns) // 2])
    down = -unit(ephemeris.position_m[:, np.abs(ephemeris.times_ns - times_ns[middle]).argmin()])
    boresight = from_quaternion(quaternions[:, middle])[:, 2]
    cosines: dict[AttitudeFrame, float] = {"earth-fixed": float(dot(boresight, down)), "orbit": boresight[2]}
    possible = [frame for frame, cosine in cosines.items() if cosine > _MIN_NADIR_COSINE]
    if len(possible) != 1:
        finding = "either orbit or Earth-fixed axes" if possible else "neither orbit nor Earth-fixed axes"
        raise BadInputError(
            f"{path}: its quaternions look at the Earth on {finding}; say which with {argument('attitude_frame')}"
        )
    return possible[0]


def read_attitude(
    path: Path,
    ephemeris: Ephemeris,
    time_of_row_ns: Callable[[Floats], Indices] | None = None,
    frame: AttitudeFrame | None = None,
    start_rad: Floats | None = None,
) -> AttitudeLog:
    """Return a table's attitude as angles in radians or as quaternions, against time.

    A table that goes by image row needs ``time_of_row_ns``. Rates are integrated from the roll, pitch and yaw in
    ``start_rad``, or from zero. Without ``frame``, angles are on orbit axes, and quaternions on whichever axes make
    the camera look at the Earth.
    """
    clocks = (*_CLOCKS, "row")
    needs = _needs(ATTITUDE_AXES, _ANGLES | _RATES | {"{}": 1.0}, clocks) + [
        [c, *q] for c in clocks for q in _QUATERNIONS
    ]
    table = read_table(path, needs)
    if len(table.rows) < 2:
        raise BadInputError(f"{path}: the attitude needs at least two records")
    by_row = time_of_row_ns and not any(table.has(clock) for clock in _CLOCKS)
    times_ns = time_of_row_ns(table.numbers("row", required=True)) if by_row and time_of_row_ns else _times_ns(table)
    if (angles := _group(table, ATTITUDE_AXES, _ANGLES)) is not None:
        if np.abs(angles[:2]).max() > np.pi / 2 and np.abs(np.sin(angles[:2])).max() > _HORIZON_SINE:
            raise BadInputError(f"{path}: its roll or pitch looks above the horizon; are degrees labelled as radians?")
        return AttitudeLog(times_ns, angles, frame or "orbit")
    if names := next((names for names in _QUATERNIONS if table.has(*names)), None):
        values = np.stack([table.numbers(name, required=True) for name in names])
        if (wrong := np.abs(np.linalg.norm(values, axis=0) - 1) > _MAX_QUATERNION_LENGTH_ERROR).any():
            raise table.error(int(wrong.argmax()), "the quaternion's length is not 1")
        return AttitudeLog(
            times_ns, values, frame or _quaternion_frame(path, times_ns, values, ephemeris), source="quaternions"
        )
    if (rates := _group(table, ATTITUDE_AXES, _RATES)) is None:
        raise BadInputError(f"{path}: its angles have no unit; name the columns like roll_rad or roll_deg")
    times_ns, first = np.unique(times_ns, return_index=True)
    # The first rate, like the others, holds over the interval before it.
    start_ns = 2 * times_ns[0] - times_ns[min(1, len(times_ns) - 1)]
    integrated = integrate_rates(times_ns, rates[:, first], start_ns, np.zeros(3) if start_rad is None else start_rad)
    return AttitudeLog(*integrated, frame or "orbit", "linear", "rates")


def _tle_lines(text: str) -> list[list[str]]:
    lines = [line.strip().replace("\xa0", " ") for line in text.splitlines() if line.strip()]
    return [
        lines[i : i + 2] for i in range(len(lines) - 1) if lines[i].startswith("1 ") and lines[i + 1].startswith("2 ")
    ]


def is_tle(path: Path) -> bool:
    """Return whether a file has two-line elements near its start."""
    return any(first[7:8].isalpha() for first, _ in _tle_lines(peek_text(path)))


def read_tle(path: Path, times_ns: Indices | None = None) -> Ephemeris:
    """Return the Earth-fixed ephemeris that SGP4 gives at ``times_ns``, from the set nearest the first time.

    With no times, it has a record each minute for a quarter of an hour from the latest set's epoch.
    """
    from sgp4.api import SGP4_ERRORS, Satrec
    from sgp4.io import compute_checksum
    from sgp4.propagation import gstime

    pairs = _tle_lines(read_text(path))
    for line in (line for pair in pairs for line in pair):
        if len(line) != 69 or not line.isascii() or line[-1] != str(compute_checksum(line)):
            raise BadInputError(
                f"{path}: the line {line[:24]!r}... is not 69 characters or fails its checksum; copy it again"
            )
    if len({first[2:7] for first, _ in pairs}) != 1:
        raise BadInputError(f"{path}: must hold two-line elements of one satellite, but has {len(pairs)} sets")
    satellites = [Satrec.twoline2rv(*pair) for pair in pairs]
    epochs_ns = np.array(
        [round((s.jdsatepoch - _UNIX_JULIAN_DAY + s.jdsatepochF) * 86400) * SECOND_NS for s in satellites]
    )
    if times_ns is None:
        times_ns = epochs_ns.max() + np.arange(16) * 60 * SECOND_NS
    nearest = int(np.abs(epochs_ns - times_ns[0]).argmin())
    if (age_days := abs(int(epochs_ns[nearest] - times_ns[0])) / DAY_NS) > _MAX_TLE_AGE_DAYS:
        warn(f"{path}: its epoch is {age_days:.0f} days from the image, so the position may be far off")
    day = times_ns // DAY_NS + _UNIX_JULIAN_DAY
    fraction = times_ns % DAY_NS / DAY_NS
    errors, position_km, velocity_km_s = satellites[nearest].sgp4_array(day, fraction)
    if errors.any() or not np.isfinite(position_km).all():
        raise BadInputError(f"{path}: gives no orbit at that time: {SGP4_ERRORS.get(errors.max(), 'it is damaged')}")
    # A Julian day in one float is good to only 40 µs, so the turn since midnight is added separately.
    sidereal_rad = np.array([gstime(midnight) for midnight in day]) + 2 * np.pi * _SIDEREAL_TURNS_PER_DAY * fraction
    position, velocity = (
        1e3 * np.einsum("ijn,nj->in", rotation("z", -sidereal_rad), v) for v in (position_km, velocity_km_s)
    )
    return Ephemeris(times_ns, position, velocity - spin_velocity(position))


def position_from_tle(path: Path, time: str) -> dict[str, float]:
    """Return the satellite's ``lon_deg``, ``lat_deg`` and ``height_m`` at a time, as keys of a frame model."""
    position_m = read_tle(path, np.array([parse_time(time)])).position_m[:, 0]
    return dict(zip(("lon_deg", "lat_deg", "height_m"), map(float, WGS84.to_geodetic(position_m)), strict=True))
