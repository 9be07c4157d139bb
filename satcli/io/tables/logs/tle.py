"""Two-line elements."""

from pathlib import Path

import numpy as np

from satcli.arrays import Indices
from satcli.earth.ellipsoid import WGS84
from satcli.earth.time import DAY_NS, SECOND_NS
from satcli.errors import BadInputError
from satcli.io.tables.times import parse_time
from satcli.io.text import peek_text, read_text
from satcli.notices import warn
from satcli.orbit.ephemeris import Ephemeris
from satcli.orbit.motion import spin_velocity
from satcli.orbit.rotations import rotation

_UNIX_JULIAN_DAY = 2440587.5
_SIDEREAL_TURNS_PER_DAY = 1.00273790935
_MAX_TLE_AGE_DAYS = 14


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
