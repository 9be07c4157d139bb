from functools import partial
from typing import Any

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("stereo")
@shared.grid("UTM or what suits", "the scenes' own", "their overlap")
@click.option(
    "--heights",
    type=shared.choice(choices.HeightReference),
    help="What the output counts from; geoid gives heights above sea level.  [default: ellipsoid]",
)
@click.option("--uncertainty", is_flag=True, help="Add a band of each height's standard deviation.")
@click.option("--fill-holes", is_flag=True, help="Interpolate where nothing matched, and add a band that is 1 there.")
@click.option("--point-cloud", metavar="PATH", help="Write the triangulated points to this .laz or .las too.")
@shared.file("--reference", "A DEM to compare with: a file, or a folder of tiles.")
@click.option(
    "--reference-heights",
    type=shared.choice(choices.HeightReference),
    help="What a reference with no vertical CRS counts from.  [default: geoid]",
)
@click.option("--remove-shift", is_flag=True, help="Move the surface onto the reference.")
@click.option(
    "--band", type=click.IntRange(1), help="The band to match, counted from 1.  [default: the mean of the first four]"
)
@shared.search("500")
@shared.height_range("Search only between these heights above the ellipsoid.  [default: found from the scenes]")
@shared.dem("A rough DEM, which only narrows the search: a file, or a folder of tiles. May be repeated.")
@shared.plot
@shared.raster_format
@shared.joint
@shared.parallel("Tiles")
@shared.skip_existing
def command(run: Invocation, **options: Any) -> None:
    """Make a surface model from two or more scenes of the same ground.

    Band 1 is the height above the ellipsoid, in a float GeoTIFF, or HDF5 if the output's name ends in .h5 or .nc. It goes
    straight into rectify --dem. The pointing between the views and the range of heights are found from the scenes.
    Water, shadow and hidden ground stay empty.

    \b
    Example:
      satcli stereo sample_data/fore.tif sample_data/aft.tif -o out/dsm.tif --plot out/dsm.png
    """
    with run.sharing_tiles():
        run.together(partial(satcli.stereo, **options))
