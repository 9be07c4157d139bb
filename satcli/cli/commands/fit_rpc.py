from functools import partial

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("fit-rpc")
@click.option(
    "--format",
    type=shared.choice(choices.RpcFormat),
    help="A VRT over the pixels, an .RPB or an _RPC.TXT.  [default: by -o, else vrt]",
)
@shared.height_range("The ellipsoidal heights that the RPC must serve.  [default: an RPC's own, else -200,4500]")
@click.option(
    "--max-error",
    "max_error_px",
    type=shared.POSITIVE,
    default=5.0,
    metavar="PX",
    help="Refuse an RPC with a larger RMS error.",
)
@shared.batch
def command(
    run: Invocation, format: choices.RpcFormat | None, height_range_m: tuple[float, ...] | None, max_error_px: float
) -> None:
    """Fit an RPC to any model, for GDAL and QGIS.

    The error is measured on a grid that the fit did not use. Plain gdalwarp -rpc opens the VRT.

    \b
    Example:
      satcli fit-orbit --ephemeris sample_data/ephemeris.csv --attitude sample_data/attitude.csv \\
        --sensor kompsat1-eoc --first-line-time 2026-03-20T02:00:20Z --rows 1000 -o out/pass.json |
        satcli fit-rpc -o out/pass.RPB
    """
    call = partial(satcli.fit_rpc, format=format, height_range_m=height_range_m, max_error_px=max_error_px)
    run.each(call)
