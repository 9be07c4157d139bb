"""CCSDS Orbit Ephemeris Messages (502.0-B), in their text form."""

import re
from pathlib import Path

from satcli.errors import BadInputError
from satcli.io.tables.logs.satellites import pick_satellite
from satcli.io.tables.rows import Table
from satcli.io.text import peek_text, read_text

_HEADER = ["time", "x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]
_ACCELERATIONS = 3
_SHARED_KEYS = ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")
# A segment's keywords, and its records by their line numbers.
_Segment = tuple[dict[str, str], dict[int, list[str]]]


def is_oem(path: Path) -> bool:
    """Return whether a file is an Orbit Ephemeris Message."""
    return "CCSDS_OEM_VERS" in peek_text(path).upper()


def _segments(path: Path) -> list[_Segment]:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        raise BadInputError(f"{path}: is an OEM in XML, which satcli does not read; export it as text (KVN)")
    segments: list[_Segment] = []
    in_covariance = False
    for number, line in enumerate((line.strip() for line in text.split("\n")), 1):
        word = line.upper()
        if word == "META_START":
            segments.append(({}, {}))
        elif word in ("COVARIANCE_START", "COVARIANCE_STOP"):
            in_covariance = word.endswith("START")
        elif not segments or in_covariance or word in ("", "META_STOP") or word.startswith(("COMMENT", "#")):
            continue
        elif match := re.fullmatch(r"(\w+)\s*=\s*(.*)", word):
            segments[-1][0][match[1]] = match[2]
        elif len(cells := line.split()) in (len(_HEADER), len(_HEADER) + _ACCELERATIONS):
            segments[-1][1][number] = cells[: len(_HEADER)]
        else:
            raise BadInputError(f"{path}, line {number}: needs a time, a position and a velocity, parted by spaces")
    if not segments:
        raise BadInputError(f"{path}: has no META_START, so the message is cut short; get the file again")
    return segments


def read_oem(path: Path, satellite: str | None = None) -> Table:
    """Return the records of one object as a table, with its frame and time system as the notes."""
    segments = _segments(path)
    objects = [(keys.get("OBJECT_NAME", ""), keys.get("OBJECT_ID", "")) for keys, _ in segments]
    segments = [segments[index] for index in pick_satellite(objects, satellite, str(path))]
    keys = segments[0][0]
    for key in _SHARED_KEYS:
        if len(values := {own.get(key) for own, _ in segments}) > 1 or None in values:
            raise BadInputError(f"{path}: needs one {key}, the same in every segment")
    if keys["CENTER_NAME"] != "EARTH":
        raise BadInputError(f"{path}: its CENTER_NAME is {keys['CENTER_NAME']}, but satcli maps only the Earth")
    records = {line: cells for _, own in segments for line, cells in own.items()}
    notes = [f"{key} = {keys[key]}" for key in _SHARED_KEYS[1:]]
    return Table(str(path), list(_HEADER), list(records.values()), list(records), " ", notes=notes)
