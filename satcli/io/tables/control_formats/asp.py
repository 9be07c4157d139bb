"""The .gcp files of the Ames Stereo Pipeline."""

import re
from pathlib import Path

import numpy as np

from satcli.io.tables.control import Observations
from satcli.io.tables.control_formats.records import Record, from_records, numbers_of, words_by_line
from satcli.io.text import read_text


def read_asp(path: Path) -> Observations:
    records: list[Record] = []
    for line, words in words_by_line(path, "#"):
        lat, lon, height, *sigmas_m = numbers_of(path, line, words[1:7], 6)
        for at in range(7, len(words), 5):
            col, row, *sigmas_px = numbers_of(path, line, words[at + 1 : at + 5], 4)
            records.append((words[0], words[at], col, row, lon, lat, height, max(sigmas_px) or np.nan, max(sigmas_m)))
    crs = re.search(r"(?m)^# *WKT: *(GEOG.*)$", read_text(path))
    return from_records(path, records, crs[1] if crs else None)
