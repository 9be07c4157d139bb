"""Open a DEM and its geoid as terrain."""

from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Window
from satcli.earth.crs import projection
from satcli.earth.geoid import egm96
from satcli.earth.surface import Surface
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.errors import BadInputError
from satcli.io.rasters.formats import open_raster
from satcli.notices import argument, warn

# Nothing on Earth is this far from sea level, so such a value is a void whose tag was lost.
_LOWEST_M, _HIGHEST_M = -9_998.0, 10_000.0


def open_surface(path: Path) -> Surface:
    """Open the first band of a georeferenced raster as heights in metres."""
    raster = open_raster(path)
    info = raster.info
    if not (info.crs and info.geotransform):
        raise BadInputError(f"{path}: has no CRS or no geotransform, so it cannot give heights; georeference it")
    system, band = projection(info.crs), info.bands[0]
    unit_m = system.vertical_unit_m
    if system.vertical_name is None and band.unit.lower() in ("ft", "foot", "feet"):
        unit_m = 0.3048

    def read(window: Window) -> Floats:
        heights = (raster.read_floats(window).astype(float) * band.scale + band.offset) * unit_m
        heights[(heights < _LOWEST_M) | (heights > _HIGHEST_M)] = float("nan")
        return np.asarray(heights)

    return Surface(info.cols, info.rows, system, info.geotransform, read)


def geoid_for(vertical_name: str | None, geoid: Path | None, label: str) -> tuple[Surface, str]:
    """The geoid under sea-level heights, and its name for the report."""
    if geoid is not None:
        return open_surface(geoid), geoid.name
    if vertical_name and "egm96" not in vertical_name.lower().replace(" ", ""):
        warn(
            f"{label}: heights are {vertical_name}; EGM96 stands in for that, and may differ by a metre or more "
            f"(give the right grid with {argument('geoid')})"
        )
    return egm96(), "EGM96"


def read_terrain(dem: Path | None, height_m: float | None, dem_heights: str | None, geoid: Path | None) -> Terrain:
    """Return a constant ellipsoidal height, or a DEM, in which case ``height_m`` fills its voids and surroundings."""
    if dem is None:
        return Terrain(height_m or 0.0, description=TerrainSource(height_m or 0.0))
    surface = open_surface(dem)
    declared = surface.projection.vertical_name
    if declared:
        reference, source = "ellipsoid" if "ellipsoid" in declared.lower() else "geoid", "its vertical CRS"
        if dem_heights not in (None, reference):
            warn(
                f"{dem}: its CRS says that heights are {declared}, so {argument('dem_heights')} {dem_heights} is ignored"
            )
    else:
        reference, source = dem_heights or "geoid", "--dem-heights" if dem_heights else "assumed, as for SRTM"
    grid, geoid_name = geoid_for(declared, geoid, str(dem)) if reference == "geoid" else (None, None)
    if geoid and not grid:
        warn(f"{dem}: its heights are ellipsoidal, so {argument('geoid')} is not applied to it")
    description = TerrainSource(None, dem.name, reference, source, geoid_name, void_height_m=height_m)
    return Terrain(height_m, surface, grid, description, (dem, geoid) if geoid else (dem,))
