"""Control points in other programs' formats. man/formats.md gives each one's pixel origin."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from satcli.errors import BadInputError
from satcli.io.tables.control import NEEDS, Observations, observations_of
from satcli.io.tables.control_formats.asp import read_asp
from satcli.io.tables.control_formats.envi import read_envi
from satcli.io.tables.control_formats.geojson import read_geojson
from satcli.io.tables.control_formats.opendronemap import read_opendronemap
from satcli.io.tables.control_formats.qgis import read_qgis
from satcli.io.tables.control_formats.records import from_records
from satcli.io.tables.ground import GroundSystem
from satcli.io.tables.table import read_table
from satcli.io.text import peek_text
from satcli.notices import argument
from satcli.scene.scene import Scene, open_bare


def embedded_control(scene: Scene) -> Observations:
    info = scene.raster.info
    records = [
        (f"{scene.name}:{k}", scene.name, p.pixel - 0.5, p.line - 0.5, p.x, p.y, p.z)
        for k, p in enumerate(info.gcps, 1)
    ]
    return from_records(scene.raster.path, records, info.gcp_crs)


def read_control(path: Path, scenes: Sequence[Scene]) -> Observations:
    """In the file's own CRS."""
    start, suffix = peek_text(path).lstrip("\ufeff \t\r\n"), path.suffix.lower()
    if start.startswith("{"):
        return read_geojson(path)
    if suffix in (".tif", ".tiff", ".vrt"):
        found = embedded_control(open_bare(path))
        return replace(found, images=[""] * len(found.ids)) if len(scenes) == 1 else found
    if re.search(r"(?im)^\W*mapX\W+mapY", start) or suffix == ".points":
        return read_qgis(path, scenes)
    if start.startswith(";") and re.search(r"(?i)ENVI|projection info|Map \(", start):
        return read_envi(path)
    if (
        re.match(r"(?i)(#.*\s+)*(\+proj=|EPSG:\d+\s*[\r\n]|WGS84( UTM \d+ ?[NS])?\s*[\r\n])\D*", start)
        and suffix != ".csv"
    ):
        return read_opendronemap(path)
    return read_asp(path) if suffix == ".gcp" else observations_of(read_table(path, NEEDS))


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
