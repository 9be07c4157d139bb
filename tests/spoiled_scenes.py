"""Made-up scenes of every sensor type, each with a model that is wrong in a known way.

The true geometry is PROJ's or is worked out here. Its errors are uniform draws, sines and lens terms, and are not
taken from satcli's priors. ``drift`` counts in the usual prior of a pushbroom's attitude rate, 3e-7 rad/s.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyproj
from example_models import dlt, gcps, rpc
from flights import RADIUS, TO_GEODETIC, Flight
from scipy.spatial.transform import Rotation

from satcli.adjustment.rpc_fit import fit_rpc
from satcli.sensors.base import SensorModel
from satcli.sensors.frame import Frame
from satcli.sensors.geostationary import Geostationary
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.mapped import Mapped
from satcli.sensors.telemetry import fit_telemetry

DRIFT_RAD_S = 3e-7
# Where there is no clock, a drift of 1 moves the image's last row by up to this much.
DRIFT_PX = 0.01
# Longitude and latitude of shores of many shapes: Korea, the Aegean, Denmark, Chile, Sulawesi, Baja California, Honshu,
# Tasmania, Nova Scotia and Sicily.
COASTS = [(127, 35), (24, 38), (11, 56), (-73, -42), (121, -3), (-112, 27), (136, 35), (147, -41), (-63, 45), (15, 38)]
AXES_M = np.array([RADIUS, RADIUS, 6356752.314245])


@dataclass
class Spoiled:
    model: SensorModel
    size: tuple
    truth: Callable
    """Longitude and latitude on the ellipsoid of columns and rows, and NaN off the Earth."""
    pixel_m: float


def on_ellipsoid(position, rays):
    p, d = position / AXES_M, rays / AXES_M
    a, b, c = (np.sum(product, axis=-1) for product in (d * d, p * d, p * p))
    with np.errstate(invalid="ignore"):
        ground = position + ((-b - np.sqrt(b * b - a * (c - 1))) / a)[:, None] * rays
    return np.array(TO_GEODETIC.transform(*ground.T))[:2]


def sometimes(rng, share, limit, size=None):
    """An error of up to ``limit``, over two decades of size, in that share of the scenes."""
    return (rng.random() < share) * limit * 10 ** rng.uniform(-2, 0) * rng.uniform(-1, 1, size)


def wander(rng, axes):
    """A course of about unit slope from -0.5 to 0.5: a ramp, on half of the draws with a slow swing."""
    slope, swing = rng.uniform(-1.7, 1.7, (axes, 1)), rng.uniform(0, 0.3, (axes, 1)) * (rng.random() < 0.5)
    turns, phase = rng.uniform(0.15, 0.8), rng.uniform(0, 2 * np.pi, (axes, 1))
    return lambda u: slope * u + swing * np.sin(2 * np.pi * turns * u + phase) / (2 * np.pi * turns)


def drifting(rng, drift, geometry, size, shift_px):
    """The geometry with its image shifted, and with a further shift that grows down the rows."""
    course, shift = wander(rng, 2), rng.uniform(-shift_px, shift_px, (2, 1))
    return lambda col, row: geometry(*(np.array([col, row]) + shift + drift * DRIFT_PX * course(row / size[1] - 0.5)))


def near_a_coast(rng, reach_deg):
    return COASTS[rng.integers(len(COASTS))] + rng.uniform(-reach_deg, reach_deg, 2)


def pushbroom(rng, drift, is_coarse):
    """A cubesat with pixels of 250 to 700 m, or KOMPSAT-1."""
    is_small = is_coarse or rng.random() < 0.5
    pixel_rad = rng.uniform(3.6e-4, 1e-3) if is_small else 10e-6 / 1.045
    size = (rng.integers(400, 700), rng.integers(500, 900)) if is_small else (2592, rng.integers(3000, 30000))
    line_s, (lon, lat), roll_deg = 100 * pixel_rad, near_a_coast(rng, 1), rng.uniform(-15, 15)
    flight = Flight(size[1] * line_s, lon, roll_deg, lat_deg=lat)
    camera = LineCamera(cols=int(size[0]), focal_length_m=1.0, pitch_m=pixel_rad)
    logs = replace(flight.telemetry(), camera=camera, rows=int(size[1]), line_times=((0, 0), (1, line_s)))
    bias = rng.uniform(-1, 1, (3, 1)) * (0.02 if is_small else 0.003)
    course, offset_m = wander(rng, 3), rng.uniform(-1, 1, 3) * (1500 if is_small else 100)
    clock_s, focal = sometimes(rng, 0.6 * is_small, 30), 1 + sometimes(rng, 0.6, 0.05 if is_small else 0.002)

    def truth(col, row):
        t = row * line_s
        error = bias + drift * DRIFT_RAD_S * flight.seconds * course(t / flight.seconds - 0.5)
        looks = np.column_stack([0 * t, (col - (size[0] - 1) / 2) * pixel_rad, focal + 0 * t])
        rays = (flight.to_ecef(t + clock_s) * Rotation.from_rotvec(error.T)).apply(looks)
        return on_ellipsoid(flight.state(t + clock_s)[:3].T + offset_m, rays)

    return Spoiled(fit_telemetry(logs).model, tuple(map(int, size)), truth, 685e3 * pixel_rad)


def frame(rng, drift, is_coarse):
    """A camera with a rolling shutter and an unknown yaw, whose position is from a TLE or a guess."""
    size, focal_px, height_m = (640, 480), rng.uniform(500, 1200), rng.uniform(4e5, 8e5)
    (lon, lat), angles_deg = near_a_coast(rng, 1), [rng.uniform(-180, 180), *rng.uniform(-8, 8, 2)]
    position = np.array(TO_GEODETIC.transform(lon, lat, height_m, direction="INVERSE"))
    turn = Rotation.from_euler("ZY", [lon, -90 - lat], degrees=True) * Rotation.from_euler("ZYX", angles_deg, True)
    true_px, barrel = focal_px * (1 + sometimes(rng, 0.6, 0.05)), sometimes(rng, 0.6, 0.1)

    def geometry(col, row):
        up, right = (239.5 - row) / true_px, (col - 319.5) / true_px
        stretch = 1 + barrel * (up**2 + right**2)
        return on_ellipsoid(position, turn.apply(np.column_stack([up * stretch, right * stretch, 1 + 0 * up])))

    is_known = rng.random() < 0.5
    east, north, rise = rng.uniform(-1, 1, 3) * ([0.08, 0.08, 3e3] if is_known else [1, 1, 2e4])
    place = {"lon_deg": lon + east, "lat_deg": lat + north, "height_m": height_m + rise}
    model = Frame(focal_px=focal_px, **place, position_sigma_m=5e3 if is_known else None).for_size(size)
    return Spoiled(model, size, drifting(rng, drift, geometry, size, 0), height_m / focal_px)


def geostationary(rng, drift, is_coarse):
    """A whole disk, or a quarter of one."""
    side, step_rad, height_m = 1100, 280e-6, 35786023.0
    lon, sweep = rng.choice([140.7, 128.2, 0, 41.5, -75.2, 86.5]), str(rng.choice(["x", "y"]))
    view = pyproj.Proj(proj="geos", lon_0=lon + sometimes(rng, 0.5, 1), h=height_m, ellps="GRS80", sweep=sweep)
    size, centre = ((side, side), (549.5, 549.5)) if rng.random() < 0.5 else ((550, 550), rng.uniform(100, 450, 2))
    turn = np.exp(1j * sometimes(rng, 0.7, 0.005)) * (1 + sometimes(rng, 0.3, 0.003))

    def geometry(col, row):
        seen = (col - centre[0] + 1j * (centre[1] - row)) * turn * step_rad * height_m
        return np.nan_to_num(view(seen.real, seen.imag, inverse=True), posinf=np.nan)

    model = Geostationary(sub_lon_deg=lon, sweep=sweep, step_rad=step_rad, centre_col=centre[0], centre_row=centre[1])
    return Spoiled(model, size, drifting(rng, drift, geometry, size, 12), 10e3)


def rational(rng, drift, is_coarse):
    """A vendor's RPC of 2 m, or one that was fitted to a cubesat's orbit."""
    model, size, pixel_m = rpc(), (2000, 2000), 2.0
    if is_coarse:
        strip = pushbroom(rng, 0, True)
        model, size, pixel_m = fit_rpc(strip.model, strip.size, (-100, 1000))[0], strip.size, strip.pixel_m
    return Spoiled(model, size, drifting(rng, drift, lambda *pixel: np.array(model.locate(*pixel)), size, 15), pixel_m)


def mapped(rng, drift, is_coarse):
    size, pixel_m, (lon, lat) = (700, 600), rng.uniform(300, 1000) if is_coarse else 10, near_a_coast(rng, 1)
    crs = f"+proj=laea +lon_0={lon} +lat_0={lat} +datum=WGS84"
    x, y, turn = -350 * pixel_m, 300 * pixel_m, np.exp(1j * sometimes(rng, 0.5, 0.005))

    def geometry(col, row):
        place = (x + (col + 0.5) * pixel_m + 1j * (y - (row + 0.5) * pixel_m)) * turn
        return np.array(pyproj.Proj(crs)(place.real, place.imag, inverse=True))

    model = Mapped(crs=crs, geotransform=(x, pixel_m, 0, y, 0, -pixel_m))
    return Spoiled(model, size, drifting(rng, drift, geometry, size, 15), pixel_m)


def fitted(rng, drift, is_coarse):
    """A DLT or a surface through control points. Neither is made on a coast."""
    model, size, pixel_m = (dlt(), (1000, 1000), 200) if rng.random() < 0.5 else (gcps("cubic"), (800, 600), 33)
    return Spoiled(model, size, drifting(rng, drift, lambda *pixel: np.array(model.locate(*pixel)), size, 8), pixel_m)


SENSORS = {"pushbroom": pushbroom, "frame": frame, "geostationary": geostationary, "rpc": rational, "map": mapped}
SENSORS_FOR_CONTROL = SENSORS | {"dlt, gcps": fitted}
