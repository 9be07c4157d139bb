"""Read an attitude table, settle what its numbers mean, and bring them onto orbit or Earth-fixed axes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from satcli.api.logs.sources import AttitudeReading, Exposure, LogSources, TimeReading
from satcli.arrays import Floats, Indices
from satcli.choices import AttitudeFrame
from satcli.earth.time import SECOND_NS
from satcli.errors import BadInputError
from satcli.io.tables.logs.attitude import LoggedAttitude
from satcli.io.tables.logs.statements import Stated, settled, settled_frame
from satcli.notices import argument, warn
from satcli.orbit.dropouts import dropouts
from satcli.orbit.ephemeris import in_time_order, stamps
from satcli.orbit.frames import INERTIAL_FRAMES, to_earth_fixed
from satcli.orbit.plausibility import as_body_to_frame, judge_readings
from satcli.orbit.pointing import View
from satcli.orbit.readings import Custom, choose_reading
from satcli.orbit.rotations import compose, from_quaternion, roll_pitch_yaw, to_quaternion
from satcli.sensors.telemetry import AttitudeLog, OrbitFit, integrate_rates

# A camera misses the Earth beyond about 64° from the nadir.
_HORIZON_SINE = 0.9
_NEAR_NS = 3 * SECOND_NS
# Low orbits turn at rates between these, which a gyro shows though the satellite keeps still on orbit axes.
_ORBIT_RATES_RAD_S = (0.9e-3, 1.25e-3)


@dataclass(frozen=True)
class Setting:
    """What an attitude is judged against. The orbit is fitted only if it is needed."""

    exposure: Exposure
    view: View
    orbit: Callable[[], OrbitFit]
    table_frame: str | None
    """That of the positions, if they come from a table."""


def _stated_frame(given: LogSources, named: set[str], inertial: str | None) -> Stated[str] | None:
    """``inertial`` is the frame that the file means by that word, if it is known."""
    if given.attitude_frame:
        return settled_frame(given.attitude_frame, named, "attitude_frame", str(given.attitude))
    if len(named) != 1:
        return None
    (frame,) = named
    if frame == "inertial" and inertial is None:
        raise BadInputError(
            f"{given.attitude}: says that it is on inertial axes, but not on which; "
            f"give {argument('attitude_frame')} teme or j2000"
        )
    if frame not in ("inertial", "earth-fixed", "orbit", *INERTIAL_FRAMES):
        raise BadInputError(
            f"{given.attitude}: is in the frame {frame}, which satcli does not read; export it as Earth-fixed, TEME or J2000"
        )
    return Stated(inertial if inertial and frame == "inertial" else frame, "file")


def _without_inertial_axes(log: AttitudeLog, frame: str, ut1_utc_s: float) -> AttitudeLog:
    if frame not in INERTIAL_FRAMES:
        return replace(log, frame=cast(AttitudeFrame, frame))
    body = from_quaternion(log.values) if len(log.values) == 4 else roll_pitch_yaw(*log.values)
    to_ecef = compose(to_earth_fixed(frame, log.times_ns, ut1_utc_s), body)
    return replace(log, values=to_quaternion(to_ecef), frame="earth-fixed")


def _integrated(times_ns: Indices, rates_rad_s: Floats, given: LogSources) -> AttitudeLog:
    if _ORBIT_RATES_RAD_S[0] < np.linalg.norm(rates_rad_s.mean(axis=1)) < _ORBIT_RATES_RAD_S[1]:
        warn(
            f"{given.attitude}: its mean rate is the orbit's own, as in a raw gyro's log, but is read as a turn on "
            "orbit axes; take the orbit's rate off first"
        )
    times_ns, first = np.unique(times_ns, return_index=True)
    # The first rate, like the others, holds over the interval before it.
    start_ns = 2 * times_ns[0] - times_ns[min(1, len(times_ns) - 1)]
    start_rad = np.radians(given.start_attitude_deg or (0, 0, 0))
    return AttitudeLog(
        *integrate_rates(times_ns, rates_rad_s[:, first], start_ns, start_rad), "orbit", "linear", "rates"
    )


def _angles(logged: LoggedAttitude, given: LogSources, frame: Stated[str]) -> tuple[AttitudeLog, AttitudeReading]:
    for keyword in ("quaternion_order", "quaternion_sense"):
        if getattr(given, keyword):
            warn(f"{given.attitude}: is read by its {logged.kind}, so {argument(keyword)} is not used")
    reading = AttitudeReading(logged.kind, *frame)
    if logged.kind == "rates":
        return _integrated(logged.times_ns, logged.values, given), reading
    tilts = np.abs(logged.values[:2])
    if (
        frame.value in ("orbit", "ground-track")
        and tilts.max() > np.pi / 2
        and np.abs(np.sin(tilts)).max() > _HORIZON_SINE
    ):
        raise BadInputError(
            f"{given.attitude}: its roll or pitch looks above the horizon; are degrees labelled as radians? "
            f"If the angles are not on orbit axes, give {argument('attitude_frame')}"
        )
    return AttitudeLog(logged.times_ns, logged.values), reading


def _quaternions(
    logged: LoggedAttitude, given: LogSources, setting: Setting, frame: Stated[str] | None, inertial: str | None
) -> tuple[AttitudeLog, AttitudeReading]:
    label = str(given.attitude)
    stated = {
        "frame": frame,
        "order": settled(given.quaternion_order, logged.order, "quaternion_order", label),
        "sense": settled(given.quaternion_sense, logged.sense, "quaternion_sense", label),
    }
    setting.exposure.require_within(logged.times_ns, "attitude", logged.clock)
    records, fit = in_time_order(logged.times_ns, logged.values, "attitude"), setting.orbit()
    assert fit.orbit
    outcomes = judge_readings(
        logged.times_ns[records],
        logged.values[:, records],
        fit.orbit,
        fit.epoch_ns,
        setting.exposure.seconds(fit.epoch_ns),
        setting.view,
        given.ut1_utc_s or 0.0,
    )
    fixed = {part: own.value for part, own in stated.items() if own}
    # Scripts rely on the customary reading for a line camera beside any but inertial positions, so it is not refused there.
    prevails = setting.view.is_line and setting.table_frame not in INERTIAL_FRAMES
    chosen = choose_reading(outcomes, fixed, Custom(logged.usual_order, inertial, prevails), label)
    source = {part: own.source if own else "detected" if chosen.is_shown else "default" for part, own in stated.items()}
    reading = chosen.reading
    values = as_body_to_frame(logged.values, reading.order, reading.sense)
    return AttitudeLog(logged.times_ns, values, source="quaternions"), AttitudeReading(
        "quaternions", reading.frame, source["frame"], reading.order, source["order"], reading.sense, source["sense"]
    )


def _without_dropouts(logged: LoggedAttitude, exposure: Exposure, label: str) -> LoggedAttitude:
    order = np.argsort(logged.times_ns, kind="stable")
    times_ns, values = logged.times_ns[order], logged.values[:, order]
    lost = np.isnan(values[0])
    if lost.sum() > len(lost) - 2:
        raise BadInputError(f"{label}: has fewer than two valid attitude records")
    if logged.kind != "rates":
        lost[~lost] = dropouts(values[:, ~lost])
    near = lost & (times_ns > exposure.first_ns - _NEAR_NS) & (times_ns < exposure.last_ns + _NEAR_NS)
    if near.any():
        warn(
            f"{label}: {near.sum()} attitude records near the image are zeros, frozen or marked invalid, and were "
            f"left out, the first at {stamps(times_ns[near][:1])[0]}"
        )
    return replace(logged, times_ns=times_ns[~lost], values=values[:, ~lost])


def settle_attitude(logged: LoggedAttitude, given: LogSources, setting: Setting) -> tuple[AttitudeLog, AttitudeReading]:
    """Return a table's attitude on orbit or Earth-fixed axes, and how it was read.

    One table is taken to have one inertial frame, so its attitude may borrow the name of its positions'.
    """
    assert isinstance(given.attitude, Path)
    is_one_table = given.ephemeris is not None and given.ephemeris.resolve() == given.attitude.resolve()
    inertial = setting.table_frame if is_one_table and setting.table_frame in INERTIAL_FRAMES else None
    frame = _stated_frame(given, logged.frames, inertial)
    logged = _without_dropouts(logged, setting.exposure, str(given.attitude))
    if logged.kind == "quaternions":
        log, reading = _quaternions(logged, given, setting, frame, inertial)
    else:
        log, reading = _angles(logged, given, frame or Stated("orbit", "default"))
        setting.exposure.require_within(log.times_ns, "attitude", logged.clock)
    time = TimeReading.of(logged.clock) if logged.clock else None
    return _without_inertial_axes(log, reading.frame, given.ut1_utc_s or 0.0), replace(reading, time=time)
