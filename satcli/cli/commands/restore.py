from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task


def work(task: Task) -> Report:
    from satcli.errors import BadInputError
    from satcli.quality.design import load_design
    from satcli.quality.mtf import system_mtf
    from satcli.quality.restoration import mtf_of_scene, read_curve, restore_scene

    options = task.options
    mtf = (
        read_curve(options["curve"])
        if options["curve"]
        else system_mtf(load_design(options["design"], {}), options["mtf"])
    )
    if options["design"] and not mtf:
        raise BadInputError(f"{options['design']}: has no [optics], and so no MTF")
    return restore_scene(task.scene, task.output, mtf or mtf_of_scene(task.scene), options["snr"])


@shared.subcommand("restore")
@shared.design
@shared.mtf
@shared.file("--curve", "A measured MTF: the sidecar of measure-quality, or a table of cycles_px,mtf.")
@shared.snr("The ratio of RMS signal to RMS noise.  [default: the sidecar's, else measured]")
@shared.raster_format
@shared.batch
def command(**options: Any) -> int:
    """Undo a camera's blur with a Wiener filter, and report the noise gain.

    With no MTF given, it uses the one that simulate-quality or measure-quality left in the scene's sidecar.

    \b
    Example:
      satcli simulate-quality sample_data/town.tif --mtf 0.15 --snr 100 -o out/ | satcli restore -o out/ -v
    """
    from satcli.cli.batch import run_batch
    from satcli.io.rasters.writers import RASTER_SUFFIXES

    if sum(options[key] is not None for key in ("design", "mtf", "curve")) > 1:
        raise click.UsageError("give only one of --design, --mtf and --curve")
    return run_batch("restore", RASTER_SUFFIXES, work, options)
