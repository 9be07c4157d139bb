"""Read control points in any format, and bring them into WGS 84.

Each module here that defines ``READER``, a ``ControlReader``, is found automatically. man/formats.md gives each
format's pixel origin.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from satcli.errors import BadInputError
from satcli.io.registry import Candidate, find_reader
from satcli.io.tables.control import Observations
from satcli.io.tables.control_formats.records import ControlReader, ImageGeoTransform
from satcli.io.tables.ground import GroundSystem
from satcli.notices import argument


def read_control_file(path: Path, image_geotransform: ImageGeoTransform = lambda: None) -> Observations:
    """Read a file of control or tie points, in the file's own CRS."""
    file = Candidate(path)
    reader = find_reader(__name__, ControlReader, file)
    assert reader, "the plain table takes any file"
    return reader.open(file, image_geotransform)


def in_wgs84(found: Observations, crs: str | None, heights: str | None, geoid: Path | None) -> Observations:
    """Return the observations with longitude and latitude in degrees, and ellipsoidal height in metres.

    ``crs`` and ``heights`` ("geoid" or "ellipsoid") override what the file says, and ``geoid`` names a geoid grid.
    """
    label = found.label
    x, y, z = found.ground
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
    """Return the sightings of several files as one list, in order. All must already be in WGS 84."""
    arrays = {
        n: np.concatenate([getattr(p, n) for p in parts], axis=-1) for n in ("pixel", "ground", "sigma_px", "sigma_m")
    }
    label = " and ".join(part.label for part in parts[:3])
    return Observations(label, [i for p in parts for i in p.ids], [i for p in parts for i in p.images], **arrays)  # type: ignore[arg-type]
