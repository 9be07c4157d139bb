"""satcli.assess"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from satcli.api.checking import checked
from satcli.api.hints import BandNumber, Fraction, Number, OutputPath, SceneOrPath, Size, as_tuple
from satcli.api.results import Result
from satcli.api.run import Run, unvouched
from satcli.choices import CloudSide, Problem, ScreenedSensor
from satcli.errors import UsageError
from satcli.notices import argument
from satcli.radiometry import screening
from satcli.radiometry.screening import SENSOR_SIZES, ScreeningLimits, Verdict
from satcli.scene.cloud import cloud_rule

VERDICT_KEYS = ("passed", "problems", "cloud_fraction")
"""All that an archive's summary reads of each report."""


@checked
def assess(
    scene: SceneOrPath,
    *,
    dataset: str | None = None,
    src_nodata: float | None = None,
    max_cloud: Fraction | None = None,
    max_saturation: Fraction | None = None,
    exclude: Annotated[Problem | Sequence[Problem], as_tuple] = (),
    size: Size | None = None,
    sensor: ScreenedSensor | None = None,
    cloud_threshold: Number | None = None,
    cloud_is: CloudSide | None = None,
    band: BandNumber | None = None,
    strict: bool = False,
) -> Result:
    """Screen a scene for cloud, darkness, saturation, stripes and lost lines.

    ``report["passed"]`` tells whether it met the limits: the two fractions, none of the problems in ``exclude``,
    and ``size`` (cols, rows) or that of ``sensor``. Cloud is one side of ``cloud_threshold``, in stored values.
    """
    with Run("assess", {"strict": strict}) as run:
        scene = replace(
            unvouched(scene, dataset, None, src_nodata), doubts=(), objection=None
        ).vouched()  # it uses no model
        index = scene.raster.band_index(band or 1)
        wanted_size = tuple(size) if size else SENSOR_SIZES.get(sensor or "")
        limits = ScreeningLimits(max_cloud, max_saturation, as_tuple(exclude), wanted_size)
        cloud = cloud_rule(scene.raster, index, cloud_threshold, cloud_is)
        return Result(run.conclude(screening.assess(scene.raster, index, cloud, limits)), scene.path)


@checked
def summarise_archive(assessed: Sequence[Result], *, plot: OutputPath | None = None, overwrite: bool = False) -> Result:
    """Count the results of ``assess`` by fault and by cloud cover, and with ``plot`` draw the two distributions."""
    with Run("assess", {"plot": plot, "overwrite": overwrite, "strict": False}, "archive") as run:
        try:
            verdicts = [Verdict(*(result.report[key] for key in VERDICT_KEYS)) for result in assessed]
        except KeyError:
            raise UsageError(f"{argument('assessed')} must hold results of assess") from None
        summary = screening.summarise(verdicts)
        if output := run.side("plot"):
            from satcli.plots.radiometry import plot_archive

            plot_archive(summary, output)
        return Result(run.conclude(summary), output.path if output else None)
