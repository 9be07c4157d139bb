"""Made-up passes of a small satellite, logged in each convention. The geometry is worked out here, without satcli or ERFA.

The orbit is integrated on TEME axes. Seconds count from the first line.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from flights import GM, J2, RADIUS, SPIN, TO_GEODETIC
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support import as_csv

COLS, ROWS, LINE_S, PIXEL_RAD = 200, 100, 0.1, 2e-4
CAMERA = f"cols = {COLS}\nrows = {ROWS}\nline_period_s = {LINE_S}\nfocal_length_m = 0.05\npitch_um = 10\n"
CORNERS = np.array([[0, COLS - 1, 0, COLS - 1.0], [0, 0, ROWS - 1, ROWS - 1]])
ARCSECOND = np.pi / 648_000
SECONDS = np.arange(-10, 21.0)


def about(axis, angles):
    return Rotation.from_euler(axis, np.reshape(angles, (-1, 1)))


@dataclass
class Pass:
    start: str = "2024-05-17T09:41:07"
    plane_deg: tuple = (40, 97.5, 130)
    """The node, the inclination and the angle from the node."""
    height_m: float = 520e3
    angles_deg: tuple = (21, -4, 0.2)
    rates_deg_s: tuple = (0, 0, 0)
    is_staring: bool = False
    """Whether it is held on the stars."""

    @classmethod
    def drawn(cls, rng):
        """Any day of 2017 to 2025, any latitude, and one of the usual ways to point."""
        start = np.datetime64("2017-02-01T00:00:00") + np.timedelta64(rng.integers(280_000_000), "s")
        plane = rng.uniform(0, 360), rng.choice([97.5, 98.6, 51.6, 28.5]), rng.uniform(0, 360)
        angles = rng.normal(0, 0.3, 3) + rng.uniform(-1, 1, 3) * [35, 25, 4] * (rng.random(3) < [0.8, 0.4, 0.4])
        rates = rng.normal(0, rng.choice([1e-4, 3e-3, 0.02]), 3)
        rates[1] -= rng.uniform(0.1, 0.8) * (rng.random() < 0.3)
        return cls(str(start), plane, rng.uniform(4e5, 8e5), angles, rates, rng.random() < 0.05)

    @cached_property
    def _flown(self):
        def motion(_, state):
            p, r = state[:3], np.linalg.norm(state[:3])
            bulge = 1.5 * J2 * (RADIUS / r) ** 2 * (np.array([1, 1, 3]) - 5 * (p[2] / r) ** 2)
            return [*state[3:], *(-GM * p / r**3 * (1 + bulge))]

        radius = RADIUS + self.height_m
        start = Rotation.from_euler("ZXZ", self.plane_deg, degrees=True).apply(
            [[radius, 0, 0], [0, (GM / radius) ** 0.5, 0]]
        )
        options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-6, "dense_output": True}
        return [solve_ivp(motion, (0, end), start.ravel(), **options).sol for end in (-400, 400)]

    def _teme(self, t):
        state = np.where(np.asarray(t) < 0, self._flown[0](t), self._flown[1](t)).T
        return state[:, :3], state[:, 3:]

    def _orbit_axes(self, t):
        p, v = self._teme(t)
        z, y = (a / np.linalg.norm(a, axis=1, keepdims=True) for a in (-p, np.cross(v, p)))
        return Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=2))

    def _from_teme(self, frame, t):
        """By the sidereal time of 1982, the precession of 1976 and the nutation's four largest terms."""
        days = (np.datetime64(self.start) - np.datetime64("2000-01-01T12")) / np.timedelta64(1, "D") + t / 86400
        c = days / 36525
        if frame == "earth-fixed":
            return about("z", -np.radians(280.46061837 + 360.98564736629 * days + 0.000387933 * c**2))
        if frame != "j2000":
            return self._orbit_axes(t).inv() if frame == "orbit" else about("z", 0 * t)
        node, sun, moon = np.radians(
            [125.04452 - 1934.136261 * c, 280.4665 + 36000.7698 * c, 218.3165 + 481267.8813 * c]
        )
        terms = np.array([node, 2 * sun, 2 * moon, 2 * node])
        psi, nod = [-17.20, -1.32, -0.23, 0.21] @ np.sin(terms), [9.20, 0.57, 0.10, -0.09] @ np.cos(terms)
        tilt = 84381.448 - 46.815 * c
        zeta, theta, z = 2306.2181 * c + 0.30188 * c**2, 2004.3109 * c - 0.42665 * c**2, 2306.2181 * c + 1.09468 * c**2
        turns = [-zeta, theta, -z, tilt, -psi, -tilt - nod, psi * np.cos(tilt * ARCSECOND)]
        total = about("z", 0 * t)
        for axis, angle in zip("zyzxzxz", turns, strict=True):
            total = total * about(axis, angle * ARCSECOND)
        return total

    def state(self, t, frame="earth-fixed"):
        """(6, n) positions and their rates."""
        p, v = (self._from_teme(frame, t).apply(vectors) for vectors in self._teme(t))
        return np.hstack([p, v - np.cross(SPIN, p) * (frame == "earth-fixed")]).T

    def attitude(self, t, frame="earth-fixed"):
        """What turns the body into the frame."""
        held_s = 0 * t if self.is_staring else t
        angles = np.add(self.angles_deg, np.outer(held_s, self.rates_deg_s))
        return self._from_teme(frame, t) * self._orbit_axes(held_s) * Rotation.from_euler("XYZ", angles, degrees=True)

    def ground(self, t, looks):
        """(3, n) Earth-fixed points where lines of sight (n, 3) on the body's axes meet the ellipsoid."""
        axes = np.array([RADIUS, RADIUS, 6356752.314245])
        p, d = self.state(t)[:3].T / axes, self.attitude(t).apply(looks) / axes
        a, b, c = (np.sum(product, axis=1) for product in (d * d, p * d, p * p))
        return ((p + ((-b - np.sqrt(b * b - a * (c - 1))) / a)[:, None] * d) * axes).T

    def error_m(self, model):
        """The worst distance of a line camera's corners from their true places."""
        col, row = CORNERS
        truth = self.ground(row * LINE_S, np.column_stack([0 * col, (col - (COLS - 1) / 2) * PIXEL_RAD, 1 + 0 * col]))
        return miss_m(model, CORNERS, truth)

    def times(self, t, ahead_s=0.0):
        return np.datetime64(self.start, "ms") + np.rint((t + ahead_s) * 1e3).astype("timedelta64[ms]")

    def positions(self, t=SECONDS, frame="earth-fixed", velocity=True, noise=0.0):
        """Columns by name. ``noise`` is added to the (6, n) state."""
        names = ["x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"][: 6 if velocity else 3]
        return dict(zip(names, (self.state(t, frame) + noise).round(4), strict=False))

    def quaternions(self, t=SECONDS, frame="earth-fixed", order="scalar-last", sense="body-to-frame", noise_rad=None):
        """Columns q1 to q4."""
        turn = self.attitude(t, frame)
        turn = turn if noise_rad is None else turn * Rotation.from_rotvec(noise_rad)
        values = (turn if sense == "body-to-frame" else turn.inv()).as_quat().T
        return dict(
            zip(("q1", "q2", "q3", "q4"), np.roll(values, order == "scalar-first", axis=0).round(9), strict=True)
        )

    def write(self, name, columns, t=SECONDS, top=""):
        """Save columns after one of UTC times."""
        Path(name).write_text(top + as_csv(time=[f"{time}Z" for time in self.times(t)], **columns))


def miss_m(model, pixels, truth):
    found = TO_GEODETIC.transform(*model.locate(*pixels, 0), 0 * pixels[0], direction="INVERSE")
    return float(np.linalg.norm(found - truth, axis=0).max())
