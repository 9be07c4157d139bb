"""Options that several commands share, so that each has one name and one meaning."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

import click

from satcli import choices, limits
from satcli.cli.help import closing_words
from satcli.cli.parsing import FRACTION as FRACTION
from satcli.cli.parsing import NUMBER as NUMBER
from satcli.cli.parsing import POSITIVE as POSITIVE
from satcli.cli.parsing import Command
from satcli.cli.parsing import Number as Number
from satcli.cli.parsing import Numbers as Numbers

Decorator = Callable[[Any], Any]

PATH = click.Path(path_type=Path, readable=False)


def subcommand(name: str, scenes: str | None = None) -> Decorator:
    """Declare a subcommand. ``scenes`` is how its usage shows them, if they are not all alike."""

    def declare(function: Any) -> click.Command:
        command = click.command(name, cls=Command, context_settings={"show_default": True}, epilog=closing_words(name))(
            function
        )
        for param in command.params:
            param.metavar = scenes if scenes and param.name == "sources" else param.metavar
        return command

    return declare


def choice(words: Any) -> click.Choice[str]:
    """Make the click type of one of satcli.choices."""
    return click.Choice(get_args(words))


def together(*decorators: Decorator) -> Decorator:
    """Join several options into one decorator."""

    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _crs(ctx: click.Context, param: click.Parameter, text: str | None) -> str | None:
    if text is None or ctx.resilient_parsing:
        return None
    from satcli.earth.crs import projection
    from satcli.errors import BadInputError

    try:
        projection(text)
    except BadInputError as error:
        raise click.BadParameter(str(error)) from None
    return text


def crs(help: str, flag: str = "--crs") -> Decorator:
    """Declare an option that takes a CRS."""
    return click.option(flag, metavar="CRS", callback=_crs, help=help)


def _pairs(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    for value in values:
        if not re.fullmatch(r"[\w.-]+=.+", value):
            raise click.BadParameter(f"{value!r} is not KEY=VALUE")
    return {key: text for key, _, text in (value.partition("=") for value in values)}


def pairs(flag: str, name: str, help: str) -> Decorator:
    """Declare a repeatable KEY=VALUE option, which gives a dictionary."""
    return click.option(flag, name, metavar="KEY=VALUE", multiple=True, callback=_pairs, help=help)


def per_band(flag: str, help: str, each: Any = NUMBER) -> Decorator:
    """Declare an option that takes one number or one a band, in a list or by repeating it."""
    return click.option(flag, type=Numbers(each=each), metavar="A[,B...]", help=help)


def file(flag: str, help: str, **more: Any) -> Decorator:
    """Declare an option that names an input file."""
    return click.option(flag, type=PATH, metavar="FILE", help=help, **more)


dataset = click.option(
    "--dataset",
    metavar="NAME",
    help="Which of several images: a delivery's product, an HDF or netCDF array, or an xRIT channel.",
)
model = click.option(
    "--model", type=choice(choices.ModelKind), help="Which of a scene's models to use.  [default: what info shows]"
)
src_nodata = click.option("--src-nodata", type=float, metavar="VALUE", help="Pixels of this value are no data too.")
name = click.option("--name", metavar="NAME", help="The scene's name, instead of its file's stem.")
verbose = click.option("-v", "--verbose", is_flag=True, help="Show progress and a summary even off a terminal.")
as_json = click.option("--json", "as_json", is_flag=True, help='Print {"path": ..., "report": ...} for each output.')
overwrite = click.option(
    "--overwrite",
    is_flag=True,
    help="Replace even a file that satcli did not write. Its own unchanged outputs are always replaced.",
)
seed = click.option("--seed", type=click.IntRange(0), default=0, help="Seed of the random steps.")
plot = click.option(
    "--plot",
    metavar="PATH",
    help="Draw the result to this .png, .svg or .pdf, or into this folder.",
)
threads = click.option(
    "--threads", type=click.IntRange(1, 256), envvar="SATCLI_THREADS",
    help="Threads for each scene.  [default: the cores, shared among --jobs]",
)  # fmt: skip
geoid = file("--geoid", "A grid of geoid heights, instead of the bundled EGM96.")

scenes = together(
    click.argument("sources", metavar="[SCENE]...", nargs=-1),
    dataset,
    name,
    model,
    src_nodata,
    click.option("--allow-empty", is_flag=True, help="Succeed when standard input names no scene."),
)
output = together(
    click.option(
        "-o",
        "--output",
        metavar="PATH",
        help="The output file, or a folder.  [default: NAME.COMMAND.EXT here]",
    ),
    overwrite,
)
strict = click.option("--strict", is_flag=True, help="Treat a warning as a failure: exit 4, and publish nothing.")
reporting = together(strict, as_json, verbose, threads)
joint = together(scenes, output, reporting)


def parallel(parts: str) -> Decorator:
    """Declare --jobs and --scheduler, which share out these parts of the work."""
    return together(
        click.option(
            "-j",
            "--jobs",
            type=click.IntRange(0, 1024),
            default=1,
            metavar="N",
            help=f"{parts} at a time, each in its own process; 0 for one a core.",
        ),
        click.option(
            "--scheduler",
            metavar="ADDRESS",
            help=f"Run the {parts.lower()} on this Dask cluster, whose workers share this file system.",
        ),
    )


skip_existing = click.option(
    "--skip-existing", is_flag=True, help="Keep an output whose inputs and options have not changed."
)
batch = together(joint, parallel("Scenes"), skip_existing)
survey = together(scenes, overwrite, reporting, parallel("Scenes"))


def dem(help: str) -> Decorator:
    """Declare --dem, and the options that say what its heights count from."""
    heights = "What a DEM with no vertical CRS counts from.  [default: geoid]"
    return together(
        file("--dem", help, multiple=True),
        click.option("--dem-heights", type=choice(choices.HeightReference), help=heights),
        geoid,
    )


def grid(usual_crs: str, usual_res: str, usual_bounds: str) -> Decorator:
    """Declare the options that choose a map's grid, with their defaults in words."""
    return together(
        crs(f"The map's CRS.  [default: {usual_crs}]"),
        click.option(
            "--res",
            type=Numbers(1, 2, each=POSITIVE),
            metavar="X[,Y]",
            help=f"Pixel size in the CRS's units.  [default: {usual_res}]",
        ),
        click.option(
            "--bounds",
            type=Numbers(4),
            metavar="W,S,E,N",
            help=f"The map's edges in the CRS's units.  [default: {usual_bounds}]",
        ),
        file("--like", "Copy the grid of this map."),
    )


terrain = together(
    dem("Terrain heights, in any CRS: a file, or a folder of tiles. May be repeated."),
    click.option(
        "--height", "height_m", type=Number(-12_000, 100_000), metavar="METRES",
        help="Ground height above the ellipsoid; with --dem, for its voids.  [default: the product's mean height, else 0]",
    ),
)  # fmt: skip
nodata = click.option(
    "--nodata",
    type=float,
    help="The value for empty pixels.  [default: the scene's own, else NaN or the type's lowest]",
)
bands = click.option(
    "--band",
    "bands",
    type=Numbers(each=click.IntRange(1)),
    metavar="N[,M...]",
    help="Keep only these bands, counted from 1, in this order.  [default: all]",
)
mapping = together(
    bands,
    click.option(
        "--resampling",
        type=choice(choices.Resampling),
        help="How pixels are interpolated.  [default: cubic; nearest for a palette; bilinear for overlapping scans]",
    ),
    nodata,
    click.option(
        "--hide-occluded", is_flag=True, help="Leave empty the ground that the DEM's buildings and ridges hide."
    ),
)
raster_format = together(
    pairs("--co", "co", "A GDAL creation option, such as COMPRESS=NONE. May be repeated."),
    click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF."),
)
point_io = together(
    scenes,
    click.option(
        "-o",
        "--output",
        metavar="PATH",
        help="Write a .csv, .geojson or .h5 with a sidecar, instead of printing CSV.",
    ),
    overwrite,
    reporting,
)
cloud = together(
    click.option(
        "--cloud-threshold",
        type=NUMBER,
        metavar="VALUE",
        help="The stored value at which cloud begins.  [default: 270 K if calibrated, else estimated]",
    ),
    click.option(
        "--cloud-is",
        type=choice(choices.CloudSide),
        help="Which side of it is cloud.  [default: the cold side, else bright]",
    ),
)


def band(default: str = "1") -> Decorator:
    """Declare the --band that takes one, with its default in words."""
    return click.option(
        "--band", type=click.IntRange(1), help=f"The band to use, counted from 1.  [default: {default}]"
    )


def size(help: str) -> Decorator:
    """Declare --size."""
    return click.option(
        "--size",
        type=Numbers(2, each=click.IntRange(1, limits.RASTER_SIDE_PX)),
        metavar="COLS,ROWS",
        help=help,
    )


def time(flag: str, help: str) -> Decorator:
    """Declare an option that takes a time."""

    def check(ctx: click.Context, param: click.Parameter, text: str | None) -> str | None:
        if text is not None and not ctx.resilient_parsing:
            from satcli.io.tables.times import parse_time

            try:
                parse_time(text)
            except ValueError as error:
                raise click.BadParameter(str(error)) from None
        return text

    return click.option(flag, metavar="TIME", callback=check, help=help)


save_camera = click.option(
    "--save-camera",
    metavar="PATH",
    help="Write the fitted camera to this .toml or folder, for the next scene's --sensor.",
)
sigma_px = click.option(
    "--sigma-px",
    type=POSITIVE,
    default=0.5,
    help="The standard deviation of a pixel coordinate, where the table gives none.",
)
chip = click.option(
    "--chip", "chip_px", type=click.IntRange(9, 129), metavar="PX", help="The side of a matched patch.  [default: 21]"
)
pose_bounds = together(
    click.option(
        "--max-tilt-deg",
        type=Number(0, 89, min_open=True),
        help="Frame: the furthest from the nadir that it looks. Pushbroom landmarks: the most that the roll is off.  "
        "[default: 15; 30]",
    ),
    click.option(
        "--max-offset-deg",
        type=Number(0, 30, min_open=True),
        help="Frame: the most that latitude and longitude are off.  [default: 2]",
    ),
    click.option(
        "--max-height-change-km",
        type=POSITIVE,
        help="Frame: the most that the height is off.  [default: 30, or 2.3 % if more]",
    ),
)


def search(default: str) -> Decorator:
    """Declare --search, with its default in words."""
    text = f"The largest error of the model that is looked for.  [default: {default}]"
    return click.option("--search", "search_px", type=click.IntRange(2, 1500), metavar="PX", help=text)


def correction(names: str) -> Decorator:
    """Declare --correction, with the names that it takes in words."""
    return click.option("--correction", metavar="NAME", help=f"What to fit: {names}")


def height_range(help: str) -> Decorator:
    """Declare --height-range."""

    def check(
        ctx: click.Context, param: click.Parameter, heights: tuple[float, float] | None
    ) -> tuple[float, float] | None:
        if heights and heights[0] >= heights[1]:
            raise click.BadParameter("needs the lower height first")
        return heights

    return click.option(
        "--height-range", "height_range_m", type=Numbers(2), metavar="LOW,HIGH", callback=check, help=help
    )


def positive_pairs(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, float]:
    """Parse a repeatable NAME=NUMBER option."""
    return {key: POSITIVE.convert(text, param, ctx) for key, _, text in (value.partition("=") for value in values)}


def json_values(written: Mapping[str, str]) -> dict[str, Any]:
    """Read the values of KEY=VALUE pairs as JSON where they can be, and as text otherwise."""
    values: dict[str, Any] = dict(written)
    for key, text in written.items():
        with suppress(ValueError, RecursionError):
            values[key] = json.loads(text)
    return values


def snr(help: str) -> Decorator:
    """Declare --snr."""
    return click.option("--snr", type=POSITIVE, help=help)


design = file("--design", "The camera and its orbit, in TOML.")
mtf = click.option(
    "--mtf", type=Number(0, 1, min_open=True), metavar="FRACTION", help="A Gaussian blur with this MTF at Nyquist."
)
