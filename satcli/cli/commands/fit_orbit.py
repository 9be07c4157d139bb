from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task

_SERIES = ("a", "e", "perigee", "i", "node", "latitude", "roll", "pitch", "yaw")


def _degrees(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, int]:
    degrees: dict[str, int] = {}
    for part in (part for value in values for part in value.replace(" ", "").split(",")):
        match = re.fullmatch(r"(?:(\w+)=)?(\d)", part)
        if not match or match[1] not in (None, *_SERIES):
            raise click.BadParameter(
                f"{part!r} is not a degree from 0 to 9, alone or after one of {', '.join(_SERIES)} and ="
            )
        degrees |= dict.fromkeys([match[1]] if match[1] else _SERIES, int(match[2]))
    return degrees


def work(task: Task) -> Report:
    from satcli.adjustment.orbit_fit import OrbitOptions, fit_orbit, orbit_report

    request = OrbitOptions(**task.options)
    fit = fit_orbit(task.scene, request)
    report = orbit_report(fit, request.at_row)
    if "plot" in task.side:
        from satcli.plots.orbit import plot_orbit

        plot_orbit(task.scene.name, fit, task.side["plot"])
    task.output.write_model(replace(task.scene, model=fit.model) if fit.model else None, report)
    return report


@shared.subcommand("fit-orbit")
@shared.file("--ephemeris", "A table of time,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s, or the same in _m and _m_s.")
@shared.tle
@click.option(
    "--attitude",
    metavar="FILE|none",
    callback=lambda ctx, param, text: text if text in (None, "none") else Path(text),
    help="A table of angles, rates or quaternions; none takes the attitude as zero.",
)
@click.option(
    "--attitude-frame",
    type=click.Choice(["orbit", "ground-track", "earth-fixed"]),
    help="What the attitude turns the body into.  [default: orbit; detected for quaternions]",
)
@click.option(
    "--start-attitude-deg",
    type=shared.Numbers(3),
    metavar="ROLL,PITCH,YAW",
    help="Where integrated rates start.  [default: zero]",
)
@shared.sensor("spot-hrv-pan, kompsat1-eoc, or a camera file.")
@shared.time("--first-line-time", "When row 0 was taken.")
@click.option("--rows", type=click.IntRange(1), help="The image's height.  [default: the image's, else one scene's]")
@click.option("--line-period-s", type=shared.POSITIVE, help="The time between rows, instead of the sensor's.")
@click.option(
    "--tilt-deg",
    type=shared.Number(-89, 89),
    help="A roll of the view that the attitude does not include; positive looks left.",
)
@click.option(
    "--stored-from",
    "origin",
    type=click.Choice(["upper-left", "lower-right"]),
    default="upper-left",
    help="The corner of the image that was taken first.",
)
@click.option(
    "--velocity-frame",
    type=click.Choice(["inertial", "earth-fixed"]),
    help="The kind of velocity in the ephemeris.  [default: detected]",
)
@click.option(
    "--orbit",
    type=click.Choice(["auto", "exact", "smooth", "series"]),
    default="auto",
    help="Pass through the records, smooth them, or use the paper's power series; auto suits the noise.",
)
@click.option(
    "--degree",
    metavar="[ELEMENT=]N",
    multiple=True,
    callback=_degrees,
    help=f"The series' degree, for all or for one of {', '.join(_SERIES)}.  [default: 2]",
)
@click.option(
    "--at-row",
    type=shared.NUMBER,
    multiple=True,
    metavar="ROW",
    help="Also report the elements at this row. May be repeated.",
)
@shared.plot
@shared.batch
def command(**options: Any) -> int:
    """Make a pushbroom model from a vendor's header, or from telemetry tables.

    Writes a sidecar. Tables and flags replace the header's parts. With an ephemeris and no sensor it reports
    the orbit alone.

    \b
    Example:
      satcli fit-orbit --ephemeris sample_data/ephemeris.csv --attitude sample_data/attitude.csv \\
        --sensor kompsat1-eoc --first-line-time 2026-03-20T02:00:20Z --plot out/orbit.png -o out/pass.json
    """
    from satcli.cli.batch import run_batch

    if options["ephemeris"] and options["tle"]:
        raise click.UsageError("give --ephemeris or --tle, not both")
    tables = options["ephemeris"] or options["tle"]
    return run_batch("fit-orbit", (".json",), work, options, name_without_pixels=tables and tables.stem)
