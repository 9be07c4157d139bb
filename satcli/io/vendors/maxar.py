"""WorldView and GeoEye level 1B XML."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from satcli.arrays import Floats, Indices
from satcli.earth.time import SECOND_NS
from satcli.io.registry import Candidate
from satcli.io.vendors.product import HeaderReader, Product, Tile, file_beside, tiles_named
from satcli.io.vendors.rpc_xml import rpc_from_xml
from satcli.io.vendors.xml_values import child, every, number, numbers, text, time_ns
from satcli.orbit.ephemeris import Ephemeris
from satcli.orbit.motion import as_rows
from satcli.orbit.rotations import angles_of, from_quaternion
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.telemetry import AttitudeLog, Telemetry

_MAX_TIMING_LINES = 1.0

FILL = 0
"""The count outside the image. Maxar keeps the picture's own counts above it."""


def _samples(section: Element, tag: str, width: int) -> tuple[Indices, Floats]:
    rows = [numbers(node)[: width + 1] for node in every(section, f"{tag}List/{tag}")]
    if any(len(row) <= width for row in rows):
        raise ValueError(f"a {tag} record has too few numbers")
    table = np.array(rows).T
    since_ns = np.rint((table[0] - 1) * number(section, "TIMEINTERVAL") * SECOND_NS).astype(np.int64)
    return time_ns(section, "STARTTIME") + since_ns, table[1:]


def _camera(geo: Element, cols: int) -> LineCamera:
    array = child(geo, "DETECTOR_MOUNTING//DETECTOR_ARRAY")
    col = np.array([0.0, cols - 1])
    along_mm = -col * number(array, "DETPITCH")
    angle_rad = number(array, "DETROTANGLE")
    x_mm = number(array, "DETORIGINX") - along_mm * np.sin(angle_rad)
    y_mm = number(array, "DETORIGINY") + along_mm * np.cos(angle_rad)
    focal_mm = number(geo, "PRINCIPAL_DISTANCE/PD")
    mounting = from_quaternion(np.array([number(geo, f"CAMERA_ATTITUDE/QCS{k}") for k in (4, 1, 2, 3)]))
    roll, pitch, yaw = np.degrees(angles_of(mounting)).tolist()
    return LineCamera(
        cols=cols, looks=as_rows(col, x_mm / focal_mm, y_mm / focal_mm, np.ones(2)), mounting_deg=(roll, pitch, yaw)
    )


def _other_timings(
    telemetry: Telemetry, timing: Element, is_one_pair: bool
) -> tuple[tuple[tuple[str, Telemetry], ...], str | None]:
    """Other readings of the line times, and the contradiction if TLCTIME and FIRSTLINETIME disagree.

    SCANDIRECTION does not tell which way time runs: real products that say Reverse run either way.
    """
    assert telemetry.start_ns is not None
    readings, contradiction = [("TLCTIME", telemetry)], None
    if timing.find("FIRSTLINETIME") is not None:
        first_s, second_s = telemetry.seconds_of(np.arange(2.0)).tolist()
        late_ns = telemetry.start_ns + round(first_s * SECOND_NS) - time_ns(timing, "FIRSTLINETIME")
        if abs(late_ns) > _MAX_TIMING_LINES * abs(second_s - first_s) * SECOND_NS:
            contradiction = f"its TLCTIME and FIRSTLINETIME put the first line {abs(late_ns) / SECOND_NS:.6f} s apart"
            readings.append(("FIRSTLINETIME", replace(telemetry, start_ns=telemetry.start_ns - late_ns)))
    if is_one_pair:
        (row, seconds), (later_row, later_s) = telemetry.line_times
        backwards = ((row, seconds), (later_row, 2 * seconds - later_s))
        readings += [(f"{how}, running backwards", replace(one, line_times=backwards)) for how, one in readings]
    return tuple(readings[1:]), contradiction


def image_named_after(header: Path) -> tuple[Tile, ...]:
    """Return the one image that has the header's stem, where the header lists no tiles."""
    found = (file_beside(header, header.stem + suffix) for suffix in (".TIF", ".NTF", ".JP2", ".TIFF"))
    return tuple(Tile(path) for path in found if path)[:1]


def read_maxar(root: Element, path: Path) -> Product:
    """Return the product that the parsed header at ``path`` describes. A map-projected one has only its RPC."""
    rpc = rpc_from_xml(root)
    size = (
        (int(number(root, "IMD/NUMCOLUMNS")), int(number(root, "IMD/NUMROWS")))
        if root.find("IMD") is not None
        else None
    )
    places = [
        (text(tile, "FILENAME"), int(tile.findtext("ULCOLOFFSET") or 0), int(tile.findtext("ULROWOFFSET") or 0))
        for tile in root.iterfind("TIL/TILE")
    ]
    image = tiles_named(path, places) or image_named_after(path)
    if size is None or root.find("EPH") is None or root.find("IMD/MAP_PROJECTED_PRODUCT") is not None:
        why = "it is a map-projected product with no ephemeris; use its RPC, or order level 1B"
        return Product(None, rpc, size, None, image, why, nodata=FILL)

    times_ns, state = _samples(child(root, "EPH"), "EPHEMLIST", 6)
    attitude_ns, scalar_last = _samples(child(root, "ATT"), "ATTLIST", 4)
    timing = child(root, "IMD/IMAGE")
    pairs = [(number(node, "."), float(numbers(node)[-1])) for node in every(timing, "TLCLISTList/TLCLIST")]
    is_one_pair = len(pairs) == 1
    if is_one_pair:
        pairs.append((pairs[0][0] + 1000, pairs[0][1] + 1000 / number(timing, "AVGLINERATE")))
    telemetry = Telemetry(
        Ephemeris(times_ns, state[:3], state[3:]),
        AttitudeLog(attitude_ns, np.roll(scalar_last, 1, axis=0), "earth-fixed", source="quaternions"),
        _camera(child(root, "GEO"), size[0]),
        size[1],
        time_ns(timing, "TLCTIME"),
        tuple(pairs),
        aberration=True,
        refraction=True,
        is_processed=True,
    )
    others, contradiction = _other_timings(telemetry, timing, is_one_pair)
    is_distorted = float(root.findtext("GEO/OPTICAL_DISTORTION/POLYORDER") or -1) > 0
    caveat = "its optical distortion is not applied; compare the model with the product's RPC" if is_distorted else None
    return Product(
        telemetry, rpc, size, None, image, other_timings=others, contradiction=contradiction, caveat=caveat, nodata=FILL
    )


def _is_header(file: Candidate) -> bool:
    """A delivery's README.XML has another root, and its stereo and layout files no IMD."""
    return file.suffix == ".xml" and "<isd" in file.text and "<IMD>" in file.text


def header_named_after(file: Path) -> Path | None:
    """Return the XML header that has the same stem as an image or a .TIL, if there is one."""
    found = file_beside(file, file.stem + ".XML")
    return found if found and _is_header(Candidate(found)) else None


READER = HeaderReader(
    name="Maxar XML",
    recognises=lambda file: file.is_xml and file.xml.tag == "isd",
    open=lambda file: read_maxar(file.xml, file.path),
    beside=lambda image: [header_named_after(image)],
    heads_delivery=_is_header,
)
