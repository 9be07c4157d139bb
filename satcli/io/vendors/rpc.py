"""RPCs in every encoding: GDAL's tags, .RPB, text, OSSIM .geom, DIMAP and Maxar XML."""

import math
from collections.abc import Mapping
from typing import Any

from satcli.errors import require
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
    """Return the RPC in keys of any vendor's spelling. ``first_pixel`` is their number for the first centre."""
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
    for field, name, _ in _SCALARS:
        require(math.isfinite(fields[field]), f"the RPC's {name} is {fields[field]}, but must be a finite number")
    fields["col_centre_px"] -= first_pixel
    fields["row_centre_px"] -= first_pixel
    return Rpc(**fields)


def rpc_to_keys(rpc: Rpc) -> dict[str, str]:
    """Return an RPC as GDAL's RPC metadata. Any affine correction must have been fitted into it first."""
    keys = {name: repr(float(getattr(rpc, field))) for field, name, _ in _SCALARS}
    return keys | {name: " ".join(map(repr, getattr(rpc, field))) for field, name, _ in _POLYNOMIALS}


def rpc_to_text(rpc: Rpc) -> str:
    """Return an RPC as the text of an _RPC.TXT file."""
    lines = [f"{name}: {float(getattr(rpc, field))!r}" for field, name, _ in _SCALARS]
    for field, name, _ in _POLYNOMIALS:
        lines += [f"{name}_{index}: {value:+.16E}" for index, value in enumerate(getattr(rpc, field), start=1)]
    return "\n".join(lines) + "\n"


def rpc_to_rpb(rpc: Rpc) -> str:
    """Return an RPC as the text of an .RPB file, with its errors marked as unknown."""
    lines = ['satId = "XXX";', 'bandId = "XXX";', 'SpecId = "RPC00B";', "BEGIN_GROUP = IMAGE"]
    lines += ["\terrBias = -1.0;", "\terrRand = -1.0;"]
    lines += [f"\t{name} = {float(getattr(rpc, field))!r};" for field, _, name in _SCALARS]
    for field, _, name in _POLYNOMIALS:
        lines.append(f"\t{name} = (\n" + ",\n".join(f"\t\t\t{value:+.16E}" for value in getattr(rpc, field)) + ");")
    return "\n".join([*lines, "END_GROUP = IMAGE", "END;", ""])
