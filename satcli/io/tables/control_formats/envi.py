"""ENVI's .pts files, for one image or for several."""

import re

from satcli.errors import BadInputError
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
from satcli.io.tables.heights import SEA_LEVEL, HeightMeaning
from satcli.io.tables.positions import Stated
from satcli.io.text import read_text

# ENVI calls the first pixel's outer corner (1, 1).
_FIRST_CENTRE = 1.5
# The header's line that names the columns. Its other lines hold paths, in which any word may occur.
_COLUMNS = re.compile(r"(?im)^;\s*(?P<images>ImageFile#\s*,\s*)?Map\s*\((?P<map>[^)\n]*)\)")
_IMAGE_TO_IMAGE = re.compile(r"(?im)^;\s*Base Image\s*\(")


def _recognises(file: Candidate) -> bool:
    start = opening_text(file)
    return start.startswith(";") and bool(re.search(r"(?i)ENVI|projection info|Map \(", start))


def _crs(text: str) -> str | None:
    system = re.search(r"projection info\s*=\s*\{([^}]*)\}", text)
    if not system:
        return None
    words = [word.strip().lower() for word in system[1].split(",")]
    in_metres = all(word.replace(" ", "") == "units=meters" for word in words if word.startswith("units"))
    if "wgs-84" in words and words[0] == "utm" and words[1].isdigit() and in_metres:
        return f"EPSG:{(32700 if 'south' in words else 32600) + int(words[1])}"
    if "wgs-84" in words and words[0].startswith("geographic"):
        return None
    return f"ENVI's {system[1]}"  # PROJ refuses this, and the user is then asked for the CRS


def _read(file: Candidate, _: Request) -> Observations:
    path = file.path
    text = read_text(path)
    images = dict(re.findall(r"(?m)^;\s*FileName(\d+)\s*=\s*(.*?)\s*$", text))
    if _IMAGE_TO_IMAGE.search(text):
        raise BadInputError(f"{path}: ties one image to another, and has no map positions; export image-to-map points")
    lines, columns = words_by_line(path, ";"), _COLUMNS.search(text)
    has_images = bool(columns["images"] if columns else images)
    has_heights = columns["map"].count(",") > 1 if columns else any(len(words) - has_images > 4 for _, words in lines)
    count = 5 if has_heights else 4
    records = []
    for index, (line, words) in enumerate(lines, start=1):
        *ground, col, row = numbers_of(path, line, words[1:] if has_images else words, count)
        # Points have no names, so across images they are known by their ground positions.
        name = " ".join(words[1:3]) if has_images else str(index)
        image = images.get(words[0], "") if has_images else ""
        records.append(Record(name, image, col - _FIRST_CENTRE, row - _FIRST_CENTRE, *ground))
    stated = Stated(_crs(text), "projection info" in text, HeightMeaning(datum=SEA_LEVEL if has_images else None))
    return from_records(path, records, stated, zeros_are_blank=True)


READER = ControlReader(name="ENVI", recognises=_recognises, open=_read, priority=-10)
