"""satcli.destripe"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from satcli.api.checking import Range, checked
from satcli.api.hints import (
    BandNumbers,
    CreationOptions,
    InputPath,
    Number,
    OutputPath,
    Positive,
    SceneOrPath,
    as_tuple,
)
from satcli.api.run import Run
from satcli.choices import Direction, ForcedRepair, PaperOrDefault, SkippedRepair
from satcli.errors import BadInputError, UsageError
from satcli.notices import argument
from satcli.radiometry.destripe import destripe_scene
from satcli.radiometry.diagnosis import diagnose
from satcli.radiometry.faults import DestripeOptions
from satcli.radiometry.paper import diagnose_as_paper
from satcli.radiometry.saved import corrections_of, diagnose_with_saved
from satcli.scene.scene import Scene
from satcli.scene.sidecar import Correction, read_sidecar


def _saved(path: Path, scene: Scene) -> Sequence[Correction]:
    corrections = read_sidecar(path).corrections
    if corrections is None:
        raise BadInputError(f"{path}: holds no corrections; make them with destripe {argument('save_corrections')}")
    for correction in corrections:
        if not 1 <= correction.band <= len(scene.raster.info.bands):
            raise BadInputError(f"{path}: corrects band {correction.band}, which {scene.raster.path} does not have")
    return corrections


@checked
def destripe(
    scene: SceneOrPath,
    path: OutputPath | None = None,
    *,
    bands: BandNumbers | None = None,
    method: PaperOrDefault = "default",
    force: Annotated[ForcedRepair | Sequence[ForcedRepair], as_tuple] = (),
    skip: Annotated[SkippedRepair | Sequence[SkippedRepair], as_tuple] = (),
    direction: Direction | None = None,
    period: Annotated[int, Range(2, 512)] | None = None,
    angle_deg: Annotated[Number, Range(-180, 180)] | None = None,
    band_step: Positive | None = None,
    dither: bool = True,
    corrections: InputPath | None = None,
    save_corrections: OutputPath | None = None,
    plot: OutputPath | None = None,
    co: CreationOptions | None = None,
    cog: bool = False,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Find and repair stripes, bands and lost lines, and return the repaired scene with the same model.

    With ``path`` it is written as GeoTIFF or HDF5; without, its pixels are computed when they are read.
    ``force`` and ``skip`` name repairs, and ``angle_deg`` forces oblique stripes.
    ``corrections`` applies a file that ``save_corrections`` wrote for another scene.
    ``bands`` keeps only those, counted from 1. Saved corrections go by the input's numbers, and the report by the output's.
    """
    with Run("destripe", locals()) as run:
        if both := sorted(set(force) & set(skip)):
            raise UsageError(f"{both[0]} is both forced and skipped")
        if angle_deg is not None and (direction or period or corrections or method == "paper" or "oblique" in skip):
            raise UsageError(
                f"{argument('angle_deg')} is for oblique stripes, so it goes with no direction, period, saved "
                "corrections or paper's method"
            )
        if done := run.existing():
            return done
        chosen = run.scene.with_bands(as_tuple(bands or ()))
        raster, numbers = chosen.raster, as_tuple(bands or ()) or range(1, len(chosen.raster.info.bands) + 1)
        options = DestripeOptions(force, skip, direction, period, angle_deg, run.scene.is_map)
        if corrections:
            diagnoses = diagnose_with_saved(
                raster, numbers, _saved(Path(corrections), run.scene), str(corrections), options
            )
        elif method == "paper":
            diagnoses = diagnose_as_paper(raster, options, band_step)
        else:
            diagnoses = diagnose(raster, options)
        repaired = destripe_scene(chosen, diagnoses, dither)
        result = run.publish_raster(repaired)
        if output := run.side("save_corrections"):
            output.write_corrections(corrections_of(dict(zip(numbers, diagnoses, strict=True))))
        if output := run.side("plot"):
            from satcli.plots.radiometry import plot_destriping

            plot_destriping(run.scene.name, raster, result.raster, repaired.result().faults, output)
        return result
