"""Control points in other programs' formats. man/formats.md gives each one's pixel origin."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from satcli.arrays import invert_geotransform
from satcli.errors import BadInputError
from satcli.io.tables.control import NEEDS, Observations, observations_of
from satcli.io.tables.ground import GroundSystem
from satcli.io.tables.table import read_table, whole_table
from satcli.io.tables.values import parse_number
from satcli.io.text import peek_text, read_json, read_text
from satcli.notices import argument
from satcli.scene.scene import Scene, open_bare

# id, image, col, row, x, y, z, and optionally sigma_px and sigma_m.
Record = tuple[Any, ...]


def _from_records(label: object, records: Sequence[Record], crs: str | None) -> Observations:
    if not records:
        raise BadInputError(f"{label}: holds no control point")
    values = np.array([(*record[2:], np.nan, np.nan)[:7] for record in records], float).T
    if not np.isfinite(values[:2]).all():
        raise BadInputError(f"{label}: a point has no pixel position")
    ids, images = ([str(record[k]) for record in records] for k in (0, 1))
    return Observations(str(label), ids, images, values[:2], values[2:5], values[5], values[6], crs)


def _words(path: Path, comment: str) -> list[tuple[int, list[str]]]:
    lines = enumerate(read_text(path).splitlines(), start=1)
    return [
        (n, line.replace(",", " ").split())
        for n, line in lines
        if line.strip() and not line.lstrip().startswith(comment)
    ]


def _numbers(path: Path, line: int, words: list[str], count: int) -> list[float]:
    try:
        if len(words) != count:
            raise ValueError(f"expected {count} numbers here, but found {len(words)}")
        return [parse_number(word) for word in words]
    except ValueError as error:
        raise BadInputError(f"{path}, line {line}: {error}") from None


def _qgis(path: Path, scenes: Sequence[Scene]) -> Observations:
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
    return _from_records(
        path, [(k + 1, "", col[k], row[k], x[k], y[k], np.nan) for k in enabled], crs[1] if crs else None
    )


def _asp(path: Path) -> Observations:
    records: list[Record] = []
    for line, words in _words(path, "#"):
        lat, lon, height, *sigmas_m = _numbers(path, line, words[1:7], 6)
        for at in range(7, len(words), 5):
            col, row, *sigmas_px = _numbers(path, line, words[at + 1 : at + 5], 4)
            records.append((words[0], words[at], col, row, lon, lat, height, max(sigmas_px) or np.nan, max(sigmas_m)))
    crs = re.search(r"(?m)^# *WKT: *(GEOG.*)$", read_text(path))
    return _from_records(path, records, crs[1] if crs else None)


def _opendronemap(path: Path) -> Observations:
    (_, system), *lines = _words(path, "#")
    crs = next(
        line for line in read_text(path).splitlines() if line.strip() and not line.lstrip().startswith("#")
    ).strip()
    if system[0].upper() == "WGS84":
        zone = re.search(r"UTM\s*(\d+)\s*([NS])", crs.upper())
        crs = f"EPSG:{(32600 if zone[2] == 'N' else 32700) + int(zone[1])}" if zone else "EPSG:4326"
    records, names = [], dict[tuple[str, ...], str]()
    for line, words in lines:
        x, y, z, col, row = _numbers(path, line, words[:5], 5)
        name = words[6] if len(words) > 6 and words[6] not in names.values() else f"line {line}"
        records.append((names.setdefault(tuple(words[:3]), name), "".join(words[5:6]), col, row, x, y, z))
    return _from_records(path, records, crs)


def _envi(path: Path) -> Observations:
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
    for index, (line, cells) in enumerate(_words(path, ";"), start=1):
        *ground, col, row = _numbers(path, line, cells[has_file:], 4 + has_height)
        name = " ".join(cells[1:3]) if has_file else index
        records.append(
            (name, files.get(cells[0], "") if has_file else "", col - 1.5, row - 1.5, *(*ground, np.nan)[:3])
        )
    return replace(_from_records(path, records, crs), above_sea_level=has_file)


def _geojson(path: Path) -> Observations:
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
    return _from_records(path, records, None)


def embedded_control(scene: Scene) -> Observations:
    info = scene.raster.info
    records = [
        (f"{scene.name}:{k}", scene.name, p.pixel - 0.5, p.line - 0.5, p.x, p.y, p.z)
        for k, p in enumerate(info.gcps, 1)
    ]
    return _from_records(scene.raster.path, records, info.gcp_crs)


def read_control(path: Path, scenes: Sequence[Scene]) -> Observations:
    """In the file's own CRS."""
    start, suffix = peek_text(path).lstrip("\ufeff \t\r\n"), path.suffix.lower()
    if start.startswith("{"):
        return _geojson(path)
    if suffix in (".tif", ".tiff", ".vrt"):
        found = embedded_control(open_bare(path))
        return replace(found, images=[""] * len(found.ids)) if len(scenes) == 1 else found
    if re.search(r"(?im)^\W*mapX\W+mapY", start) or suffix == ".points":
        return _qgis(path, scenes)
    if start.startswith(";") and re.search(r"(?i)ENVI|projection info|Map \(", start):
        return _envi(path)
    if (
        re.match(r"(?i)(#.*\s+)*(\+proj=|EPSG:\d+\s*[\r\n]|WGS84( UTM \d+ ?[NS])?\s*[\r\n])\D*", start)
        and suffix != ".csv"
    ):
        return _opendronemap(path)
    return _asp(path) if suffix == ".gcp" else observations_of(read_table(path, NEEDS))


def in_wgs84(found: Observations, crs: str | None, heights: str | None, geoid: Path | None) -> Observations:
    """With ellipsoidal heights. ``crs`` and ``heights`` override what the file says."""
    label, (x, y, z) = found.label, found.ground
    placed = np.isfinite(x + y)
    try:
        system = GroundSystem(crs or found.crs, label, heights or ("geoid" if found.above_sea_level else None), geoid)
    except BadInputError as error:
        raise BadInputError(f"{label}: {error}, with {argument('gcp_crs')}") from None
    if system.projection.crs.is_geographic and (np.abs(y[placed]) > 90).any():
        if np.abs(found.ground[:2, placed]).max() > 360:
            raise BadInputError(f"{label}: its coordinates are not degrees; give their CRS with {argument('gcp_crs')}")
        raise BadInputError(f"{label}: has a latitude beyond 90°; are latitude and longitude swapped?")
    ground = np.stack(system.to_wgs84(x, y, z))
    if np.isnan(ground[0, placed]).any():
        raise BadInputError(f"{label}: its coordinates lie outside {system.projection.crs.name}; is the CRS wrong?")
    return replace(found, ground=ground, crs=None)


def joined(parts: Sequence[Observations]) -> Observations:
    arrays = {
        n: np.concatenate([getattr(p, n) for p in parts], axis=-1) for n in ("pixel", "ground", "sigma_px", "sigma_m")
    }
    label = " and ".join(part.label for part in parts[:3])
    return Observations(label, [i for p in parts for i in p.ids], [i for p in parts for i in p.images], **arrays)  # type: ignore[arg-type]
