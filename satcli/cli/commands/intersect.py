from functools import partial
from pathlib import Path

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation
from satcli.cli.points import points_input, print_points


@shared.subcommand("intersect")
@shared.file("--points", "A table of id,image,col,row, one row for each ray.  [default: standard input]")
@click.option(
    "--method",
    type=shared.choice(choices.IntersectionMethod),
    default="least-squares",
    help="Least squares in the images, or the midpoint between the rays, as Seo and Lim take it.",
)
@click.option(
    "--min-angle-deg", type=shared.Number(0, 90), default=2.0, help="Flag points whose rays converge by less."
)
@shared.sigma_px
@shared.crs("Also give x,y in this CRS, and z if it has a vertical part. The table's own x,y,z are read in it.")
@shared.geoid
@shared.point_io
def command(
    run: Invocation,
    points: Path | None,
    method: choices.IntersectionMethod,
    min_angle_deg: float,
    sigma_px: float,
    crs: str | None,
    geoid: Path | None,
) -> None:
    """Find ground points from their pixels in two or more scenes.

    Prints id,lon,lat,height with each point's miss distance, convergence angle, residual and standard deviations.
    Where the table has true lon,lat,height too, it adds the errors, and the report gives their RMSE.

    The midpoint is that of Seo and Lim, "A Study on the Analysis of Geo-Accuracy with KOMPSAT-1 EOC Pass Imagery".

    \b
    Example:
      satcli intersect sample_data/left.json sample_data/right.json --points sample_data/check.csv -v
    """
    call = partial(
        satcli.intersect,
        points=points_input(run, points),
        method=method,
        min_angle_deg=min_angle_deg,
        sigma_px=sigma_px,
        crs=crs,
        geoid=geoid,
    )
    if scenes := run.all_scenes():
        print_points(run, partial(call, scenes))
