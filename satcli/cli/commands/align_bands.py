from functools import partial
from typing import Any

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("align-bands")
@click.option(
    "--reference-band",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="The band that stays where it is, counted from 1 through all the files.",
)
@click.option(
    "--warp",
    type=shared.choice(choices.WarpKind),
    default="auto",
    help="How a band may move. wobble follows a pushbroom from row to row; auto takes the smallest that the matches support.",
)
@click.option(
    "--search",
    "search_px",
    type=click.IntRange(2, 1500),
    default=100,
    metavar="PX",
    help="The largest offset looked for.",
)
@click.option(
    "--resampling", type=shared.choice(choices.Resampling), default="cubic", help="How pixels are interpolated."
)
@shared.nodata
@shared.raster_format
@shared.joint
@shared.skip_existing
def command(run: Invocation, **options: Any) -> None:
    """Bring the bands of a raw scene onto one of them.

    Give one scene of several bands, or one file a band. No sensor model is needed, and contrast may be inverted, as
    between red and near infrared. Each band is resampled once and its residual is reported. If a band cannot be matched
    it exits 4.

    \b
    Example:
      satcli align-bands sample_data/bands.tif --reference-band 2 -o out/ -v
    """
    run.together(partial(satcli.align_bands, **options))
