"""ENVI's .pts files, for one image or for several."""

import re
from dataclasses import replace

from satcli.io.registry import Candidate
from satcli.io.tables.control import Observations
from satcli.io.tables.control_formats.records import (
    ControlReader,
    ImageGeoTransform,
    Record,
    from_records,
    numbers_of,
    opening_text,
    words_by_line,
)
from satcli.io.text import read_text

# ENVI calls the first pixel's outer corner (1, 1).
_FIRST_CENTRE = 1.5


def _recognises(file: Candidate) -> bool:
    start = opening_text(file)
    return start.startswith(";") and bool(re.search(r"(?i)ENVI|projection info|Map \(", start))


def _crs(text: str) -> str | None:
    system = re.search(r"projection info\s*=\s*\{([^}]*)\}", text)
    if not system:
        return None
    words = [word.strip().lower() for word in system[1].split(",")]
    if "wgs-84" in words and words[0] == "utm" and words[1].isdigit():
        return f"EPSG:{(32700 if 'south' in words else 32600) + int(words[1])}"
    if "wgs-84" in words and words[0].startswith("geographic"):
        return None
    return f"ENVI's {system[1]}"  # PROJ refuses this, and the user is then asked for the CRS


def _read(file: Candidate, _: ImageGeoTransform) -> Observations:
    path = file.path
    text = read_text(path)
    images = dict(re.findall(r"(?m)^;\s*FileName(\d+)\s*=\s*(.*?)\s*$", text))
    has_images = "ImageFile#" in text
    count = 5 if "elev" in text.lower() else 4
    records = []
    for index, (line, words) in enumerate(words_by_line(path, ";"), start=1):
        *ground, col, row = numbers_of(path, line, words[1:] if has_images else words, count)
        # Points have no names, so across images they are known by their ground positions.
        name = " ".join(words[1:3]) if has_images else str(index)
        image = images.get(words[0], "") if has_images else ""
        records.append(Record(name, image, col - _FIRST_CENTRE, row - _FIRST_CENTRE, *ground))
    return replace(from_records(path, records, _crs(text)), above_sea_level=has_images)


READER = ControlReader(name="ENVI", recognises=_recognises, open=_read, priority=-10)
