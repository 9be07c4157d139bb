"""Tables of a satellite's position and velocity."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from satcli.arrays import Floats
from satcli.choices import TimeScale
from satcli.earth.ellipsoid import WGS84
from satcli.errors import BadInputError
from satcli.io.tables.ground import GroundSystem
from satcli.io.tables.heights import heights_of
from satcli.io.tables.logs.clocks import Clock, read_clock
from satcli.io.tables.logs.columns import LogTable, group_names, timed
from satcli.io.tables.logs.oem import is_oem, read_oem
from satcli.io.tables.logs.statements import frames_stated
from satcli.io.tables.positions import LON_LAT, refuse_hemisphere_columns
from satcli.io.tables.table import read_table
from satcli.notices import argument, warn
from satcli.orbit.ephemeris import Ephemeris

_AXES = tuple("xyz")
_POSITIONS = {"{}_km": 1e3, "{}_m": 1.0, "{}": None}
_VELOCITIES = {"v{}_km_s": 1e3, "v{}_m_s": 1.0, "v{}": None}
POSITION_COLUMNS = (group_names(_AXES, _POSITIONS)[0], LON_LAT, *group_names(_AXES, _POSITIONS)[1:])
# With no unit, smaller numbers than these are kilometres: no orbit is so low in metres, or so fast in km/s.
_MAX_POSITION_KM = 1e6
_MAX_HEIGHT_KM = 1e5
_MAX_SPEED_KM_S = 20


@dataclass(frozen=True)
class LoggedEphemeris:
    """A file's records in metres and UTC, but still on its own axes."""

    records: Ephemeris
    form: str
    clock: Clock
    frames: set[str]
    """Those that the file names for them."""


def _from_geodetic(log: LogTable) -> Floats:
    names = [
        own.key if own.key in LON_LAT else re.sub(r"(?i)^(sat|sc|gps|gnss)[\W_]+", "", header)
        for own, header in zip(log.headings, log.table.header, strict=True)
    ]
    table = replace(log.table, header=names)
    refuse_hemisphere_columns(table)
    lon_deg, lat_deg = (table.numbers(name, required=True) for name in LON_LAT)
    if (wrong := (np.abs(lat_deg) > 90) | (np.abs(lon_deg) > 360)).any():
        raise table.error(int(wrong.argmax()), "is no place in degrees; are latitude and longitude swapped?")
    if (heights := heights_of(table, use_geometry=False)) is None:
        raise BadInputError(
            f"{table.label}: has latitude and longitude but no height; add the column height_m or height_km"
        )
    if (blank := np.isnan(heights.values)).any():
        raise table.error(int(blank.argmax()), f"{heights.header} has no number; fill it or drop the row")
    unit_m = heights.meaning.unit_m or (1e3 if np.median(heights.values) < _MAX_HEIGHT_KM else 1.0)
    system = GroundSystem(None, table.label, heights.meaning.datum)
    position_m = WGS84.to_ecef(lon_deg, lat_deg, system.ellipsoidal_m(lon_deg, lat_deg, heights.values * unit_m))
    # A receiver with no fix logs zeros.
    return np.where(heights.values == 0, 0.0, position_m)


def _velocities(log: LogTable, frame: str | None) -> Floats | None:
    """Those on the positions' axes. A log that has both frames may give velocities in only one."""
    suited = [own for own in log.headings if own.frame in (None, frame) or frame is None]
    velocity = log.preferring(frame).group(_AXES, _VELOCITIES, _MAX_SPEED_KM_S)
    if velocity is None and any(own.key in names for own in suited for names in group_names(_AXES, _VELOCITIES)):
        raise BadInputError(f"{log.table.label}: needs all three velocity columns, in one unit, or none")
    return velocity.values if velocity and velocity.frame in (None, frame) else None


def read_ephemeris(
    path: Path,
    frame: str | None = None,
    scale: TimeScale | None = None,
    satellite: str | None = None,
    near_ns: int | None = None,
) -> LoggedEphemeris:
    """Return the records of a table, an STK report or an OEM, with NaN velocities if it has none.

    ``frame`` picks among columns in several frames, and ``satellite`` among an OEM's objects. ``scale`` and ``near_ns``
    are as for ``read_clock``.
    """
    form = "CCSDS OEM" if is_oem(path) else "table"
    if satellite and form == "table":
        warn(f"{path}: is a table of one satellite, so {argument('satellite')} is not used")
    table = read_table(path, timed(POSITION_COLUMNS)) if form == "table" else read_oem(path, satellite)
    if not table.rows:
        raise BadInputError(f"{path}: the ephemeris has no records")
    log = LogTable(table)
    if position := log.preferring(frame).group(_AXES, _POSITIONS, _MAX_POSITION_KM):
        position_m, velocity_m_s = position.values, _velocities(log, position.frame)
        frames = frames_stated(table.notes, "position")
        if position.frame == "inertial":
            frames = frames - {"earth-fixed"} or {"inertial"}
        elif position.frame:
            frames = {position.frame}
    elif log.has_any([LON_LAT]):
        position_m, velocity_m_s, form, frames = _from_geodetic(log), None, "latitude and longitude", {"earth-fixed"}
    else:
        raise BadInputError(f"{path}: its columns x, y and z are named for different frames; rename them")
    clock = read_clock(log, scale, near_ns)
    velocity_m_s = np.full(position_m.shape, np.nan) if velocity_m_s is None else velocity_m_s
    return LoggedEphemeris(Ephemeris(clock.times_ns, position_m, velocity_m_s), form, clock, frames)
