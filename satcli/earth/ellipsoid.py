"""Geodetic and Earth-fixed (ECEF) coordinates. Vectors have shape (3, ...), in metres."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from satcli.arrays import Floats, dot

EARTH_RATE_RAD_S = 7.292115e-5
GM_M3_S2 = 3.986004418e14
LIGHT_SPEED_M_S = 299_792_458.0


@dataclass(frozen=True)
class Ellipsoid:
    """An Earth ellipsoid, given by its equatorial radius ``a_m`` and its polar radius ``b_m``."""

    a_m: float
    b_m: float

    def to_ecef(self, lon_deg: Any, lat_deg: Any, height_m: Any) -> Floats:
        """Return the ECEF positions (3, ...) in metres of geodetic coordinates, which broadcast."""
        lon, lat = np.radians(lon_deg), np.radians(lat_deg)
        sin_lat = np.sin(lat)
        ratio2 = (self.b_m / self.a_m) ** 2
        prime_m = self.a_m / np.sqrt(1 - (1 - ratio2) * sin_lat**2)
        axial_m = (prime_m + height_m) * np.cos(lat)
        x_m = axial_m * np.cos(lon)
        # Filled in place: on a few hundred points, broadcasting and stacking cost as much as the arithmetic.
        ecef_m = np.empty((3, *x_m.shape), x_m.dtype)
        ecef_m[0] = x_m
        ecef_m[1] = axial_m * np.sin(lon)
        ecef_m[2] = (prime_m * ratio2 + height_m) * sin_lat
        return ecef_m

    def to_geodetic(self, ecef_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the (lon_deg, lat_deg, height_m) of ECEF positions (3, ...).

        Two iterations of Bowring's formula are exact to rounding.
        """
        a, b = self.a_m, self.b_m
        x, y, z = ecef_m
        axial = np.sqrt(x * x + y * y)
        north, out = a * a * z, b * b * axial
        for _ in range(2):
            sin_u, cos_u = b * north, a * out
            size = np.sqrt(sin_u * sin_u + cos_u * cos_u)
            sin_u, cos_u = sin_u / size, cos_u / size
            north = z + (a * a - b * b) / b * sin_u * sin_u * sin_u
            out = axial - (a * a - b * b) / a * cos_u * cos_u * cos_u
        size = np.sqrt(north * north + out * out)
        height = (axial * out + z * north - np.sqrt((a * out) ** 2 + (b * north) ** 2)) / size
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(north, out)), height

    def intersect(self, origin_m: Floats, direction: Floats, height_m: Any) -> Floats:
        """Return the ECEF points (3, ...) where rays first come down to a geodetic height; NaN where they miss."""
        point = self._meet(origin_m, direction, height_m)
        if not np.any(height_m):
            return point
        # A surface of constant height bulges past the enlarged ellipsoid, by 1.4 mm a kilometre.
        sin2 = point[2] ** 2 / dot(point, point)
        bulge_m = (self.a_m - self.b_m) ** 2 / 2 * sin2 * (1 - sin2) * (1 / self.a_m - 1 / (self.a_m + height_m))
        return self._meet(origin_m, direction, height_m + bulge_m)

    def _meet(self, origin: Floats, direction: Floats, height_m: Any) -> Floats:
        """Intersect rays with the ellipsoid whose two radii are longer by ``height_m``."""
        radius = self.a_m + height_m
        stretch = (radius / (self.b_m + height_m)) ** 2 - 1
        square = dot(direction, direction) + stretch * direction[2] ** 2
        linear = dot(origin, direction) + stretch * origin[2] * direction[2]
        constant = dot(origin, origin) + stretch * origin[2] ** 2 - radius**2
        with np.errstate(invalid="ignore"):
            distance = constant / (np.sqrt(linear**2 - square * constant) - linear)
        return origin + np.where((distance > 0) & (constant > 0), distance, np.nan) * direction

    def sees(self, sensor_m: Floats, ground_m: Floats) -> Any:
        """Return whether the sensor is above each ground point's horizon. Both are ECEF positions (3, ...)."""
        look = sensor_m - ground_m
        return dot(look, ground_m) + ((self.a_m / self.b_m) ** 2 - 1) * look[2] * ground_m[2] > 0


WGS84 = Ellipsoid(6378137.0, 6356752.314245179)


def local_axes(lon_deg: Any, lat_deg: Any) -> Floats:
    """Return the unit vectors east, north and up in ECEF, with shape (3 vectors, 3 components, ...)."""
    lon, lat = np.radians(lon_deg), np.radians(lat_deg)
    sin_lon, cos_lon = np.sin(lon), np.cos(lon)
    sin_lat, cos_lat = np.sin(lat), np.cos(lat)
    return np.array(
        [
            [-sin_lon, cos_lon, np.zeros_like(lon)],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )
