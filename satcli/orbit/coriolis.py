"""Tell Earth-fixed axes from inertial ones by the motion itself: only on the first is there a Coriolis force."""

from typing import Literal

import numpy as np

from satcli.arrays import Floats, norm, rms
from satcli.orbit.ephemeris import Ephemeris
from satcli.orbit.forces import gravity, turning_forces
from satcli.orbit.smoothing import fit_arc

Axes = Literal["earth-fixed", "inertial", "either", "neither"]
"""What records show of their axes. "either" is too short or too noisy a log, and "neither" no free flight."""

# The records this near the image are used, or else the nearest few, if one arc can still follow them.
_NEAR_S = 200.0
_MIN_RECORDS = 8
_MAX_REACH_S = 1000.0
_PATH_NODES = 400
# A kind of axes is ruled out when its share of the turning forces is this many standard deviations from the fitted one.
_SIGMAS = 5.0
# However clean the records, the share may be this far off, and so may the acceleration: a planned orbit can lack J2.
_MIN_SHARE_MARGIN = 0.3
_MODEL_ERROR_M_S2 = 0.02
_MAX_CORRELATION = 0.95
# No free flight misses by more than this many times the noise, plus a receiver's wander, plus what this force would do.
_NOISE_FACTOR = 5
_MAX_WANDER_M = 100.0
_MAX_UNKNOWN_M_S2 = 0.1
# An acceleration a bends a path of length T from its best line by a·T² over this, as an RMS.
_PARABOLA = 2 * 180**0.5


def _integral(times_s: Floats, values: Floats) -> Floats:
    steps = np.diff(times_s) * (values[..., 1:] + values[..., :-1]) / 2
    return np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)


def _share(times_s: Floats, unexplained: Floats, turning: Floats, unknowns: int) -> tuple[float, float]:
    """Fit what gravity leaves with a multiple of what the turning forces would do, and return it with its margin.

    Each axis also has so many unknown terms of a polynomial in time: the starting state.
    """
    freedom = 3 * (len(times_s) - unknowns) - 1
    if freedom < 2:
        return 0.5, np.inf
    basis = np.linalg.qr(np.vander(times_s - times_s.mean(), unknowns))[0]
    seen, signal = (values - values @ basis @ basis.T for values in (unexplained, turning))
    share = np.sum(seen * signal) / np.sum(signal**2)
    left = seen - share * signal
    squares = np.sum(left**2) + np.finfo(float).tiny
    # A receiver's filter makes its errors wander, and then many records say little more than a few.
    correlation = np.clip(np.sum(left[:, 1:] * left[:, :-1]) / squares, 0, _MAX_CORRELATION)
    variance = squares / freedom / np.sum(signal**2) * (1 + correlation) / (1 - correlation)
    # Student's t by Wallace's formula, since SciPy would slow the opening of every vendor's header.
    t_squared = freedom * np.expm1(_SIGMAS**2 * (freedom - 1.5) / (freedom - 1) ** 2)
    return float(share), float(np.sqrt(t_squared * variance))


def _misfit_m(times_s: Floats, unexplained: Floats, turning: Floats) -> float:
    """Return the RMS distance of the records from free flight, on whichever kind of axes fits better."""
    basis = np.linalg.qr(np.vander(times_s - times_s.mean(), 2))[0]
    return min(rms(norm(left - left @ basis @ basis.T)) for left in (unexplained, unexplained - turning))


def axes_shown(ephemeris: Ephemeris, centre_ns: int | None = None) -> Axes:
    """Return the kind of axes that the records round a time, or round the middle one, show themselves to be on.

    They must be in order and in metres, and any velocities must be the rates of the positions.
    """
    if centre_ns is None:
        centre_ns = int(ephemeris.times_ns[len(ephemeris.times_ns) // 2])
    away_s = np.abs(ephemeris.seconds(centre_ns))
    reach_s = np.clip(np.sort(away_s)[:_MIN_RECORDS][-1], _NEAR_S, _MAX_REACH_S)
    near = ephemeris.subset(away_s <= reach_s)
    if len(near.times_ns) < 2:
        return "either"
    arc = fit_arc(near.seconds(centre_ns), near.position_m, near.velocity_m_s)
    near = near.subset(arc.kept)
    times_s = near.seconds(centre_ns)
    path_s = np.union1d(times_s, np.linspace(times_s[0], times_s[-1], _PATH_NODES))
    position_m, velocity_m_s = arc.at(path_s)
    forces = np.stack([gravity(position_m), turning_forces(position_m, velocity_m_s)])
    gains = _integral(path_s, forces)
    records = np.searchsorted(path_s, times_s)
    fallen_m, turned_m = _integral(path_s, gains)[..., records]
    if _misfit_m(times_s, near.position_m - fallen_m, turned_m) > _NOISE_FACTOR * arc.noise_m + _MAX_WANDER_M + (
        _MAX_UNKNOWN_M_S2 * np.ptp(times_s) ** 2 / _PARABOLA
    ):
        return "neither"
    estimates = [_share(times_s, near.position_m - fallen_m, turned_m, 2)]
    if near.has_velocity:
        fallen_m_s, turned_m_s = gains[..., records]
        estimates.append(_share(times_s, near.velocity_m_s - fallen_m_s, turned_m_s, 1))
    share, margin = min(estimates, key=lambda estimate: estimate[1])
    margin = max(np.hypot(margin, _MODEL_ERROR_M_S2 / rms(norm(forces[1]))), _MIN_SHARE_MARGIN)
    if abs(share - 1) <= margin:
        return "either" if abs(share) <= margin else "earth-fixed"
    return "inertial" if abs(share) <= margin else "neither"
