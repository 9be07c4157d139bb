from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task


def work(task: Task) -> Report:
    from satcli.arrays import Window
    from satcli.quality.measurement import measure
    from satcli.scene.scene import open_scene

    scene, options = task.scene, task.options
    band = options["band"] and scene.raster.band_index(options["band"])
    reference = options["reference"] and open_scene(options["reference"]).raster
    report = measure(scene.raster, band, options["window"] and Window(*options["window"]), reference)
    if "plot" in task.side:
        from satcli.plots.quality import plot_measurement

        plot_measurement(scene, report, task.side["plot"])
    task.output.write_model(scene, report)
    return report


@shared.subcommand("measure-quality")
@click.option(
    "--window",
    type=shared.Numbers(4, each=click.IntRange(0)),
    metavar="COL,ROW,WIDTH,HEIGHT",
    help="Measure the edge in this window.  [default: edges are found]",
)
@shared.file("--reference", "The true picture on the same grid, for NMSE and PSNR.")
@shared.band
@shared.plot
@shared.batch
def command(**options: Any) -> int:
    """Measure sharpness by slanted edges, and noise in flat areas.

    Writes a sidecar with the report, from which restore can take the measured curve; -v or --json shows the figures.
    A colour picture is measured in luminance. A window with no usable edge exits 4.

    \b
    Example:
      satcli simulate-quality sample_data/town.tif --mtf 0.15 --snr 200 --oversampling 3 -o out/soft.tif
      satcli measure-quality out/soft.tif --plot out/edges.png -o out/ -v
    """
    from satcli.cli.batch import run_batch

    return run_batch("measure-quality", (".json",), work, options)
