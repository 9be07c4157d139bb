"""Ground coordinates in a user's CRS and height datum, to and from WGS 84 with ellipsoidal heights."""

from pathlib import Path

import numpy as np

from satcli.arrays import Floats
from satcli.earth.crs import projection, warn_of_unknown_datum
from satcli.io.rasters.dem import geoid_for
from satcli.io.tables.heights import ELLIPSOID, SEA_LEVEL
from satcli.io.tables.point_writers import Column


class GroundSystem:
    """Converts ground coordinates between a user's CRS and WGS 84 with ellipsoidal heights.

    Heights count from the datum named ``heights``, else from the CRS's vertical part, else from the ellipsoid.
    """

    def __init__(self, crs: str | None, label: str, heights: str | None = None, geoid: Path | None = None) -> None:
        self.projection = system = projection(crs or "EPSG:4326")
        vertical = heights or system.vertical_name or ELLIPSOID
        named = None if vertical == SEA_LEVEL else vertical
        self._geoid = None if ELLIPSOID in vertical.lower() else geoid_for(named, geoid, label)[0]
        self._label = label

    @property
    def has_geoid(self) -> bool:
        """Whether heights count from sea level."""
        return self._geoid is not None

    def _geoid_m(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        return self._geoid.at(lon_deg, lat_deg) if self._geoid else np.zeros(np.shape(lon_deg))

    def to_wgs84(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Return longitude and latitude in degrees, and ellipsoidal height in metres, of points in this system."""
        lon, lat = self.projection.to_lonlat(x, y)
        warn_of_unknown_datum(self.projection, lon, lat, self._label)
        return lon, lat, self.ellipsoidal_m(lon, lat, z)

    def ellipsoidal_m(self, lon_deg: Floats, lat_deg: Floats, z: Floats) -> Floats:
        """Return the height above the ellipsoid, in metres, of this system's z at WGS 84 positions."""
        return z * self.projection.vertical_unit_m + self._geoid_m(lon_deg, lat_deg)

    def from_wgs84(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Return x, y and z, in this system's units, of points in WGS 84 with ellipsoidal heights."""
        x, y = self.projection.from_lonlat(lon_deg, lat_deg)
        warn_of_unknown_datum(self.projection, lon_deg, lat_deg, self._label)
        return x, y, (height_m - self._geoid_m(lon_deg, lat_deg)) / self.projection.vertical_unit_m

    def columns(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> list[Column]:
        """Return output columns of the points in this system: x and y, and z if the CRS has a vertical part."""
        x, y, z = self.from_wgs84(lon_deg, lat_deg, height_m)
        decimals = 10 if self.projection.crs.is_geographic else 4
        vertical = [Column("z", z, 4)] if self.projection.vertical_name else []
        return [Column("x", x, decimals), Column("y", y, decimals), *vertical]
