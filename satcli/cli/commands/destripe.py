from functools import partial
from typing import Any

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("destripe")
@click.option(
    "--method",
    type=shared.choice(choices.PaperOrDefault),
    default="default",
    help="paper only interpolates white bars and levels the odd rows, as in Lee et al. (1996).",
)
@click.option(
    "--force",
    type=shared.choice(choices.ForcedRepair),
    multiple=True,
    help="Make this repair on weaker evidence, or none. May be repeated.",
)
@click.option(
    "--skip",
    type=shared.choice(choices.SkippedRepair),
    multiple=True,
    help="Never make this repair. May be repeated.",
)
@click.option(
    "--direction",
    type=shared.choice(choices.Direction),
    help="Which way the stripes run.  [default: any angle is examined]",
)
@click.option(
    "--period", type=click.IntRange(2, 512), help="Force periodic stripes of this many lines.  [default: found]"
)
@click.option(
    "--angle-deg",
    type=shared.Number(-180, 180),
    help="Force stripes at about this angle, anticlockwise from the rows.  [default: found]",
)
@click.option(
    "--band-step",
    type=shared.POSITIVE,
    metavar="VALUE",
    help="With --method paper: the step between rows that marks a white bar.  [default: 3 % of the range]",
)
@click.option(
    "--dither/--no-dither",
    default=True,
    help="In whole numbers, round faint corrections up and down by turns, so that they take effect.",
)
@shared.file("--corrections", "Apply these saved detector corrections, instead of measuring any.")
@click.option(
    "--save-corrections",
    metavar="PATH",
    help="Write the detector corrections to this .json, or into this folder.",
)
@shared.bands
@shared.plot
@shared.raster_format
@shared.batch
def command(run: Invocation, **options: Any) -> None:
    """Find and repair stripes, bright or dark bars, and lost lines.

    A band in which no fault is found comes out unchanged. What may be ground or resampling is left alone, and listed
    in the report as skipped. The data type, no data, saturated pixels, mean brightness and sensor model are kept.

    The paper is Lee, Kim, Lee and Choi (1996), "Preprocessing of the KITSAT-1 CCD Earth Images".

    \b
    Example:
      satcli destripe sample_data/kitsat1.tif --plot out/destripe.png -o out/ -v
    """
    run.each(partial(satcli.destripe, **options))
