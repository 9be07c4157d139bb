from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task

_SUFFIXES = {"vrt": (".vrt",), "rpb": (".RPB",), "txt": ("_RPC.TXT", ".txt", ".rpc")}
_NOTICEABLE_PX = 0.1


def work(task: Task) -> Report:
    from satcli.adjustment.rpc_fit import fit_rpc
    from satcli.errors import NoAnswerError
    from satcli.notices import warn
    from satcli.scene.rpc_output import write_rpc

    scene, options = task.scene, task.options
    rpc, report = fit_rpc(scene.require_model(), scene.require_size(), options["height_range"])
    finding = f"the RPC misses the model by {report['rms_px']:.2f} px RMS and {report['max_px']:.2f} px at worst"
    if not report["rms_px"] <= options["max_error"]:
        raise NoAnswerError(
            f"{finding}: it cannot describe a very long strip, a wide view or strong jitter. "
            "Use the model itself, or raise --max-error"
        )
    if report["rms_px"] > _NOTICEABLE_PX:
        warn(f"{scene.name}: {finding}; an RPC cannot follow attitude jitter or a very long strip")
    write_rpc(scene, rpc, task.output, report)
    return report


@shared.subcommand("fit-rpc")
@click.option(
    "--format",
    type=click.Choice(list(_SUFFIXES)),
    help="A VRT over the pixels, an .RPB or an _RPC.TXT.  [default: by -o, else vrt]",
)
@shared.height_range("The ellipsoidal heights that the RPC must serve.  [default: an RPC's own, else -200,4500]")
@click.option(
    "--max-error", type=shared.POSITIVE, default=5.0, metavar="PX", help="Refuse an RPC with a larger RMS error."
)
@shared.batch
def command(**options: Any) -> int:
    """Fit an RPC to any model, for GDAL and QGIS.

    The error is measured on a grid that the fit did not use. Plain gdalwarp -rpc opens the VRT.

    \b
    Example:
      satcli fit-orbit --ephemeris sample_data/ephemeris.csv --attitude sample_data/attitude.csv \\
        --sensor kompsat1-eoc --first-line-time 2026-03-20T02:00:20Z --rows 1000 -o out/pass.json |
        satcli fit-rpc -o out/pass.RPB
    """
    from satcli.cli.batch import run_batch

    suffixes = _SUFFIXES.get(options["format"]) or tuple(suffix for group in _SUFFIXES.values() for suffix in group)
    return run_batch("fit-rpc", suffixes, work, options)
