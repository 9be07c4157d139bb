from typing import Any

import click

from satcli.cli import options as shared


@shared.subcommand("intersect")
@shared.file("--points", "A table of id,image,col,row, one row for each ray.  [default: standard input]")
@click.option(
    "--method",
    type=click.Choice(["least-squares", "midpoint"]),
    default="least-squares",
    help="Least squares in the images, or the paper's midpoint between the rays.",
)
@click.option(
    "--min-angle-deg", type=shared.Number(0, 90), default=2.0, help="Flag points whose rays converge by less."
)
@shared.sigma_px
@shared.crs("Also give x,y in this CRS, and z if it has a vertical part.")
@shared.geoid
@shared.point_io
def command(**options: Any) -> None:
    """Find ground points from their pixels in two or more scenes.

    Prints id,lon,lat,height with each point's miss distance, convergence angle, residual and standard deviations.
    Where the table has true lon,lat,height too, it adds the errors, and the report gives their RMSE.

    \b
    Example:
      satcli intersect sample_data/left.json sample_data/right.json --points sample_data/check.csv -v
    """
    from satcli.adjustment.intersection import intersect_points
    from satcli.cli.batch import Run
    from satcli.cli.points import deliver, points_input
    from satcli.estimation.blocks import points_of
    from satcli.io.tables.control import NEEDS, observations_of
    from satcli.io.tables.ground import GroundSystem
    from satcli.io.tables.table import whole_table

    run = Run.take(options)
    with points_input(run, options["points"]) as (stream, label):
        if not (scenes := run.all_scenes(least=2)):
            return
        table = whole_table(stream, label, NEEDS)
    points = points_of(observations_of(table), scenes, options["sigma_px"])
    models = [scene.require_model() for scene in scenes]
    columns, report = intersect_points(models, points, options["method"], options["min_angle_deg"])
    if options["crs"]:
        columns += GroundSystem(options["crs"], "--crs", geoid=options["geoid"]).columns(
            *(c.numbers for c in columns[1:4])
        )
    deliver(run, "intersect", scenes, options, [columns], report)
