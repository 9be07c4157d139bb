"""Simulated KOMPSAT-1 passes. The orbit is integrated and the rays are traced here, apart from satcli's code."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pyproj
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from satcli.orbit.ephemeris import Ephemeris
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.telemetry import AttitudeLog, Telemetry

GM, SPIN, RADIUS, J2 = 3.986004418e14, np.array([0, 0, 7.292115e-5]), 6378137.0, 1.08263e-3
TO_GEODETIC = pyproj.Transformer.from_crs(4978, 4979, always_xy=True)


@dataclass
class Flight:
    seconds: float = 115
    lon_deg: float = 125.4
    """Below the satellite, half way through."""
    roll_deg: float = -15.0
    jitter_rad: float = 0.0
    start: str = "2026-03-20T02:00:20"
    lat_deg: float = 36.0

    @property
    def rows(self):
        return round(self.seconds * 1024)

    @cached_property
    def _orbit(self):
        def motion(_, state):
            p, v = state[:3], state[3:]
            r = np.linalg.norm(p)
            gravity = -GM * p / r**3 * (1 + 1.5 * J2 * (RADIUS / r) ** 2 * (np.array([1, 1, 3]) - 5 * (p[2] / r) ** 2))
            return [*v, *(gravity - 2 * np.cross(SPIN, v) - np.cross(SPIN, np.cross(SPIN, p)))]

        lat, radius = np.radians(self.lat_deg), 7.063e6
        heading = np.arcsin(np.cos(np.radians(98.13)) / np.cos(lat))
        up, east, north = Rotation.from_euler("ZY", [np.radians(self.lon_deg), -lat]).as_matrix().T
        velocity = np.sqrt(GM / radius) * (np.cos(heading) * north + np.sin(heading) * east) - np.cross(
            SPIN, radius * up
        )
        options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-7, "dense_output": True}
        return [solve_ivp(motion, (0, end), [*(radius * up), *velocity], **options).sol for end in (-700, 700)]

    def state(self, t):
        t = np.asarray(t, float) - self.seconds / 2
        return np.where(t < 0, self._orbit[0](t), self._orbit[1](t))

    def angles(self, t):
        shake = self.jitter_rad * np.sin(2 * np.pi * 0.4 * t)
        return np.stack([np.radians(self.roll_deg) + 2e-6 * t + shake, 4e-4 - 1e-6 * t, 2e-3 + 0 * t])

    def to_ecef(self, t):
        p, v = self.state(t)[:3].T, self.state(t)[3:].T
        z = -p / np.linalg.norm(p, axis=1, keepdims=True)
        y = np.cross(z, v + np.cross(SPIN, p))
        y /= np.linalg.norm(y, axis=1, keepdims=True)
        return Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=2)) * Rotation.from_euler(
            "XYZ", self.angles(t).T
        )

    def ground(self, col, row, height):
        """(3, n) longitude, latitude and height."""
        t = np.asarray(row) / 1024
        ray = self.to_ecef(t).apply(np.column_stack([0 * t, (np.asarray(col) - 1295.5) * 10e-6, 1.045 + 0 * t])).T
        distance = np.full(len(t), 7e5)
        for _ in range(12):
            found = np.array(TO_GEODETIC.transform(*(self.state(t)[:3] + distance * ray)))
            distance += found[2] - height
        return found

    def times_ns(self, t):
        return np.datetime64(self.start, "ns").astype(int) + np.rint(np.asarray(t) * 1e9).astype(int)

    def stamps(self, t):
        return [f"{time}Z" for time in self.times_ns(t).astype("datetime64[ns]").astype("datetime64[ms]")]

    def telemetry(self, rng=None, drift_rad_s=3e-7):
        """With ``rng``, it has the errors of a GPS receiver and a star sensor."""
        t, ta = np.arange(-5, self.seconds + 6.0), np.arange(-1, self.seconds + 1.1, 0.25)
        state, angles = self.state(t), self.angles(ta)
        if rng:
            state[:3] += rng.normal(0, 40, (3, 1)) + rng.normal(0, 5, (3, len(t)))
            state[3:] += rng.normal(0, 0.05, (3, len(t)))
            angles += (
                rng.uniform(-2.4e-3, 2.4e-3, (3, 1))
                + rng.normal(0, drift_rad_s, (3, 1)) * ta
                + rng.normal(0, 1e-6, angles.shape)
            )
        camera = LineCamera(cols=2592, focal_length_m=1.045, pitch_m=10e-6)
        ephemeris, attitude = Ephemeris(self.times_ns(t), state[:3], state[3:]), AttitudeLog(self.times_ns(ta), angles)
        return Telemetry(ephemeris, attitude, camera, self.rows, int(self.times_ns(0)), ((0, 0), (1024, 1)))

    def pixels(self, ground):
        """By Newton's method on ``ground``."""
        pixel = np.array([[1295.5], [self.rows / 2]]) + 0 * ground[:2]
        for _ in range(5):
            here = self.ground(*pixel, ground[2])[:2]
            slopes = np.stack([self.ground(*(pixel + step[:, None]), ground[2])[:2] - here for step in np.eye(2)]).T
            pixel += np.linalg.solve(slopes, (ground[:2] - here).T[:, :, None])[:, :, 0].T
        return pixel


@cache
def stereo_flights(seconds):
    """Two passes, from either side, whose strips cross at their middles."""
    left = Flight(seconds)
    target = left.ground([1295.5], [left.rows / 2], 200)
    right = Flight(seconds, 130.2, 20.0)
    for _ in range(3):
        right = Flight(
            seconds, 130.2, right.roll_deg + (1295.5 - right.pixels(target)[0, 0]) * np.degrees(10e-6 / 1.045)
        )
    return {"left": left, "right": right}


def stereo_survey(rng, seconds=115, drift_rad_s=3e-7):
    """Faulty telemetry, control in one patch with a blunder in G07, and exact check points near it and 135 km on."""
    flights, tables = stereo_flights(seconds), []
    first_row = flights["left"].rows / 2 - 6000
    for prefix, rows in (("G", rng.uniform(0, 1800, 20)), ("K", np.repeat([0, 19500], 12) + rng.uniform(0, 1800, 24))):
        ground = flights["left"].ground(
            rng.uniform(750, 1850, len(rows)), first_row + rows, rng.uniform(50, 400, len(rows))
        )
        lines = ["id,image,col,row,lon,lat,height"]
        for name, flight in flights.items():
            pixel = flight.pixels(ground) + (prefix == "G") * rng.normal(0, 0.5, (2, len(rows)))
            pixel[0, 6] += 17 * (prefix == "G" and name == "left")
            lines += [
                f"{prefix}{k + 1:02},{name},{c:.3f},{r:.3f},{x:.8f},{y:.8f},{z:.2f}"
                for k, (c, r, x, y, z) in enumerate(np.vstack([pixel, ground]).T)
            ]
        tables.append("\n".join([*lines, ""]))
    return {name: flight.telemetry(rng, drift_rad_s) for name, flight in flights.items()}, *tables
