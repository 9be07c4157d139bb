"""Carry an orbit a few minutes past its records, under gravity and the Earth's flattening."""

import numpy as np

from satcli.arrays import Floats, norm
from satcli.earth.ellipsoid import GM_M3_S2, WGS84
from satcli.orbit.motion import Orbit, lagrange, spin_velocity

_J2 = 1.08263e-3
# Runge-Kutta steps of this length err by a millimetre a minute. The neglected forces add half a metre.
_STEP_S = 10.0
_NODES = 8


def _rate(state: Floats) -> Floats:
    """Return the rate of change of an Earth-fixed position and velocity (6,)."""
    position, velocity = state[:3], state[3:]
    radius = norm(position)
    flattening = 1.5 * _J2 * (WGS84.a_m / radius) ** 2 * (np.array([1, 1, 3]) - 5 * (position[2] / radius) ** 2)
    gravity = -GM_M3_S2 * position / radius**3 * (1 + flattening)
    return np.concatenate([velocity, gravity - spin_velocity(2 * velocity + spin_velocity(position))])


def _flown(state: Floats, seconds: Floats) -> Floats:
    """Return the states (6, n) at these seconds after a state, which are all positive or all negative."""
    count = max(int(np.abs(seconds).max() / _STEP_S) + 2, _NODES)
    sign = float(np.sign(seconds[0]))
    step_s, states = sign * _STEP_S, [state]
    for _ in range(count - 1):
        a = _rate(states[-1])
        b = _rate(states[-1] + step_s / 2 * a)
        c = _rate(states[-1] + step_s / 2 * b)
        d = _rate(states[-1] + step_s * c)
        states.append(states[-1] + step_s / 6 * (a + 2 * b + 2 * c + d))
    return lagrange(np.arange(count) * _STEP_S, np.transpose(states), sign * seconds, _NODES)


def extended_states(orbit: Orbit, times_s: Floats) -> Floats:
    """Return Earth-fixed positions and velocities (6, n): interpolated within the records, and flown beyond them."""
    table = orbit.table
    states = np.vstack(orbit.at(np.clip(times_s, table[0, 0], table[0, -1])))
    for end, beyond in ((0, times_s < table[0, 0]), (-1, times_s > table[0, -1])):
        if beyond.any():
            states[:, beyond] = _flown(table[1:, end], times_s[beyond] - table[0, end])
    return states
