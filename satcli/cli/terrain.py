"""The terrain that the shared options describe."""

from collections.abc import Mapping
from typing import Any

from satcli.earth.terrain import Terrain
from satcli.errors import UsageError
from satcli.io.rasters.dem import open_terrain
from satcli.sensors.base import SensorModel


def terrain_from(options: Mapping[str, Any], model: SensorModel | None) -> Terrain:
    dem, height_m = options["dem"], options["height"]
    if dem is None and options["dem_heights"]:
        raise UsageError("--dem-heights describes a DEM; give --dem too")
    if dem is None and height_m is None and model:
        height_m = model.default_height_m
    return open_terrain(dem, height_m=height_m, dem_heights=options["dem_heights"], geoid=options["geoid"])
