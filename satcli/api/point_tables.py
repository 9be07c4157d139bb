"""How tables of points enter and leave the public functions: as files, streams or columns in memory."""

import io
import shutil
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Annotated, Any, Protocol, cast, runtime_checkable

import numpy as np

from satcli.api.hints import InputPath, OutputPath
from satcli.api.results import Points
from satcli.api.run import Run
from satcli.io.tables.columns import Needs
from satcli.io.tables.control import NEEDS, Observations, observations_of
from satcli.io.tables.delimited import stream_text
from satcli.io.tables.point_writers import Column, PointColumns, write_csv
from satcli.io.tables.rows import Table
from satcli.io.tables.table import whole_table
from satcli.io.text import open_input

IN_MEMORY_LABEL = "the points"
_MAX_HELD_BYTES = 16 << 20
_ROW_NUMBER = "satcli_row_number"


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


def _column(name: str, values: Any) -> Column:
    array = np.atleast_1d(values)
    if array.ndim > 1:
        raise ValueError(f"has {array.ndim} dimensions in its column {name!r}; flatten it")
    if array.dtype.kind == "f":
        return Column(name, np.ma.filled(np.ma.atleast_1d(values).astype(float), np.nan))
    return Column(name, ["" if value is None else str(value) for value in np.ma.atleast_1d(values).tolist()])


def _as_csv(table: Columns) -> io.BytesIO:
    """Columns pass through the reader of files, so that both get the same names, checks and messages."""
    names = list(table.keys())
    columns = [_column(str(name), table[name]) for name in names]
    if len({len(column.values) for column in columns}) > 1:
        raise ValueError("has columns of different lengths")
    text = io.StringIO()
    # The row's number keeps a row of blanks from being skipped, and is dropped again on reading.
    count = len(columns[0].values) if columns else 0
    write_csv(text, [[Column(_ROW_NUMBER, np.arange(count, dtype=float)), *columns]])
    return io.BytesIO(text.getvalue().encode())


def _binary(stream: ByteSource) -> ByteSource:
    if isinstance(stream, io.TextIOBase):
        raise ValueError('is open as text; open it with mode "rb"')
    return stream


PointsInput = InputPath | Annotated[Columns, _as_csv] | Annotated[ByteSource, _binary]
PointsOutput = OutputPath | TextSink


@contextmanager
def _opened(points: PointsInput) -> Iterator[tuple[IO[bytes], str]]:
    if isinstance(points, Path):
        with open_input(points) as stream:
            yield stream, str(points)
    else:
        is_piped = points is getattr(sys.stdin, "buffer", None)
        yield cast(IO[bytes], points), "standard input" if is_piped else IN_MEMORY_LABEL


def _without_row_numbers(table: Table) -> Table:
    if table.header[:1] != [_ROW_NUMBER]:
        return table
    return replace(table, header=table.header[1:], rows=[row[1:] for row in table.rows])


def table_parts(points: PointsInput, needs: Needs) -> Iterator[Table]:
    """Yield a checked argument's rows in parts, each as soon as it has arrived."""
    with _opened(points) as (stream, label):
        yield from map(_without_row_numbers, stream_text(stream, label, needs))


def read_observations(points: PointsInput) -> Observations:
    """Read a checked argument as a table of id, image, col and row, with any ground positions."""
    with _opened(points) as (stream, label):
        return observations_of(_without_row_numbers(whole_table(stream, label, NEEDS)))


def _joined(parts: list[PointColumns]) -> PointColumns:
    def join(pieces: tuple[Column, ...]) -> Column:
        if isinstance(pieces[0].values, list):
            return replace(pieces[0], values=[str(cell) for piece in pieces for cell in piece.values])
        return replace(pieces[0], values=np.concatenate([piece.numbers for piece in pieces]))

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
