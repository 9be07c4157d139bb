"""Read control points in any format, and bring them into WGS 84.

Each module here that defines ``READER``, a ``ControlReader``, is found automatically. man/formats.md gives each
format's pixel origin.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from satcli.earth.crs import projection
from satcli.errors import BadInputError
from satcli.io.registry import Candidate, find_reader
from satcli.io.tables.control import ARRAYS, Observations, Request
from satcli.io.tables.control_formats.records import ControlReader
from satcli.io.tables.positions import GroundReader, Stated


def read_control_file(path: Path, request: Request | None = None) -> Observations:
    """Read a file of control or tie points, in the file's own CRS."""
    file = Candidate(path)
    reader = find_reader(__name__, ControlReader, file)
    assert reader, "the plain table takes any file"
    return reader.open(file, request or Request())


def in_wgs84(
    found: Observations, crs: str | None, heights: str | None, geoid: Path | None, keyword: str = "gcp_crs"
) -> Observations:
    """Return the observations with longitude and latitude in degrees, and ellipsoidal height in metres.

    ``crs``, which the user gives as ``keyword``, and ``heights`` ("geoid" or "ellipsoid") override what the file says.
    """
    label = found.label
    reader = GroundReader(crs, keyword, heights, geoid)
    ground = reader.to_wgs84(label, found.ground, found.stated, lambda row: f"{label}, point {found.ids[row]}")
    if (np.isnan(ground[0]) & np.isfinite(found.ground[0] + found.ground[1])).any():
        name = projection(crs or found.stated.crs or "EPSG:4326").crs.name
        raise BadInputError(f"{label}: its coordinates lie outside {name}; is the CRS wrong?")
    return replace(found, ground=ground, stated=Stated(in_degrees=True))


def joined(parts: Sequence[Observations]) -> Observations:
    """Return the sightings of several files as one list, in order. All must already be in WGS 84."""
    arrays = {n: np.concatenate([getattr(p, n) for p in parts], axis=-1) for n in ARRAYS}
    label = " and ".join(part.label for part in parts[:3])
    return Observations(label, [i for p in parts for i in p.ids], [i for p in parts for i in p.images], **arrays)  # type: ignore[arg-type]
