from functools import partial
from typing import Any

import satcli
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("rectify")
@shared.grid(
    "the ideal fixed grid if geostationary, a map's own, else UTM or what suits", "the scene's own", "the footprint"
)
@shared.mapping
@shared.terrain
@shared.raster_format
@shared.batch
def command(run: Invocation, **options: Any) -> None:
    """Resample scenes onto a map grid, over terrain.

    Writes GeoTIFF, or HDF5 if the output's name ends in .h5 or .nc. Bilinear and cubic filter the
    scene first wherever the map shrinks it. Places with no DEM height are left empty unless --height is given.

    \b
    Example:
      satcli rectify sample_data/disk.tif --crs EPSG:4326 --bounds 110,20,150,50 --res 0.1 -o out/korea.tif
    """
    run.each(partial(satcli.rectify, **options))
