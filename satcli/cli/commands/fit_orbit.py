import re
from functools import partial
from typing import Any, get_args

import click

import satcli
from satcli import choices
from satcli.cli import log_options
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation

_SERIES = get_args(choices.Series)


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


@shared.subcommand("fit-orbit")
@log_options.logs
@click.option(
    "--sensor",
    metavar="NAME",
    help="spot-hrv-pan, kompsat1-eoc, avhrr, noaa-apt-a, noaa-apt-b, msu-mr-lrpt, or a camera file.",
)
@shared.time("--first-line-time", "When the first stored line, row 0, was taken. End it with Z for UTC.")
@click.option("--rows", type=click.IntRange(1), help="The number of lines.  [default: the image's, else one scene's]")
@click.option("--line-period-s", type=shared.POSITIVE, help="The time between rows, instead of the sensor's.")
@click.option(
    "--tilt-deg",
    type=shared.Number(-89, 89),
    help="A roll of the view that the attitude does not include; positive looks left.",
)
@click.option(
    "--stored-from",
    type=shared.choice(choices.FirstCorner),
    default="upper-left",
    help="The corner of the image that was taken first. With lower-right, row 0 is the last line taken.",
)
@click.option(
    "--transposed/--no-transposed",
    default=None,
    help="The image has a line in each column, and a detector in each row.  [default: as the camera file says]",
)
@click.option(
    "--mirrored/--no-mirrored",
    default=None,
    help="The detectors are stored in reverse: columns grow to the left.  [default: as the camera file says]",
)
@click.option(
    "--turned/--no-turned",
    default=None,
    help="A decoder turned the picture half round; --first-line-time is then its last row's.  [default: as APT's sync shows]",
)
@click.option(
    "--orbit",
    type=shared.choice(choices.OrbitRepresentation),
    default="auto",
    help="Pass through the records, smooth them, or fit power series in the elements, as Yoo et al. do; auto suits the noise.",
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
    help="Also report the elements and the attitude at this line. May be repeated.",
)
@shared.plot
@shared.batch
def command(
    run: Invocation,
    sensor: str | None,
    first_line_time: str | None,
    rows: int | None,
    line_period_s: float | None,
    tilt_deg: float | None,
    stored_from: choices.FirstCorner,
    transposed: bool | None,
    mirrored: bool | None,
    turned: bool | None,
    orbit: choices.OrbitRepresentation,
    degree: dict[choices.Series, int],
    at_row: tuple[float, ...],
    plot: str | None,
    **logs: Any,
) -> None:
    """Make a pushbroom model from a vendor's header, or from telemetry tables.

    Writes a sidecar. Tables and flags replace the header's parts. With an ephemeris and no sensor it reports
    the orbit alone.

    The power series are those of Yoo, Sung, Kim and Jin (2000), "Orbital Parameters Modeling of High Resolution Satellite
    Imagery for Mapping Applications".

    \b
    Example:
      satcli fit-orbit --ephemeris sample_data/ephemeris.csv --attitude sample_data/attitude.csv \\
        --sensor kompsat1-eoc --first-line-time 2026-03-20T02:00:20Z --plot out/orbit.png -o out/pass.json
    """
    call = partial(
        satcli.fit_orbit,
        sensor=sensor,
        first_line_time=first_line_time,
        rows=rows,
        line_period_s=line_period_s,
        tilt_deg=tilt_deg,
        stored_from=stored_from,
        transposed=transposed,
        mirrored=mirrored,
        turned=turned,
        orbit=orbit,
        degree=degree,
        at_row=at_row,
        plot=plot,
        **logs,
    )
    if (logs["ephemeris"] or logs["tle"]) and not run.sources:
        run.once(partial(call, name=run.name))
    else:
        run.each(call)
