"""SPOT 1 to 5 level 1A headers in DIMAP version 1 (METADATA.DIM)."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from satcli.arrays import Floats, Indices
from satcli.earth.time import SECOND_NS
from satcli.io.vendors.product import HeaderReader, Product, file_beside, tiles_named
from satcli.io.vendors.spot import spot_camera, spot_telemetry
from satcli.io.vendors.xml_values import child, dimap_nodata, ephemeris_of, every, number, records, time_ns
from satcli.sensors.telemetry import integrate_rates

# The empirical rule for the centre's time: lines from the scene's first frame to its centre, and a fixed delay.
_LINES_TO_CENTRE = 2999
_CENTRE_DELAY_S = 0.24e-3
# Half of the millisecond to which the stated time is rounded, and a little more.
_MAX_ROUNDING_NS = 0.51e6


def _angles(nodes: list[Element]) -> tuple[Indices, Floats]:
    good = [node for node in nodes if (node.findtext("OUT_OF_RANGE") or "").strip() != "Y"]
    return records(good, "TIME", "ROLL", "PITCH", "YAW")


def _attitude(attitudes: Element) -> tuple[tuple[Indices, Floats], str]:
    if corrected := attitudes.findall("Corrected_Attitudes/Corrected_Attitude/Angles"):
        return _angles(corrected), "angles"
    raw = child(attitudes, "Raw_Attitudes/Aocs_Attitude")
    times_ns, absolute = _angles(every(raw, "Angles_List/Angles"))
    rates = _angles(every(raw, "Angular_Speeds_List/Angular_Speeds"))
    return integrate_rates(*rates, times_ns[0], absolute[:, 0]), "rates"


def _centre_ns(strip: Element, stated_ns: int, period_s: float) -> int:
    """SPOT 1 to 3 round the centre's time to 1 ms, which is up to 3 m. The frame counter restores it.

    The rule is empirical, so it is used only where it rounds to the stated time.
    """
    try:
        clock = child(strip, "Satellite_Time")
        since_s = (number(clock, "BOARD_TIME") - number(clock, "CLOCK_VALUE")) * number(clock, "CLOCK_PERIOD")
        since_s += (2 * number(strip, "Frame_Counters/SCENE_START") + _LINES_TO_CENTRE) * period_s + _CENTRE_DELAY_S
        refined_ns = time_ns(clock, "UT_DATE") + round(since_s * SECOND_NS)
    except ValueError:
        return stated_ns
    return refined_ns if abs(refined_ns - stated_ns) <= _MAX_ROUNDING_NS else stated_ns


def read_dimap1(root: Element, path: Path) -> Product:
    """Return the product that the parsed header at ``path`` describes. Only levels 0 and 1A have telemetry."""
    cols, rows = (int(number(root, f"Raster_Dimensions/{tag}")) for tag in ("NCOLS", "NROWS"))
    identifier = root.findtext(".//SOURCE_ID") or root.findtext("Dataset_Id/DATASET_NAME")
    image = tiles_named(
        path, [(node.get("href", ""), 0, 0) for node in root.iterfind("Data_Access/Data_File/DATA_FILE_PATH")]
    )
    level = (root.findtext("Data_Processing/PROCESSING_LEVEL") or "1A").strip()
    if level not in ("1A", "0") or root.find("Data_Strip/Ephemeris") is None:
        why = f"it is a resampled or map-projected product (level {level}), with no ephemeris for its pixels; use level 1A"
        return Product(None, None, (cols, rows), identifier, image, why, dimap_nodata(root))

    strip = child(root, "Data_Strip")
    state = [f"{group}/{axis}" for group in ("Location", "Velocity") for axis in "XYZ"]
    ephemeris = ephemeris_of(every(strip, "Ephemeris/Points/Point"), "TIME", *state)
    stamp = child(strip, "Sensor_Configuration/Time_Stamp")
    period_s = number(stamp, "LINE_PERIOD")
    centre_ns = time_ns(stamp, "SCENE_CENTER_TIME")
    if (root.findtext(".//MISSION_INDEX") or "").strip() in ("1", "2", "3"):
        centre_ns = _centre_ns(strip, centre_ns, period_s)
    looks = every(child(strip, ".//Instrument_Look_Angles"), "Look_Angles_List/Look_Angles")
    detector, psi_x, psi_y = np.array(
        [[number(node, tag) for tag in ("DETECTOR_ID", "PSI_X", "PSI_Y")] for node in looks]
    ).T
    attitude, source = _attitude(child(strip, "Satellite_Attitudes"))
    centre = (number(stamp, "SCENE_CENTER_LINE") - 1, centre_ns)
    telemetry = spot_telemetry(
        ephemeris, attitude, source, spot_camera(cols, detector - 1, psi_x, psi_y), rows, centre, period_s
    )
    return Product(telemetry, None, (cols, rows), identifier, image, nodata=dimap_nodata(root))


def _header_beside(image: Path) -> list[Path | None]:
    return [file_beside(image, "METADATA.DIM")] if image.stem.upper() == "IMAGERY" else []


READER = HeaderReader(
    name="DIMAP 1",
    recognises=lambda file: file.is_xml and file.xml.find("Metadata_Id") is not None,
    open=lambda file: read_dimap1(file.xml, file.path),
    beside=_header_beside,
    heads_delivery=lambda file: (
        file.suffix == ".dim" and file.is_xml and file.xml.find("Raster_Dimensions") is not None
    ),
)
