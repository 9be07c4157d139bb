from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task

# A pass may have any number of rows.
_SIZES = {"kitsat1-wide": (568, 576), "kitsat1-narrow": (568, 576), "spot-hrv-pan": (6000,), "kompsat1-eoc": (2592,)}
_PROBLEMS = ["dark", "repetition", "saturation", "dropped", "dead", "stripes", "any"]


def work(task: Task) -> Report:
    from satcli.radiometry.screening import ScreeningLimits, assess
    from satcli.scene.cloud import cloud_rule

    options, raster = task.options, task.scene.raster
    band = raster.band_index(options["band"] or 1)
    limits = replace(shared.fill(ScreeningLimits, options), size=options["size"] or _SIZES.get(options["sensor"]))
    return assess(raster, band, cloud_rule(raster, band, options["cloud_threshold"], options["cloud_is"]), limits)


@shared.subcommand("assess")
@click.option(
    "--max-cloud", type=shared.FRACTION, metavar="FRACTION", help="Pass only scenes with no more cloud, and not dark."
)
@click.option(
    "--max-saturation", type=shared.FRACTION, metavar="FRACTION", help="Pass only scenes with no more saturated pixels."
)
@click.option(
    "--exclude",
    type=click.Choice(_PROBLEMS),
    multiple=True,
    help="Do not pass scenes with this problem. May be repeated.",
)
@shared.size("Pass only scenes of this size.")
@click.option("--sensor", type=click.Choice(list(_SIZES)), help="Pass only scenes of this preset's size.")
@shared.cloud
@shared.band
@click.option("--summary", is_flag=True, help="Print the archive's summary to standard error, even off a terminal.")
@shared.plot
@shared.survey
def command(**options: Any) -> int:
    """Screen scenes for cloud, darkness, saturation, stripes and lost lines.

    Prints the paths of those that pass the limits, and changes nothing. The cloud fraction is crude: one threshold
    on one band, which takes snow and sand for cloud and misses cirrus.

    \b
    Example:
      satcli assess sample_data/*.tif --max-cloud 0.4 --summary --plot out/archive.png
    """
    from satcli.cli import console
    from satcli.cli.batch import Batch, Run
    from satcli.cli.sources import Destination
    from satcli.radiometry.screening import summarise
    from satcli.scene.outputs import Output

    plot, summary = options.pop("plot"), options.pop("summary")
    run, reports = Run.take(options), []
    batch = Batch(run, "assess", None, work, options)
    for path, report in batch.results():
        reports.append({key: report[key] for key in ("passed", "problems", "cloud_fraction")})
        if report["passed"]:
            console.print_result(path, report, run.as_json)
        if run.verbose and len(run.sources) == 1:
            console.print_summary(str(path), report)
    if summary or (run.verbose and len(run.sources) != 1):
        console.print_summary("archive", summarise(reports))
    if plot:
        from satcli.plots.radiometry import plot_archive

        plot_archive(
            summarise(reports),
            Output(Destination.of(plot).file_for("archive", "assess", ".png"), "assess", {}, run.overwrite),
        )
    return batch.status
