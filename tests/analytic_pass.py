"""A line camera on a circular orbit, worked out without satcli. It is the right answer for the made-up headers.

The body's axes are right, forward and up. Pixels count from the first one's centre, and seconds from ``START``.
"""

import numpy as np
import pyproj
from scipy.spatial.transform import Rotation

START = np.datetime64("2010-06-15T02:10:20.250", "ns")
LINE_PERIOD_S = 0.0015
PIXEL_RAD = 1.4e-5  # about 10 m
FORWARD_TANGENT = 0.008
EARTH_SPIN_RAD_S = np.array([0, 0, 7.292115e-5])
ORBIT_RADIUS_M = 7_078_000.0
ORBIT_RATE_RAD_S = np.sqrt(3.986004418e14 / ORBIT_RADIUS_M**3)
# The node, the inclination and the angle from the node at START: southbound over Korea.
ORBIT_PLANE = Rotation.from_euler("ZXZ", [-59, 98, 144], degrees=True)
# Roll looks right, pitch looks back and yaw turns anticlockwise seen from above, which are SPOT's signs.
ATTITUDE_DEG = np.array([0.3, -0.2, 0.9])
ATTITUDE_RATE_DEG_S = np.array([0.004, 0.007, -0.005])
WGS84_AXES_M = np.array([6378137.0, 6378137.0, 6356752.314245])
TO_GEODETIC = pyproj.Transformer.from_crs("EPSG:4978", "EPSG:4979", always_xy=True)


def time_at(seconds):
    return START + np.timedelta64(round(seconds * 1e9), "ns")


def state(seconds, inertial=False):
    """Earth-fixed position in m and velocity in m/s. An ``inertial`` velocity is on Earth-fixed axes too."""
    seconds = np.asarray(seconds, float)[..., None]
    along_orbit = Rotation.from_rotvec(seconds * [0, 0, ORBIT_RATE_RAD_S])
    to_earth = Rotation.from_rotvec(-seconds * EARTH_SPIN_RAD_S) * ORBIT_PLANE * along_orbit
    position = to_earth.apply([ORBIT_RADIUS_M, 0, 0])
    velocity = to_earth.apply([0, ORBIT_RADIUS_M * ORBIT_RATE_RAD_S, 0])
    return position, velocity if inertial else velocity - np.cross(EARTH_SPIN_RAD_S, position)


def attitude_deg(seconds):
    """Roll, pitch and yaw."""
    return ATTITUDE_DEG + np.multiply.outer(seconds, ATTITUDE_RATE_DEG_S)


def body_to_earth(seconds):
    up, forward = (v / np.linalg.norm(v, axis=-1, keepdims=True) for v in state(seconds, inertial=True))
    orbit_axes = Rotation.from_matrix(np.stack([np.cross(forward, up), forward, up], axis=-1))
    roll, pitch, yaw = attitude_deg(seconds).T
    return orbit_axes * Rotation.from_euler("XYZ", np.stack([-pitch, -roll, yaw], axis=-1), degrees=True)


def right_tangent(col, cols):
    return (np.asarray(col) - (cols - 1) / 2) * PIXEL_RAD


def locate(size, col, row, height_m):
    """Longitude and latitude in degrees, where the pixels of an image of ``size`` (cols, rows) meet a height."""
    col, row, height_m = np.broadcast_arrays(*np.atleast_1d(col, row, height_m))
    seconds = row * LINE_PERIOD_S
    position, _ = state(seconds)
    look = np.column_stack(np.broadcast_arrays(right_tangent(col, size[0]), FORWARD_TANGENT, -1.0))
    look = body_to_earth(seconds).apply(look)
    # On axes scaled so that the raised ellipsoid is the unit sphere, the distance is a quadratic's nearer root.
    axes_m = WGS84_AXES_M + height_m[:, None]
    p, d = position / axes_m, look / axes_m
    a, b, c = (np.sum(product, axis=1) for product in (d * d, p * d, p * p))
    distance = (-b - np.sqrt(b * b - a * (c - 1))) / a
    return TO_GEODETIC.transform(*(position + distance[:, None] * look).T)[:2]


def rpc_terms(lon, lat, height):
    """The twenty terms of RPC00B, as (n, 20), from normalised coordinates."""
    factors = {"L": lon, "P": lat, "H": height, "1": np.ones_like(lon)}
    order = "1 L P H LP LH PH LL PP HH PLH LLL LPP LHH LLP PPP PHH LLH PPH HHH"
    return np.column_stack([np.prod([factors[letter] for letter in term], axis=0) for term in order.split()])


def _terms_at(rpc, lon, lat, height_m):
    ground = {"LONG": lon, "LAT": lat, "HEIGHT": height_m}
    return rpc_terms(*((values - rpc[f"{key}_OFF"]) / rpc[f"{key}_SCALE"] for key, values in ground.items()))


def rpc_project(rpc, lon, lat, height_m):
    """Column and row, by an RPC under GDAL's keys."""
    terms = _terms_at(rpc, lon, lat, height_m)
    ratios = {key: terms @ rpc[f"{key}_NUM_COEFF"] / (terms @ rpc[f"{key}_DEN_COEFF"]) for key in ("SAMP", "LINE")}
    return [ratio * rpc[f"{key}_SCALE"] + rpc[f"{key}_OFF"] for key, ratio in ratios.items()]


def fitted_rpc(size):
    """An RPC of the pass, under GDAL's keys: cubics over a denominator of 1."""
    axes = [np.linspace(0, last, 7) for last in (size[0] - 1, size[1] - 1, 1000)]
    col, row, height_m = (axis.ravel() for axis in np.meshgrid(*axes))
    lon, lat = locate(size, col, row, height_m)
    rpc = {}
    for key, values in {"LINE": row, "SAMP": col, "LAT": lat, "LONG": lon, "HEIGHT": height_m}.items():
        rpc[f"{key}_OFF"] = float(values.mean())
        rpc[f"{key}_SCALE"] = float(np.ptp(values) / 2)
    for key, values in {"LINE": row, "SAMP": col}.items():
        normalised = (values - rpc[f"{key}_OFF"]) / rpc[f"{key}_SCALE"]
        rpc[f"{key}_NUM_COEFF"] = np.linalg.lstsq(_terms_at(rpc, lon, lat, height_m), normalised)[0]
        rpc[f"{key}_DEN_COEFF"] = np.eye(20)[0]
    return rpc
