from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task

_REPAIRS = ["bands", "odd-even", "detectors", "gain", "drift", "repeated"]


def work(task: Task) -> Report:
    from satcli.io.rasters.formats import open_raster
    from satcli.radiometry.destripe import destripe_scene
    from satcli.radiometry.diagnosis import DestripeOptions, diagnose
    from satcli.radiometry.paper import diagnose_as_paper
    from satcli.radiometry.saved import corrections_of, diagnose_with_saved

    options, raster, choices = task.options, task.scene.raster, shared.fill(DestripeOptions, task.options)
    if options["corrections"]:
        diagnoses = diagnose_with_saved(raster, options["corrections"], choices)
    elif options["method"] == "paper":
        diagnoses = diagnose_as_paper(raster, choices, options["band_step"])
    else:
        diagnoses = diagnose(raster, choices)
    report = destripe_scene(task.scene, diagnoses, task.output, options["dither"])
    if "save_corrections" in task.side:
        task.side["save_corrections"].write_corrections(corrections_of(diagnoses))
    if "plot" in task.side:
        from satcli.plots.radiometry import plot_destriping

        plot_destriping(task.scene.name, raster, open_raster(task.output.path), report, task.side["plot"])
    return report


@shared.subcommand("destripe")
@click.option(
    "--method",
    type=click.Choice(["default", "paper"]),
    default="default",
    help="paper is the KITSAT-1 paper's two equations, and nothing else.",
)
@click.option(
    "--force",
    type=click.Choice(_REPAIRS),
    multiple=True,
    help="Make this repair on weaker evidence, or none. May be repeated.",
)
@click.option(
    "--skip",
    type=click.Choice([*_REPAIRS, "periodic", "dropped", "dead"]),
    multiple=True,
    help="Never make this repair. May be repeated.",
)
@click.option(
    "--direction",
    type=click.Choice(["rows", "columns"]),
    help="Which way the stripes run.  [default: both are examined]",
)
@click.option(
    "--period", type=click.IntRange(2, 512), help="Force periodic stripes of this many lines.  [default: found]"
)
@click.option(
    "--band-step",
    type=shared.POSITIVE,
    metavar="VALUE",
    help="The paper's threshold T for a white band.  [default: 3 % of the range]",
)
@click.option(
    "--dither/--no-dither",
    default=True,
    help="In whole numbers, round faint corrections up and down by turns, so that they take effect.",
)
@shared.file("--corrections", "Apply these saved detector corrections, instead of measuring any.")
@click.option(
    "--save-corrections",
    type=shared.PATH,
    metavar="PATH",
    help="Write the detector corrections to this .json, or into this folder.",
)
@shared.plot
@shared.raster_format
@shared.batch
def command(**options: Any) -> int:
    """Find and repair stripes, bands and lost lines, and leave all else alone.

    A band with no fault comes out bit for bit the same. The data type, no data, saturated pixels, mean brightness
    and sensor model are kept.

    \b
    Example:
      satcli destripe sample_data/kitsat1.tif --plot out/destripe.png -o out/ -v
    """
    from satcli.cli.batch import run_batch
    from satcli.io.rasters.writers import RASTER_SUFFIXES

    if both := set(options["force"]) & set(options["skip"]):
        raise click.UsageError(f"{both.pop()} is both forced and skipped")
    return run_batch("destripe", RASTER_SUFFIXES, work, options)
