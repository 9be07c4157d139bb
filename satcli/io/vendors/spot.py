"""The conventions that SPOT 1 to 5 share in every format, turned into ours."""

import numpy as np

from satcli.arrays import Floats, Indices, unit
from satcli.choices import AttitudeFrame
from satcli.earth.time import SECOND_NS
from satcli.orbit.ephemeris import Ephemeris, checked_ephemeris
from satcli.orbit.motion import as_rows
from satcli.orbit.rotations import angles_of, compose, rotation
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.telemetry import AttitudeLog, Telemetry

# A header's attitude may stop up to two samples short of the scene, and its rate is held for that long.
_HOLD_NS = SECOND_NS // 4


def spot_camera(cols: int, col: Floats, psi_x_rad: Floats, psi_y_rad: Floats) -> LineCamera:
    """Return a camera of ``cols`` detectors from SPOT's look angles at the columns ``col``, counted from 0.

    ``psi_x_rad`` is positive forward and ``psi_y_rad`` to the left. Unit vectors are what is linear between
    detectors; the angles would be 3 m off at mid-swath.
    """
    looks = unit(np.stack([np.tan(psi_x_rad), -np.tan(psi_y_rad), np.ones_like(psi_x_rad)]))
    return LineCamera(cols=cols, looks=as_rows(col, looks))


def spot_telemetry(
    ephemeris: Ephemeris,
    attitude: tuple[Indices, Floats],
    source: str,
    camera: LineCamera,
    rows: int,
    centre: tuple[float, int],
    period_s: float,
) -> Telemetry:
    """Return a SPOT scene's telemetry, with its attitude turned into satcli's axes and signs.

    ``attitude`` is times in nanoseconds with SPOT's roll, pitch and yaw in radians as (3, n), and ``source`` says
    whether they were "angles" or "rates". ``centre`` is a row from 0 with its time, and ``period_s`` one row's.
    """
    times_ns, (roll, pitch, yaw) = attitude
    angles = angles_of(compose(rotation("y", -pitch), rotation("x", -roll), rotation("z", -yaw)))
    times_ns = np.concatenate([times_ns[:1] - _HOLD_NS, times_ns, times_ns[-1:] + _HOLD_NS])
    slopes = np.diff(angles) / np.maximum(np.diff(times_ns[1:-1]), 1)
    angles = np.hstack([angles[:, :1] - _HOLD_NS * slopes[:, :1], angles, angles[:, -1:] + _HOLD_NS * slopes[:, -1:]])
    # SPOT's orbit axes come from the velocity as it is stored, whichever kind that is.
    frame: AttitudeFrame = "orbit" if checked_ephemeris(ephemeris)[1].velocity_frame == "inertial" else "ground-track"
    log = AttitudeLog(times_ns, angles, frame, "linear", source)
    line_times = ((centre[0], 0.0), (centre[0] + 1000, 1000 * period_s))
    return Telemetry(ephemeris, log, camera, rows, centre[1], line_times, is_processed=True)
