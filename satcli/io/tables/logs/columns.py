"""The columns that tables of ephemeris and of attitude share."""

import numpy as np

from satcli.arrays import Floats, Indices
from satcli.io.tables.rows import Table
from satcli.io.tables.times import is_packed, parse_time
from satcli.notices import warn

CLOCKS = ("time", "unix_time", "day", "date")


def read_times_ns(table: Table) -> Indices:
    cells = table.texts("time")
    if table.has("day", "seconds"):
        cells = [f"{day} {seconds}" for day, seconds in zip(table.texts("day"), table.texts("seconds"), strict=True)]
    elif table.has("date"):
        cells = [f"{date} {time}" for date, time in zip(table.texts("date"), cells, strict=True)]
    elif table.has("unix_time"):
        cells = ["@" + cell for cell in table.texts("unix_time")]
    elif cells and is_packed(cells[0]):
        warn(f"{table.label}: {cells[0]} is read as SPOT's day and second; name the column unix_time if it is that")
    times_ns = np.empty(len(cells), np.int64)
    for row, cell in enumerate(cells):
        try:
            times_ns[row] = parse_time(cell)
        except (ValueError, OverflowError) as error:
            raise table.error(row, str(error)) from None
    return times_ns


def column_group(
    table: Table, axes: tuple[str, ...], spellings: dict[str, float] | dict[str, float | None], in_km_below: float = 0
) -> Floats | None:
    for pattern, factor in spellings.items():
        names = [pattern.format(axis) for axis in axes]
        if table.has(*names):
            values = np.stack([table.numbers(name, required=True) for name in names])
            return values * (factor or (1e3 if np.median(np.abs(values).max(axis=0)) < in_km_below else 1.0))
    return None


def column_needs(
    axes: tuple[str, ...], spellings: dict[str, float] | dict[str, float | None], clocks: tuple[str, ...]
) -> list[list[str]]:
    return [[clock, *(pattern.format(axis) for axis in axes)] for clock in clocks for pattern in spellings]
