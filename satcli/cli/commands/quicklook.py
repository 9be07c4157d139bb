from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task


def work(task: Task) -> Report:
    from satcli.plots.quicklook import draw_quicklook

    options = task.options
    bands = options["bands"] and [task.scene.raster.band_index(number) for number in options["bands"]]
    return draw_quicklook(
        task.scene,
        task.output,
        options["max_size"],
        bands,
        options["stretch"],
        options["coastline"],
        options["graticule"],
    )


@shared.subcommand("quicklook")
@click.option(
    "--max-size",
    type=click.IntRange(16, 16_000),
    default=1400,
    metavar="PX",
    help="The picture's longest side at most.",
)
@click.option(
    "--band",
    "bands",
    type=shared.Numbers(1, 3, each=click.IntRange(1)),
    metavar="N|R,G,B",
    help="The band or bands to show, counted from 1.  [default: colour if there is any]",
)
@click.option(
    "--stretch",
    type=shared.Numbers(2, each=shared.Number(0, 100)),
    default="2,98",
    metavar="LOW,HIGH",
    help="The percentiles shown as black and white.",
)
@click.option("--coastline/--no-coastline", default=True, help="Draw the shore where the model puts it.")
@click.option("--graticule/--no-graticule", default=True, help="Draw meridians and parallels.")
@shared.batch
def command(**options: Any) -> int:
    """Draw scenes as PNG, with coastline and graticule.

    Raw scenes are drawn as they are stored, with the lines placed by their model, so a navigation error shows at once.

    \b
    Example:
      satcli quicklook sample_data/disk.tif -o out/disk.png
    """
    from satcli.cli.batch import run_batch

    if options["stretch"][0] >= options["stretch"][1]:
        raise click.UsageError("--stretch needs the lower percentile first")
    return run_batch("quicklook", (".png",), work, options)
