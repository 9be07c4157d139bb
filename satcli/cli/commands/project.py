from functools import partial
from pathlib import Path

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation
from satcli.cli.points import only_scene, points_input, print_points


@shared.subcommand("project")
@shared.file("--points", "A table with lon,lat and optionally height.  [default: standard input]")
@shared.crs("Read x,y and optionally z in this CRS, instead of lon,lat.")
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
    """Find the pixels that see ground points.

    Adds col,row to a table, and keeps its other columns. The centre of the first pixel is 0,0.
    Heights come from --dem, else from the table, else from --height. A point out of the sensor's sight gets empty cells.

    \b
    Example:
      printf 'name,lon,lat\\nDaejeon,127.38,36.35\\n' | satcli project sample_data/disk.tif
    """
    call = partial(
        satcli.project,
        points=points_input(run, points),
        crs=crs,
        dem=dem,
        dem_heights=dem_heights,
        geoid=geoid,
        height_m=height_m,
    )
    if scene := only_scene(run):
        print_points(run, partial(call, scene))
