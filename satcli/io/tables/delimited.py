"""Tables in text, with commas, semicolons, tabs or spaces between the columns."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from typing import IO

from satcli.errors import BadInputError
from satcli.io.tables.columns import MAX_TITLE_LINES, Needs, keys_of, meets, wanted_columns, with_units
from satcli.io.tables.rows import ByColumns, Table
from satcli.io.text import holds_any, line_batches

# The line that a report draws under its header.
_RULE = re.compile(r"\s*(-{3,}\s*)+")
# "20 Mar 2026 02:00:15" is one value in four words.
_NAMED_MONTH = re.compile(r"\d\d? [A-Za-z]{3} \d{4} \d\d?:.*")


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

    def clean_batches(self, delimiter: str, header: list[str]) -> Iterator[tuple[ByColumns, range]]:
        """Yield the next batches with their lines' numbers, until one needs care. That one is left waiting."""
        for batch in self._batches:
            if (rows := _clean_rows(batch, delimiter, header)) is None:
                self.waiting.extend(batch)
                return
            self.number += len(batch)
            yield rows, range(self.number - len(batch) + 1, self.number + 1)


def _clean_rows(lines: list[str], delimiter: str, header: list[str]) -> ByColumns | None:
    """Split lines at once, if each is a whole row with no quotes, comment or padding, and is no header."""
    text = "\n" + "".join(lines).replace("\r\n", "\n")
    marks = ['"', "\r", "\n#", "\n`", "\n ", delimiter + " ", *([" \n", "\t"] * (delimiter == " "))]
    if not text.endswith("\n") or holds_any(text, marks) or (delimiter == " " and not text.isascii()):
        return None
    width = len(header) + 1
    cells = text[1:].replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
    if len(cells) != width * len(lines) + 1 or cells[width - 1 :: width].count("\n") != len(lines):
        return None
    columns = [cells[index:-1:width] for index in range(len(header))]
    return ByColumns(columns) if all(map(str.strip, columns[0])) and header[0] not in columns[0] else None


def _split_header(line: str, delimiter: str) -> list[str]:
    line = line.strip("\r\n\ufeff").removeprefix("#")
    if delimiter == " ":
        line = re.sub(r"\s+(?=[(\[])", "", line.replace("\t", " ").strip())
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _find_header(lines: _Lines, label: str, needs: Needs) -> tuple[list[str], str, list[str]]:
    """Return the header, its delimiter, and the lines above it."""
    above: list[str] = []
    for line in lines:
        following = lines.waiting[0].strip() if lines.waiting else ""
        is_ruled = bool(_RULE.fullmatch(following))
        # In a report of fixed widths a name may have spaces, and two or more part the columns.
        if (
            is_ruled
            and meets(header := re.split(r"\s{2,}", line.strip()), needs)
            and len(header) == len(following.split())
        ):
            return header, " ", above
        for delimiter in ",;\t| ":
            header = _split_header(line, delimiter)
            # A title may mention the columns too, but it is followed by a better header, not by numbers.
            wordy = delimiter == " " and following and not is_ruled and not re.search(r"\d", following)
            if meets(header, needs) and not wordy:
                return header, delimiter, above
        above += [line.strip()] if line.strip() else []
        if lines.number > MAX_TITLE_LINES:
            break
    found = f"it begins {above[0][:60]!r}" if above else "it is empty"
    raise BadInputError(f"{label}: needs a header line with the columns {wanted_columns(needs)}, but {found}")


def _fit_row(row: list[str], header: list[str], delimiter: str, needs: Needs) -> list[str]:
    if delimiter == " ":
        keys, extra = keys_of(header, needs), len(row) - len(header)
        if extra > 0 and "time" in keys:  # a date and a time of day
            at = keys.index("time")
            time = " ".join(row[at : at + extra + 1])
            if extra == 1 or (extra == 3 and _NAMED_MONTH.fullmatch(time)):
                row[at : at + extra + 1] = [time]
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
        header, delimiter, notes = _find_header(lines, label, needs)
        while header and not header[-1]:
            header.pop()
        source = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
        rows: list[list[str]] = []
        numbers: list[int] = []
        part = Table(label, header, rows, numbers, delimiter, notes=notes)
        parts, written = 0, list(header)
        for row in csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True):
            if not (parts or part.rows) and (named := with_units(header, row)):
                header[:] = named
            elif row and (
                _is_comment(row, len(header)) or (not (parts or part.rows) and _RULE.fullmatch(" ".join(row)))
            ):
                notes += [] if parts or part.rows else [delimiter.join(row)]
            elif "".join(row).strip() and row != written:
                rows.append(row if len(row) == len(header) else _fit_row(row, header, delimiter, needs))
                numbers.append(lines.number)
            if part.rows and not lines.waiting:
                yield part
                for clean in lines.clean_batches(delimiter, written):
                    yield (part := Table(label, header, *clean, delimiter, part.proven_decimal))
                rows, numbers = [], []
                part = Table(label, header, rows, numbers, delimiter, part.proven_decimal)
                parts = parts + 1
    except (csv.Error, ValueError) as error:
        cause = f"its quotes are unbalanced ({error})" if isinstance(error, csv.Error) else error
        raise BadInputError(f"{label}, line {lines.number}: {cause}") from None
    if part.rows or not parts:
        yield part
