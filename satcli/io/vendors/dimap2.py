"""Pléiades and SPOT 6/7 in DIMAP version 2: Airbus's DIM_*.XML, and CNES's PHR_Dimap_Document."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.polynomial import polynomial

from satcli.arrays import Floats
from satcli.earth.time import DAY_NS, SECOND_NS
from satcli.io.registry import Candidate
from satcli.io.text import read_xml
from satcli.io.vendors.product import HeaderReader, Product, Tile, file_beside, naming_companion, tiles_named
from satcli.io.vendors.rpc_xml import dimap_stems, rpc_from_xml
from satcli.io.vendors.xml_values import child, dimap_nodata, ephemeris_of, every, number, numbers, records, time_ns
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


def _tiles(root: Element, path: Path) -> tuple[Tile, ...]:
    def step(side: str, overlap: str) -> int:
        tiling = child(root, ".//Regular_Tiling")
        return int(child(tiling, "NTILES_SIZE").get(side, "")) - int(tiling.findtext(overlap) or 0)

    places = []
    for file in root.iterfind(".//Data_Access//DATA_FILE_PATH/.."):
        across, down = (int(file.get(key, "1")) - 1 for key in ("tile_C", "tile_R"))
        first = across and across * step("ncols", "OVERLAP_COL"), down and down * step("nrows", "OVERLAP_ROW")
        places += [(link.get("href", ""), *first) for link in file.iterfind("DATA_FILE_PATH")]
    return tiles_named(path, places)


def _centre(root: Element) -> tuple[float, float, float, float] | None:
    nodes = [node for group in ("Extent", "Frame") for node in root.iterfind(f".//Dataset_{group}/Center[COL][LON]")]
    if not nodes:
        return None
    return number(nodes[0], "COL") - 1, number(nodes[0], "ROW") - 1, number(nodes[0], "LON"), number(nodes[0], "LAT")


def read_dimap2(root: Element, path: Path) -> Product:
    """Return the product that the parsed header at ``path`` describes. A map-projected one has no telemetry."""
    size = int(number(root, ".//Raster_Dimensions/NCOLS")), int(number(root, ".//Raster_Dimensions/NROWS"))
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
    link = root.find("Geoposition//Rational_Function_Model//COMPONENT_PATH")
    rpc_file = None if link is None else file_beside(path, link.get("href", ""))
    with naming_companion(rpc_file):
        rpc = rpc_from_xml(read_xml(rpc_file) if rpc_file else root)
    return Product(
        telemetry,
        rpc,
        size,
        root.findtext(".//DATASET_NAME"),
        _tiles(root, path),
        why,
        nodata=dimap_nodata(root),
        centre=_centre(root),
        companions=(rpc_file,) if rpc_file else (),
    )


def _header_beside(image: Path) -> list[Path | None]:
    return [file_beside(image, f"DIM_{stem}.XML") for stem in dimap_stems(image)]


def _heads_delivery(file: Candidate) -> bool:
    return file.suffix == ".xml" and file.path.name.upper().startswith(("DIM_", "PHRDIMAP")) and _recognises(file)


def _recognises(file: Candidate) -> bool:
    return file.is_xml and file.xml.find(".//Raster_Dimensions") is not None


# DIMAP 1 has Raster_Dimensions too, so it is asked first.
READER = HeaderReader(
    name="DIMAP 2",
    recognises=_recognises,
    beside=_header_beside,
    heads_delivery=_heads_delivery,
    open=lambda file: read_dimap2(file.xml, file.path),
    priority=-10,
)
