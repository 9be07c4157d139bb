"""ENVI's .pts files, for one image or for several."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from satcli.io.tables.control import Observations
from satcli.io.tables.control_formats.records import from_records, numbers_of, words_by_line
from satcli.io.text import read_text


def read_envi(path: Path) -> Observations:
    text = read_text(path)
    system = re.search(r"projection info\s*=\s*\{([^}]*)\}", text)
    words = [word.strip().lower() for word in system[1].split(",")] if system else []
    crs = None
    if "wgs-84" in words and words[0] == "utm" and words[1].isdigit():
        crs = f"EPSG:{(32700 if 'south' in words else 32600) + int(words[1])}"
    elif system and not ("wgs-84" in words and words[0].startswith("geographic")):
        crs = f"ENVI's {system[1]}"  # not a CRS that PROJ knows, so --gcp-crs must name it
    files = dict(re.findall(r"(?m)^;\s*FileName(\d+)\s*=\s*(.*?)\s*$", text))
    has_file, has_height = "ImageFile#" in text, "elev" in text.lower()
    records = []
    for index, (line, cells) in enumerate(words_by_line(path, ";"), start=1):
        *ground, col, row = numbers_of(path, line, cells[has_file:], 4 + has_height)
        name = " ".join(cells[1:3]) if has_file else index
        records.append(
            (name, files.get(cells[0], "") if has_file else "", col - 1.5, row - 1.5, *(*ground, np.nan)[:3])
        )
    return replace(from_records(path, records, crs), above_sea_level=has_file)
