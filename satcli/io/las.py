"""Write a point cloud as LAS 1.4, or compressed as LAZ, through laspy."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from satcli.arrays import Floats
from satcli.earth.crs import projection
from satcli.errors import UsageError
from satcli.io import MARK

LAS_SUFFIXES = (".laz", ".las")
# Coordinates are whole multiples of these, in 32 bits: a millimetre, in degrees and in metres or feet.
_STEP_DEG, _STEP = 1e-8, 1e-3
_MAX_STEPS = 2**30


@dataclass(frozen=True)
class CloudPart:
    """Some points: (x, y, height_m) as (3, n), and for each its uncertainty, brightness from 0 to 1, and source."""

    position: Floats
    sigma_m: Floats
    brightness: Floats
    source: Floats


def require_laspy(path: Path) -> Any:
    """Return laspy, or say how to get it. Call this before long work."""
    try:
        import laspy
    except ImportError:
        laspy = None
    if laspy is None or (path.suffix.lower() == ".laz" and not laspy.LazBackend.detect_available()):
        raise UsageError(f"{path}: a point cloud needs laspy and lazrs; install satcli with its extra [las]")
    return laspy


def write_las(path: Path, crs: str, bounds: tuple[float, float, float, float], parts: Iterable[CloudPart]) -> None:
    """Write points that lie about within the bounds (west, south, east, north), in a CRS that has their heights too."""
    laspy, system = require_laspy(path), projection(crs)
    west, south, east, north = bounds
    step = _STEP_DEG if system.crs.is_geographic else _STEP
    while max(east - west, north - south) / step > _MAX_STEPS:
        step *= 10
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.add_extra_dim(laspy.ExtraBytesParams("uncertainty", np.float32, "of the height, 1 sigma, metres"))
    header.scales, header.offsets = np.array([step, step, _STEP]), np.round([(west + east) / 2, (south + north) / 2, 0])
    header.generating_software = MARK[:31]
    # LAS asks for WKT 1, which has no form for a map with ellipsoidal heights.
    wkt = (system.full_crs if system.full_crs.is_compound else system.crs).to_wkt("WKT1_GDAL") or system.wkt
    header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
    header.global_encoding.wkt = True
    # Without a vertical CRS, readers take heights to be in the map's unit.
    is_flat = system.crs.is_projected and not system.full_crs.is_compound
    units = np.array([[1], [1], [system.crs.axis_info[0].unit_conversion_factor if is_flat else 1]])
    with laspy.open(path, "w", header=header, do_compress=path.suffix.lower() == ".laz") as writer:
        for part in parts:
            points = laspy.ScaleAwarePointRecord.zeros(len(part.sigma_m), header=header)
            points.x, points.y, points.z = part.position / units
            points.uncertainty, points.point_source_id = part.sigma_m, part.source.astype(np.uint16)
            points.intensity = np.rint(65535 * np.clip(part.brightness, 0, 1)).astype(np.uint16)
            points.return_number[:] = points.number_of_returns[:] = 1
            writer.write_points(points)
