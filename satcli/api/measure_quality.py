"""satcli.measure_quality"""

from collections.abc import Sequence
from typing import Annotated

from satcli.api.checking import Range, checked
from satcli.api.hints import BandNumber, Number, OutputPath, SceneInput, SceneOrPath, counted
from satcli.api.run import Run, as_scene
from satcli.arrays import Window
from satcli.quality.measurement import measure
from satcli.scene.scene import Scene


@checked
def measure_quality(
    scene: SceneOrPath,
    path: OutputPath | None = None,
    *,
    window: Annotated[Sequence[Annotated[int, Range(0)]], counted(4)] | None = None,
    reference: SceneInput | None = None,
    band: BandNumber | None = None,
    gamma: Annotated[Number, Range(0.2, 5)] | None = None,
    plot: OutputPath | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Measure sharpness by slanted edges and noise in flat areas, and return the scene with that report.

    ``window`` (col, row, width, height) holds one edge; without it edges are found. ``reference`` is the true picture
    on the same grid, and ``gamma`` the power that makes stored values linear.
    ``report["lower_bound"]`` is true if no calibration target was found.
    ``restore`` takes the measured MTF from the result.
    With ``path`` a sidecar is written.
    """
    with Run("measure-quality", locals()) as run:
        if done := run.existing():
            return done
        raster = run.scene.raster
        truth = as_scene(reference).raster if reference else None
        found = measure(
            raster, raster.band_index(band) if band else None, Window(*window) if window else None, truth, gamma
        )
        report = run.conclude(found)
        if output := run.side("plot"):
            from satcli.plots.quality import plot_measurement

            plot_measurement(run.scene, found, output)
        return run.publish_model(run.scene, report)
