"""Read tables as people save them. man/formats.md lists what is accepted."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np

from satcli import limits
from satcli.arrays import Floats
from satcli.errors import BadInputError
from satcli.io.tables.values import Decimal, decimal_mark, parse_angle, parse_number, tidy
from satcli.io.text import line_batches, open_input

Needs = Sequence[Sequence[str]]
"""Sets of columns, any one of which makes a header."""

_SYNONYMS = {
    "col": "column sample samp pixel col_px column_px sample_px image_x pixel_x 열",
    "row": "line row_px line_px image_y pixel_y 행",
    "lon": "longitude long lng lon_deg long_deg longitude_deg lon_dd 경도",
    "lat": "latitude lat_deg latitude_deg lat_dd 위도",
    "height": "h alt altitude elev elevation hae ellipsoidal_height height_m h_m alt_m altitude_m elev_m "
    "elevation_m 높이 고도",
    "x": "easting east easting_m map_x mapx",
    "y": "northing north northing_m map_y mapy",
    "id": "point point_id pointid gcp gcp_id point_name",
    "image": "scene img image_name scene_name filename",
    "time": "utc time_utc utc_time datetime date_time timestamp epoch 시각 시간",
}
_CANONICAL = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_UNITS = {"degrees": "deg", "degree": "deg", "pixels": "px", "metres": "m", "meters": "m", "radians": "rad"}
_MAX_TITLE_LINES = 50
# How many rows are examined to tell the decimal mark.
_SAMPLE_ROWS = 200
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


def _spelling(header: str) -> str:
    words = re.split(r"[\s_\-()\[\]/#]+", tidy(header).lower().replace("°", " deg "))
    return "_".join(_UNITS.get(word, word) for word in words if word)


def column_key(header: str) -> str:
    """Return the name under which the program knows a column: "Longitude (deg)" is "lon"."""
    return _CANONICAL.get(_spelling(header), _spelling(header))


def looks_like_formula(text: str) -> bool:
    """Return whether a spreadsheet would run this text as a formula. A signed number is not one."""
    if not text.startswith(_FORMULA_START):
        return False
    try:
        parse_number(text, decimal_mark(text))
    except ValueError:
        return True
    return False


def _unguard(text: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running a cell."""
    return text[1:] if text.startswith("'") and looks_like_formula(text.lstrip("'")) else text


@dataclass
class Table:
    """Rows of text under a header. ``label`` names the file in messages, and ``lines`` has each row's line number.

    Methods take a column's name as ``column_key`` gives it.
    """

    label: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ","
    decimal: Decimal = None
    """The decimal mark that earlier parts of the file proved."""

    def index(self, name: str) -> int | None:
        """Return a column's position from 0, or None if it is absent. Two columns of one meaning are refused."""
        found = [i for i, header in enumerate(self.header) if column_key(header) == name]
        exact = [i for i in found if _spelling(self.header[i]) == name]
        if len(exact or found) > 1:
            names = " and ".join(repr(self.header[i]) for i in found)
            raise BadInputError(f"{self.label}: the columns {names} both mean {name}; rename one")
        return (exact or found)[0] if found else None

    def has(self, *names: str) -> bool:
        """Return whether every one of these columns is present."""
        return all(self.index(name) is not None for name in names)

    def cells(self, index: int) -> list[str]:
        """Return the text of the column at a position, without the apostrophes that guard formulas."""
        return [_unguard(row[index]) if row[index].startswith("'") else row[index] for row in self.rows]

    def texts(self, name: str) -> list[str]:
        """Return a column's text without surrounding spaces, or empty strings if the column is absent."""
        index = self.index(name)
        return [""] * len(self.rows) if index is None else [cell.strip() for cell in self.cells(index)]

    def error(self, row: int, message: str) -> BadInputError:
        """Return an error, for the caller to raise, that names the file and the line of a row counted from 0."""
        return BadInputError(f"{self.label}, line {self.lines[row]}: {message}")

    @cached_property
    def proven_decimal(self) -> Decimal:
        """The decimal mark that the table's numbers show it to use, or None if they do not tell."""
        marks = {decimal_mark(tidy(cell)) for row in self.rows[:_SAMPLE_ROWS] for cell in row} - {None}
        if self.decimal or len(marks) == 1:
            return self.decimal or marks.pop()
        commas = any(re.fullmatch(r"[-+]?\d+,\d+", cell.strip()) for row in self.rows[:_SAMPLE_ROWS] for cell in row)
        return "," if self.delimiter == ";" and commas and not marks else None

    def numbers(self, name: str, required: bool = False) -> Floats:
        """Return a column as floats, with NaN for blanks or if it is absent. ``required`` refuses blanks."""
        index = self.index(name)
        if index is None:
            return np.full(len(self.rows), np.nan)
        cells = [row[index] for row in self.rows]
        values = self._plain_numbers(cells)
        if values is None:
            values = np.empty(len(cells))
            hemispheres = {"lon": "EW", "lat": "NS"}.get(name)
            for row, cell in enumerate(cells):
                try:
                    if hemispheres:
                        values[row] = parse_angle(cell, hemispheres, self.proven_decimal)
                    else:
                        values[row] = parse_number(cell, self.proven_decimal)
                except ValueError as error:
                    raise self.error(row, f"{self.header[index]}: {error}") from None
        if required and np.isnan(values).any():
            raise self.error(int(np.isnan(values).argmax()), f"{self.header[index]} is empty; fill it or drop the row")
        return values

    def _plain_numbers(self, cells: list[str]) -> Floats | None:
        if (self.delimiter != "," and self.proven_decimal == ",") or "_" in "".join(cells):
            return None
        try:
            values = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None
        return None if np.isinf(values).any() else values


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
        if lines.number > _MAX_TITLE_LINES:
            break
    wanted = " or ".join(",".join(names) for names in needs[:2])
    found = f"it begins {first[:60]!r}" if first else "it is empty"
    raise BadInputError(f"{label}: needs a header line with the columns {wanted}, but {found}")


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


def stream_table(stream: IO[bytes], label: str, needs: Needs) -> Iterator[Table]:
    """Yield a table in parts, each as soon as its lines have arrived. There is always at least one part."""
    lines = _Lines(stream, label)
    try:
        header, delimiter = _find_header(lines, label, needs)
        while header and not header[-1]:
            header.pop()
        source = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
        part = Table(label, header, [], [], delimiter)
        parts = 0
        for row in csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True):
            is_comment = bool(row) and row[0].startswith("#") and (len(row) != len(header) or row[0].startswith("# "))
            if "".join(row).strip() and not is_comment and row != header:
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


def whole_table(stream: IO[bytes], label: str, needs: Needs) -> Table:
    """Read a stream to its end as one table, whose header is the first line with one of the sets in ``needs``."""
    parts = stream_table(stream, label, needs)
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
