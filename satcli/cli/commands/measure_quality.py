from functools import partial
from pathlib import Path

import click

import satcli
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("measure-quality")
@click.option(
    "--window",
    type=shared.Numbers(4, each=click.IntRange(0)),
    metavar="COL,ROW,WIDTH,HEIGHT",
    help="Measure the edge in this window.  [default: edges are found]",
)
@shared.file("--reference", "The true picture on the same grid, for NMSE and PSNR.")
@shared.band("1, or the luminance of a colour picture")
@click.option(
    "--gamma", type=shared.Number(0.2, 5), help="The power that makes stored values linear, such as 2.2.  [default: 1]"
)
@shared.plot
@shared.batch
def command(
    run: Invocation,
    window: tuple[int, ...] | None,
    reference: Path | None,
    band: int | None,
    gamma: float | None,
    plot: str | None,
) -> None:
    """Measure sharpness by slanted edges, and noise in flat areas.

    Writes a sidecar with the report, from which restore can take the measured curve; -v or --json shows the figures.
    A colour picture is measured in luminance. Without a target, ordinary edges give a lower bound. A window with no
    usable edge exits 4.

    \b
    Example:
      satcli simulate-quality sample_data/town.tif --mtf 0.15 --snr 200 --oversampling 3 -o out/soft.tif
      satcli measure-quality out/soft.tif --plot out/edges.png -o out/ -v
    """
    call = partial(satcli.measure_quality, window=window, reference=reference, band=band, gamma=gamma, plot=plot)
    run.each(call)
