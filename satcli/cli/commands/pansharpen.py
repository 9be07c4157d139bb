from typing import Any

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("pansharpen", scenes="PAN MULTISPECTRAL...")
@click.option(
    "--method",
    type=shared.choice(choices.Sharpening),
    default="detail",
    help="detail adds the pan's detail with fitted gains, and keeps the bands' values. mtf also undoes their blur, "
    "which looks sharper and changes them a little. brovey scales them to the pan.",
)
@click.option("--align/--no-align", default=True, help="Measure and remove the offset that the models leave.")
@click.option(
    "--search",
    "search_px",
    type=click.IntRange(2, 1500),
    default=20,
    metavar="PX",
    help="The largest offset looked for, in the bands' pixels.",
)
@shared.nodata
@shared.terrain
@shared.raster_format
@shared.joint
@shared.skip_existing
def command(run: Invocation, **options: Any) -> None:
    """Give multispectral bands the detail of a panchromatic image.

    The pan comes first, then one scene of several bands or one file a band. They may be raw or map-projected. The result
    has the pan's pixels and model, so a raw one goes on to rectify. A DEM matters only if the two look from different
    places.

    \b
    Example:
      satcli pansharpen sample_data/pan.tif sample_data/colour.tif -o out/ -v
    """
    run.together(lambda scenes, **writing: satcli.pansharpen(scenes[0], scenes[1:], **options, **writing))
