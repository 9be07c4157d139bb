"""OpenDroneMap's gcp_list.txt, whose first line is the CRS."""

import re
from pathlib import Path

from satcli.io.tables.control import Observations
from satcli.io.tables.control_formats.records import from_records, numbers_of, words_by_line
from satcli.io.text import read_text


def read_opendronemap(path: Path) -> Observations:
    (_, system), *lines = words_by_line(path, "#")
    crs = next(
        line for line in read_text(path).splitlines() if line.strip() and not line.lstrip().startswith("#")
    ).strip()
    if system[0].upper() == "WGS84":
        zone = re.search(r"UTM\s*(\d+)\s*([NS])", crs.upper())
        crs = f"EPSG:{(32600 if zone[2] == 'N' else 32700) + int(zone[1])}" if zone else "EPSG:4326"
    records, names = [], dict[tuple[str, ...], str]()
    for line, words in lines:
        x, y, z, col, row = numbers_of(path, line, words[:5], 5)
        name = words[6] if len(words) > 6 and words[6] not in names.values() else f"line {line}"
        records.append((names.setdefault(tuple(words[:3]), name), "".join(words[5:6]), col, row, x, y, z))
    return from_records(path, records, crs)
