"""satcli.pansharpen"""

from satcli.api.checking import checked
from satcli.api.hints import (
    CreationOptions,
    Dems,
    GroundHeight,
    InputPath,
    OutputPath,
    SceneOrPath,
    Scenes,
    SearchReach,
    as_tuple,
)
from satcli.api.run import Run
from satcli.choices import HeightReference, Sharpening
from satcli.compositing.pansharpening import pansharpen_scene
from satcli.earth.terrain import Terrain
from satcli.scene.scene import Scene


@checked
def pansharpen(
    pan: SceneOrPath,
    multispectral: Scenes,
    path: OutputPath | None = None,
    *,
    method: Sharpening = "detail",
    align: bool = True,
    search_px: SearchReach = 20,
    nodata: float | None = None,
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
    """Give multispectral bands the pan's detail, and return them on the pan's pixels, with its model.

    ``multispectral`` is one scene, or one file a band. With ``align`` the offset that the models leave between the two
    is measured, within ``search_px`` of the bands' pixels, and removed. The default method keeps the bands' own values.
    """
    arguments = {key: value for key, value in locals().items() if key not in ("pan", "multispectral")}
    with Run("pansharpen", arguments | {"scenes": (pan, *as_tuple(multispectral))}) as run:
        run.require_scenes(2)
        if done := run.existing():
            return done
        raw = next((scene for scene in run.scenes if not scene.is_map), run.scene)  # a map states no height
        ground, reach_px = run.terrain(raw.model, needs_dem=True, scene=raw), search_px if align else None
        return run.publish_raster(pansharpen_scene(run.scene, run.scenes[1:], ground, method, reach_px, nodata))
