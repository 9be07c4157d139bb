"""The .gcp files of the Ames Stereo Pipeline."""

import re

import numpy as np

from satcli.io.registry import Candidate
from satcli.io.tables.control import Observations, Request
from satcli.io.tables.control_formats.records import (
    ControlReader,
    Record,
    from_records,
    numbers_of,
    words_by_line,
)
from satcli.io.tables.positions import Stated
from satcli.io.text import read_text


def _read(file: Candidate, _: Request) -> Observations:
    path = file.path
    records = []
    for line, words in words_by_line(path, "#"):
        lat, lon, height, *sigmas_m = numbers_of(path, line, words[1:7], 6)
        # Each image that sees the point adds five words: its name, column, row and two sigmas.
        for at in range(7, len(words), 5):
            col, row, *sigmas_px = numbers_of(path, line, words[at + 1 : at + 5], 4)
            sigma_px = max(sigmas_px) or np.nan
            records.append(Record(words[0], words[at], col, row, lon, lat, height, sigma_px, max(sigmas_m)))
    crs = re.search(r"(?m)^# *WKT: *(GEOG.*)$", read_text(path))
    return from_records(path, records, Stated(crs[1] if crs else None, in_degrees=True))


# This goes by the file's name, so formats that are known by their content come first.
READER = ControlReader(
    name="Ames Stereo Pipeline", recognises=lambda file: file.suffix == ".gcp", open=_read, priority=-20
)
