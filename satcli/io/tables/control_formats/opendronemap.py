"""OpenDroneMap's gcp_list.txt, whose first line is the CRS."""

import re

from satcli.io.registry import Candidate
from satcli.io.tables.control import Observations, Request
from satcli.io.tables.control_formats.records import (
    ControlReader,
    Record,
    from_records,
    numbers_of,
    opening_text,
    words_by_line,
)
from satcli.io.tables.positions import Stated
from satcli.io.text import read_text

_STARTS_WITH_CRS = re.compile(r"(?i)(#.*\s+)*(\+proj=|EPSG:\d+\s*[\r\n]|WGS84( UTM \d+ ?[NS])?\s*[\r\n])\D*")


def _recognises(file: Candidate) -> bool:
    return file.suffix != ".csv" and bool(_STARTS_WITH_CRS.match(opening_text(file)))


def _crs(line: str) -> str:
    if not line.upper().startswith("WGS84"):
        return line
    zone = re.search(r"UTM\s*(\d+)\s*([NS])", line.upper())
    return f"EPSG:{(32600 if zone[2] == 'N' else 32700) + int(zone[1])}" if zone else "EPSG:4326"


def _read(file: Candidate, _: Request) -> Observations:
    path = file.path
    (crs_line, _words), *lines = words_by_line(path, "#")
    records = []
    # Names are optional, so a point is known by its ground position.
    names: dict[tuple[str, ...], str] = {}
    for line, words in lines:
        x, y, z, col, row = numbers_of(path, line, words[:5], 5)
        image = words[5] if len(words) > 5 else ""
        name = words[6] if len(words) > 6 and words[6] not in names.values() else f"line {line}"
        records.append(Record(names.setdefault(tuple(words[:3]), name), image, col, row, x, y, z))
    crs = _crs(read_text(path).splitlines()[crs_line - 1].strip())
    return from_records(path, records, Stated(crs, heights_are_metres=True))


READER = ControlReader(name="OpenDroneMap", recognises=_recognises, open=_read, priority=-10)
