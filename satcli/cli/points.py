"""What the point commands share: a table in, and CSV or a file out."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from satcli.api.points import PointConverter
from satcli.arrays import Report
from satcli.cli import console
from satcli.cli.batch import Run
from satcli.cli.sources import Destination, scene_sources
from satcli.cli.terrain import terrain_from
from satcli.errors import UsageError
from satcli.io.schema import to_plain
from satcli.io.tables.point_writers import PointColumns, write_csv
from satcli.io.tables.table import Table, stream_table
from satcli.io.text import open_input
from satcli.notices import warn
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene


def deliver(
    run: Run,
    step: str,
    scenes: list[Scene],
    options: dict[str, Any],
    parts: Iterable[PointColumns],
    report: Report,
    name: str = "",
) -> None:
    """Print CSV, or with -o write a file and print its path. ``parts`` may add to the report as it runs."""
    if run.output in (None, "-"):
        if run.as_json:
            for _ in parts:
                pass
            run.finish(None, report)
            return
        write_csv(sys.stdout, parts)
        if run.verbose:
            console.print_summary(step, to_plain(report))
    else:
        path = Destination.of(run.output).file_for(name or scenes[0].name, step, ".csv")
        Output(path, step, options, run.overwrite, tuple(scenes)).write_points(parts, report)
        run.finish(path, report)


@contextmanager
def points_input(run: Run, points: Path | None) -> Iterator[tuple[IO[bytes], str]]:
    """The table's stream and its name. Standard input can carry the scenes or the points, but not both."""
    if points is not None and str(points) != "-":
        with open_input(points) as stream:
            yield stream, str(points)
    elif not run.sources or sys.stdin is None or sys.stdin.isatty():
        raise UsageError("name the scenes and pipe the points to standard input, or give --points FILE")
    else:
        yield sys.stdin.buffer, "standard input"


def convert_points(
    step: str, options: dict[str, Any], convert: Callable[[PointConverter, Table], PointColumns]
) -> None:
    run = Run.take(options)
    with points_input(run, options["points"]) as (stream, label):
        sources = list(scene_sources(run.sources, run.allow_empty))
        if len(sources) > 1:
            raise UsageError(f"{step} takes one scene, but got {len(sources)}; the table goes after --points")
        if not sources:
            return
        scene = run.open(sources[0])
        terrain = terrain_from(options, scene.require_model())
        converter = PointConverter(scene, terrain, options["crs"], options["geoid"])
        needs = [("col", "row")] if step == "locate" else [("lon", "lat")] + [("x", "y")] * bool(options["crs"])
        parts = (convert(converter, table) for table in stream_table(stream, label, needs))
        deliver(run, step, [scene], options, parts, report := converter.report)
    if report["no_answer"]:
        warn(
            f"{label}: {report['no_answer']} of {report['points']} points have no answer, the first on line "
            f"{report['first_no_answer_line']}: they are blank, out of the sensor's sight or off the DEM"
        )
