"""A table's rows, whichever format they came from."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satcli.arrays import Floats
from satcli.errors import BadInputError
from satcli.io.tables.columns import column_key, spelling
from satcli.io.tables.numerals import plain_numbers
from satcli.io.tables.values import Decimal, decimal_mark, parse_angle, parse_number, tidy

# How many rows are examined to tell the decimal mark.
_SAMPLE_ROWS = 200
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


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


def without_placeholders(z: Floats) -> Floats:
    """Return heights, or NaN for each if all are 0: GDAL and GIS programs write that where there are none."""
    return z if np.nan_to_num(z).any() else np.full_like(z, np.nan)


@dataclass(frozen=True)
class Geometry:
    """The points of a GIS layer as (3, n), with NaN where a coordinate is not given."""

    xyz: Floats
    crs: str | None
    in_degrees: bool
    """Whether the format prescribes WGS 84 where there is no CRS."""
    has_z: bool
    had_zeros: bool
    """Whether every z was 0, and so was taken as not given."""

    @classmethod
    def of(cls, xyz: Floats, crs: str | None, in_degrees: bool) -> "Geometry | None":
        """Return a whole layer's geometry, or None if no feature has one."""
        x, y, z = np.where(np.isfinite(xyz), xyz, np.nan)
        if x.size and np.isnan(x).all():
            return None
        heights = without_placeholders(z)
        has_z = bool(np.isfinite(heights).any())
        return cls(np.stack([x, y, heights]), crs, in_degrees, has_z, not has_z and bool((z == 0).any()))


class ByColumns(Sequence[list[str]]):
    """Rows that are kept as their columns, since most readers want only those."""

    def __init__(self, columns: list[list[str]]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(self.columns[0])

    def __iter__(self) -> Iterator[list[str]]:
        return map(list, zip(*self.columns, strict=True))

    def __getitem__(self, at: Any) -> Any:
        cells = [column[at] for column in self.columns]
        return list(ByColumns(cells)) if isinstance(at, slice) else cells


@dataclass
class Table:
    """Rows of text under a header. ``label`` names the file in messages, and ``lines`` has each row's line number.

    Methods take a column's name as ``column_key`` gives it.
    """

    label: str
    header: list[str]
    rows: Sequence[list[str]]
    lines: Sequence[int]
    delimiter: str = ","
    decimal: Decimal = None
    """The decimal mark that earlier parts of the file proved."""
    place: str = "line"
    """What ``lines`` counts."""
    dtypes: dict[int, np.dtype[Any]] = field(default_factory=dict)
    """The types of the columns that were stored as numbers, by position."""
    geometry: Geometry | None = None
    notes: list[str] = field(default_factory=list)
    """The title and the comments that come before the first row."""

    def index(self, name: str) -> int | None:
        """Return a column's position from 0, or None if it is absent. Two columns of one meaning are refused."""
        found = [i for i, header in enumerate(self.header) if column_key(header) == name]
        exact = [i for i in found if spelling(self.header[i]) == name]
        if len(exact or found) > 1:
            names = " and ".join(repr(self.header[i]) for i in found)
            raise BadInputError(f"{self.label}: the columns {names} both mean {name}; rename one")
        return (exact or found)[0] if found else None

    def has(self, *names: str) -> bool:
        """Return whether every one of these columns is present."""
        return all(self.index(name) is not None for name in names)

    def _written(self, index: int) -> list[str]:
        return self.rows.columns[index] if isinstance(self.rows, ByColumns) else [row[index] for row in self.rows]

    def cells(self, index: int) -> list[str]:
        """Return the text of the column at a position, without the apostrophes that guard formulas."""
        cells = self._written(index)
        return list(map(_unguard, cells)) if "'" in "".join(cells) else cells

    def stored(self, index: int) -> NDArray[Any] | list[str]:
        """Return the column at a position in the type that it came in: an array of numbers, or else text."""
        cells, dtype = self.cells(index), self.dtypes.get(index)
        if dtype is None:
            return cells
        parse = {"b": "True".__eq__, "f": float}.get(dtype.kind, int)
        return np.array([parse(cell or "nan") for cell in cells], dtype)

    def texts(self, name: str) -> list[str]:
        """Return a column's text without surrounding spaces, or empty strings if the column is absent."""
        index = self.index(name)
        return [""] * len(self.rows) if index is None else [cell.strip() for cell in self.cells(index)]

    def where(self, row: int) -> str:
        """Return the file and the line of a row counted from 0, for a message."""
        return f"{self.label}, {self.place} {self.lines[row]}"

    def error(self, row: int, message: str) -> BadInputError:
        """Return an error, for the caller to raise, that names the file and the line of a row counted from 0."""
        return BadInputError(f"{self.where(row)}: {message}")

    @cached_property
    def proven_decimal(self) -> Decimal:
        """The decimal mark that the table's numbers show it to use, or None if they do not tell."""
        if self.decimal:
            return self.decimal
        marks = {decimal_mark(tidy(cell)) for row in self.rows[:_SAMPLE_ROWS] for cell in row} - {None}
        if len(marks) == 1:
            return marks.pop()
        commas = any(re.fullmatch(r"[-+]?\d+,\d+", cell.strip()) for row in self.rows[:_SAMPLE_ROWS] for cell in row)
        return "," if self.delimiter == ";" and commas and not marks else None

    def numbers(self, name: str, required: bool = False) -> Floats:
        """Return a column as floats, with NaN for blanks or if it is absent. ``required`` refuses blanks."""
        index = self.index(name)
        if index is None:
            return np.full(len(self.rows), np.nan)
        return self.numbers_at(index, required)

    def numbers_at(self, index: int, required: bool = False) -> Floats:
        """Return the column at a position as floats, with NaN for blanks. ``required`` refuses blanks."""
        cells = self._written(index)
        values = None if self.delimiter != "," and self.proven_decimal == "," else plain_numbers(cells)
        if values is None:
            values = np.empty(len(cells))
            hemispheres = {"lon": "EW", "lat": "NS"}.get(column_key(self.header[index]))
            for row, cell in enumerate(cells):
                try:
                    if hemispheres:
                        values[row] = parse_angle(cell, hemispheres, self.proven_decimal)
                    else:
                        values[row] = parse_number(cell, self.proven_decimal)
                except ValueError as error:
                    raise self.error(row, f"{self.header[index]}: {error}") from None
        if required and np.isnan(values).any():
            raise self.error(
                int(np.isnan(values).argmax()), f"{self.header[index]} has no number; fill it or drop the row"
            )
        return values
