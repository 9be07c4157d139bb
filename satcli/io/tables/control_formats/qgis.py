"""The .points files of QGIS's georeferencer."""

import io
import re

import numpy as np

from satcli.arrays import invert_geotransform
from satcli.errors import BadInputError
from satcli.io.registry import Candidate
from satcli.io.tables.control import Observations, Request
from satcli.io.tables.control_formats.records import (
    ControlReader,
    Record,
    from_records,
    opening_text,
)
from satcli.io.tables.delimited import stream_text
from satcli.io.tables.positions import Stated
from satcli.io.tables.table import whole_table
from satcli.io.text import read_text


def _recognises(file: Candidate) -> bool:
    return file.suffix == ".points" or bool(re.search(r"(?im)^\W*mapX\W+mapY", opening_text(file)))


def _read(file: Candidate, request: Request) -> Observations:
    path = file.path
    text = read_text(path)
    table = whole_table(stream_text(io.BytesIO(re.sub(r"(?m)^#.*", "", text).encode()), str(path), [("x", "y")]))
    names = ("sourcex", "sourcey") if table.has("sourcex") else ("pixelx", "pixely")
    if not table.has(*names):
        raise BadInputError(f"{path}: needs the columns sourceX and sourceY, or pixelX and pixelY")
    x, y, across, up = (table.numbers(name, required=True) for name in ("x", "y", *names))
    # QGIS gives places in a georeferenced image by their map coordinates, and otherwise counts rows upwards.
    geotransform = request.image_geotransform()
    col, row = invert_geotransform(geotransform, across, up) if geotransform else (across - 0.5, -up - 0.5)
    enabled = np.flatnonzero(table.numbers("enable") != 0)
    records = [Record(str(k + 1), "", col[k], row[k], x[k], y[k]) for k in enabled]
    crs = re.search(r"(?m)^#CRS:[ \t]*(\S.*)$", text)
    return from_records(path, records, Stated(crs[1] if crs else None))


READER = ControlReader(name="QGIS", recognises=_recognises, open=_read)
