from typing import Any

from satcli.cli import options as shared


@shared.subcommand("locate")
@shared.file("--points", "A table with col,row and optionally height.  [default: standard input]")
@shared.crs("Also give x,y in this CRS, and z if it has a vertical part.")
@shared.terrain
@shared.point_io
def command(**options: Any) -> None:
    """Find the ground position of pixels.

    Adds lon,lat,height to a table, and keeps its other columns. The centre of the first pixel is 0,0.
    Heights come from --dem, else from the table, else from --height. A pixel that sees no ground gets empty cells.

    \b
    Example:
      printf 'col,row\\n500,300\\n' | satcli locate sample_data/disk.tif
    """
    from satcli.api.points import PointConverter
    from satcli.cli.points import convert_points

    convert_points("locate", options, PointConverter.locate)
