"""The .points files of QGIS's georeferencer."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from satcli.arrays import invert_geotransform
from satcli.errors import BadInputError
from satcli.io.tables.control import Observations
from satcli.io.tables.control_formats.records import from_records
from satcli.io.tables.table import whole_table
from satcli.io.text import read_text
from satcli.scene.scene import Scene


def read_qgis(path: Path, scenes: Sequence[Scene]) -> Observations:
    text = read_text(path)
    table = whole_table(io.BytesIO(re.sub(r"(?m)^#.*", "", text).encode()), str(path), [("x", "y")])
    names = ("sourcex", "sourcey") if table.has("sourcex") else ("pixelx", "pixely")
    if not table.has(*names):
        raise BadInputError(f"{path}: needs the columns sourceX and sourceY, or pixelX and pixelY")
    x, y, across, up = (table.numbers(name, required=True) for name in ("x", "y", *names))
    geotransform = scenes[0].raster.info.geotransform if scenes[0].has_pixels else None
    col, row = invert_geotransform(geotransform, across, up) if geotransform else (across - 0.5, -up - 0.5)
    enabled = np.flatnonzero(table.numbers("enable") != 0)
    crs = re.search(r"(?m)^#CRS:[ \t]*(\S.*)$", text)
    return from_records(
        path, [(k + 1, "", col[k], row[k], x[k], y[k], np.nan) for k in enabled], crs[1] if crs else None
    )
