from functools import partial
from pathlib import Path
from typing import get_args

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation
from satcli.cli.points import print_columns

_STAGES = get_args(choices.SimulationStage)
# Each of these flags sets a key of the design.
_KEYS = {
    "altitude_km": "The orbit's height, which turns the geometry stage on.",
    "inclination_deg": "The orbit's inclination.  [default: 98]",
    "roll_deg": "Positive looks left.",
    "pitch_deg": "Positive looks forward.",
    "yaw_deg": "Positive turns to the right.",
    "compression": "The JPEG 2000 ratio, against the sensor's bit depth.",
}


def _stages(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    names = tuple(text.replace(" ", "").split(",")) if text else None
    if names and (not set(names) <= set(_STAGES) or len(set(names)) < len(names)):
        raise click.BadParameter(f"needs some of {','.join(_STAGES)}, each once")
    return names


@shared.subcommand("simulate-quality")
@shared.design
@shared.pairs("--set", "set", "Change a key of the design, such as optics.aperture_m=0.5. May be repeated.")
@click.option(
    "--stages",
    callback=_stages,
    metavar="LIST",
    help="Which stages run, and in what order.  [default: mtf,geometry,noise,compression]",
)
@shared.mtf
@shared.snr("Add noise to this ratio of RMS signal to RMS noise.")
@shared.together(
    *(click.option("--" + flag.replace("_", "-"), type=shared.NUMBER, help=text) for flag, text in _KEYS.items())
)
@click.option(
    "--gsd-m", type=shared.POSITIVE, help="The sensor's pixel at the nadir, without a design.  [default: the input's]"
)
@click.option(
    "--oversampling",
    type=shared.Number(1, 64),
    help="Input pixels to one sensor pixel.  [default: from their sizes, else 1]",
)
@click.option(
    "--kernel",
    type=click.IntRange(3, 513),
    metavar="SIDE",
    help="The blur kernel's side; Jo et al. use 11.  [default: 64 or more]",
)
@click.option(
    "--bits",
    type=click.IntRange(2, 16),
    help="The sensor's bit depth, for the ratio.  [default: the design's, else what the values need]",
)
@click.option(
    "--truth",
    is_flag=True,
    help="Write the true model and control points beside the output, even with no telemetry errors.",
)
@click.option(
    "--sweep", metavar="KEY=FIRST:LAST:COUNT", help="Print the budget as CSV over a range, or a list, of one key."
)
@shared.terrain
@shared.seed
@shared.plot
@shared.raster_format
@shared.batch
def command(
    run: Invocation,
    design: Path | None,
    set: dict[str, str],
    stages: tuple[choices.SimulationStage, ...] | None,
    mtf: float | None,
    snr: float | None,
    altitude_km: float | None,
    inclination_deg: float | None,
    roll_deg: float | None,
    pitch_deg: float | None,
    yaw_deg: float | None,
    compression: float | None,
    gsd_m: float | None,
    oversampling: float | None,
    kernel: int | None,
    bits: int | None,
    truth: bool,
    sweep: str | None,
    dem: tuple[Path, ...],
    dem_heights: choices.HeightReference | None,
    geoid: Path | None,
    height_m: float | None,
    seed: int,
    plot: str | None,
    co: dict[str, str],
    cog: bool,
) -> None:
    """Predict the picture that a camera would take, or its budget.

    Stages with nothing set are skipped. Each run reports the MTF, SNR and ratio asked for against those achieved.
    With --design and no scene it prints the design's budget alone: its pixel size, MTF, SNR and NIIRS, in a few lines on a
    terminal and with every key otherwise. To read scenes from standard input with --design, name - as the scene.

    The method is after Jo, Kim, Choi, Lee and Kim (2008), "A Study on the Simulation Method of Satellite Image Quality
    Considered Design, Manufacturing and Operation".

    \b
    Example:
      satcli simulate-quality --design sample_data/reference-camera.toml --plot out/budget.png
      satcli simulate-quality sample_data/town.tif --mtf 0.15 --snr 20 --compression 5.33 \\
        --altitude-km 685 --inclination-deg 100 --pitch-deg 30 --plot out/stages.png -o out/ -v
    """
    call = partial(
        satcli.simulate_quality,
        design=design,
        set=shared.json_values(set),
        stages=stages,
        mtf=mtf,
        snr=snr,
        altitude_km=altitude_km,
        inclination_deg=inclination_deg,
        roll_deg=roll_deg,
        pitch_deg=pitch_deg,
        yaw_deg=yaw_deg,
        compression=compression,
        gsd_m=gsd_m,
        oversampling=oversampling,
        kernel=kernel,
        bits=bits,
        truth=truth,
        sweep=sweep,
        dem=dem,
        dem_heights=dem_heights,
        geoid=geoid,
        height_m=height_m,
        seed=seed,
        plot=plot,
        co=co,
        cog=cog,
    )
    if design is None or run.sources or run.allow_empty:
        if sweep:
            raise click.UsageError("--sweep needs --design, and no scene")
        run.each(call)
    elif run.output and not (sweep and run.output == "-"):
        run.once(call)
    elif sweep:
        print_columns(run, call(overwrite=run.overwrite, strict=run.strict).report)
    else:
        run.show(None, call(overwrite=run.overwrite, strict=run.strict).report)
