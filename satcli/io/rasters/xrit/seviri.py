"""Meteosat Second Generation: where its prologue and epilogue say that its pixels lie, and which lines are bad."""

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from satcli.arrays import Mask
from satcli.errors import BadInputError
from satcli.io.rasters.xrit.files import FileType, Record, XritFile, may_be_xrit, read_header
from satcli.io.rasters.xrit.segment import Dialect, Segment
from satcli.notices import warn

_SATELLITES = range(321, 325)  # Meteosat-8 to -11
_HRV_CHANNEL = 12
# The line and the column of the sub-satellite point in the HRV grid, from 1.
_HRV_CENTRE = 5566
# Places in the data of the level 1.5 header and trailer.
_EARTH_MODEL_OFFSET = 408144
_HRV_WINDOWS_OFFSETS = {FileType.EPILOGUE: 309, FileType.PROLOGUE: 386947}  # as scanned, or else as planned
_HRV_WINDOWS = struct.Struct(">8i")
_EARTH_MODEL_IS_DISPLACED = {1: True, 2: False}
_FIRST_UNDISPLACED_DAY = "20171206"
# Each line's entry ends with its validity, its radiometric quality and its geometric quality.
_LINE_ENTRY_BYTES = 13
_MISSING_OR_CORRUPT = (2, 3)
_DO_NOT_USE = 4
_TIME = re.compile(r"-(\d{12})-[^-]*$")


@dataclass(frozen=True)
class HrvWindows:
    """The high-resolution channel covers two windows, one above the other, which start at different columns."""

    last_lower_line: int
    lower_first_col: int
    upper_first_col: int

    def split(self, segment: Segment) -> list[tuple[int, float]]:
        """Return each run of a segment's rows as their number, and the sub-satellite point's column in them."""
        assert segment.navigation
        lines_before = _HRV_CENTRE - segment.navigation.loff
        lower = min(max(self.last_lower_line - lines_before, 0), segment.rows)
        runs = ((lower, self.lower_first_col), (segment.rows - lower, self.upper_first_col))
        return [(rows, float(_HRV_CENTRE - first_col)) for rows, first_col in runs if rows]


@dataclass(frozen=True)
class Seviri:
    """Corrections to the navigation of a SEVIRI image's segments. The defaults change nothing."""

    is_displaced: bool = False
    """Whether the image lies 1.5 km north and west of its grid, as all did until December 2017."""
    hrv_windows: HrvWindows | None = None
    files: tuple[Path, ...] = ()


def is_seviri(segment: Segment) -> bool:
    """Return whether a segment is SEVIRI's, rather than one that EUMETSAT relays from another satellite."""
    return segment.dialect is Dialect.EUMETSAT and segment.source[0] in _SATELLITES


def unusable_lines(segment: Segment) -> Mask:
    """Return which lines of a segment SEVIRI's header marks as missing or corrupt, and not to be used."""
    record = segment.file.records.get(Record.LINE_QUALITY, b"")
    if not is_seviri(segment) or len(record) != _LINE_ENTRY_BYTES * segment.rows:
        return np.zeros(segment.rows, bool)
    validity, radiometric, geometric = np.frombuffer(record, np.uint8).reshape(segment.rows, -1).T[-3:]
    return np.asarray(
        np.isin(validity, _MISSING_OR_CORRUPT) & (radiometric == _DO_NOT_USE) & (geometric == _DO_NOT_USE)
    )


def _scan_of(file: XritFile) -> tuple[str, ...]:
    """The satellite, the service and the time. The fields between them name the channel and the segment."""
    fields = file.text(Record.ANNOTATION).split("-")
    return (*fields[:4], *fields[-2:-1])


def _beside(segment: Segment, time: str) -> Iterable[XritFile]:
    for path in sorted(segment.path.parent.glob(f"*-[PE][RP][OI]______-{time}-*")):
        try:
            if may_be_xrit(path) and (file := read_header(path)):
                yield file
        except BadInputError as error:
            warn(f"{error}; it is left out")


def _field(file: XritFile | None, offset: int, length: int) -> bytes | None:
    try:
        return file.data(offset + length)[offset:] if file else None
    except BadInputError as error:
        warn(f"{error}; it is left out")
        return None


def _hrv_windows(segment: Segment, companions: dict[int, XritFile]) -> HrvWindows | None:
    for kind, offset in _HRV_WINDOWS_OFFSETS.items():
        if field := _field(companions.get(kind), offset, _HRV_WINDOWS.size):
            _, last_lower_line, lower_east, lower_west, _, _, upper_east, _ = _HRV_WINDOWS.unpack(field)
            if lower_west - lower_east + 1 == segment.cols:
                return HrvWindows(last_lower_line, lower_east, upper_east or lower_east)  # rapid scans have one
    return None


def read_seviri(path: Path, segment: Segment, others: Iterable[XritFile]) -> Seviri:
    """Return the corrections for an image, from its prologue and epilogue among ``others`` or beside the segment."""
    if not (is_seviri(segment) and segment.navigation):
        return Seviri()
    time = match[1] if (match := _TIME.search(segment.file.text(Record.ANNOTATION))) else ""
    companions = {
        file.type: file
        for file in (others if path.is_dir() else _beside(segment, time))
        if file.type in (FileType.PROLOGUE, FileType.EPILOGUE) and _scan_of(file) == _scan_of(segment.file)
    }
    flag = _field(companions.get(FileType.PROLOGUE), _EARTH_MODEL_OFFSET, 1)
    is_displaced = _EARTH_MODEL_IS_DISPLACED.get(flag[0]) if flag else None
    if is_displaced is None and time < _FIRST_UNDISPLACED_DAY:
        warn(
            f"{path}: SEVIRI images from before December 2017 lie 1.5 km north and west of their grid, and no prologue "
            "confirms it for this one, so it is not corrected; put its PRO file beside it, or run register-landmarks"
        )
    is_hrv = segment.source[1] == _HRV_CHANNEL
    windows = _hrv_windows(segment, companions) if is_hrv else None
    if is_hrv and windows is None:
        warn(
            f"{path}: no prologue says where HRV's two windows lie, so lines may be thousands of columns from their "
            "place; put its PRO file beside it"
        )
    return Seviri(bool(is_displaced), windows, tuple(file.path for file in companions.values()))
