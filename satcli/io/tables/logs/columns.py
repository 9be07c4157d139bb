"""The columns of ephemeris and attitude tables, under the names that missions give them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from satcli.arrays import Floats
from satcli.choices import TimeScale
from satcli.errors import BadInputError
from satcli.io.tables.columns import KeyedNeeds, column_key, spelling
from satcli.io.tables.logs.statements import SCALE_WORDS, frame_named
from satcli.io.tables.rows import Table

Spellings = Mapping[str, float | None]
"""Patterns for the names of a group of columns, with the factor to SI units. None means that the numbers' size tells."""

CLOCKS = ("time", "unix_time", "day", "date", "seconds")

_UNITS = {"sec": "s", "secs": "s", "mps": "m_s", "kmps": "km_s", "kilometers": "km", "kilometres": "km"}
_FILLERS = re.compile(r"sat|satellite|sc|gps|gnss|body|b|to|2")
_TICKS = "(?:_(?:s|seconds|ms|millis|milliseconds|us|ns))?"
_CLOCK_KEYS = {
    f"(?:time_)?(?:unix|posix)_?(?:time|timestamp|epoch)?{_TICKS}": "unix_time",
    f"(?:time|time_?stamp|epoch|date_?time){_TICKS}": "time",
    "week(?:_(?:number|num|no))?|wn": "week",
    "(?:seconds?|s|tow|sow|(?:time|seconds?|s)_of_week|week_seconds?)(?:_s)?": "seconds",
}
_VECTOR_KEYS = {
    r"(?:(?:position|pos|r|p)_?)?([xyz])(?:_?(?:position|pos))?(_k?m)?": r"\1\2",
    r"(?:velocity|vel|v)_?([xyz])(_k?m_s)?": r"v\1\2",
    r"([xyz])_?(?:velocity|vel|dot)(_k?m_s)?": r"v\1\2",
}
_QUATERNION = re.compile(r"(?:att_|attitude_)?(?:quaternion|quat|q)_?(\w+)")
_COMPONENTS = {
    word: key
    for key, words in {
        "qw": "w s c r eta scalar real",
        "qx": "x i e1 eps1",
        "qy": "y j e2 eps2",
        "qz": "z k e3 eps3",
        **{f"q{digit}": str(digit) for digit in range(5)},
    }.items()
    for word in words.split()
}


class Heading(NamedTuple):
    """What a column's header says: the name under which the program knows it, and its frame or time scale."""

    key: str
    frame: str | None = None
    scale: TimeScale | None = None


def _clock(words: list[str]) -> Heading | None:
    scale = next((SCALE_WORDS[word] for word in words if word in SCALE_WORDS), None)
    rest = "_".join(word for word in words if word not in SCALE_WORDS) or "time" * bool(scale)
    return next(
        (Heading(key, scale=scale) for pattern, key in _CLOCK_KEYS.items() if re.fullmatch(pattern, rest)), None
    )


@lru_cache(maxsize=1024)
def heading(header: str) -> Heading:
    """Return the meaning of a header: "eci x [m]" is "x_m" on inertial axes, and "Time (UTCG)" is "time" in UTC."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|[.{}]|(?<=[a-zA-Z])2(?=[a-z]{3})", " ", header)
    words = [_UNITS.get(word, word) for word in spelling(parted).split("_")]
    if clock := _clock(words):
        return clock
    frame = next(filter(None, map(frame_named, words)), None)
    rest = "_".join(word for word in words[:-1] if not (frame_named(word) or _FILLERS.fullmatch(word)))
    rest = (rest if frame_named(words[-1]) else f"{rest}_{words[-1]}").strip("_")
    for pattern, key in _VECTOR_KEYS.items():
        if match := re.fullmatch(pattern, rest):
            return Heading(match.expand(key), frame)
    if (match := _QUATERNION.fullmatch(rest)) and match[1] in _COMPONENTS:
        return Heading(_COMPONENTS[match[1]], frame)
    if re.match("roll|pitch|yaw", rest):
        return Heading(rest, frame)
    return Heading(column_key(rest) if column_key(rest) in ("lon", "lat") else column_key(header))


def group_names(axes: Sequence[str], spellings: Spellings) -> list[list[str]]:
    """Return each spelling of a group of columns."""
    return [[pattern.format(axis) for axis in axes] for pattern in spellings]


def timed(groups: Sequence[Sequence[str]], clocks: Sequence[str] = CLOCKS) -> KeyedNeeds:
    """Return the sets of columns that make a log: any of the clocks with any of the groups."""
    return KeyedNeeds([[clock, *names] for clock in clocks for names in groups], lambda header: heading(header).key)


@dataclass(frozen=True)
class Group:
    """Columns that belong together, as (k, n) in SI units, with their positions in the table and their own frame."""

    values: Floats
    indices: list[int]
    frame: str | None


@dataclass(frozen=True)
class LogTable:
    """A table whose columns are found by their headings. ``frames`` ranks those that a log gives in several."""

    table: Table
    frames: tuple[str | None, ...] = (None, "earth-fixed", "teme", "j2000", "orbit", "inertial")

    @cached_property
    def headings(self) -> list[Heading]:
        """The meaning of each column."""
        return [heading(header) for header in self.table.header]

    def index(self, key: str, frame: str | None = None) -> int | None:
        """Return a column's position, or None. Of several, the plainest name wins, and two alike are refused."""
        found = [k for k, own in enumerate(self.headings) if (own.key, own.frame) == (key, frame)]
        ranks = [(spelling(self.table.header[k]) != key, column_key(self.table.header[k]) != key) for k in found]
        best = [k for k, rank in zip(found, ranks, strict=True) if rank == min(ranks)]
        if len(best) > 1:
            names = " and ".join(repr(self.table.header[k]) for k in best)
            raise BadInputError(f"{self.table.label}: the columns {names} both mean {key}; rename one")
        return best[0] if best else None

    def has_any(self, groups: Sequence[Sequence[str]]) -> bool:
        """Return whether the table has all the columns of any of the groups."""
        keys = {own.key for own in self.headings}
        return any(keys.issuperset(names) for names in groups)

    def columns(self, names: Sequence[str]) -> Group | None:
        """Return the named columns as they are written, or None unless all are there in one frame."""
        for frame in (*self.frames, *(own.frame for own in self.headings if own.frame)):
            indices = [index for name in names if (index := self.index(name, frame)) is not None]
            if len(indices) == len(names):
                return Group(np.stack([self.table.numbers_at(k, required=True) for k in indices]), indices, frame)
        return None

    def group(self, axes: Sequence[str], spellings: Spellings, in_km_below: float = 0) -> Group | None:
        """Return a group of columns in SI units, or None. With no unit, numbers below ``in_km_below`` are in km."""
        for frame in (*self.frames, *(own.frame for own in self.headings if own.frame)):
            for names, factor in zip(group_names(axes, spellings), spellings.values(), strict=True):
                if all((name, frame, None) in self.headings for name in names):
                    found = LogTable(self.table, (frame,)).columns(names)
                    assert found
                    is_km = np.median(np.abs(found.values).max(axis=0)) < in_km_below
                    return Group(found.values * (factor or (1e3 if is_km else 1.0)), found.indices, frame)
        return None

    def preferring(self, frame: str | None) -> "LogTable":
        """Return the table with the columns in that frame, if it has any, ranked first."""
        if frame is None:
            return self
        return LogTable(self.table, (frame, None, *(["inertial"] if frame in ("teme", "j2000") else []), *self.frames))
