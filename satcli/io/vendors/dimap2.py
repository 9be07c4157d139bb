"""Pléiades and SPOT 6/7 in DIMAP version 2: Airbus's DIM_*.XML, and CNES's PHR_Dimap_Document."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.polynomial import polynomial

from satcli.arrays import Floats
from satcli.earth.time import DAY_NS, SECOND_NS
from satcli.io.vendors.product import HeaderReader, Product, image_beside
from satcli.io.vendors.rpc_xml import rpc_from_xml
from satcli.io.vendors.xml_values import child, ephemeris_of, every, number, numbers, records, time_ns
from satcli.orbit.ephemeris import Ephemeris
from satcli.orbit.motion import as_rows
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.telemetry import AttitudeLog, Telemetry

_PERIOD_UNITS_S = {"microsecond": 1e-6, "millisecond": 1e-3, "ms": 1e-3, "second": 1.0, "s": 1.0}
# The header's polynomials become tables with this many entries.
_ATTITUDE_SAMPLES = 65
_LOOK_SAMPLES = 513
_MAX_LOOK_TERMS = 6


def _attitude(attitudes: Element, start_ns: int) -> AttitudeLog:
    if samples := attitudes.findall("Quaternion_List/Quaternion"):
        return AttitudeLog(*records(samples, "TIME", "Q0", "Q1", "Q2", "Q3"), "earth-fixed", source="quaternions")
    # The polynomials hold from -1 to 1, in seconds of the day; a scene may straddle midnight.
    offset_ns = round(number(attitudes, ".//OFFSET") * SECOND_NS)
    middle_ns = offset_ns + round((start_ns - offset_ns) / DAY_NS) * DAY_NS
    x = np.linspace(-1, 1, _ATTITUDE_SAMPLES)
    quaternions = np.stack([polynomial.polyval(x, numbers(attitudes, f".//Q{k}/COEFFICIENTS")) for k in range(4)])
    times_ns = middle_ns + np.rint(x * number(attitudes, ".//SCALE") * SECOND_NS).astype(np.int64)
    return AttitudeLog(times_ns, quaternions, "earth-fixed", source="quaternions")


def _look_polynomial(angles: Element, axis: str) -> Floats:
    tags = [f"{axis}LOS_{power}" for power in range(_MAX_LOOK_TERMS)]
    return polynomial.polytrim(np.array([0.0 if angles.find(tag) is None else number(angles, tag) for tag in tags]))


def _telemetry(
    size: tuple[int, int],
    model: Element,
    ephemeris: Ephemeris,
    attitudes: Element,
    period: Element,
    looks: list[Floats],
) -> Telemetry:
    col = np.linspace(0, size[0] - 1, 2 if max(map(len, looks)) <= 2 else _LOOK_SAMPLES)
    x, y = (polynomial.polyval(col + number(model, ".//FIRST_COL") - 1, coefficients) for coefficients in looks)
    camera = LineCamera(cols=size[0], looks=as_rows(col, y, -x, np.ones_like(col)))
    if (unit := period.get("unit", "ms")) not in _PERIOD_UNITS_S:
        raise ValueError(f"the line period's unit {unit!r} is not known")
    start_ns = time_ns(model, ".//START")
    line_times = ((0, 0), (1000, 1000 * number(period, ".") * _PERIOD_UNITS_S[unit]))
    return Telemetry(
        ephemeris, _attitude(attitudes, start_ns), camera, size[1], start_ns, line_times, is_processed=True
    )


def read_dimap2(root: Element, path: Path) -> Product:
    """Return the product that the parsed header at ``path`` describes. A map-projected one has no telemetry."""
    size = int(number(root, ".//Raster_Dimensions/NCOLS")), int(number(root, ".//Raster_Dimensions/NROWS"))
    image = image_beside(path, [node.get("href", "") for node in root.iterfind(".//Data_Access//DATA_FILE_PATH")])
    level = (root.findtext("Processing_Information/Product_Settings/PROCESSING_LEVEL") or "SENSOR").strip()
    telemetry = None
    if (model := root.find("Geometric_Data/Sensor_Model_Characteristics")) is not None:
        ephemeris = ephemeris_of(every(model, ".//Point"), "UTC_TIME", "LOCATION_VALUES", "VELOCITY_VALUES")
        looks = [numbers(model, f".//Psi{axis}_Model/COEFFICIENTS") for axis in "XY"]
        attitudes = child(model, "Sensor_Attitudes")
        period = child(model, "SENSOR_LINE_PERIOD")
        telemetry = _telemetry(size, model, ephemeris, attitudes, period, looks)
    elif (model := root.find("Geometric_Data/Refined_Model")) is not None and level in ("SENSOR", "PRIMARY"):
        ephemeris = ephemeris_of(every(model, "Ephemeris/Point_List/Point"), "TIME", "LOCATION_XYZ", "VELOCITY_XYZ")
        angles = child(model, ".//Polynomial_Look_Angles")
        looks = [_look_polynomial(angles, axis) for axis in "XY"]
        telemetry = _telemetry(size, model, ephemeris, child(model, "Attitudes"), child(model, ".//LINE_PERIOD"), looks)
    why = f"it is a map-projected product (level {level}), with no ephemeris for its pixels; use the primary product"
    return Product(telemetry, rpc_from_xml(root), size, root.findtext(".//DATASET_NAME"), image, why)


# DIMAP 1 has Raster_Dimensions too, so it is asked first.
READER = HeaderReader(
    name="DIMAP 2",
    recognises=lambda file: file.is_xml and file.xml.find(".//Raster_Dimensions") is not None,
    open=lambda file: read_dimap2(file.xml, file.path),
    priority=-10,
)
