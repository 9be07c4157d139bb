from functools import partial
from pathlib import Path

import click

import satcli
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("restore")
@shared.design
@shared.mtf
@shared.file("--curve", "A measured MTF: the sidecar of measure-quality, or a table of cycles_px,mtf.")
@shared.snr("The ratio of RMS signal to RMS noise.  [default: the sidecar's, else measured]")
@click.option("--accept-bound", is_flag=True, help="Undo a measured MTF even if it is only a lower bound.")
@shared.raster_format
@shared.batch
def command(
    run: Invocation,
    design: Path | None,
    mtf: float | None,
    curve: Path | None,
    snr: float | None,
    accept_bound: bool,
    co: dict[str, str],
    cog: bool,
) -> None:
    """Undo a camera's blur with a Wiener filter, and report the noise gain.

    With no MTF given, it uses the one that simulate-quality or measure-quality left in the scene's sidecar.

    \b
    Example:
      satcli simulate-quality sample_data/town.tif --mtf 0.15 --snr 100 -o out/ | satcli restore -o out/ -v
    """
    call = partial(
        satcli.restore, design=design, mtf=mtf, curve=curve, snr=snr, accept_bound=accept_bound, co=co, cog=cog
    )
    run.each(call)
