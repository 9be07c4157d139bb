"""satcli.rectify"""

from satcli.api.checking import checked
from satcli.api.grids import asked_grid
from satcli.api.hints import (
    BandNumbers,
    CreationOptions,
    Crs,
    Dems,
    GroundHeight,
    InputPath,
    MapBounds,
    OutputPath,
    PixelSize,
    SceneInput,
    SceneOrPath,
    as_tuple,
    crs_text,
)
from satcli.api.run import Run
from satcli.choices import HeightReference, Resampling
from satcli.earth.terrain import Terrain
from satcli.resampling.grid import choose_grid
from satcli.resampling.rectify import rectify_scene
from satcli.scene.scene import Scene
from satcli.scene.unused_control import warn_of_unused_control


@checked
def rectify(
    scene: SceneOrPath,
    path: OutputPath | None = None,
    *,
    crs: Crs | None = None,
    res: PixelSize | None = None,
    bounds: MapBounds | None = None,
    like: SceneInput | None = None,
    bands: BandNumbers | None = None,
    resampling: Resampling | None = None,
    nodata: float | None = None,
    hide_occluded: bool = False,
    terrain: Terrain | None = None,
    dem: Dems | None = None,
    dem_heights: HeightReference | None = None,
    geoid: InputPath | None = None,
    height_m: GroundHeight | None = None,
    co: CreationOptions | None = None,
    cog: bool = False,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Resample a scene onto a map grid, over terrain, and return the map.

    With ``path`` it is written as GeoTIFF or HDF5; without, its pixels are computed when they are read.
    ``res`` (one number, or x and y) and ``bounds`` (west, south, east, north) are in the units of ``crs``,
    and ``like`` copies another map's grid. The ground is ``terrain``, from ``open_terrain``, or that function's arguments.
    ``bands`` keeps only those, counted from 1. ``hide_occluded`` leaves empty the ground that the DEM's buildings and
    ridges hide from the sensor.
    """
    with Run("rectify", locals()) as run:
        if done := run.existing():
            return done
        terrain = run.terrain(run.scene.require_model(), needs_dem=True)
        warn_of_unused_control(run.scene, terrain)
        grid = choose_grid(run.scene, terrain, crs_text(crs), *asked_grid(res, bounds, like))
        chosen = run.scene.with_bands(as_tuple(bands or ()))
        return run.publish_raster(rectify_scene(chosen, grid, terrain, resampling, nodata, hide_occluded))
