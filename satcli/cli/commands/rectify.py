from functools import partial
from pathlib import Path

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("rectify")
@shared.grid(
    "the ideal fixed grid if geostationary, a map's own, else UTM or what suits", "the scene's own", "the footprint"
)
@click.option(
    "--resampling",
    type=shared.choice(choices.Resampling),
    help="The kernel.  [default: cubic; nearest for a palette; bilinear for overlapping scans]",
)
@click.option(
    "--nodata",
    type=float,
    help="The value for empty pixels.  [default: the scene's own, else NaN or the type's lowest]",
)
@click.option("--hide-occluded", is_flag=True, help="Leave empty the ground that the DEM's buildings and ridges hide.")
@shared.terrain
@shared.raster_format
@shared.batch
def command(
    run: Invocation,
    crs: str | None,
    res: tuple[float, ...] | None,
    bounds: tuple[float, ...] | None,
    like: Path | None,
    resampling: choices.Resampling | None,
    nodata: float | None,
    hide_occluded: bool,
    dem: tuple[Path, ...],
    dem_heights: choices.HeightReference | None,
    geoid: Path | None,
    height_m: float | None,
    co: dict[str, str],
    cog: bool,
) -> None:
    """Resample scenes onto a map grid, over terrain.

    Writes GeoTIFF, or HDF5 if the output's name ends in .h5 or .nc. Bilinear and cubic filter the
    scene first wherever the map shrinks it. Places with no DEM height are left empty unless --height is given.

    \b
    Example:
      satcli rectify sample_data/disk.tif --crs EPSG:4326 --bounds 110,20,150,50 --res 0.1 -o out/korea.tif
    """
    call = partial(
        satcli.rectify,
        crs=crs,
        res=res,
        bounds=bounds,
        like=like,
        resampling=resampling,
        nodata=nodata,
        hide_occluded=hide_occluded,
        dem=dem,
        dem_heights=dem_heights,
        geoid=geoid,
        height_m=height_m,
        co=co,
        cog=cog,
    )
    run.each(call)
