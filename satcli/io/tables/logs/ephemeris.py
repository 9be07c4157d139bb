"""Tables of a satellite's position and velocity."""

from pathlib import Path

import numpy as np

from satcli.errors import BadInputError
from satcli.io.tables.logs.columns import CLOCKS, column_group, column_needs, read_times_ns
from satcli.io.tables.table import read_table
from satcli.orbit.ephemeris import Ephemeris

# Spellings of a group of columns, with the factor to SI units. None means that the size of the numbers tells.
_POSITIONS = {"{}_km": 1e3, "{}_m": 1.0, "{}": None}
_VELOCITIES = {"v{}_km_s": 1e3, "v{}_m_s": 1.0, "v{}": None}
# With no unit, smaller numbers than these are kilometres: no orbit is so low in metres, or so fast in km/s.
_MAX_POSITION_KM = 1e6
_MAX_SPEED_KM_S = 20


def read_ephemeris(path: Path) -> Ephemeris:
    """Return a table's records in metres and metres per second, with NaN velocities if it has none."""
    axes = tuple("xyz")
    table = read_table(path, column_needs(axes, _POSITIONS, CLOCKS))
    if not table.rows:
        raise BadInputError(f"{path}: the ephemeris has no records")
    position = column_group(table, axes, _POSITIONS, _MAX_POSITION_KM)
    velocity = column_group(table, axes, _VELOCITIES, _MAX_SPEED_KM_S)
    assert position is not None
    if velocity is None and any(table.has(pattern.format(axis)) for pattern in _VELOCITIES for axis in axes):
        raise BadInputError(f"{path}: needs all three velocity columns, in one unit, or none")
    return Ephemeris(read_times_ns(table), position, np.full(position.shape, np.nan) if velocity is None else velocity)
