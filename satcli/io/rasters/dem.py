"""Open a DEM and its geoid as terrain."""

import os
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Window
from satcli.earth.crs import projection
from satcli.earth.geoid import egm96
from satcli.earth.surface import Surface
from satcli.earth.terrain import Terrain
from satcli.errors import BadInputError, UsageError
from satcli.io.rasters.formats import open_raster
from satcli.notices import argument, warn

# Nothing on Earth is this far from sea level, so such a value is a void whose tag was lost.
_LOWEST_M, _HIGHEST_M = -9_998.0, 10_000.0


def open_surface(path: Path) -> Surface:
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


def open_terrain(
    dem: str | os.PathLike[str] | None = None,
    *,
    height_m: float | None = None,
    dem_heights: str | None = None,
    geoid: str | os.PathLike[str] | None = None,
) -> Terrain:
    """A constant ellipsoidal height, or a DEM, in which case ``height_m`` fills its voids and surroundings."""
    if dem_heights not in (None, "geoid", "ellipsoid"):
        raise UsageError(f"dem_heights is {dem_heights!r}, not geoid or ellipsoid")
    if dem is None:
        return Terrain(height_m or 0.0, description={"height_m": height_m or 0.0})
    surface = open_surface(Path(dem))
    declared = surface.projection.vertical_name
    if declared:
        reference, source = "ellipsoid" if "ellipsoid" in declared.lower() else "geoid", "its vertical CRS"
        if dem_heights not in (None, reference):
            warn(
                f"{dem}: its CRS says that heights are {declared}, so {argument('dem_heights')} {dem_heights} is ignored"
            )
    else:
        reference, source = dem_heights or "geoid", "--dem-heights" if dem_heights else "assumed, as for SRTM"
    description: dict[str, object] = {
        "dem": Path(dem).name,
        "dem_heights": reference,
        "dem_heights_from": source,
    }
    grid = None
    if reference == "geoid":
        grid, description["geoid"] = geoid_for(declared, Path(geoid) if geoid else None, str(dem))
    elif geoid:
        warn(f"{dem}: its heights are ellipsoidal, so {argument('geoid')} is not applied to it")
    if height_m is not None:
        description["void_height_m"] = height_m
    return Terrain(height_m, surface, grid, description)
