from functools import partial
from typing import Any

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("calibrate")
@click.option("--to", type=shared.choice(choices.Quantity), required=True, help="What the counts become.")
@shared.file("--metadata", "The Landsat MTL, DIMAP header or Maxar XML or IMD.  [default: the one beside the image]")
@shared.per_band("--gain", "Your own gains: value = gain × count + offset.")
@shared.per_band("--offset", "Your own offsets.  [default: 0]")
@shared.per_band(
    "--solar-irradiance", "In W m-2 um-1 at 1 AU, for reflectance. --gain then gives radiance.", shared.POSITIVE
)
@shared.per_band("--thermal-constants", "K1,K2 of each band, for kelvin. --gain then gives radiance.", shared.POSITIVE)
@click.option(
    "--sun-elevation",
    "sun_elevation_deg",
    type=shared.Number(0, 90, min_open=True),
    metavar="DEGREES",
    help="For the whole scene; 90 leaves the Sun's angle in.  [default: the header's, else each pixel's own]",
)
@shared.time("--time", "When the scene was taken, for the Sun's distance and each pixel's elevation.")
@shared.raster_format
@shared.batch
def command(run: Invocation, **options: Any) -> None:
    """Turn counts into radiance, reflectance or kelvin.

    Reflectance is at the top of the atmosphere, and kelvin is brightness temperature. The coefficients come from a Landsat
    MTL, a DIMAP or Maxar header, an xRIT table, or an ABI or GK-2A file. If one is missing it exits 3. The output is
    float32 with units on its bands, and keeps the sensor model.

    \b
    Example:
      satcli calibrate sample_data/town.tif --to radiance --gain 0.05 --offset -0.4 -o out/
    """
    run.each(partial(satcli.calibrate, **options))
