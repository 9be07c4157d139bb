"""The coefficients in a Maxar product's XML or IMD. Radiance = count × absCalFactor / effectiveBandwidth."""

import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element

from satcli.io.calibration.coefficients import BandCoefficients, Coefficients, Linear
from satcli.io.tables.times import parse_time

_UNTOUCHED = {"RADIOMETRICENHANCEMENT": "OFF", "PANSHARPENALGORITHM": "NONE", "RADIOMETRICLEVEL": "CORRECTED"}


def statements_in_xml(imd: Element) -> list[tuple[str, str]]:
    """Return an IMD element's contents as the text file would state them."""
    return [("BEGIN_GROUP", node.tag) if len(node) else (node.tag, node.text or "") for node in imd.iter()]


def statements_in_text(text: str) -> list[tuple[str, str]]:
    """Return an IMD file's keys and values, in order."""
    return re.findall(r'(?m)^[ \t]*(\w+)[ \t]*=[ \t]*"?([^;"\r\n]*)', text)


def _band(name: str, keys: dict[str, str]) -> BandCoefficients:
    try:
        factor, width_um = float(keys["ABSCALFACTOR"]), float(keys["EFFECTIVEBANDWIDTH"])
    except (KeyError, ValueError):
        factor = width_um = 0.0
    if not (factor > 0 and width_um > 0):
        raise ValueError(f"has no absCalFactor and effectiveBandwidth for {name}")
    return BandCoefficients(name.removeprefix("BAND_"), Linear(factor / width_um))


def maxar_coefficients(statements: Iterable[tuple[str, str]]) -> Coefficients:
    """Return the coefficients of the bands, which the image stores in the header's order."""
    groups: dict[str, dict[str, str]] = {}
    keys: dict[str, str] = {}
    group: dict[str, str] = {}
    for key, text in statements:
        if key.upper() == "BEGIN_GROUP":
            group = groups.setdefault(text.strip().upper(), {})
        group[key.upper()] = text.strip()
        keys.setdefault(key.upper(), text.strip())
    for key, untouched in _UNTOUCHED.items():
        if keys.get(key, untouched).upper() != untouched:
            raise ValueError(f"its {key} is {keys[key]}, so its factors do not apply to its values")
    bands = tuple(_band(name, own) for name, own in groups.items() if name.startswith("BAND_"))
    elevation, time = keys.get("MEANSUNEL") or keys.get("SUNEL"), keys.get("FIRSTLINETIME")
    return Coefficients(
        "Maxar IMD",
        bands,
        float(elevation) if elevation else None,
        parse_time(time) if time else None,
        fill=0,
        bits=int(keys.get("BITSPERPIXEL") or 0),
    )
