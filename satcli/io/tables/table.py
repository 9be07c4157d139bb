"""Read tables as people save them. man/tables.md lists what is accepted."""

from pathlib import Path
from typing import IO

from satcli import limits
from satcli.errors import BadInputError
from satcli.io.tables.columns import Needs
from satcli.io.tables.delimited import stream_text
from satcli.io.tables.rows import Table
from satcli.io.text import open_input


def whole_table(stream: IO[bytes], label: str, needs: Needs) -> Table:
    """Read a stream to its end as one table, whose header is the first line with one of the sets in ``needs``."""
    parts = stream_text(stream, label, needs)
    first = next(parts)
    table = Table(label, first.header, first.rows, first.lines, first.delimiter)
    for part in parts:
        table.rows += part.rows
        table.lines += part.lines
        if len(table.rows) > limits.TABLE_ROWS:
            raise BadInputError(f"{label}: has more than the limit of {limits.TABLE_ROWS:,} rows; split it")
    return table


def read_table(path: Path, needs: Needs) -> Table:
    """Read a file as one table, whose header is the first line with one of the sets of columns in ``needs``."""
    with open_input(path) as stream:
        return whole_table(stream, str(path), needs)
