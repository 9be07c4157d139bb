from functools import partial
from pathlib import Path
from typing import Any

import click

import satcli
from satcli import choices
from satcli.cli import log_options
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation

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


@shared.subcommand("init")
@click.option(
    "--sensor",
    metavar="NAME",
    help="A frame camera's file, kitsat1-wide, kitsat1-narrow, "
    "or for a full disk goes-east, goes-west, himawari, gk2a, mtsat or meteosat.",
)
@shared.file("--model-from", "Take the model of this scene, RPC file or vendor header.")
@click.option(
    "--origin",
    type=shared.Numbers(2),
    metavar="COL,ROW",
    help="The image is a part that starts at this pixel of the model's.",
)
@click.option(
    "--reduction",
    type=shared.Numbers(1, 2, each=shared.POSITIVE),
    metavar="FACTOR[,FACTOR]",
    help="The image was reduced by this factor, or by one for columns and one for rows.",
)
@click.option("--type", metavar="TYPE", help="The kind of model.  [default: what the flags imply]")
@shared.together(
    *(click.option("--" + key.replace("_", "-"), type=shared.NUMBER, help=text) for key, text in _FIELDS.items())
)
@click.option("--sweep", type=shared.choice(choices.Sweep), help="Geostationary: x for GOES-R, y for all others.")
@click.option("--focal-mm", type=shared.POSITIVE, help="Frame: the focal length, with --pitch-um.")
@click.option("--pitch-um", type=shared.POSITIVE, help="Frame: the distance between pixels on the sensor.")
@click.option(
    "--position-sigma-m",
    type=shared.POSITIVE,
    help="Frame: how well each axis of the position is known.  [default: from --tle or --ephemeris]",
)
@click.option(
    "--exif", is_flag=True, help="Frame: take the position, time and focal length from the photo, unless given."
)
@shared.time("--time", "Frame: when the picture was taken, for --tle or --ephemeris. End it with Z for UTC.")
@log_options.logs
@shared.crs("Map: the CRS.")
@click.option("--geotransform", type=shared.Numbers(6), metavar="SIX,NUMBERS", help="Map: GDAL's geotransform.")
@shared.pairs("--set", "set", "Any other key of the model, with a JSON value. May be repeated.")
@shared.size("The image's size, for a scene without pixels.")
@shared.batch
def command(
    run: Invocation,
    sensor: str | None,
    model_from: Path | None,
    origin: tuple[float, ...] | None,
    reduction: tuple[float, ...] | None,
    type: str | None,
    sub_lon_deg: float | None,
    step_rad: float | None,
    focal_px: float | None,
    lat_deg: float | None,
    lon_deg: float | None,
    height_m: float | None,
    centre_col: float | None,
    centre_row: float | None,
    roll_deg: float | None,
    pitch_deg: float | None,
    yaw_deg: float | None,
    sweep: choices.Sweep | None,
    focal_mm: float | None,
    pitch_um: float | None,
    position_sigma_m: float | None,
    exif: bool,
    time: str | None,
    crs: str | None,
    geotransform: tuple[float, ...] | None,
    set: dict[str, str],
    size: tuple[int, ...] | None,
    **logs: Any,
) -> None:
    """Give images a sensor model, from flags, a preset or another file.

    Writes a sidecar that points to the image. Name it IMAGE.json with -o, and the image opens with it from
    then on. With --size and no image, it makes a scene without pixels. Flags alone change the scene's own model.
    A frame camera can take its position and angles from its satellite's logs.

    \b
    Example:
      satcli init sample_data/disk.tif --sensor gk2a -o out/fresh.json
    """
    call = partial(
        satcli.init,
        sensor=sensor,
        model_from=model_from,
        origin=origin,
        reduction=reduction[0] if reduction and len(reduction) == 1 else reduction,
        type=type,
        sub_lon_deg=sub_lon_deg,
        step_rad=step_rad,
        focal_px=focal_px,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        height_m=height_m,
        centre_col=centre_col,
        centre_row=centre_row,
        roll_deg=roll_deg,
        pitch_deg=pitch_deg,
        yaw_deg=yaw_deg,
        sweep=sweep,
        focal_mm=focal_mm,
        pitch_um=pitch_um,
        position_sigma_m=position_sigma_m,
        exif=exif,
        time=time,
        crs=crs,
        geotransform=geotransform,
        set=shared.json_values(set),
        size=size,
        **logs,
    )
    if size and not run.sources:
        run.once(partial(call, name=run.name))
    else:
        run.each(call)
