"""Read tables as people save them. man/tables.md lists what is accepted."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from satcli import limits
from satcli.errors import BadInputError
from satcli.io.registry import HEAD_BYTES, Candidate
from satcli.io.tables.columns import Needs, wanted_columns
from satcli.io.tables.delimited import stream_text
from satcli.io.tables.formats import TableReader, table_reader
from satcli.io.tables.rows import Table
from satcli.io.tables.stored import StoredTable, require_few_rows
from satcli.io.text import open_input

_COPY_BYTES = 1 << 20
SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
# Formats of points that are not read, by what their first bytes hold.
_OTHER_FORMATS = {"KML": b"<kml", "GPX": b"<gpx", "GML": b"opengis.net/gml", "Parquet": b"PAR1", "FlatGeobuf": b"fgb\3"}


class _Resumed(io.RawIOBase):
    """A stream whose head has been read to tell its format, and which a pipe would not give again."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._read = getattr(stream, "read1", stream.read)
        self.head: bytes = stream.read(4) + self._read(HEAD_BYTES)
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread[: len(buffer)] or self._read(len(buffer))
        self._unread = self._unread[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def chosen_table(tables: list[StoredTable], label: str, needs: Needs) -> StoredTable:
    """Return the one sheet or layer that has one of the sets of columns in ``needs``."""
    suited = [table for table in tables if table.suits(needs)]
    filled = [table for table in suited if table.lines] or suited[:1]
    if len(filled) > 1:
        names = ", ".join(repr(table.name) for table in filled[:6])
        raise BadInputError(f"{label}: holds several tables that would do ({names}); save the one you mean on its own")
    if not filled:
        names = ", ".join(column.name for table in tables for column in table.columns)
        found = f"it has {names[:120]}" if names else "it has none"
        raise BadInputError(f"{label}: needs the columns {wanted_columns(needs)}, but {found}")
    return filled[0]


def _read_from_pipe(reader: TableReader, stream: IO[bytes], label: str, needs: Needs) -> list[StoredTable]:
    """The libraries of these formats need a file that they can move about in."""
    with tempfile.TemporaryDirectory(prefix="satcli-") as folder:
        path = Path(folder, "table")
        with path.open("wb") as copy:
            while data := stream.read(_COPY_BYTES):
                if copy.write(data) and copy.tell() > limits.DOCUMENT_BYTES:
                    raise BadInputError(f"{label}: is larger than the limit of {limits.DOCUMENT_BYTES:,} bytes")
        try:
            return reader.open(Candidate(path), needs)
        except BadInputError as error:
            raise BadInputError(str(error).replace(str(path), label)) from None


def stream_parts(stream: IO[bytes], label: str, needs: Needs, path: Path | None = None) -> Iterator[Table]:
    """Yield a table of any format in one or more parts; those of text come as soon as their lines have arrived.

    ``path`` is the stream's file, if it has one.
    """
    resumed = _Resumed(stream)
    whole = io.BufferedReader(resumed, _COPY_BYTES)
    file = Candidate(path or Path())
    file.head = resumed.head
    if reader := table_reader(file):
        is_file = path is not None and path.is_file()
        tables = reader.open(file, needs) if is_file else _read_from_pipe(reader, whole, label, needs)
        return chosen_table(tables, label, needs).parts(label)
    is_xml = file.head.lstrip().startswith(b"<")
    for name, mark in _OTHER_FORMATS.items():
        if mark in file.head if is_xml else file.head.startswith(mark):
            raise BadInputError(f"{label}: is {name}, which satcli does not read; export it as GeoJSON or CSV")
    return stream_text(whole, label, needs)


def file_parts(path: Path, needs: Needs) -> Iterator[Table]:
    """Yield the table in a file of any format, in one or more parts."""
    if path.suffix.lower() in SHAPEFILE_PARTS:
        raise BadInputError(f"{path}: is one part of a Shapefile; give {path.with_suffix('.shp')}")
    with open_input(path) as stream:
        yield from stream_parts(stream, str(path), needs, path)


def whole_table(parts: Iterable[Table]) -> Table:
    """Join a table's parts into one."""
    rest = iter(parts)
    first = next(rest)
    rows, lines = list(first.rows), list(first.lines)
    table = replace(first, rows=rows, lines=lines)
    for part in rest:
        rows += part.rows
        lines += part.lines
        if table.geometry and part.geometry:
            table.geometry = replace(table.geometry, xyz=np.hstack([table.geometry.xyz, part.geometry.xyz]))
        require_few_rows(table.label, len(table.rows))
    return table


def read_table(path: Path, needs: Needs) -> Table:
    """Read a file as one table, whose header is the first line with one of the sets of columns in ``needs``."""
    return whole_table(file_parts(path, needs))
