"""The ground that the terrain arguments describe."""

import os
from dataclasses import replace
from pathlib import Path

from satcli.api.checking import checked
from satcli.api.hints import Dems, GroundHeight, InputPath, as_tuple, optional_path
from satcli.choices import HeightReference
from satcli.earth.terrain import Terrain
from satcli.errors import UsageError
from satcli.io.rasters.dem import read_terrain
from satcli.notices import argument, collecting_warnings
from satcli.sensors.base import SensorModel


def _paths(dem: Dems | None) -> tuple[Path, ...]:
    return () if dem is None else tuple(map(Path, as_tuple(dem)))


@checked
def open_terrain(
    dem: Dems | None = None,
    *,
    height_m: GroundHeight | None = None,
    dem_heights: HeightReference | None = None,
    geoid: InputPath | None = None,
) -> Terrain:
    """Open a DEM, or make level ground at ``height_m`` above the ellipsoid.

    ``dem`` is a file, a folder of tiles, or a list of either. With a DEM, ``height_m`` fills its voids and surroundings.
    ``dem_heights`` says what a DEM with no vertical CRS counts from, by default the geoid, and ``geoid`` names a grid
    to use instead of the bundled EGM96.
    """
    with collecting_warnings() as messages:
        terrain = read_terrain(_paths(dem), height_m, dem_heights, optional_path(geoid))
    dems = tuple(Path(path).absolute() for path in as_tuple(dem or ()))
    opened_with: dict[str, object] = {
        "dem": dems[0] if len(dems) == 1 else dems,
        "dem_heights": dem_heights,
        "geoid": geoid and Path(geoid).absolute(),
        "height_m": terrain.height_m,
    }
    return replace(terrain, opening_warnings=tuple(messages), opened_with=opened_with)


def terrain_under(
    model: SensorModel | None,
    dem: Dems | None,
    dem_heights: HeightReference | None,
    geoid: str | os.PathLike[str] | None,
    height_m: float | None,
) -> Terrain:
    """Return the terrain of a step's arguments. With none, the ground is level at the model's own height."""
    if dem is None and dem_heights:
        raise UsageError(f"{argument('dem_heights')} describes a DEM; give {argument('dem')} too")
    if dem is None and height_m is None and model:
        height_m = model.default_height_m
    return read_terrain(_paths(dem), height_m, dem_heights, optional_path(geoid))
