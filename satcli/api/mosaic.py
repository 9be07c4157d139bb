"""satcli.mosaic"""

from dataclasses import replace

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
    Scenes,
    as_tuple,
    crs_text,
)
from satcli.api.run import Run
from satcli.choices import HeightReference, Overlap, Resampling
from satcli.compositing.mosaic import Mosaicker, MosaicOptions
from satcli.compositing.placement import Placement
from satcli.earth.terrain import Terrain
from satcli.scene.scene import Scene
from satcli.scene.unused_control import warn_of_unused_control


@checked
def mosaic(
    scenes: Scenes,
    path: OutputPath | None = None,
    *,
    overlap: Overlap | None = None,
    balance: bool = False,
    save_sources: OutputPath | None = None,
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
    """Put maps or raw scenes of any model onto one grid, each resampled once, and return the mosaic.

    The grid and the ground are as for ``rectify``. Overlaps are feathered unless ``overlap`` picks one scene. ``balance``
    fits each scene's gains and offsets to the first's, and ``save_sources`` names a raster of which scene gave each pixel.
    Scenes with different bands or units raise BadInputError.
    """
    with Run("mosaic", locals()) as run:
        run.require_scenes()
        if done := run.existing():
            return done
        terrains = run.terrains()
        for scene, ground in zip(run.scenes, terrains, strict=True):
            warn_of_unused_control(scene, ground)
        placement = Placement(run.scenes, terrains)
        grid = placement.grid(crs_text(crs), *asked_grid(res, bounds, like))
        options = MosaicOptions(overlap, balance, resampling, nodata, hide_occluded, save_sources is not None)
        job = Mosaicker(
            [scene.with_bands(as_tuple(bands or ())) for scene in run.scenes], terrains, placement, grid, options
        )
        result = run.publish_raster(job.mosaic())
        if layer := run.side("save_sources"):
            report = {"scenes": result.report["scenes"], "warnings": result.warnings}
            layer.write_raster(replace(run.scene, model=result.model, computed=job.sources()), lambda: report)
        return result
