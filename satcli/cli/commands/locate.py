from functools import partial
from pathlib import Path

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation
from satcli.cli.points import only_scene, points_input, print_points


@shared.subcommand("locate")
@shared.file("--points", "A table with col,row and optionally height.  [default: standard input]")
@shared.crs("Also give x,y in this CRS, and z if it has a vertical part.")
@shared.terrain
@shared.point_io
def command(
    run: Invocation,
    points: Path | None,
    crs: str | None,
    dem: tuple[Path, ...],
    dem_heights: choices.HeightReference | None,
    geoid: Path | None,
    height_m: float | None,
) -> None:
    """Find the ground position of pixels.

    Adds lon,lat,height to a table, and keeps its other columns. The centre of the first pixel is 0,0.
    Heights come from --dem, else from the table, else from --height. A pixel that sees no ground gets empty cells.

    \b
    Example:
      printf 'col,row\\n500,300\\n' | satcli locate sample_data/disk.tif
    """
    call = partial(
        satcli.locate,
        points=points_input(run, points),
        crs=crs,
        dem=dem,
        dem_heights=dem_heights,
        geoid=geoid,
        height_m=height_m,
    )
    if scene := only_scene(run):
        print_points(run, partial(call, scene))
