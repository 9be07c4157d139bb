"""Tables that are not delimited text. Each module here that defines ``READER``, a ``TableReader``, is found."""

from collections.abc import Callable
from dataclasses import dataclass

from satcli.io.registry import Candidate, Reader, find_reader
from satcli.io.tables.columns import Needs
from satcli.io.tables.stored import StoredTable


@dataclass(frozen=True, kw_only=True)
class TableReader(Reader):
    """A format that holds tables. It is recognised by the file's head alone, so that a pipe may carry it too."""

    open: Callable[[Candidate, Needs], list[StoredTable]]
    """Reads every sheet or layer that may be the table. The needed columns help to find a header."""


def table_reader(file: Candidate) -> TableReader | None:
    """Return the reader of a file's format, or None for text."""
    return find_reader(__name__, TableReader, file)
