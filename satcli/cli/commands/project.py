from typing import Any

from satcli.cli import options as shared


@shared.subcommand("project")
@shared.file("--points", "A table with lon,lat and optionally height.  [default: standard input]")
@shared.crs("Read x,y and optionally z in this CRS, instead of lon,lat.")
@shared.terrain
@shared.point_io
def command(**options: Any) -> None:
    """Find the pixels that see ground points.

    Adds col,row to a table, and keeps its other columns. The centre of the first pixel is 0,0.
    Heights come from --dem, else from the table, else from --height. A point out of the sensor's sight gets empty cells.

    \b
    Example:
      printf 'name,lon,lat\\nDaejeon,127.38,36.35\\n' | satcli project sample_data/disk.tif
    """
    from satcli.api.points import PointConverter
    from satcli.cli.points import convert_points

    convert_points("project", options, PointConverter.project)
