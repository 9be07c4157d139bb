"""How tables of points enter and leave the public functions: as files, streams or columns in memory."""

import io
import shutil
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Annotated, Any, Protocol, cast, runtime_checkable

import numpy as np

from satcli.api.hints import InputPath, OutputPath
from satcli.api.results import Points
from satcli.api.run import Run
from satcli.io.tables.columns import Needs
from satcli.io.tables.control import NEEDS, Observations, Request, observations_of
from satcli.io.tables.point_writers import Column, PointColumns, write_csv
from satcli.io.tables.rows import Table
from satcli.io.tables.stored import StoredTable, column_of
from satcli.io.tables.table import chosen_table, file_parts, stream_parts, whole_table
from satcli.scene.control import read_control
from satcli.scene.scene import Scene

IN_MEMORY_LABEL = "the points"
_MAX_HELD_BYTES = 16 << 20


@runtime_checkable
class Columns(Protocol):
    """Columns by name, as in a dictionary, a pandas DataFrame or Points."""

    def keys(self) -> Iterable[str]: ...
    def __getitem__(self, name: str, /) -> Any: ...


@runtime_checkable
class ByteSource(Protocol):
    """A file that is open for reading bytes."""

    def read(self, size: int, /) -> bytes: ...


@runtime_checkable
class TextSink(Protocol):
    """A file that is open for writing text."""

    def write(self, text: str, /) -> int: ...
    def flush(self) -> None: ...


class Discard(io.StringIO):
    """A sink for a caller that wants only the report. Nothing is formatted for it, and nothing kept."""


def _stored(table: Columns) -> StoredTable:
    names = list(table.keys())
    for name in names:
        values = table[name]
        # A list may hold masked numbers, which an array made from it would not.
        if (dimensions := np.ndim(np.array(values[:1], object) if isinstance(values, list) else values)) > 1:
            raise ValueError(f"has {dimensions} dimensions in its column {str(name)!r}; flatten it")
    columns = [column_of(str(name), table[name]) for name in names]
    if len(lengths := {len(column.values) for column in columns}) > 1:
        raise ValueError("has columns of different lengths")
    # Rows are numbered as the lines of a CSV file would be, under its header.
    return StoredTable(columns, range(2, max(lengths, default=0) + 2), "line")


def _binary(stream: ByteSource) -> ByteSource:
    if isinstance(stream, io.TextIOBase):
        raise ValueError('is open as text; open it with mode "rb"')
    return stream


PointsInput = InputPath | Annotated[Columns, _stored] | Annotated[ByteSource, _binary]
PointsOutput = OutputPath | TextSink


def table_parts(points: PointsInput, needs: Needs) -> Iterator[Table]:
    """Yield a checked argument's rows in parts, each as soon as it has arrived."""
    if isinstance(points, Path):
        yield from file_parts(points, needs)
    elif isinstance(points, StoredTable):
        yield from chosen_table([points], IN_MEMORY_LABEL, needs).parts(IN_MEMORY_LABEL)
    else:
        is_piped = points is getattr(sys.stdin, "buffer", None)
        yield from stream_parts(cast(IO[bytes], points), "standard input" if is_piped else IN_MEMORY_LABEL, needs)


def read_observations(points: PointsInput, scenes: Sequence[Scene], request: Request) -> Observations:
    """Read a checked argument as sightings in these scenes, with any ground positions in their own CRS."""
    # Other programs' formats are read twice over, which a pipe does not allow.
    if isinstance(points, Path) and points.is_file():
        return read_control(points, scenes, request)
    return observations_of(whole_table(table_parts(points, NEEDS)), request)


def _joined(parts: list[PointColumns]) -> PointColumns:
    def join(pieces: tuple[Column, ...]) -> Column:
        if isinstance(pieces[0].values, list):
            return replace(pieces[0], values=[str(cell) for piece in pieces for cell in piece.values])
        return replace(pieces[0], values=np.concatenate([piece.values for piece in pieces]))

    return [join(pieces) for pieces in zip(*parts, strict=True)]


def deliver(run: Run, path: PointsOutput | None, parts: Iterable[PointColumns], result: Callable[[], Any]) -> Points:
    """Write a table to its file or stream, or else keep it. ``result`` is asked once all the parts have been made."""
    table = _joined(parts) if isinstance(parts, list) else None
    if run.output:
        return Points(run.output.write_points(parts, lambda: run.conclude(result())), run.output.path, table)
    if path is None:
        table = table or _joined(list(parts))
    elif isinstance(path, Discard):
        deque(parts, maxlen=0)
    elif run.is_strict:  # a warning may come with the last row, and then none must have been published
        with tempfile.SpooledTemporaryFile(_MAX_HELD_BYTES, "w+", encoding="utf-8", newline="") as held:
            write_csv(held, parts)
            run.conclude(result())
            held.seek(0)
            shutil.copyfileobj(held, cast(IO[str], path))
    else:
        write_csv(cast(IO[str], path), parts)
    return Points(run.conclude(result()), None, table)
