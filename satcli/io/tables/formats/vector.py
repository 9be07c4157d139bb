"""GeoPackages and Shapefiles of points, through GDAL's own binding or else pyogrio."""

import io
import re
import struct
import warnings
from collections.abc import Sequence
from math import nan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from satcli.errors import BadInputError
from satcli.io.rasters.binding import binding
from satcli.io.registry import Candidate
from satcli.io.tables.columns import Needs, column_key
from satcli.io.tables.formats import TableReader
from satcli.io.tables.heights import height_meaning
from satcli.io.tables.rows import Geometry
from satcli.io.tables.stored import StoredTable, column_of, require_few_rows
from satcli.io.text import first_bytes, line_batches
from satcli.notices import warn

_SQLITE, _SHAPEFILE = b"SQLite format 3\0", b"\0\0\x27\x0a"
_DBF_NAME_LETTERS = 10
_PART_HEADER_BYTES = 32
# Where a .dbf names its code page, and the codes for none and for "whichever the writer's machine had".
_DBF_LANGUAGE_AT, _NO_LANGUAGE = 29, (0, 87)
_WKB_POINT, _WKB_MULTIPOINT, _WKB_Z_FLAG = 1, 4, 0x80000000
# What a GeoPackage has in place of a CRS.
_NO_CRS = re.compile(r'\w+\["Undefined (geographic |Cartesian )?SRS', re.IGNORECASE)


class _Layer(NamedTuple):
    name: str
    fields: dict[str, Any]
    shapes: Sequence[bytes | None]
    """Each feature's well-known binary."""
    crs: str | None


def _osgeo_layers(path: Path, encoding: str | None) -> list[_Layer]:
    from satcli.io.rasters.binding.with_osgeo import opened_layers

    layers = []
    with opened_layers(path, ["GPKG", "ESRI Shapefile"], encoding) as found:
        for layer in found:
            require_few_rows(path, layer.GetFeatureCount())
            key = layer.GetFIDColumn()
            names = [field.GetName() for field in layer.schema]
            fields: dict[str, Any] = {name: [] for name in ([key] if column_key(key) == "id" else []) + names}
            shapes = []
            for feature in layer:
                for name, values in fields.items():
                    values.append(feature.GetField(name) if name in names else feature.GetFID())
                shape = feature.GetGeometryRef()
                shapes.append(None if shape is None else bytes(shape.ExportToIsoWkb()))
            # The binding hands over bytes that are not UTF-8 as surrogates, on which this fails.
            "".join(text for values in (names, *fields.values()) for text in values if isinstance(text, str)).encode()
            system = layer.GetSpatialRef()
            layers.append(_Layer(layer.GetName(), fields, shapes, system and system.ExportToWkt(["FORMAT=WKT2_2018"])))
    return layers


def _pyogrio_layers(path: Path, encoding: str | None) -> list[_Layer]:
    import pyogrio.raw

    layers = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of measures that it drops, and of a file's extension
        for name, _ in pyogrio.list_layers(path):
            about = pyogrio.read_info(path, layer=name, encoding=encoding)
            require_few_rows(path, about["features"])
            meta, fids, shapes, values = pyogrio.raw.read(
                path, layer=name, encoding=encoding, return_fids=True, datetime_as_string=True
            )
            fields = {about["fid_column"]: fids} if column_key(about["fid_column"]) == "id" else {}
            fields |= dict(zip(meta["fields"], values, strict=True))
            layers.append(_Layer(name, fields, [None] * len(fids) if shapes is None else shapes, meta["crs"]))
    return layers


def _layers(path: Path, kind: str, encoding: str | None) -> list[_Layer]:
    read = _osgeo_layers if "osgeo" in binding().NAME else _pyogrio_layers
    try:
        return read(path.absolute(), encoding)
    except ImportError:
        raise BadInputError(
            f"{path}: is a {kind}, which needs the extra [vector]: pip install 'satcli[vector]', or export it as GeoJSON"
        ) from None
    except UnicodeError:
        raise BadInputError(
            f"{path}: its text is not in the encoding that it states; export it again as UTF-8"
        ) from None
    except (RuntimeError, ValueError) as error:
        raise BadInputError(f"{path}: is not a whole {kind} of points ({error}); export it again") from None


def _position(shape: bytes | None) -> tuple[float, float, float] | None:
    """The coordinates in a point's well-known binary, or None for any other shape."""
    if shape is None:
        return nan, nan, nan
    order = "<" if shape[0] else ">"
    (code,) = struct.unpack_from(order + "I", shape, 1)
    dimensions, kind = divmod(code & 0xFFFF, 1000)
    if kind == _WKB_MULTIPOINT and (count := struct.unpack_from(order + "I", shape, 5)[0]) <= 1:
        return _position(shape[9:] if count else None)
    if kind != _WKB_POINT:
        return None
    has_z = dimensions in (1, 3) or code & _WKB_Z_FLAG
    x, y, *z = struct.unpack_from(order + ("3d" if has_z else "2d"), shape, 5)
    return x, y, z[0] if z else nan


def _part(path: Path, suffix: str) -> Path | None:
    return next((part for part in map(path.with_suffix, (suffix, suffix.upper())) if part.exists()), None)


def _promised_bytes(head: bytes, suffix: str) -> int:
    if suffix == ".dbf":
        records, header_bytes, record_bytes = struct.unpack_from("<IHH", head, 4)
        return int(header_bytes + records * record_bytes)
    return 2 * int.from_bytes(head[24:28], "big")


def _require_whole_shapefile(path: Path) -> None:
    """GDAL reads on without a word where a part is missing or short, and points or their heights are lost."""
    for suffix in (".shp", ".shx", ".dbf"):
        if not (part := _part(path, suffix)):
            raise BadInputError(f"{path}: is a Shapefile without its {suffix}; name it where all its files are")
        head = first_bytes(part, _PART_HEADER_BYTES)
        if len(head) < _PART_HEADER_BYTES or part.stat().st_size < _promised_bytes(head, suffix):
            raise BadInputError(f"{path}: its {suffix} is truncated; get the files again")


def _decoded(layer: _Layer, path: Path) -> _Layer:
    """Text that was read a byte a letter, in the code page that a text file with those bytes would have."""
    fields = {name: values for name, values in layer.fields.items() if any(isinstance(v, str) for v in values)}
    texts = {text for values in (layer.fields, *fields.values()) for text in values if isinstance(text, str)}
    raw = sorted(text for text in texts if not text.isascii())
    data = io.BytesIO("".join(f"{text}\x1f\n" for text in raw).encode("latin-1"))
    decoded = "".join(line for lines in line_batches(data, str(path)) for line in lines).split("\x1f\n")
    right = dict(zip(raw, decoded, strict=False))
    fields = layer.fields | {name: [right.get(text, text) for text in values] for name, values in fields.items()}
    return layer._replace(fields={right.get(name, name): values for name, values in fields.items()})


def _shapefile_layers(path: Path) -> list[_Layer]:
    _require_whole_shapefile(path)
    language = first_bytes(_part(path, ".dbf") or path, _PART_HEADER_BYTES)[_DBF_LANGUAGE_AT]
    if _part(path, ".cpg") or language not in _NO_LANGUAGE:
        layers = _layers(path, "Shapefile", None)
    else:
        layers = [_decoded(layer, path) for layer in _layers(path, "Shapefile", "ISO-8859-1")]
    for name in (name for layer in layers for name in layer.fields):
        if len(name) == _DBF_NAME_LETTERS and name[-1] in "_([" and height_meaning(name):
            warn(f"{path}: the name {name!r} was cut short, and may have lost its unit; rename it, as in height_m")
    return layers


def _read(file: Candidate, _: Needs) -> list[StoredTable]:
    path = file.path
    layers = _shapefile_layers(path) if file.head.startswith(_SHAPEFILE) else _layers(path, "GeoPackage", None)
    tables, refusal = [], "has no layer of points"
    for layer in layers:
        positions = [_position(shape) for shape in layer.shapes]
        if None in positions:
            refusal = f"feature {positions.index(None) + 1} of {layer.name} is not one point, as each must be"
            if any(position and position[0] == position[0] for position in positions):
                raise BadInputError(f"{path}: {refusal}")
            continue
        crs = layer.crs if layer.crs and not _NO_CRS.match(layer.crs) else None
        geometry = Geometry.of(np.array(positions, float).reshape(-1, 3).T, crs, in_degrees=False)
        columns = [column_of(name, values) for name, values in layer.fields.items()]
        tables.append(StoredTable(columns, range(1, len(positions) + 1), "feature", layer.name, geometry))
    if not tables:
        raise BadInputError(f"{path}: {refusal}")
    return tables


READER = TableReader(
    name="GeoPackage or Shapefile", recognises=lambda file: file.head.startswith((_SQLITE, _SHAPEFILE)), open=_read
)
