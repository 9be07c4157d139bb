"""What the output's heights count from, and how a file records that."""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from pyproj.crs import CompoundCRS, VerticalCRS

from satcli.arrays import Floats, Window
from satcli.earth.crs import projection
from satcli.earth.surface import Surface
from satcli.errors import BadInputError
from satcli.io.rasters.raster import ELLIPSOID_HEIGHT, SEA_LEVEL_HEIGHT, Band
from satcli.resampling.grid import Grid
from satcli.resampling.lattice import adaptive_lattice

_EGM96_HEIGHT = 5773
_GEOID_STEP, _GEOID_TOLERANCE_M = 32, 0.005


@dataclass(frozen=True)
class Datum:
    """The WGS 84 ellipsoid, or else a geoid with its name. ``vertical`` is a CRS that the user gave for its heights."""

    geoid: Surface | None = None
    geoid_name: str | None = None
    vertical: CRS | None = None

    def crs(self, horizontal: str) -> str:
        """Return the CRS to record. GeoTIFF has no code for a map with ellipsoidal heights, so ``band`` says that."""
        flat = projection(horizontal)
        if self.geoid is None:
            return flat.label
        vertical = self.vertical or CRS(_EGM96_HEIGHT)
        if self.vertical is None and self.geoid_name != "EGM96":
            name = f"geoid {self.geoid_name}"
            vertical = VerticalCRS(f"{name} height", {"type": "VerticalReferenceFrame", "name": name})
        return str(CompoundCRS(f"{flat.crs.name} + {vertical.name}", [flat.crs, vertical]).to_wkt())

    @property
    def band(self) -> Band:
        """The description of the band of heights, with the CF conventions' standard name."""
        name = f"height above the geoid {self.geoid_name}" if self.geoid else "height above the WGS 84 ellipsoid"
        return Band(
            name=name, unit="m", tags={"": {"standard_name": SEA_LEVEL_HEIGHT if self.geoid else ELLIPSOID_HEIGHT}}
        )

    def zero_m(self, grid: Grid, window: Window) -> Floats:
        """Return the ellipsoidal height from which each cell of a window counts."""
        geoid = self.geoid
        if geoid is None:
            return np.zeros((window.height, window.width), np.float32)
        nodes = adaptive_lattice(
            lambda col, row: geoid.at(*grid.locate(col, row))[None], window, _GEOID_STEP, _GEOID_TOLERANCE_M
        )
        return np.asarray(nodes.refined(1).values[0, 1:-1, 1:-1], np.float32)

    def require_cover(self, grid: Grid) -> None:
        """Refuse a geoid that does not lie under all of a grid."""
        if self.geoid and np.isnan(self.geoid.at(*grid.spread(9))).any():
            raise BadInputError(f"{self.geoid_name}: has no geoid heights under some of the surface")
