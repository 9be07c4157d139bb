"""satcli.match"""

from typing import Annotated

from satcli.api.checking import Range, checked
from satcli.api.hints import (
    BandNumber,
    ChipSide,
    Dems,
    Fraction,
    GroundHeight,
    HeightRange,
    InputPath,
    Number,
    SceneInput,
    Scenes,
    SearchReach,
    Seed,
)
from satcli.api.point_tables import PointsOutput, deliver
from satcli.api.results import Points
from satcli.api.run import Run, as_scene, overriding
from satcli.choices import HeightReference
from satcli.earth.terrain import Terrain
from satcli.errors import UsageError
from satcli.io.tables.control import SHARED_ERROR
from satcli.io.tables.written_points import read_written
from satcli.matching.image_pair import MatchOptions
from satcli.matching.ties import control_points, tie_points
from satcli.notices import argument

_TEXT_COLUMNS = ("id", "image")
_NUMBER_COLUMNS = ("col", "row", "lon", "lat", "height", "score", SHARED_ERROR)


@checked
def match(
    scenes: Scenes,
    path: PointsOutput | None = None,
    *,
    reference: SceneInput | None = None,
    count: Annotated[int, Range(10, 100_000)] = 2000,
    search_px: SearchReach | None = None,
    chip_px: ChipSide | None = None,
    min_score: Fraction = 0.6,
    height_range_m: HeightRange | None = None,
    band: BandNumber | None = None,
    reference_band: BandNumber | None = None,
    reference_accuracy_m: Annotated[Number, Range(0)] | None = None,
    terrain: Terrain | None = None,
    dem: Dems | None = None,
    dem_heights: HeightReference | None = None,
    geoid: InputPath | None = None,
    height_m: GroundHeight | None = None,
    seed: Seed = 0,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Points:
    """Find tie points between overlapping scenes, or control points from the orthoimage ``reference``.

    The result has the columns id, image, col and row, and goes straight into ``bundle_adjust`` and ``intersect``.
    About ``count`` places are tried in each pair, and ``search_px`` is the largest error of the models that is looked for.
    ``band`` serves the scenes, and the reference too unless ``reference_band`` is given. ``reference_accuracy_m`` is the
    reference's own RMS horizontal error, by default half its pixel, which ``bundle_adjust`` counts in its uncertainty.
    """
    arguments = dict(locals())
    for keyword in ("reference_band", "reference_accuracy_m"):
        if arguments[keyword] is not None and not reference:
            raise UsageError(f"{argument(keyword)} describes a reference; give {argument('reference')} too")
    with Run("match", arguments) as run:
        run.require_several_scenes(1 if reference else 2)
        if run.output and (report := run.existing_report()):
            return Points(report, run.output.path, read_written(run.output.path, _TEXT_COLUMNS, _NUMBER_COLUMNS))
        terrain = run.terrain(run.scene.require_model())
        options = overriding(
            MatchOptions(),
            count=count,
            chip_px=chip_px,
            search_px=search_px,
            min_score=min_score,
            height_range_m=height_range_m,
            band=band,
            reference_band=reference_band,
            reference_accuracy_m=reference_accuracy_m,
            seed=seed,
        )
        if reference:
            table, controls = control_points(run.scenes, as_scene(reference), terrain, options)
            return deliver(run, path, [table], lambda: controls)
        table, ties = tie_points(run.scenes, terrain, options)
        return deliver(run, path, [table], lambda: ties)
