from typing import Any

import click

from satcli.cli import options as shared


@shared.subcommand("match")
@shared.file("--reference", "An orthoimage to match against, which gives control points instead of tie points.")
@click.option(
    "--count", type=click.IntRange(10, 100_000), default=2000, help="About how many places to try in each pair."
)
@shared.search("500")
@shared.chip
@click.option("--min-score", type=shared.FRACTION, default=0.6, help="The lowest correlation accepted.")
@shared.height_range("The heights to search when there is no DEM.  [default: an RPC's own, else -100,4000]")
@shared.band
@shared.terrain
@shared.seed
@shared.point_io
def command(**options: Any) -> None:
    """Find tie points between overlapping scenes, guided by their models.

    Prints id,image,col,row, with lon,lat,height too under --reference. The table goes straight into bundle-adjust and intersect.

    \b
    Example:
      satcli rectify sample_data/disk.tif --crs EPSG:4326 --res 0.15 -o out/reference.tif
      satcli match sample_data/disk.tif --reference out/reference.tif --count 200 -o out/control.csv
    """
    from satcli.cli.batch import Run
    from satcli.cli.points import deliver
    from satcli.cli.terrain import terrain_from
    from satcli.matching.ties import MatchOptions, control_points, tie_points
    from satcli.scene.scene import open_scene

    run = Run.take(options)
    if not (scenes := run.all_scenes(least=1 if options["reference"] else 2)):
        return
    terrain = terrain_from(options, scenes[0].require_model())
    settings = MatchOptions(
        options["count"], options["chip_px"] or 21, options["search_px"] or 500, options["min_score"],
        options["height_range"], options["band"] or 1, options["seed"],
    )  # fmt: skip
    if options["reference"]:
        table, report = control_points(scenes, open_scene(options["reference"]), terrain, settings)
    else:
        table, report = tie_points(scenes, terrain, settings)
    deliver(run, "match", scenes, options, [table], report)
