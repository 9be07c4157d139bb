from functools import partial
from pathlib import Path

import click

import satcli
from satcli import choices
from satcli.cli import console, summaries
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("assess")
@click.option(
    "--max-cloud", type=shared.FRACTION, metavar="FRACTION", help="Pass only scenes with no more cloud, and not dark."
)
@click.option(
    "--max-saturation", type=shared.FRACTION, metavar="FRACTION", help="Pass only scenes with no more saturated pixels."
)
@click.option(
    "--min-valid",
    type=shared.FRACTION,
    metavar="FRACTION",
    help="Pass only scenes with this much that is not collar or gaps.",
)
@click.option(
    "--exclude",
    type=shared.choice(choices.Problem),
    multiple=True,
    help="Do not pass scenes with this problem. May be repeated.",
)
@shared.size("Pass only scenes of this size.")
@click.option("--sensor", type=shared.choice(choices.ScreenedSensor), help="Pass only scenes of this preset's size.")
@shared.cloud
@click.option(
    "--band", type=click.IntRange(1), help="The one band to judge, counted from 1.  [default: all for cloud, else 1]"
)
@click.option(
    "--with-band",
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="FILE",
    help="Another band of the scene, to judge cloud by. Blue and 1.6 µm serve best. May be repeated.",
)
@click.option(
    "--reflectance",
    type=shared.Numbers(2),
    metavar="FACTOR,OFFSET",
    help="What makes reflectance of the stored values.  [default: as the file states]",
)
@shared.file("--quality-band", "Take the cloud from this mask or quality band of the scene.")
@click.option("--quality-kind", type=shared.choice(choices.QualityKind), help="Its layout.  [default: detected]")
@click.option("--summary", is_flag=True, help="Print the archive's summary to standard error, even off a terminal.")
@shared.plot
@shared.survey
def command(
    run: Invocation,
    max_cloud: float | None,
    max_saturation: float | None,
    min_valid: float | None,
    exclude: tuple[choices.Problem, ...],
    size: tuple[int, ...] | None,
    sensor: choices.ScreenedSensor | None,
    cloud_threshold: float | None,
    cloud_is: choices.CloudSide | None,
    band: int | None,
    with_band: tuple[Path, ...],
    reflectance: tuple[float, float] | None,
    quality_band: Path | None,
    quality_kind: choices.QualityKind | None,
    summary: bool,
    plot: str | None,
) -> None:
    """Screen scenes for cloud, darkness, saturation, stripes and lost lines.

    Prints the paths of those that pass the limits, and changes nothing. The cloud fraction is only as good as the
    bands allow, and the report names its rule. Uncalibrated visible bands take snow and sand for cloud, and miss thin cloud.

    \b
    Example:
      satcli assess sample_data/{disk,kitsat1,town}.tif --max-cloud 0.4 --summary --plot out/archive.png
    """
    call = partial(
        satcli.assess,
        max_cloud=max_cloud,
        max_saturation=max_saturation,
        exclude=exclude,
        size=size,
        sensor=sensor,
        cloud_threshold=cloud_threshold,
        cloud_is=cloud_is,
        band=band,
        min_valid=min_valid,
        with_band=with_band,
        reflectance=reflectance,
        quality_band=quality_band,
        quality_kind=quality_kind,
    )
    if (with_band or quality_band) and len(run.sources) > 1:
        raise click.UsageError("--with-band and --quality-band belong to one scene; give that scene alone")
    from satcli.api.assess import VERDICT_KEYS

    verdicts = []
    for finished in run.results(partial(call, dataset=run.dataset, src_nodata=run.src_nodata, strict=run.strict)):
        verdicts.append(satcli.Result({key: finished.report[key] for key in VERDICT_KEYS}))
        if finished.report["passed"]:
            console.print_result(finished.path, finished.report, run.as_json)
        if run.verbose and len(run.sources) == 1:
            console.print_summary(run.step, str(finished.path), finished.report)
        elif run.verbose and (finished.report["problems"] or not finished.report["passed"]):
            console.print_lines(summaries.summary(run.step, str(finished.path), finished.report)[:1])
    archive = satcli.summarise_archive(verdicts, plot=plot, overwrite=run.overwrite)
    if summary or (run.verbose and len(run.sources) != 1):
        console.print_summary("archive", "archive", archive.report)
