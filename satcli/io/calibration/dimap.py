"""The coefficients in a DIMAP header of version 1 or 2. In both, radiance = count / gain + bias."""

import re
from pathlib import PurePosixPath
from xml.etree.ElementTree import Element

import numpy as np

from satcli.io.calibration.coefficients import BandCoefficients, Coefficients, Linear
from satcli.io.rasters.raster import Raster
from satcli.io.tables.times import parse_time
from satcli.io.vendors.xml_values import dimap_nodata, number, text
from satcli.notices import argument, warn

# With any other processing, the values are stretched, balanced or corrected for the atmosphere.
_COUNTS = ("", "BASIC", "SYSTEM", "NONE")
_CHANNELS = ("RED_CHANNEL", "GREEN_CHANNEL", "BLUE_CHANNEL", "ALPHA_CHANNEL")
_RADIANCE_UNIT = re.compile(r"(?i)\bw(att)?\b.*m-?2.*s(r|terad).*(um|µm|micro)")


def _radiance(node: Element, prefix: str, unit_tag: str) -> Linear:
    if (unit := node.findtext(unit_tag)) and not _RADIANCE_UNIT.search(unit):
        raise ValueError(f"gives its radiance in {unit!r}, which is not W m-2 sr-1 um-1")
    if (gain := number(node, f"{prefix}GAIN")) <= 0:
        raise ValueError(f"has a {prefix}GAIN of {gain:g}, so the product is not calibrated")
    return Linear(1 / gain, number(node, f"{prefix}BIAS"))


def _spot_bands(root: Element, raster: Raster) -> list[BandCoefficients]:
    """DIMAP 1, and CNES's own form of version 2."""
    irradiances = {
        text(node, "BAND_INDEX"): number(node, "SOLAR_IRRADIANCE_VALUE")
        for node in root.iterfind(".//Band_Solar_Irradiance[BAND_INDEX][SOLAR_IRRADIANCE_VALUE]")
    }
    nodes = root.findall("Image_Interpretation/Spectral_Band_Info[PHYSICAL_GAIN]")
    bands = [
        BandCoefficients(
            (node.findtext("BAND_DESCRIPTION") or node.findtext("BAND_ID") or "").strip(),
            _radiance(node, "PHYSICAL_", "PHYSICAL_UNIT"),
            solar_irradiance=irradiances.get((node.findtext("BAND_INDEX") or "").strip()),
        )
        for node in sorted(nodes, key=lambda node: int(node.findtext("BAND_INDEX") or 0))
    ]
    names = [band.name for band in bands]
    stored = re.findall(r"XS\d|SWIR", raster.info.tags.get("TIFFTAG_IMAGEDESCRIPTION", ""))
    if sorted(stored) == sorted(names):
        return [bands[names.index(name)] for name in stored]
    if names[1:] and names[0] in ("XS1", "B0"):
        warn(
            f"{raster.path}: its bands are taken to be {', '.join(names)} as the header lists them, but such files "
            f"often hold them in another order; if this one does, give {argument('gain')}"
        )
    return bands


def _stored_order(node: Element) -> list[str]:
    if indexed := node.findall(".//Raster_Index[BAND_ID][BAND_INDEX]"):
        return [text(band, "BAND_ID") for band in sorted(indexed, key=lambda band: number(band, "BAND_INDEX"))]
    channels = (node.findtext(f".//Band_Display_Order/{channel}") for channel in _CHANNELS)
    return list(dict.fromkeys(channel.strip() for channel in channels if channel))


def _airbus_bands(root: Element, raster: Raster) -> list[BandCoefficients]:
    """Pléiades and SPOT 6 store red first, and list blue first. Pléiades Neo has two files of three bands."""
    groups = [group for group in root.iterfind(".//Data_Access/Data_Files") if _stored_order(group)]
    own = [
        group
        for group in groups
        if raster.path.stem.lower()
        in (PurePosixPath(link.get("href", "")).stem.lower() for link in group.iter("DATA_FILE_PATH"))
    ]
    order = [name for node in own or groups or [root] for name in _stored_order(node)]
    radiances = {text(node, "BAND_ID"): node for node in root.iter("Band_Radiance")}
    irradiances = {text(node, "BAND_ID"): number(node, "VALUE") for node in root.iter("Band_Solar_Irradiance")}
    if len(radiances) == 1:
        order = list(radiances)
    if not order or not set(order) <= set(radiances):
        raise ValueError("does not say which of its bands is which in the image")
    return [
        BandCoefficients(name, _radiance(radiances[name], "", "MEASURE_UNIT"), solar_irradiance=irradiances.get(name))
        for name in order
    ]


def _sun_elevation_deg(root: Element) -> float | None:
    """Where there are several, they run from the scene's top to its bottom."""
    nodes = root.findall("Geometric_Data//SUN_ELEVATION") or root.findall(".//SUN_ELEVATION")
    return float(np.median([number(node, ".") for node in nodes])) if nodes else None


def _time_ns(root: Element) -> int | None:
    day, time = (root.findtext(f".//IMAGING_{part}") for part in ("DATE", "TIME"))
    written = f"{day.strip()}T{time.strip()}" if day and time else root.findtext("Geometric_Data//START")
    return parse_time(written) if written else None


def dimap_coefficients(root: Element, raster: Raster) -> Coefficients:
    """Return the coefficients in a parsed header, in the order of the raster's bands."""
    is_airbus = root.find(".//Band_Radiance") is not None
    processing = (root.findtext(".//Radiometric_Settings/RADIOMETRIC_PROCESSING") or "").strip().upper()
    if processing not in _COUNTS:
        raise ValueError(f"its radiometric processing is {processing}, so the values are no longer counts")
    bands = _airbus_bands(root, raster) if is_airbus else _spot_bands(root, raster)
    if not bands:
        raise ValueError("holds no radiometric gains")
    bits = int(root.findtext(".//Raster_Encoding/NBITS") or 0)
    return Coefficients("DIMAP", tuple(bands), _sun_elevation_deg(root), _time_ns(root), dimap_nodata(root), bits)
