from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task

_STAGES = ("mtf", "geometry", "noise", "compression")
# Each of these flags sets a key of the design.
_KEYS = {
    "altitude_km": ("orbit.altitude_km", "The orbit's height, which turns the geometry stage on."),
    "inclination_deg": ("orbit.inclination_deg", "The orbit's inclination.  [default: 98]"),
    "roll_deg": ("attitude.roll_deg", "Positive looks left."),
    "pitch_deg": ("attitude.pitch_deg", "Positive looks forward."),
    "yaw_deg": ("attitude.yaw_deg", "Positive turns to the right."),
    "compression": ("compression.ratio", "The JPEG 2000 ratio, against the sensor's bit depth."),
}


def _stages(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    names = tuple(text.replace(" ", "").split(",")) if text else None
    if names and (not set(names) <= set(_STAGES) or len(set(names)) < len(names)):
        raise click.BadParameter(f"needs some of {','.join(_STAGES)}, each once")
    return names


def _changes(options: dict[str, Any]) -> dict[str, Any]:
    flags = {key: options[flag] for flag, (key, _) in _KEYS.items() if options[flag] is not None}
    return flags | shared.json_values(options["set"])


def work(task: Task) -> Report:
    from satcli.cli.terrain import terrain_from
    from satcli.quality.design import load_design
    from satcli.quality.simulation import SimulationOptions, simulate

    scene, options = task.scene, task.options
    design = load_design(options["design"], _changes(options))
    result = simulate(
        scene, task.output, design, shared.fill(SimulationOptions, options), terrain_from(options, scene.model)
    )
    if "plot" in task.side:
        from satcli.plots.quality import plot_simulation

        plot_simulation(
            f"{scene.name}, simulated",
            None if options["mtf"] else design,
            result.mtf,
            result.previews,
            task.side["plot"],
        )
    return result.report


def _without_image(options: dict[str, Any], swept: str | None) -> None:
    from satcli.cli import console
    from satcli.cli.batch import Run
    from satcli.cli.points import deliver
    from satcli.cli.sources import Destination
    from satcli.io.schema import to_plain
    from satcli.quality.budget import budget
    from satcli.quality.design import load_design
    from satcli.quality.mtf import system_mtf
    from satcli.quality.sweep import sweep
    from satcli.scene.outputs import Output

    run, step, name = Run.take(options), "simulate-quality", options["design"].stem
    if swept:
        table = sweep(options["design"], _changes(options), swept)
        deliver(run, step, [], options | {"sweep": swept}, [table], {c.name: c.values for c in table}, name)
        return
    design = load_design(options["design"], _changes(options))
    report = budget(design)
    output = Output(Destination.of(run.output).file_for(name, step, ".json"), step, options, run.overwrite)
    for plot in run.side_outputs_of(output, name).values():
        from satcli.plots.quality import plot_simulation

        plot_simulation(name, design, system_mtf(design), {}, plot)
    if run.output:
        output.write_model(None, report)
        run.finish(output.path, report)
    else:
        console.print_report(None, to_plain(report), run.as_json)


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
    *(click.option("--" + flag.replace("_", "-"), type=shared.NUMBER, help=text) for flag, (_, text) in _KEYS.items())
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
    help="The blur kernel's side; the paper's is 11.  [default: 64 or more]",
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
def command(**options: Any) -> int:
    """Predict the picture that a camera would take, or its budget.

    Stages with nothing set are skipped. Each run reports the MTF, SNR and ratio asked for against those achieved.
    With --design and no scene it prints the budget alone; name - as the scene to read scenes from standard input.

    \b
    Example:
      satcli simulate-quality --design sample_data/reference-camera.toml --plot out/budget.png
      satcli simulate-quality sample_data/town.tif --mtf 0.15 --snr 20 --compression 5.33 \\
        --altitude-km 685 --inclination-deg 100 --pitch-deg 30 --plot out/stages.png -o out/ -v
    """
    from satcli.cli.batch import run_batch
    from satcli.io.rasters.writers import RASTER_SUFFIXES

    swept = options.pop("sweep")
    if options["design"] and not options["sources"] and not options["allow_empty"]:
        _without_image(options, swept)
        return 0
    if swept:
        raise click.UsageError("--sweep needs --design, and no scene")
    return run_batch("simulate-quality", RASTER_SUFFIXES, work, options)
