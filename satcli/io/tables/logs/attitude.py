"""Tables of a satellite's attitude: angles, rates or quaternions."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from satcli.arrays import Floats, Indices, Mask
from satcli.choices import QuaternionOrder, QuaternionSense, TimeScale
from satcli.errors import BadInputError
from satcli.io.tables.columns import spelling
from satcli.io.tables.logs.clocks import Clock, read_clock
from satcli.io.tables.logs.columns import CLOCKS, Group, LogTable, group_names, timed
from satcli.io.tables.logs.ephemeris import POSITION_COLUMNS
from satcli.io.tables.logs.statements import frames_stated, order_stated, sense_stated, sequence_stated
from satcli.io.tables.rows import Table
from satcli.io.tables.table import read_table
from satcli.sensors.pushbroom import ATTITUDE_AXES

_DEGREE = np.pi / 180
_ANGLES = {"{}_rad": 1.0, "{}_deg": _DEGREE, "{}_mrad": 1e-3, "{}_urad": 1e-6}
_RATES = {f"{{}}{rate}_{name}_s": factor for rate in ("_rate", "") for name, factor in (("rad", 1.0), ("deg", _DEGREE))}
_LETTERED = ("qw", "qx", "qy", "qz")
# Numbered columns do not say where the scalar is, but each numbering has its custom.
_NUMBERED: dict[tuple[str, ...], QuaternionOrder] = {
    ("q0", "q1", "q2", "q3"): "scalar-first",
    ("q1", "q2", "q3", "q4"): "scalar-last",
}
_MAX_QUATERNION_LENGTH_ERROR = 0.01
_VALIDITY = re.compile(r"(?:is_?|att_|attitude_|q_|quat_|quaternion_)?valid(?:ity)?(?:_flag)?")


@dataclass(frozen=True)
class LoggedAttitude:
    """A table's attitude as it is written, with what the file says of how to read it."""

    kind: Literal["angles", "rates", "quaternions"]
    times_ns: Indices
    values: Floats
    """(3, n) in radians or radians a second, or the (4, n) columns of the quaternions. NaN marks a record that is void."""
    clock: Clock | None
    """None for a table that goes by image row."""
    frames: set[str]
    """Those that the file names for it."""
    order: QuaternionOrder | None = None
    usual_order: QuaternionOrder = "scalar-first"
    sense: QuaternionSense | None = None


def _quaternions(log: LogTable) -> tuple[Group, QuaternionOrder | None, QuaternionOrder] | None:
    """The four columns, the order that the file states, and the order that is usual under their names."""
    if found := log.columns(_LETTERED):
        if found.indices[0] < max(found.indices):
            return found, "scalar-first", "scalar-first"
        return Group(np.roll(found.values, -1, axis=0), found.indices, found.frame), "scalar-last", "scalar-last"
    for names, usual in _NUMBERED.items():
        if found := log.columns(names):
            return found, order_stated(log.table.notes), usual
    return None


def _frames(log: LogTable, group: Group) -> set[str]:
    noted = frames_stated(log.table.notes, "attitude", is_alone=not log.has_any(POSITION_COLUMNS))
    if group.frame == "inertial":
        return noted - {"earth-fixed", "orbit"} or {"inertial"}
    return {group.frame} if group.frame else noted


def _marked_invalid(table: Table) -> Mask:
    invalid = np.zeros(len(table.rows), bool)
    for index, header in enumerate(table.header):
        if _VALIDITY.fullmatch(spelling(header)):
            invalid |= [cell.strip().lower() in ("0", "0.0", "false", "no", "invalid") for cell in table.cells(index)]
    return invalid


def _as_xyz(angles_rad: Floats, table: Table) -> Floats:
    """Return roll, pitch and yaw as Rx · Ry · Rz has them, if the file states another sequence."""
    if (sequence := sequence_stated(table.notes)) in (None, "XYZ"):
        return angles_rad
    assert sequence
    if len(set(sequence)) < 3:
        raise BadInputError(
            f"{table.label}: its Euler sequence {sequence} has no roll, pitch and yaw; give quaternions"
        )
    from scipy.spatial.transform import Rotation

    turns = Rotation.from_euler(sequence, angles_rad[["XYZ".index(axis) for axis in sequence]].T)
    return np.asarray(turns.as_euler("XYZ").T)


def read_attitude(
    path: Path,
    frame: str | None = None,
    scale: TimeScale | None = None,
    near_ns: int | None = None,
    time_of_row_ns: Callable[[Floats], Indices] | None = None,
) -> LoggedAttitude:
    """Return a table's angles, quaternions or rates, whichever it has first, against time.

    ``frame`` picks among columns in several frames. ``scale`` and ``near_ns`` are as for ``read_clock``. A table that
    goes by image row needs ``time_of_row_ns``.
    """
    groups = [*group_names(ATTITUDE_AXES, _ANGLES | _RATES | {"{}": 1.0}), _LETTERED, *_NUMBERED]
    groups.insert(1, _LETTERED)  # a refusal shows the first two
    table = read_table(path, timed(groups, (*CLOCKS, "row") if time_of_row_ns else CLOCKS))
    if len(table.rows) < 2:
        raise BadInputError(f"{path}: the attitude needs at least two records")
    log, clock = LogTable(table).preferring(frame), None
    if time_of_row_ns and table.has("row") and not log.has_any([[name] for name in (*CLOCKS[:-1], "week")]):
        times_ns = time_of_row_ns(table.numbers("row", required=True))
    else:
        clock = read_clock(log, scale, near_ns)
        times_ns = clock.times_ns
    blanks = np.where(_marked_invalid(table), np.nan, 0.0)
    if angles := log.group(ATTITUDE_AXES, _ANGLES):
        return LoggedAttitude("angles", times_ns, _as_xyz(angles.values, table) + blanks, clock, _frames(log, angles))
    if found := _quaternions(log):
        columns, order, usual_order = found
        values = np.where(columns.values.any(axis=0), columns.values, np.nan) + blanks
        if (wrong := np.abs(np.linalg.norm(values, axis=0) - 1) > _MAX_QUATERNION_LENGTH_ERROR).any():
            raise table.error(int(wrong.argmax()), "the quaternion's length is not 1")
        sense = sense_stated([table.header[columns.indices[0]]]) or sense_stated(table.notes)
        frames = _frames(log, columns)
        return LoggedAttitude("quaternions", times_ns, values, clock, frames, order, usual_order, sense)
    if rates := log.group(ATTITUDE_AXES, _RATES):
        return LoggedAttitude("rates", times_ns, rates.values + blanks, clock, _frames(log, rates))
    raise BadInputError(f"{path}: its angles have no unit; name the columns like roll_rad or roll_deg")
