"""The accelerations of a satellite, in m/s², at positions (3, n) in metres."""

import numpy as np

from satcli.arrays import Floats, norm
from satcli.earth.ellipsoid import GM_M3_S2, WGS84
from satcli.orbit.motion import spin_velocity

_J2 = 1.08263e-3


def central_gravity(position_m: Floats) -> Floats:
    """Return the pull of a round Earth."""
    return -GM_M3_S2 * position_m / norm(position_m) ** 3


def gravity(position_m: Floats) -> Floats:
    """Return the pull of the Earth with its flattening."""
    radius_m = norm(position_m)
    shape = np.array([[1], [1], [3]]) - 5 * (position_m[2] / radius_m) ** 2
    return np.asarray(central_gravity(position_m) * (1 + 1.5 * _J2 * (WGS84.a_m / radius_m) ** 2 * shape))


def turning_forces(position_m: Floats, velocity_m_s: Floats) -> Floats:
    """Return the Coriolis and centrifugal acceleration on Earth-fixed axes."""
    return -spin_velocity(2 * velocity_m_s + spin_velocity(position_m))
