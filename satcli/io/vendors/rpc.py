"""RPCs in every encoding: GDAL's tags, .RPB, text, OSSIM .geom, DIMAP and Maxar XML."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from satcli.io.vendors.xml_values import child, number, numbers
from satcli.sensors.rpc import Rpc

# Our field, GDAL's and the text format's key, and the .RPB key.
_SCALARS = (
    ("row_centre_px", "LINE_OFF", "lineOffset"),
    ("col_centre_px", "SAMP_OFF", "sampOffset"),
    ("lat_centre_deg", "LAT_OFF", "latOffset"),
    ("lon_centre_deg", "LONG_OFF", "longOffset"),
    ("height_centre_m", "HEIGHT_OFF", "heightOffset"),
    ("row_scale_px", "LINE_SCALE", "lineScale"),
    ("col_scale_px", "SAMP_SCALE", "sampScale"),
    ("lat_scale_deg", "LAT_SCALE", "latScale"),
    ("lon_scale_deg", "LONG_SCALE", "longScale"),
    ("height_scale_m", "HEIGHT_SCALE", "heightScale"),
)
_POLYNOMIALS = (
    ("row_numerator", "LINE_NUM_COEFF", "lineNumCoef"),
    ("row_denominator", "LINE_DEN_COEFF", "lineDenCoef"),
    ("col_numerator", "SAMP_NUM_COEFF", "sampNumCoef"),
    ("col_denominator", "SAMP_DEN_COEFF", "sampDenCoef"),
)


def rpc_from_keys(written: Mapping[str, str], first_pixel: int = 0) -> Rpc:
    """From keys in any of the spellings. ``first_pixel`` is what the format calls the first pixel's centre."""
    keys = {key.upper(): value for key, value in written.items()}

    def value_of(*names: str) -> str:
        for name in names:
            if keys.get(name.upper(), "").strip():
                return keys[name.upper()]
        raise ValueError(f"the RPC has no {names[0]}, so the file may be truncated")

    fields: dict[str, Any] = {field: float(value_of(*names).split()[0]) for field, *names in _SCALARS}
    for field, name, rpb_name in _POLYNOMIALS:
        if f"{name}_00" in keys:
            parts = [value_of(f"{name}_{index:02}") for index in range(20)]
        elif f"{name}_1" in keys:
            parts = [value_of(f"{name}_{index}") for index in range(1, 21)]
        else:
            parts = value_of(name, rpb_name).replace(",", " ").split()
        fields[field] = tuple(float(part) for part in parts)
    fields["col_centre_px"] -= first_pixel
    fields["row_centre_px"] -= first_pixel
    return Rpc(**fields)


def looks_like_rpc(start: str) -> bool:
    return bool(re.search(r"(?im)^\s*(LINE_OFF|lineOffset|height_off)\s*[:=]", start))


def rpc_from_text(text: str) -> Rpc:
    if re.search(r"(?i)lineOffset\s*=", text):
        keys = {
            key: listed or single for key, listed, single in re.findall(r"(\w+)\s*=\s*(?:\(([^)]*)\)|([^;\n]*))", text)
        }
    else:
        keys = dict(re.findall(r"(?m)^[ \t]*(\w+)[ \t]*[:=][ \t]*(.*)$", text))
        # Only a last value cut short would still parse.
        last = text.rsplit("\n", 1)[-1].strip()
        if "COEFF" in last.upper() and "e" in keys.get("SAMP_DEN_COEFF_19", "").lower():
            exponent = re.split("[eE]", keys["SAMP_DEN_COEFF_19"].strip())[-1]
            if not re.search(rf"[eE].{{{len(exponent)},}}$", last.split(":")[-1]) and float(last.split(":")[-1] or 1):
                raise ValueError("the last coefficient is cut short, so the file is truncated")
    if keys.get("polynomial_format", "B").strip() != "B" or "RPC00A" in keys.get("SpecId", ""):
        raise ValueError("its terms are in the RPC00A order; convert it to RPC00B")
    return rpc_from_keys(keys)


def rpc_from_xml(root: Element) -> Rpc | None:
    def leaves(*nodes: Element) -> dict[str, str]:
        return {leaf.tag: leaf.text or "" for node in nodes for leaf in node.iter()}

    if (maxar := root.find("RPB/IMAGE")) is not None:
        return rpc_from_keys(leaves(maxar))
    if (model := root.find(".//Global_RFM")) is None:
        return None
    validity = child(model, "RFM_Validity")
    if (neo := model.find("GroundtoImage_Values")) is not None:
        return rpc_from_keys(leaves(neo, validity))
    inverse = child(model, "Inverse_Model")
    if inverse.find("F_COL") is None:
        return rpc_from_keys(leaves(inverse, validity), first_pixel=1)
    keys = {}
    for tag, name in (("Lon", "LONG"), ("Lat", "LAT"), ("Alt", "HEIGHT"), ("Col", "SAMP"), ("Row", "LINE")):
        keys[f"{name}_SCALE"], keys[f"{name}_OFF"] = (str(number(validity, f"{tag}/{part}")) for part in "AB")
    for tag, name in (("F_COL", "SAMP"), ("F_ROW", "LINE")):
        values = [str(value) for value in numbers(inverse, tag)]
        keys[f"{name}_NUM_COEFF"], keys[f"{name}_DEN_COEFF"] = " ".join(values[:20]), " ".join(values[20:])
    return rpc_from_keys(keys, first_pixel=1)


def rpc_file_beside(image: Path) -> Path | None:
    stem = image.stem
    names = [stem + end for end in (".RPB", ".rpb", "_RPC.TXT", "_rpc.txt", "_RPC.txt", ".rpc", ".RPC", ".geom")]
    # Other tiles of a DIMAP product need their offset, which GDAL finds.
    if stem.startswith("IMG_") and not re.search(r"_R\d+C\d+$", stem := stem.removesuffix("_R1C1")):
        names += [f"RPC_{stem[4:]}.XML", f"RPC_{stem[4:]}.xml"]
    return next((image.with_name(name) for name in names if image.with_name(name).is_file()), None)


def rpc_to_keys(rpc: Rpc) -> dict[str, str]:
    """As GDAL's RPC metadata. Any affine correction must have been fitted into the RPC first."""
    keys = {name: repr(float(getattr(rpc, field))) for field, name, _ in _SCALARS}
    return keys | {name: " ".join(map(repr, getattr(rpc, field))) for field, name, _ in _POLYNOMIALS}


def rpc_to_text(rpc: Rpc) -> str:
    """As an _RPC.TXT file."""
    lines = [f"{name}: {float(getattr(rpc, field))!r}" for field, name, _ in _SCALARS]
    for field, name, _ in _POLYNOMIALS:
        lines += [f"{name}_{index}: {value:+.16E}" for index, value in enumerate(getattr(rpc, field), start=1)]
    return "\n".join(lines) + "\n"


def rpc_to_rpb(rpc: Rpc) -> str:
    lines = ['satId = "XXX";', 'bandId = "XXX";', 'SpecId = "RPC00B";', "BEGIN_GROUP = IMAGE"]
    lines += ["\terrBias = -1.0;", "\terrRand = -1.0;"]
    lines += [f"\t{name} = {float(getattr(rpc, field))!r};" for field, _, name in _SCALARS]
    for field, _, name in _POLYNOMIALS:
        lines.append(f"\t{name} = (\n" + ",\n".join(f"\t\t\t{value:+.16E}" for value in getattr(rpc, field)) + ");")
    return "\n".join([*lines, "END_GROUP = IMAGE", "END;", ""])
