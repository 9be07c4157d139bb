"""GeoJSON points, with their properties as columns."""

import re
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from satcli import limits
from satcli.errors import BadInputError
from satcli.io.registry import Candidate
from satcli.io.tables.columns import Needs, column_key
from satcli.io.tables.formats import TableReader
from satcli.io.tables.rows import Geometry
from satcli.io.tables.stored import StoredTable, column_of, require_few_rows
from satcli.io.text import read_json

# UTF-8's byte-order mark is still there in a file's undecoded head.
_START = re.compile(r'(?:\ufeff|\xef\xbb\xbf)?\s*\{\s*(?:["}]|$)')


def _crs(document: dict[str, Any], path: Path) -> str | None:
    """RFC 7946 dropped this member, but GDAL and QGIS write it for anything other than WGS 84."""
    match document.get("crs"):
        case None:
            return None
        case {"properties": {"name": str(name)}} | str(name):
            return name
        case {"type": "EPSG", "properties": {"code": code}}:
            return f"EPSG:{code}"
    raise BadInputError(f'{path}: its "crs" member names no CRS; give it a name such as EPSG:32652, or remove it')


def _position(geometry: Any) -> list[float]:
    match geometry:
        case None | {"type": "Point" | "MultiPoint", "coordinates": []}:
            return [nan] * 3
        case {"type": "MultiPoint", "coordinates": [list(position)]} | {"type": "Point", "coordinates": list(position)}:
            try:
                x, y, *more = (nan if value is None else float(value) for value in position)
            except (TypeError, ValueError, OverflowError):
                raise ValueError("its coordinates are not two or three numbers") from None
            return [x, y, more[0] if more else nan]
        case {"type": str(kind)} if kind != "Point":
            raise ValueError(f"is a {kind[:30]}, but each feature must be one point")
    raise ValueError("its geometry is not a GeoJSON Point")


def _properties(feature: Any) -> dict[str, Any]:
    if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
        raise ValueError("is not a GeoJSON Feature")
    properties = dict(feature.get("properties") or {})
    match properties.get("ji"):  # Orthority's pixel position
        case [col, row]:
            del properties["ji"]
            properties |= {"col": col, "row": row}
    return properties


def _read(file: Candidate, needs: Needs) -> list[StoredTable]:
    path = file.path
    document = read_json(path)
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise BadInputError(f"{path}: is JSON but not GeoJSON, which has a list of features; give a table of points")
    require_few_rows(path, len(features))
    records, positions = [], []
    for number, feature in enumerate(features, start=1):
        try:
            records.append(_properties(feature))
            positions.append(_position(feature.get("geometry")))
        except ValueError as error:
            raise BadInputError(f"{path}, feature {number}: {error}") from None
    # With no features there are no properties to miss.
    names = dict.fromkeys(name for record in records for name in record) if records else dict.fromkeys(needs[0])
    if len(names) * len(records) > limits.SHEET_CELLS:
        raise BadInputError(f"{path}: its properties make more than the limit of {limits.SHEET_CELLS:,} cells")
    columns = [column_of(name, [record.get(name) for record in records]) for name in names]
    if not {"id", "name"} & set(map(column_key, names)) and any("id" in feature for feature in features):
        columns.insert(0, column_of("id", [feature.get("id") for feature in features]))
    geometry = Geometry.of(np.reshape(positions, (-1, 3)).T, _crs(document, path), in_degrees=True)
    return [StoredTable(columns, range(1, len(features) + 1), "feature", geometry=geometry)]


READER = TableReader(name="GeoJSON", recognises=lambda file: bool(_START.match(file.text)), open=_read)
