"""What the point commands share: a table in, and CSV or a file out."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import satcli
from satcli.cli import console
from satcli.cli.invocation import Invocation


def points_input(run: Invocation, points: Path | None) -> Path | IO[bytes]:
    """Return the table's file, or standard input, which can carry the scenes or the points but not both."""
    if points is not None and str(points) != "-":
        return points
    if not run.sources or sys.stdin is None or sys.stdin.isatty():
        raise satcli.UsageError("name the scenes and pipe the points to standard input, or give --points FILE")
    return sys.stdin.buffer


def only_scene(run: Invocation) -> satcli.Scene | None:
    """Open the one scene of a command that takes no more. There is none only with --allow-empty."""
    from satcli.cli.sources import scene_sources

    sources = list(scene_sources(run.sources, run.allow_empty))
    if len(sources) > 1:
        raise satcli.UsageError(f"{run.step} takes one scene, but got {len(sources)}; the table goes after --points")
    return run.open(sources[0]) if sources else None


def print_points(run: Invocation, call: Callable[..., satcli.Points]) -> None:
    """Call a public function and print CSV; or with -o its file's path, or with --json its report."""
    from satcli.api.point_tables import Discard

    is_file = run.output not in (None, "-")
    path = run.output if is_file else Discard() if run.as_json else sys.stdout
    points = call(path=path, overwrite=run.overwrite, strict=run.strict)
    if is_file or run.as_json:
        run.finish(points.path, points.report)
    elif run.verbose:
        console.print_summary(run.step, run.step, points.report)


def print_columns(run: Invocation, report: dict[str, Any]) -> None:
    """Print a report whose figures are lists of one length as CSV, or with --json as it is."""
    import numpy as np

    from satcli.io.tables.point_writers import Column, write_csv

    if run.as_json:
        run.finish(None, report)
    else:
        write_csv(sys.stdout, [[Column(key, np.array(row, float)) for key, row in report.items() if key != "warnings"]])
