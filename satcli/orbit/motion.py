"""A satellite's position and attitude as records in time, and how they are interpolated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from satcli.arrays import Floats, cross, norm, unit
from satcli.choices import AttitudeFrame
from satcli.earth.ellipsoid import EARTH_RATE_RAD_S
from satcli.errors import require
from satcli.orbit.rotations import compose, from_quaternion, roll_pitch_yaw

Rows = tuple[tuple[float, ...], ...]

# Between records further apart than this, a polynomial needs eight of them to follow an orbit.
_SPARSE_S = 2.0


def as_rows(*columns: Floats) -> Rows:
    """Return arrays of shape (n,) or (k, n) as n records of plain floats, the form in which models store tables."""
    return tuple(map(tuple, np.vstack(columns).T.tolist()))


def lagrange(times_s: Floats, values: Floats, at_s: Floats, points: int) -> Floats:
    """Interpolate ``values`` (k, records) at the times ``at_s`` (n,), and return (k, n).

    Each time takes Lagrange's polynomial through the nearest ``points`` records.
    """
    points = min(points, len(times_s))
    first = np.clip(np.searchsorted(times_s, at_s) - points // 2, 0, len(times_s) - points)
    nodes = [times_s[first + index] for index in range(points)]
    result = np.zeros((len(values), len(at_s)))
    for index, node in enumerate(nodes):
        weight = np.ones(len(at_s))
        for other in (other for other in nodes if other is not node):
            weight *= (at_s - other) / (node - other)
        result += weight * values.take(first + index, axis=1)
    return result


def spin_velocity(position_m: Floats) -> Floats:
    """Return ω × P in m/s for ECEF positions (3, ...): an inertial velocity less the Earth-fixed one."""
    return np.asarray(EARTH_RATE_RAD_S * np.stack([-position_m[1], position_m[0], np.zeros_like(position_m[0])]))


def orbit_axes(position_m: Floats, velocity_m_s: Floats) -> Floats:
    """Return the matrices (3, 3, ...) whose columns are the orbit axes X (forward), Y (right) and Z (down)."""
    down = -unit(position_m)
    right = unit(cross(down, velocity_m_s))
    return np.stack([cross(right, down), right, down], axis=1)


def checked_table(rows: Rows, widths: tuple[int, ...], what: str) -> Floats:
    """Return records as an array of shape (columns, records).

    Raises ValueError, naming ``what``, unless there are two or more, all finite and of one of the ``widths``, and their
    first column rises.
    """
    require(len(rows) >= 2, f"{what} needs at least two records")
    lengths = set(map(len, rows))
    require(
        len(lengths) == 1 and lengths <= set(widths),
        f"each record of {what} needs {' or '.join(map(str, widths))} numbers",
    )
    table = np.array(rows).T
    require(
        np.isfinite(table).all() and (np.diff(table[0]) > 0).all(), f"the records of {what} must be in rising order"
    )
    return np.ascontiguousarray(table)


@dataclass(frozen=True)
class Orbit:
    """A satellite's Earth-fixed position and velocity, interpolated between timed records."""

    records: Rows
    """Seconds from the epoch, then Earth-fixed position in m and its rate of change in m/s."""

    def __post_init__(self) -> None:
        radius_m = norm(self.table[1:4])
        require(
            radius_m.min() > 6.3e6 and radius_m.max() < 2e9, "the orbit's positions must be in metres, above the Earth"
        )
        require(norm(self.table[4:] + spin_velocity(self.table[1:4])).min() > 0, "the orbit's velocity is zero")

    @cached_property
    def table(self) -> Floats:
        """Return the records as an array of shape (7, records)."""
        return checked_table(self.records, (7,), "the orbit")

    def at(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Return the Earth-fixed position in m and velocity in m/s, each (3, n), at seconds from the epoch."""
        is_sparse = np.median(np.diff(self.table[0])) > _SPARSE_S
        state = lagrange(self.table[0], self.table[1:], times_s, 8 if is_sparse else 4)
        return state[:3], state[3:]


@dataclass(frozen=True)
class Attitude:
    """A satellite's orientation, interpolated between timed records."""

    records: Rows
    """Seconds from the epoch, then roll, pitch and yaw in radians, or a quaternion w, x, y, z."""
    frame: AttitudeFrame = "orbit"
    """What the body is turned into: orbit axes from the inertial or the Earth-fixed velocity, or ECEF."""
    interpolation: Literal["linear", "cubic"] = "cubic"

    def __post_init__(self) -> None:
        require(len(self.table) == 4 or np.abs(self.table[1:]).max(axis=0).min() > 0.1, "a quaternion is zero")

    @cached_property
    def table(self) -> Floats:
        """Return the records as (4 or 5, records), with no jumps of 360° or of a quaternion's sign."""
        table = checked_table(self.records, (4, 5), "the attitude")
        if len(table) == 4:
            table[1:] = np.unwrap(table[1:])
        else:  # q and -q are one attitude, but not to an interpolator
            flips = (table[1:, 1:] * table[1:, :-1]).sum(axis=0) < 0
            table[1:, 1:] *= np.cumprod(np.where(flips, -1, 1))
        return table

    def to_ecef(self, times_s: Floats, position_m: Floats, velocity_m_s: Floats) -> Floats:
        """Return the matrices (3, 3, n) that turn body axes into ECEF, at seconds from the epoch.

        The Earth-fixed position and velocity at those times, each (3, n), define the orbit axes.
        """
        values = lagrange(self.table[0], self.table[1:], times_s, 2 if self.interpolation == "linear" else 4)
        body = from_quaternion(values) if len(values) == 4 else roll_pitch_yaw(*values)
        if self.frame == "earth-fixed":
            return body
        heading = velocity_m_s + spin_velocity(position_m) if self.frame == "orbit" else velocity_m_s
        return compose(orbit_axes(position_m, heading), body)
