"""Numbers and lists as a person would say them."""

import math
import re
from collections.abc import Iterator, Sequence

from satcli.reports import Report

_MAX_LISTED = 6
_PARAMETER = re.compile(r"(.+?)_(rad|deg|m|px|ppm|s)(_s\d?)?")
_PARAMETER_WORDS = {
    "lat": "latitude",
    "lon": "longitude",
    "sub_lon": "longitude",
    "col_offset": "columns",
    "row_offset": "rows",
    "clock_offset": "clock",
    "focal": "focal length",
    "along": "along the track",
    "across": "across the track",
}
_UNITS = {"metre": " m", "degree": "°"}


def number(value: float | None, digits: int = 3) -> str:
    """Round to that many significant digits, with no exponent unless the number is tiny."""
    if value is None:
        return "unknown"
    if abs(value) < 1e-6:
        return f"{value + 0.0:.1g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def length(metres: float | None) -> str:
    """Say a distance in metres or kilometres."""
    if metres is None:
        return "unknown"
    return f"{number(metres / 1000)} km" if abs(metres) >= 1000 else f"{number(round(metres, 3))} m"


def pixels(value: float | None) -> str:
    """Say a distance in pixels."""
    return "unknown" if value is None else f"{number(round(value, 6), 3 if abs(value) >= 1 else 2)} px"


def percent(share: float | None) -> str:
    """Say a fraction as a percentage. One that is short of the whole never reads as 100."""
    if share is None:
        return "an unknown share"
    return f"{number(min(round(100 * share, 2), 99.9 if share < 1 else math.inf))} %"


def counted(count: int, noun: str) -> str:
    """Put a number before a noun, which takes an s unless there is one."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def shift(col_px: float, row_px: float) -> str:
    """Say a movement in the image."""
    moves = ((round(col_px, 2), "right", "left"), (round(row_px, 2), "down", "up"))
    return " and ".join(f"{pixels(abs(px))} {ways[px < 0]}" for px, *ways in moves if px) or "0 px"


def place(lon_deg: float, lat_deg: float) -> str:
    """Say a position on the Earth."""
    return f"{abs(lat_deg):.4f}° {'NS'[lat_deg < 0]}, {abs(lon_deg):.4f}° {'EW'[lon_deg < 0]}"


def change(name: str, value: float) -> str:
    """Say how far a model's parameter moved, in the unit that its name ends in, and in degrees for radians."""
    what, unit, rate = match.groups() if (match := _PARAMETER.fullmatch(name)) else (name, "", None)
    value, unit = (math.degrees(value), "deg") if unit == "rad" else (value, unit)
    amount = number(value) + {"deg": "°", "": ""}.get(unit, f" {unit}") + (f"/{rate[1:]}" if rate else "")
    return f"{_PARAMETER_WORDS.get(what, what.replace('_', ' '))} {'+' * (value > 0)}{amount}"


def some(items: Sequence[object]) -> str:
    """List the first few things in one line."""
    rest = f" and {len(items) - _MAX_LISTED:,} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(map(str, items[:_MAX_LISTED])) + rest


def few(lines: Sequence[str], most: int = _MAX_LISTED) -> Iterator[str]:
    """Yield at most that many lines, of which the last may count the others."""
    yield from lines if len(lines) <= most else [*lines[: most - 1], f"And {len(lines) - most + 1:,} more; see --json"]


def size(report: Report) -> str:
    """Say an image's size."""
    return f"{report['cols']:,} × {report['rows']:,} pixels"


def grid(report: Report) -> str:
    """Say a map's size, pixel and CRS."""
    from satcli.earth.crs import projection

    crs = projection(report["crs"]).crs
    unit = crs.axis_info[0].unit_name
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else "longitude and latitude"
    sides = " × ".join(dict.fromkeys(number(side, 4) for side in report["res"]))
    name = report["crs"] if len(report["crs"]) <= 40 else method
    return f"{size(report)} of {sides}{_UNITS.get(unit, f' {unit}')}, in {name}"


def relief(report: Report) -> Iterator[str]:
    """Say what one scene was laid on, and what the lack of a DEM costs."""
    yield f"Laid on {ground(report['terrain'])}"
    if slope := report.get("displacement_m_per_m"):
        most = f", and by up to {length(report['max_displacement_m'])} here" if "max_displacement_m" in report else ""
        yield f"With no DEM, ground 100 m above or below that is misplaced by {length(100 * slope)}{most}"


def ground(terrain: Report) -> str:
    """Say where heights came from."""
    if "dem" not in terrain:
        return f"level ground at {number(terrain.get('height_m'))} m above the ellipsoid"
    return str(terrain["dem"]) + (f", read as above the {terrain['dem_heights']}" if "dem_heights" in terrain else "")
