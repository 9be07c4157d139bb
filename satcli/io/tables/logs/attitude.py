"""Tables of a satellite's attitude: angles, rates or quaternions."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Indices, dot, unit
from satcli.choices import AttitudeFrame
from satcli.errors import BadInputError
from satcli.io.tables.logs.columns import CLOCKS, column_group, column_needs, read_times_ns
from satcli.io.tables.table import read_table
from satcli.notices import argument
from satcli.orbit.ephemeris import Ephemeris
from satcli.orbit.rotations import from_quaternion
from satcli.sensors.pushbroom import ATTITUDE_AXES
from satcli.sensors.telemetry import AttitudeLog, integrate_rates

_DEGREE = np.pi / 180
_ANGLES = {"{}_rad": 1.0, "{}_deg": _DEGREE, "{}_mrad": 1e-3, "{}_urad": 1e-6}
_RATES = {f"{{}}{rate}_{name}_s": factor for rate in ("_rate", "") for name, factor in (("rad", 1.0), ("deg", _DEGREE))}
_QUATERNIONS = (
    ("qw", "qx", "qy", "qz"),
    ("q_w", "q_x", "q_y", "q_z"),
    ("q0", "q1", "q2", "q3"),
    ("q4", "q1", "q2", "q3"),
)
# A camera looks at the Earth if it is within 60° of the nadir, and misses it beyond about 64°.
_MIN_NADIR_COSINE = 0.5
_HORIZON_SINE = 0.9
_MAX_QUATERNION_LENGTH_ERROR = 0.01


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
    clocks = (*CLOCKS, "row")
    needs = column_needs(ATTITUDE_AXES, _ANGLES | _RATES | {"{}": 1.0}, clocks) + [
        [c, *q] for c in clocks for q in _QUATERNIONS
    ]
    table = read_table(path, needs)
    if len(table.rows) < 2:
        raise BadInputError(f"{path}: the attitude needs at least two records")
    by_row = time_of_row_ns and not any(table.has(clock) for clock in CLOCKS)
    times_ns = (
        time_of_row_ns(table.numbers("row", required=True)) if by_row and time_of_row_ns else read_times_ns(table)
    )
    if (angles := column_group(table, ATTITUDE_AXES, _ANGLES)) is not None:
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
    if (rates := column_group(table, ATTITUDE_AXES, _RATES)) is None:
        raise BadInputError(f"{path}: its angles have no unit; name the columns like roll_rad or roll_deg")
    times_ns, first = np.unique(times_ns, return_index=True)
    # The first rate, like the others, holds over the interval before it.
    start_ns = 2 * times_ns[0] - times_ns[min(1, len(times_ns) - 1)]
    integrated = integrate_rates(times_ns, rates[:, first], start_ns, np.zeros(3) if start_rad is None else start_rad)
    return AttitudeLog(*integrated, frame or "orbit", "linear", "rates")
