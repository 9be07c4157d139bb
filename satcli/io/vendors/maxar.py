"""WorldView and GeoEye level 1B XML."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from satcli.arrays import Floats, Indices
from satcli.earth.time import SECOND_NS
from satcli.io.vendors.product import HeaderReader, Product, image_beside
from satcli.io.vendors.rpc_xml import rpc_from_xml
from satcli.io.vendors.xml_values import child, every, number, numbers, time_ns
from satcli.notices import warn
from satcli.orbit.ephemeris import Ephemeris
from satcli.orbit.motion import as_rows
from satcli.orbit.rotations import angles_of, from_quaternion
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.telemetry import AttitudeLog, Telemetry


def _samples(section: Element, tag: str, width: int) -> tuple[Indices, Floats]:
    rows = [numbers(node)[: width + 1] for node in every(section, f"{tag}List/{tag}")]
    if any(len(row) <= width for row in rows):
        raise ValueError(f"a {tag} record has too few numbers")
    table = np.array(rows).T
    since_ns = np.rint((table[0] - 1) * number(section, "TIMEINTERVAL") * SECOND_NS).astype(np.int64)
    return time_ns(section, "STARTTIME") + since_ns, table[1:]


def _camera(geo: Element, cols: int, path: Path) -> LineCamera:
    array = child(geo, "DETECTOR_MOUNTING//DETECTOR_ARRAY")
    col = np.array([0.0, cols - 1])
    along_mm = -col * number(array, "DETPITCH")
    angle_rad = number(array, "DETROTANGLE")
    x_mm = number(array, "DETORIGINX") - along_mm * np.sin(angle_rad)
    y_mm = number(array, "DETORIGINY") + along_mm * np.cos(angle_rad)
    focal_mm = number(geo, "PRINCIPAL_DISTANCE/PD")
    mounting = from_quaternion(np.array([number(geo, f"CAMERA_ATTITUDE/QCS{k}") for k in (4, 1, 2, 3)]))
    roll, pitch, yaw = np.degrees(angles_of(mounting)).tolist()
    if float(geo.findtext("OPTICAL_DISTORTION/POLYORDER") or -1) > 0:
        warn(f"{path}: its optical distortion is not applied; compare the model with the product's RPC")
    return LineCamera(
        cols=cols, looks=as_rows(col, x_mm / focal_mm, y_mm / focal_mm, np.ones(2)), mounting_deg=(roll, pitch, yaw)
    )


def read_maxar(root: Element, path: Path) -> Product:
    """Return the product that the parsed header at ``path`` describes. A map-projected one has only its RPC."""
    rpc = rpc_from_xml(root)
    size = (
        (int(number(root, "IMD/NUMCOLUMNS")), int(number(root, "IMD/NUMROWS")))
        if root.find("IMD") is not None
        else None
    )
    names = [node.text or "" for node in root.iterfind("TIL/TILE/FILENAME")] or [path.stem + ".TIF"]
    image = image_beside(path, names)
    if size is None or root.find("EPH") is None or root.find("IMD/MAP_PROJECTED_PRODUCT") is not None:
        why = "it is a map-projected product with no ephemeris; use its RPC, or order level 1B"
        return Product(None, rpc, size, None, image, why)

    times_ns, state = _samples(child(root, "EPH"), "EPHEMLIST", 6)
    attitude_ns, scalar_last = _samples(child(root, "ATT"), "ATTLIST", 4)
    timing = child(root, "IMD/IMAGE")
    pairs = [(number(node, "."), float(numbers(node)[-1])) for node in every(timing, "TLCLISTList/TLCLIST")]
    if len(pairs) == 1:
        pairs.append((pairs[0][0] + 1000, pairs[0][1] + 1000 / number(timing, "AVGLINERATE")))
    telemetry = Telemetry(
        Ephemeris(times_ns, state[:3], state[3:]),
        AttitudeLog(attitude_ns, np.roll(scalar_last, 1, axis=0), "earth-fixed", source="quaternions"),
        _camera(child(root, "GEO"), size[0], path),
        size[1],
        time_ns(timing, "TLCTIME"),
        tuple(pairs),
        aberration=True,
        refraction=True,
        is_processed=True,
    )
    return Product(telemetry, rpc, size, None, image)


READER = HeaderReader(
    name="Maxar XML",
    recognises=lambda file: file.is_xml and file.xml.tag == "isd",
    open=lambda file: read_maxar(file.xml, file.path),
)
