from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task

# Each of these flags sets the model's key of the same name.
_FIELDS = {
    "sub_lon_deg": "Geostationary: the satellite's longitude.",
    "step_rad": "Geostationary: one pixel's angle; negative for an image stored south-up and east-left.",
    "focal_px": "Frame: the focal length.",
    "lat_deg": "Frame: the camera's latitude.",
    "lon_deg": "Frame: its longitude.",
    "height_m": "Frame: its height above the ellipsoid.",
    "centre_col": "The column of the sub-satellite point or principal point.  [default: the middle]",
    "centre_row": "Its row.  [default: the middle]",
    "roll_deg": "The attitude's roll.",
    "pitch_deg": "Its pitch.",
    "yaw_deg": "Its yaw. A frame without one has unknown yaw.",
}


def work(task: Task) -> Report:
    from satcli.scene.describe import describe_geometry
    from satcli.scene.new_model import new_model

    options, scene = task.options, task.scene
    keys = (*_FIELDS, "type", "sweep", "crs", "geotransform")
    fields = {key: options[key] for key in keys if options[key] is not None}
    fields |= shared.json_values(options["set"])
    if options["tle"]:
        from satcli.io.tables.logs import position_from_tle

        fields = position_from_tle(options["tle"], options["time"]) | fields
    scene = replace(scene, stated_size=options["size"] or scene.stated_size)
    model = new_model(scene, fields, options["sensor"], options["model_from"])
    if options["origin"] or options["reduction"]:
        first_col, first_row = options["origin"] or (0, 0)
        model = model.cropped(first_col, first_row, options["reduction"] or 1)
    scene = replace(scene, model=model)
    report = describe_geometry(model, scene.size)
    task.output.write_model(scene, report)
    return report


@shared.subcommand("init")
@click.option(
    "--sensor",
    metavar="NAME",
    help="kitsat1-wide, kitsat1-narrow, or for a full disk goes-east, goes-west, himawari, gk2a, mtsat or meteosat.",
)
@shared.file("--model-from", "Take the model of this scene, RPC file or vendor header.")
@click.option(
    "--origin",
    type=shared.Numbers(2),
    metavar="COL,ROW",
    help="The image is a part that starts at this pixel of the model's.",
)
@click.option("--reduction", type=shared.POSITIVE, metavar="FACTOR", help="The image was reduced by this factor.")
@click.option("--type", metavar="TYPE", help="The kind of model.  [default: what the flags imply]")
@shared.together(
    *(click.option("--" + key.replace("_", "-"), type=shared.NUMBER, help=text) for key, text in _FIELDS.items())
)
@click.option("--sweep", type=click.Choice(["x", "y"]), help="Geostationary: x for GOES-R, y for all others.")
@shared.tle
@shared.time("--time", "Frame: when the picture was taken, for --tle.")
@shared.crs("Map: the CRS.")
@click.option("--geotransform", type=shared.Numbers(6), metavar="SIX,NUMBERS", help="Map: GDAL's geotransform.")
@shared.pairs("--set", "set", "Any other key of the model, with a JSON value. May be repeated.")
@shared.size("The image's size, for a scene without pixels.")
@shared.batch
def command(**options: Any) -> int:
    """Give images a sensor model, from flags, a preset or another file.

    Writes a sidecar that points to the image. Name it IMAGE.json with -o, and the image opens with it from
    then on. With --size and no image, it makes a scene without pixels. Flags alone change the scene's own model.

    \b
    Example:
      satcli init sample_data/disk.tif --sensor gk2a -o out/fresh.json
    """
    from satcli.cli.batch import run_batch

    if bool(options["tle"]) != bool(options["time"]):
        raise click.UsageError("--tle and --time go together")
    return run_batch("init", (".json",), work, options, name_without_pixels=options["size"] and "scene")
