"""A log's times: dates, or counts from one of several epochs, on one of several time scales."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import cast, get_args

import numpy as np

from satcli.arrays import Indices
from satcli.choices import TimeScale
from satcli.earth.time import SECOND_NS
from satcli.earth.time_scales import GPS_EPOCH_NS, WEEK_NS, to_utc_ns
from satcli.errors import BadInputError
from satcli.io.tables.columns import spelling
from satcli.io.tables.logs.columns import LogTable
from satcli.io.tables.logs.statements import Stated, scale_mentioned, scale_stated, settled
from satcli.io.tables.rows import Table
from satcli.io.tables.times import has_zone, is_packed, parse_time
from satcli.io.tables.values import parse_number, tidy
from satcli.notices import argument, warn

DATE, UNIX, GPS_SECONDS, GPS_WEEK, SPOT = "date", "Unix time", "GPS seconds", "GPS week", "SPOT's day and second"

_COUNT = re.compile(r"(\d{9,19})(?:[.,](\d*))?")
# Older receivers count weeks in ten bits.
_ROLLOVER_WEEKS = 1024
_SAME_CLOCK_S = 0.01


@dataclass(frozen=True)
class Clock:
    """A log's times in UTC, with the form and the scale in which they were written."""

    times_ns: Indices
    form: str
    scale: Stated[TimeScale]


def _count_ns(text: str) -> int:
    """A count of seconds, or of their thousandths and so on: nine or ten digits are whole seconds."""
    digits = tidy(text).removeprefix("'").removeprefix("@")
    if not (match := _COUNT.fullmatch(digits)):
        if not re.search("[eE]", digits):  # a spreadsheet may have grouped the digits
            match = _COUNT.fullmatch(f"{parse_number(digits):.6f}")
        if not match:
            raise ValueError(f"{text[:40]!r} is not a count of seconds with all its digits")
    places = 9 - 3 * ((len(match[1]) - 9) // 3)
    return int(match[1] + (match[2] or "").ljust(places, "0")[:places])


_READERS: dict[str, Callable[[str], int]] = {
    DATE: parse_time,
    SPOT: parse_time,
    UNIX: _count_ns,
    GPS_SECONDS: lambda text: GPS_EPOCH_NS + _count_ns(text),
}


def count_readings(text: str) -> dict[str, int]:
    """Return each time that a bare count could stand for, by its form. Any other text has none."""
    match = _COUNT.fullmatch(tidy(text).removeprefix("'"))
    if not match or len(match[1]) % 3 == 2:  # fourteen digits are a date
        return {}
    return {form: _READERS[form](text) for form in (SPOT, UNIX, GPS_SECONDS) if form != SPOT or is_packed(text)}


def _parsed(table: Table, cells: list[str], read: Callable[[str], int]) -> Indices:
    times_ns = np.empty(len(cells), np.int64)
    for row, cell in enumerate(cells):
        try:
            times_ns[row] = read(cell)
        except (ValueError, OverflowError) as error:
            raise table.error(row, str(error)) from None
    return times_ns


def _form_of_counts(label: str, header: str, first: str, scale: str | None, near_ns: int | None) -> str:
    """The forms lie years apart, so the image's time tells them apart. Without it, only the names can."""
    readings = count_readings(first)
    if near_ns is not None:
        return min(readings, key=lambda form: abs(readings[form] - near_ns))
    if scale == "gps":
        return GPS_SECONDS
    if "stamp" in spelling(header):
        return UNIX
    form = next(iter(readings))
    warn(f"{label}: {first} is read as {form}; name the column unix_time or gps_seconds if it is that")
    return form


def _from_weeks(table: Table, week_index: int, seconds_index: int, near_ns: int | None) -> Indices:
    weeks, seconds = (table.numbers_at(index, required=True) for index in (week_index, seconds_index))
    if (
        wrong := (weeks % 1 != 0) | (weeks < 0) | (weeks > 9999) | (seconds < 0) | (seconds > WEEK_NS / SECOND_NS)
    ).any():
        raise table.error(int(wrong.argmax()), "needs a whole GPS week, and the seconds into it")
    if weeks.max() < _ROLLOVER_WEEKS and near_ns is not None:
        weeks = weeks + _ROLLOVER_WEEKS * np.rint(((near_ns - GPS_EPOCH_NS) / WEEK_NS - weeks) / _ROLLOVER_WEEKS)
    elif weeks.max() < _ROLLOVER_WEEKS:
        warn(f"{table.label}: week {weeks[0]:.0f} is before 1999-08-22; add 1024 for each rollover if it is later")
    return np.asarray(GPS_EPOCH_NS + weeks.astype(np.int64) * WEEK_NS + np.rint(seconds * SECOND_NS).astype(np.int64))


def _as_written(log: LogTable, scale: str | None, near_ns: int | None) -> tuple[Indices, str, TimeScale | None, bool]:
    """The times on their own scale, their form, the scale that their columns name, and whether they have a zone."""
    table = log.table
    day, seconds, date, unix, week = map(log.index, ("day", "seconds", "date", "unix_time", "week"))

    def texts(*indices: int | None) -> list[str]:
        columns = [table.cells(index) for index in indices if index is not None]
        return [" ".join(cells).strip() for cells in zip(*columns, strict=True)]

    if day is not None and seconds is not None:
        return _parsed(table, texts(day, seconds), parse_time), DATE, None, False
    if unix is not None and date is None:
        return _parsed(table, texts(unix), _count_ns), UNIX, log.headings[unix].scale, False
    time = log.index("time")
    if week is not None and time is not None and re.fullmatch(r"\d{1,6}([.,]\d*)?", texts(time)[0]):
        time, seconds = None, time
    if week is not None and seconds is not None and time is None and date is None:
        return _from_weeks(table, week, seconds, near_ns), GPS_WEEK, log.headings[seconds].scale or "gps", False
    index = next((index for index in (time, date, seconds) if index is not None), None)
    if index is None:
        raise BadInputError(f"{table.label}: has a day but no time; add the column time, or seconds")
    cells, named = texts(date, time) or texts(seconds), log.headings[index].scale
    form = DATE
    if count_readings(cells[0]):
        form = _form_of_counts(table.label, table.header[index], cells[0], named or scale, near_ns)
    elif index == seconds:
        raise table.error(0, f"{cells[0][:40]!r} has no date; add the column gps_week, or day since 1950")
    return _parsed(table, cells, _READERS[form]), form, named, form == DATE and has_zone(cells[0])


def _scale_columns(table: Table) -> list[str]:
    """Restate a column that names each record's time scale as a note."""
    named = [k for k, header in enumerate(table.header) if re.fullmatch("time_?(system|scale|zone)", spelling(header))]
    words = {cell.strip().upper() for index in named for cell in table.cells(index)} - {""}
    if len(words) > 1:
        raise BadInputError(f"{table.label}: mixes the time scales {' and '.join(sorted(words)[:2])}; write it in one")
    return [f"time system: {word}" for word in words]


def _compare_with_gps_clock(log: LogTable, utc_ns: Indices) -> None:
    """A receiver's own week and second date its fix, whereas another column may say when that was logged."""
    week, seconds = log.index("week"), log.index("seconds")
    if week is None or seconds is None:
        return
    with suppress(BadInputError):
        own_ns = _from_weeks(log.table, week, seconds, int(utc_ns[0]))
        apart_s = np.median(utc_ns - own_ns + (own_ns[0] - to_utc_ns(int(own_ns[0]), "gps"))) / SECOND_NS
        if abs(apart_s) > _SAME_CLOCK_S:
            warn(
                f"{log.table.label}: its time column, which is used, is {apart_s:+.2f} s from its GPS week and second; "
                "remove the one that does not date the records"
            )


def read_clock(log: LogTable, given_scale: TimeScale | None = None, near_ns: int | None = None) -> Clock:
    """Return a table's times. ``near_ns`` is a time that the log is known to be near, such as the image's.

    The scale is the given one, else that in a column's name, else that in the notes, else UTC.
    """
    label, noted = log.table.label, scale_stated([*log.table.notes, *_scale_columns(log.table)])
    times_ns, form, named, is_zoned = _as_written(log, given_scale or noted, near_ns)
    said = list(dict.fromkeys(filter(None, (named, noted, "utc" if is_zoned else None))))
    in_file = said[0] if said else None
    if len(said) > 1 and not given_scale:
        warn(
            f"{label}: its times are said to be both {in_file} and {said[1]}, and are read as {in_file}; "
            f"{argument('time_scale')} settles it"
        )
    stated = settled(given_scale, in_file, "time_scale", label)
    if stated is None:
        stated = Stated("gps", "detected") if form == GPS_SECONDS else Stated("utc", "default")
        if (mentioned := scale_mentioned(log.table.notes)) not in (None, stated.value):
            warn(
                f"{label}: speaks of {mentioned} time, but is read as {stated.value}; {argument('time_scale')} settles it"
            )
    if stated.value not in get_args(TimeScale):
        raise BadInputError(
            f"{label}: its times are in {stated.value}, which satcli does not read; write them in UTC, GPS, TAI or TT"
        )
    scale = cast(Stated[TimeScale], stated)
    # One offset serves the whole log, so that a leap second within it makes no jump.
    anchor_ns = int(times_ns[len(times_ns) // 2 if near_ns is None else np.abs(times_ns - near_ns).argmin()])
    utc_ns = times_ns - (anchor_ns - to_utc_ns(anchor_ns, scale.value))
    if form != GPS_WEEK:
        _compare_with_gps_clock(log, utc_ns)
    return Clock(utc_ns, form, scale)
