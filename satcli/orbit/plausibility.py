"""How much each reading of a log's quaternions looks like a satellite that is taking a picture.

A score is the logarithm of how much likelier the attitude is for such a satellite than by chance, which is how a wrong
reading falls. It adds up three things: the angle off the nadir, the turn from the track, and the rate of turn.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from satcli.arrays import Floats, Indices, cross, norm
from satcli.choices import LoggedAttitudeFrame, QuaternionOrder, QuaternionSense
from satcli.earth.time import SECOND_NS
from satcli.orbit.frames import INERTIAL_FRAMES, to_earth_fixed
from satcli.orbit.motion import Orbit, spin_velocity
from satcli.orbit.pointing import View, from_earth_fixed
from satcli.orbit.rotations import compose, from_quaternion

# The attitude is judged over the image and this much on each side, at no more than so many times.
_MARGIN_S = 5.0
_MAX_SAMPLES = 41
# The shares of pictures whose angle scatters by so many degrees. The rest may have any.
_OFF_NADIR_DEG = {0.7: 0.2, 4: 0.1, 25: 0.65}
_LINE_OFF_TRACK_DEG = {0.5: 0.4, 4: 0.35, 15: 0.15}
_FRAME_OFF_TRACK_DEG = {0.5: 0.2, 4: 0.15, 15: 0.1}
# The shares that are held on the orbit's axes or pitch about them, and that are held on the stars.
_STEADY_SHARE = 0.65
_STARING_SHARE = 0.05
# Rates are spread evenly in their logarithm, over this many factors of e, above the drift that any satellite has.
_RATE_SPREAD = 5.0
_DRIFT_RAD_S = 1.5e-5


class Reading(NamedTuple):
    """One way to read four columns as an attitude."""

    frame: LoggedAttitudeFrame
    order: QuaternionOrder
    sense: QuaternionSense


@dataclass(frozen=True)
class Outcome:
    """What a reading makes of the log."""

    score: float
    sees_earth: bool
    off_nadir_deg: float
    off_track_deg: float
    body_to_orbit: Floats
    """The attitude (3, 3) in the middle of the image."""


def as_body_to_frame(columns: Floats, order: QuaternionOrder, sense: QuaternionSense) -> Floats:
    """Return logged quaternions (4, n) with the scalar first, and turning the body into their frame."""
    quaternions = columns if order == "scalar-first" else np.roll(columns, 1, axis=0)
    return quaternions if sense == "body-to-frame" else quaternions * np.array([[1], [-1], [-1], [-1]])


def _odds(angle_rad: float, shares: dict[float, float], dimensions: int, chance_room: float) -> float:
    """A mixture of normal densities at an angle, over the even density of one that may lie anywhere in that room."""
    sigmas = np.radians(list(shares))
    peaks = 1 / (2 * np.pi * sigmas**2) if dimensions == 2 else np.sqrt(2 / np.pi) / sigmas
    density = np.dot(list(shares.values()), peaks * np.exp(-((angle_rad / sigmas) ** 2) / 2))
    return float(1 - sum(shares.values()) + density * chance_room)


def _rates_rad_s(times_s: Floats, attitude: Floats) -> tuple[Floats, Floats]:
    """The mean rate of turn about each of the frame's axes, and the most that noise or wander could hide in it."""
    from scipy.spatial.transform import Rotation

    turns = Rotation.from_matrix(np.moveaxis(compose(attitude, attitude[..., len(times_s) // 2].T), -1, 0)).as_rotvec()
    since_s = times_s - times_s.mean()
    rate = since_s @ turns / (since_s @ since_s)
    left = turns - turns.mean(axis=0) - np.outer(since_s, rate)
    doubt = np.sqrt((left**2).sum(axis=0) / max(len(times_s) - 2, 1) / (since_s @ since_s))
    return rate, np.hypot(doubt, _DRIFT_RAD_S)


def _steadiness_odds(rate: Floats, doubt: Floats, orbit_rad_s: float) -> float:
    """By chance, a rate points anywhere, and is about as fast as the orbit's or the slew's."""
    roll, pitch, yaw = np.hypot(rate, doubt)
    chance = np.linalg.norm([roll, pitch, yaw, orbit_rad_s])
    return float(chance**3 / (pitch * (roll**2 + yaw**2)) / _RATE_SPREAD)


def _score(times_s: Floats, attitudes: dict[str, Floats], view: View, orbit_rad_s: float) -> float:
    """``attitudes`` turn the body onto orbit, ground-track and inertial axes."""
    staring = _STARING_SHARE * _steadiness_odds(*_rates_rad_s(times_s, attitudes["teme"]), orbit_rad_s)
    odds = []
    for axes in ("orbit", "ground-track"):  # a satellite may steer by either
        off_nadir, off_track = (float(np.median(angle)) for angle in view.angles_rad(attitudes[axes]))
        if view.is_line:
            square = _odds(off_track, _LINE_OFF_TRACK_DEG, 1, np.pi / 2)
        else:  # any side of a picture may lead
            square = _odds(abs((off_track + np.pi / 4) % (np.pi / 2) - np.pi / 4), _FRAME_OFF_TRACK_DEG, 1, np.pi / 4)
        # A rolled satellite pitches about the orbit's axis or about its own.
        turning = (attitudes[axes], compose(attitudes[axes], view.to_body).swapaxes(0, 1))
        steady = _STEADY_SHARE * np.mean(
            [_steadiness_odds(*_rates_rad_s(times_s, own), orbit_rad_s) for own in turning]
        )
        restless = 1 - _STEADY_SHARE - _STARING_SHARE
        odds.append(_odds(off_nadir, _OFF_NADIR_DEG, 2, 4 * np.pi) * square * (steady + restless + staring))
    return float(np.log(np.mean(odds)))


def _samples(times_s: Floats, columns: Floats, orbit: Orbit, span_s: tuple[float, float]) -> tuple[Floats, Floats]:
    """The records round the image, and the attitude between two of them where they are sparse."""
    from scipy.spatial.transform import Rotation, Slerp

    first_s = max(span_s[0] - _MARGIN_S, times_s[0], orbit.table[0, 0])
    last_s = min(span_s[1] + _MARGIN_S, times_s[-1], orbit.table[0, -1])
    at_s = times_s[(times_s >= first_s) & (times_s <= last_s)]
    at_s = at_s[:: -(-len(at_s) // _MAX_SAMPLES)] if len(at_s) > 2 else np.linspace(first_s, last_s, 3)
    # Interpolation on the sphere is the same whichever column is the scalar.
    return at_s, Slerp(times_s, Rotation.from_quat(columns.T))(at_s).as_quat().T


def judge_readings(
    times_ns: Indices,
    columns: Floats,
    orbit: Orbit,
    epoch_ns: int,
    span_s: tuple[float, float],
    view: View,
    ut1_utc_s: float = 0.0,
) -> dict[Reading, Outcome]:
    """Return the outcome of every reading of quaternions (4, n), which are in time order.

    ``span_s`` is the image's first and last time. It counts from ``epoch_ns``, as the orbit does.
    """
    times_s, columns = _samples((times_ns - epoch_ns) / SECOND_NS, columns, orbit, span_s)
    position_m, velocity_m_s = orbit.at(times_s)
    orbit_rad_s = float(
        np.mean(norm(cross(position_m, velocity_m_s + spin_velocity(position_m))) / norm(position_m) ** 2)
    )
    at_ns = epoch_ns + np.rint(times_s * SECOND_NS).astype(np.int64)
    onto = {frame: from_earth_fixed(frame, position_m, velocity_m_s) for frame in ("orbit", "ground-track")}
    onto |= {frame: to_earth_fixed(frame, at_ns, ut1_utc_s).swapaxes(0, 1) for frame in INERTIAL_FRAMES}
    onto["earth-fixed"] = np.eye(3)
    middle = int(np.abs(times_s - np.mean(span_s)).argmin())
    outcomes = {}
    for order, sense in itertools.product(get_args(QuaternionOrder), get_args(QuaternionSense)):
        body = from_quaternion(as_body_to_frame(columns, order, sense))
        for frame in get_args(LoggedAttitudeFrame):
            to_ecef = compose(onto[frame].swapaxes(0, 1), body)
            attitudes = {axes: compose(onto[axes], to_ecef) for axes in ("orbit", "ground-track", "teme")}
            off_nadir, off_track = view.angles_rad(attitudes["orbit"])
            sees_earth = view.sees_earth(off_nadir, position_m)
            outcomes[Reading(frame, order, sense)] = Outcome(
                _score(times_s, attitudes, view, orbit_rad_s) if sees_earth else -np.inf,
                sees_earth,
                float(np.degrees(off_nadir[middle])),
                float(np.degrees(off_track[middle])),
                attitudes["orbit"][..., middle],
            )
    return outcomes
