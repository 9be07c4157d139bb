"""Control points as GeoJSON, as Orthority writes them."""

from pathlib import Path

import numpy as np

from satcli.errors import BadInputError
from satcli.io.tables.control import Observations
from satcli.io.tables.control_formats.records import from_records
from satcli.io.text import read_json


def read_geojson(path: Path) -> Observations:
    try:
        records = []
        for index, feature in enumerate(read_json(path)["features"], start=1):
            keys = feature["properties"]
            col, row = map(float, keys["ji"] if "ji" in keys else (keys["col"], keys["row"]))
            ground = [*map(float, feature["geometry"]["coordinates"]), np.nan][:3]
            name = index if keys.get("id") is None else keys["id"]
            records.append(
                (name, keys.get("filename") or keys.get("image") or "", col, row, ground[0], ground[1], ground[2])
            )
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        raise BadInputError(f'{path}: needs GeoJSON Points whose properties have "ji": [col, row]') from None
    return from_records(path, records, None)
