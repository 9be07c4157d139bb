"""satcli.assess"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from satcli.api.checking import checked
from satcli.api.hints import BandNumber, Fraction, InputPath, Number, OutputPath, Positive, SceneOrPath, Size, as_tuple
from satcli.api.results import Result
from satcli.api.run import Run, unvouched
from satcli.choices import CloudSide, Problem, QualityKind, ScreenedSensor
from satcli.errors import UsageError
from satcli.io.rasters.raster import Raster
from satcli.notices import argument
from satcli.radiometry import screening
from satcli.radiometry.cloud_cover import CloudSources, cloud_cover
from satcli.radiometry.screening import SENSOR_SIZES, ScreeningLimits, Verdict

VERDICT_KEYS = ("passed", "problems", "cloud_fraction")
"""All that an archive's summary reads of each report."""


def _pixels(path: InputPath) -> Raster:
    return unvouched(path, None, None, None).raster


@checked
def assess(
    scene: SceneOrPath,
    *,
    dataset: str | None = None,
    src_nodata: float | None = None,
    max_cloud: Fraction | None = None,
    max_saturation: Fraction | None = None,
    min_valid: Fraction | None = None,
    exclude: Annotated[Problem | Sequence[Problem], as_tuple] = (),
    size: Size | None = None,
    sensor: ScreenedSensor | None = None,
    cloud_threshold: Number | None = None,
    cloud_is: CloudSide | None = None,
    band: BandNumber | None = None,
    with_band: Annotated[InputPath | Sequence[InputPath], as_tuple] = (),
    reflectance: tuple[Positive, Number] | None = None,
    quality_band: InputPath | None = None,
    quality_kind: QualityKind | None = None,
    strict: bool = False,
) -> Result:
    """Screen a scene for cloud, darkness, saturation, stripes and lost lines.

    ``report["passed"]`` tells whether it met the limits: the three fractions, none of the problems in ``exclude``,
    and ``size`` (cols, rows) or that of ``sensor``. Cloud is read from ``quality_band``, or is one side of
    ``cloud_threshold`` in stored values, or is judged from the scene's bands and the files in ``with_band``.
    ``reflectance`` is the factor and offset that make reflectance of stored values.
    """
    if quality_kind and not quality_band:
        raise UsageError(f"{argument('quality_kind')} describes a quality band; give {argument('quality_band')} too")
    rules = {
        "quality_band": quality_band,
        "cloud_threshold": cloud_threshold,
        "with_band" if with_band else "reflectance": with_band or reflectance,
    }
    if len(given := [argument(name) for name, value in rules.items() if value is not None]) > 1:
        raise UsageError(f"{given[0]} and {given[1]} are two ways to find cloud; give one")
    with Run("assess", {"strict": strict}) as run:
        scene = replace(
            unvouched(scene, dataset, None, src_nodata), doubts=(), objection=None
        ).vouched()  # it uses no model
        index = scene.raster.band_index(band or 1)
        wanted_size = tuple(size) if size else SENSOR_SIZES.get(sensor or "")
        limits = ScreeningLimits(max_cloud, max_saturation, min_valid, as_tuple(exclude), wanted_size)
        others, quality = [_pixels(path) for path in as_tuple(with_band)], quality_band and _pixels(quality_band)
        sources = CloudSources(
            index if band else None, others, quality or None, quality_kind, reflectance, cloud_threshold, cloud_is
        )
        cloud = cloud_cover(scene.raster, sources)
        return Result(run.conclude(screening.assess(scene.raster, index, cloud, limits, scene.is_map)), scene.path)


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
