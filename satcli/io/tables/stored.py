"""Tables whose columns have types: a workbook's sheet, a GIS layer, or columns in memory."""

import datetime
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satcli import limits
from satcli.errors import BadInputError
from satcli.io.tables.columns import Needs, meets
from satcli.io.tables.point_writers import Column, PointColumns
from satcli.io.tables.rows import Geometry, Table

_PART_ROWS = 65536


def text_of(value: Any) -> str:
    """Return one stored value as a table's text would have it. A missing one is empty."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    return "" if value is None or value is np.ma.masked else str(value)


def _column_of_objects(name: str, values: Sequence[Any]) -> Column:
    kinds = set(map(type, values))
    given = kinds - {type(None), type(np.ma.masked)}
    if kinds and kinds <= {bool, np.bool_}:
        return Column(name, np.array(values))
    if given and bool not in given and all(issubclass(kind, Real) for kind in given):
        numbers = [value if type(value) in given else np.nan for value in values]
        if kinds == given and all(issubclass(kind, Integral) for kind in kinds):
            if (whole := np.array(numbers)).dtype.kind in "iu":
                return Column(name, whole)
        # A long identifier would lose digits as a float, so it is kept as text.
        elif not any(isinstance(value, int) and abs(value) > 2**53 for value in numbers):
            return Column(name, np.array(numbers, float))
    return Column(name, [text_of(value) for value in values])


def column_of(name: str, values: Any) -> Column:
    """Return a list or an array as a column: numbers keep their type, with NaN where one is missing or masked."""
    if isinstance(values, list):
        return _column_of_objects(name, values)
    array: NDArray[Any] = np.ma.atleast_1d(values if isinstance(values, np.ndarray) else np.asarray(values))
    if array.dtype.kind in "biuf":
        if np.ma.is_masked(array):
            return Column(name, np.ma.filled(array if array.dtype.kind == "f" else array.astype(float), np.nan))
        return Column(name, np.asarray(array))
    return _column_of_objects(name, (array.astype(str) if array.dtype.kind in "mM" else array).tolist())


def require_few_rows(label: object, count: int) -> None:
    """Refuse a table that is too long to be held in memory."""
    if count > limits.TABLE_ROWS:
        raise BadInputError(f"{label}: has more than the limit of {limits.TABLE_ROWS:,} rows; split it")


@dataclass(frozen=True)
class StoredTable:
    """Typed columns of one length. ``lines`` numbers the rows, and ``place`` is the word for one in a message."""

    columns: PointColumns
    lines: Sequence[int]
    place: str
    name: str = ""
    """Of the sheet or layer."""
    geometry: Geometry | None = None
    notes: Sequence[str] = ()
    """The text above a sheet's header."""

    def suits(self, needs: Needs) -> bool:
        """Return whether it has one of the sets of columns. A geometry serves as lon and lat."""
        return meets([*(column.name for column in self.columns), *(("lon", "lat") if self.geometry else ())], needs)

    def parts(self, label: str) -> Iterator[Table]:
        """Yield the rows in parts, of which there is at least one."""
        header = [column.name for column in self.columns]
        dtypes = {k: c.values.dtype for k, c in enumerate(self.columns) if not isinstance(c.values, list)}
        for start in range(0, max(len(self.lines), 1), _PART_ROWS):
            span = slice(start, start + _PART_ROWS)
            lines = list(self.lines[span])
            cells = [replace(column, values=column.values[span]).cells() for column in self.columns]
            rows = [list(row) for row in zip(*cells, strict=True)] if cells else [[] for _ in lines]
            geometry = self.geometry and replace(self.geometry, xyz=self.geometry.xyz[:, span])
            yield Table(
                label, header, rows, lines, place=self.place, dtypes=dtypes, geometry=geometry, notes=list(self.notes)
            )
