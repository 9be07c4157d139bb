"""satcli.align_bands"""

from satcli.api.checking import checked
from satcli.api.hints import BandNumber, CreationOptions, OutputPath, Scenes, SearchReach
from satcli.api.run import Run
from satcli.choices import Resampling, WarpKind
from satcli.compositing.alignment import align_scenes
from satcli.scene.scene import Scene


@checked
def align_bands(
    scenes: Scenes,
    path: OutputPath | None = None,
    *,
    reference_band: BandNumber = 1,
    warp: WarpKind = "auto",
    search_px: SearchReach = 100,
    resampling: Resampling = "cubic",
    nodata: float | None = None,
    co: CreationOptions | None = None,
    cog: bool = False,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Bring the bands of one scene, or of one file a band, onto a reference band, and return them as one scene.

    Bands count from 1 through all the files. No sensor model is needed, and the reference's is kept. By default each band
    gets the smallest ``warp`` that its matches support. One that cannot be matched raises NoAnswerError.
    """
    with Run("align-bands", locals()) as run:
        run.require_scenes()
        if done := run.existing():
            return done
        return run.publish_raster(align_scenes(run.scenes, reference_band, warp, search_px, resampling, nodata))
