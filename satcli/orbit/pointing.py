"""Where a camera looks, as seen from its orbit."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, norm
from satcli.earth.ellipsoid import WGS84
from satcli.orbit.motion import orbit_axes, spin_velocity
from satcli.orbit.rotations import compose


def from_earth_fixed(frame: str, position_m: Floats, velocity_m_s: Floats) -> Floats:
    """Return the matrices (3, 3, n) that turn Earth-fixed vectors onto the "orbit" or the "ground-track" axes."""
    heading = velocity_m_s if frame == "ground-track" else velocity_m_s + spin_velocity(position_m)
    return orbit_axes(position_m, heading).swapaxes(0, 1)


@dataclass(frozen=True)
class View:
    """How a camera sits on its satellite."""

    to_body: Floats
    """The matrix whose columns are the camera's forward, right and middle line of sight, on the body's axes."""
    half_field_rad: float
    is_line: bool

    def angles_rad(self, body_to_orbit: Floats) -> tuple[Floats, Floats]:
        """Return the camera's angle off the nadir, and its turn from the track, for each attitude (3, 3, n).

        The turn is from 0 to 180°. For a line, which is the same either way round, it is at most 90°.
        """
        camera = compose(body_to_orbit, self.to_body)
        off_nadir = np.arctan2(np.hypot(camera[0, 2], camera[1, 2]), camera[2, 2])
        ahead = np.abs(camera[0, 0]) if self.is_line else camera[0, 0]
        return off_nadir, np.arctan2(np.abs(camera[0, 1]), ahead)

    def sees_earth(self, off_nadir_rad: Floats, position_m: Floats) -> bool:
        """Return whether the field of view reaches the Earth from any of these positions (3, n)."""
        horizon_rad = np.arcsin(np.minimum(WGS84.a_m / norm(position_m), 1))
        return bool((off_nadir_rad < horizon_rad + self.half_field_rad).any())
