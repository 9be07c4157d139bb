from functools import partial

import click

import satcli
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("quicklook")
@click.option(
    "--max-size",
    "max_size_px",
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
@click.option(
    "--relief/--no-relief",
    default=None,
    help="Draw heights as shaded relief.  [default: for a surface model from stereo]",
)
@click.option("--coastline/--no-coastline", default=True, help="Draw the shore where the model puts it.")
@click.option("--graticule/--no-graticule", default=True, help="Draw meridians and parallels.")
@shared.batch
def command(
    run: Invocation,
    max_size_px: int,
    bands: tuple[int, ...] | None,
    stretch: tuple[float, ...],
    relief: bool | None,
    coastline: bool,
    graticule: bool,
) -> None:
    """Draw scenes as PNG, with coastline and graticule.

    Raw scenes are drawn as they are stored, with the lines placed by their model, so a navigation error shows at once.

    \b
    Example:
      satcli quicklook sample_data/disk.tif -o out/disk.png
    """
    call = partial(
        satcli.quicklook,
        max_size_px=max_size_px,
        bands=bands,
        stretch=stretch,
        relief=relief,
        coastline=coastline,
        graticule=graticule,
    )
    run.each(call)
