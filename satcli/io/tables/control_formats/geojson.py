"""Control points as GeoJSON, as Orthority writes them."""

from satcli.errors import BadInputError
from satcli.io.registry import Candidate
from satcli.io.tables.control import Observations
from satcli.io.tables.control_formats.records import (
    ControlReader,
    ImageGeoTransform,
    Record,
    from_records,
    opening_text,
)
from satcli.io.text import read_json


def _read(file: Candidate, _: ImageGeoTransform) -> Observations:
    path = file.path
    records = []
    try:
        for index, feature in enumerate(read_json(path)["features"], start=1):
            keys = feature["properties"]
            col, row = map(float, keys["ji"] if "ji" in keys else (keys["col"], keys["row"]))
            x, y, *height = map(float, feature["geometry"]["coordinates"])
            name = index if keys.get("id") is None else keys["id"]
            image = keys.get("filename") or keys.get("image") or ""
            records.append(Record(str(name), str(image), col, row, x, y, *height[:1]))
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        raise BadInputError(f'{path}: needs GeoJSON Points whose properties have "ji": [col, row]') from None
    return from_records(path, records, None)


# JSON is certain, whatever the file's name suggests.
READER = ControlReader(
    name="GeoJSON", recognises=lambda file: opening_text(file).startswith("{"), open=_read, priority=10
)
