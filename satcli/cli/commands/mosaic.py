from functools import partial
from typing import Any

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("mosaic")
@click.option(
    "--overlap",
    type=shared.choice(choices.Overlap),
    help="Where scenes overlap: blend them, or take the first given, the last, or the one seen most nearly from above.  "
    "[default: feather; first for a palette]",
)
@click.option(
    "--balance", is_flag=True, help="Fit gains and offsets over all overlaps. The first scene keeps its values."
)
@click.option("--save-sources", metavar="PATH", help="Write a raster of which scene gave each pixel, counted from 1.")
@shared.grid("the maps' own if they share one, else UTM or what suits", "the finest scene's", "all the scenes")
@shared.mapping
@shared.terrain
@shared.raster_format
@shared.joint
@shared.skip_existing
def command(run: Invocation, **options: Any) -> None:
    """Put several scenes onto one map grid.

    They may be maps, or raw scenes of any model, and each is resampled once. Outside the overlaps the result is rectify's.
    Scenes with different bands or units are refused.

    \b
    Example:
      satcli mosaic sample_data/fore.tif sample_data/aft.tif --dem sample_data/hills.tif --balance -o out/mosaic.tif
    """
    run.together(partial(satcli.mosaic, **options))
