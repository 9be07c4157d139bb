from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task


def work(task: Task) -> Report:
    from satcli.cli.terrain import terrain_from
    from satcli.resampling.grid import choose_grid, grid_like
    from satcli.resampling.rectify import rectify_scene
    from satcli.scene.scene import open_scene

    options = task.options
    terrain = terrain_from(options, task.scene.require_model())
    res = options["res"] and (options["res"][0], options["res"][-1])
    like = options["like"] and grid_like(open_scene(options["like"]))
    grid = choose_grid(task.scene, terrain, options["crs"], res, options["bounds"], like)
    return rectify_scene(task.scene, task.output, grid, terrain, options["resampling"], options["nodata"])


@shared.subcommand("rectify")
@shared.crs("The map's CRS.  [default: the ideal fixed grid if geostationary, a map's own, else UTM or what suits]")
@click.option(
    "--res",
    type=shared.Numbers(1, 2, each=shared.POSITIVE),
    metavar="X[,Y]",
    help="Pixel size in the CRS's units.  [default: the scene's own]",
)
@click.option(
    "--bounds",
    type=shared.Numbers(4),
    metavar="W,S,E,N",
    help="The map's edges in the CRS's units.  [default: the footprint]",
)
@shared.file("--like", "Copy the grid of this map.")
@click.option(
    "--resampling",
    type=click.Choice(["nearest", "bilinear", "cubic"]),
    help="The kernel.  [default: cubic; nearest for a palette]",
)
@click.option(
    "--nodata",
    type=float,
    help="The value for empty pixels.  [default: the scene's own, else NaN or the type's lowest]",
)
@shared.terrain
@shared.raster_format
@shared.batch
def command(**options: Any) -> int:
    """Resample scenes onto a map grid, over terrain.

    Writes GeoTIFF, or HDF5 if the output's name ends in .h5 or .nc. Bilinear and cubic filter the
    scene first wherever the map shrinks it. Places with no DEM height are left empty unless --height is given.

    \b
    Example:
      satcli rectify sample_data/disk.tif --crs EPSG:4326 --bounds 110,20,150,50 --res 0.1 -o out/korea.tif
    """
    from satcli.cli.batch import run_batch
    from satcli.io.rasters.writers import RASTER_SUFFIXES

    return run_batch("rectify", RASTER_SUFFIXES, work, options)
