"""Tables in text, with commas, semicolons, tabs or spaces between the columns."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from typing import IO

from satcli.errors import BadInputError
from satcli.io.tables.columns import MAX_TITLE_LINES, Needs, column_key, wanted_columns, with_units
from satcli.io.tables.rows import Table
from satcli.io.text import line_batches


class _Lines:
    """Lines for the csv module, which tell when the next one would have to be waited for."""

    def __init__(self, stream: IO[bytes], label: str) -> None:
        self._batches = line_batches(stream, label)
        self.waiting: deque[str] = deque()
        self.number = 0

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        while not self.waiting:
            self.waiting.extend(next(self._batches))
        self.number += 1
        return self.waiting.popleft()


def _split_header(line: str, delimiter: str) -> list[str]:
    line = line.strip("\r\n\ufeff").removeprefix("#")
    if delimiter == " ":
        line = re.sub(r"\s+(?=[(\[])", "", line.replace("\t", " ").strip())
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _find_header(lines: _Lines, label: str, needs: Needs) -> tuple[list[str], str]:
    first = ""
    for line in lines:
        for delimiter in ",;\t| ":
            header = _split_header(line, delimiter)
            keys = {column_key(cell) for cell in header}
            # A title may mention the columns too, but it is followed by a better header, not by numbers.
            wordy = delimiter == " " and lines.waiting and not re.search(r"\d", "".join(lines.waiting[0]))
            if any(keys.issuperset(names) for names in needs) and not (wordy and lines.waiting[0].strip()):
                return header, delimiter
        first = first or line.strip()
        if lines.number > MAX_TITLE_LINES:
            break
    found = f"it begins {first[:60]!r}" if first else "it is empty"
    raise BadInputError(f"{label}: needs a header line with the columns {wanted_columns(needs)}, but {found}")


def _fit_row(row: list[str], header: list[str], delimiter: str) -> list[str]:
    if delimiter == " ":
        keys = [column_key(cell) for cell in header]
        if len(row) == len(header) + 1 and "time" in keys:  # a date and a time of day
            at = keys.index("time")
            row[at : at + 2] = [" ".join(row[at : at + 2])]
        if len(row) < len(header):
            raise ValueError(
                f"has {len(row)} values for {len(header)} columns, and spaces cannot show which is missing"
            )
    if any(cell.strip() for cell in row[len(header) :]):
        hint = "; decimal commas need semicolons between the columns" if delimiter == "," else ""
        raise ValueError(f"has {len(row)} values for {len(header)} columns{hint}")
    return row[: len(header)] + [""] * (len(header) - len(row))


def _is_comment(row: list[str], width: int) -> bool:
    """A table that was pasted from Markdown ends with a fence."""
    return row[0].startswith("# ") or (row[0].startswith(("#", "```")) and len(row) != width)


def stream_text(stream: IO[bytes], label: str, needs: Needs) -> Iterator[Table]:
    """Yield a table in parts, each as soon as its lines have arrived. There is always at least one part."""
    lines = _Lines(stream, label)
    try:
        header, delimiter = _find_header(lines, label, needs)
        while header and not header[-1]:
            header.pop()
        source = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
        part = Table(label, header, [], [], delimiter)
        parts, written = 0, list(header)
        for row in csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True):
            if not (parts or part.rows) and (named := with_units(header, row)):
                header[:] = named
            elif "".join(row).strip() and not _is_comment(row, len(header)) and row != written:
                part.rows.append(row if len(row) == len(header) else _fit_row(row, header, delimiter))
                part.lines.append(lines.number)
            if part.rows and not lines.waiting:
                yield part
                part = Table(label, header, [], [], delimiter, part.proven_decimal)
                parts = parts + 1
    except (csv.Error, ValueError) as error:
        cause = f"its quotes are unbalanced ({error})" if isinstance(error, csv.Error) else error
        raise BadInputError(f"{label}, line {lines.number}: {cause}") from None
    if part.rows or not parts:
        yield part
