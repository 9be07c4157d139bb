"""What a photo's EXIF says of where, when and with what lens it was taken."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from satcli.errors import BadInputError
from satcli.io.text import open_input

_FILM_DIAGONAL_MM = math.hypot(36, 24)
_RESOLUTION_UNITS_MM = {2: 25.4, 3: 10.0, 4: 1.0, 5: 1e-3}
# Rounding a reduced picture's sides changes their ratio by less than this; a crop changes it by more.
_SAME_SHAPE = 0.01


@dataclass(frozen=True)
class Exif:
    """The tags that bear on a frame model. Each is None where the photo lacks it."""

    lon_deg: float | None
    lat_deg: float | None
    altitude_m: float | None
    """Above sea level."""
    time: str | None
    """ISO 8601 text, which has a zone only if the photo gives one."""
    focal_mm: float | None
    focal_px: float | None
    """In the pixels of the picture as it was taken."""
    size: tuple[int, int]
    """(cols, rows) of the picture as it was taken."""
    stamp_lag_s: float = 0.0
    """Where ``time`` is the GPS stamp: how far the shutter's time is from it, beyond any time zone's offset."""

    def reduction_to(self, size: tuple[int, int]) -> float | None:
        """Return the factor by which the picture was reduced to (cols, rows), or None if its shape was changed."""
        across, down = (max(self.size) / max(size), min(self.size) / min(size))
        return across if abs(across / down - 1) < _SAME_SHAPE else None


def _positive(value: Any) -> float | None:
    """Cameras write 0, or 0/0, for what they do not know."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def _sexagesimal(parts: Any) -> float | None:
    if not (isinstance(parts, tuple) and len(parts) == 3 and all(math.isfinite(part) for part in parts)):
        return None
    return float(parts[0]) + float(parts[1]) / 60 + float(parts[2]) / 3600


def _angle_deg(tags: Mapping[str, Any], name: str, hemispheres: str) -> float | None:
    degrees, letter = _sexagesimal(tags.get(name)), str(tags.get(name + "Ref", "")).strip("\0 ").upper()[:1]
    if degrees is None or not letter or letter not in hemispheres:
        return None
    return degrees if letter == hemispheres[0] else -degrees


def _time(tags: Mapping[str, Any]) -> str | None:
    """The shutter's time if it has a zone, else that of the GPS fix, else the shutter's without one."""

    def found(name: str, pattern: str) -> re.Match[str] | None:
        return re.match(pattern, str(tags.get(name, "")).strip())

    date = r"([12]\d{3})[-:](\d\d)[-:](\d\d)"
    taken, zone = (
        found("DateTimeOriginal", date + r"[ T](\d\d:\d\d:\d\d)"),
        found("OffsetTimeOriginal", r"[-+]\d\d:\d\d"),
    )
    day, hours = found("GPSDateStamp", date), _sexagesimal(tags.get("GPSTimeStamp"))
    if day and hours is not None and not (taken and zone):
        minutes, milliseconds = divmod(round(hours * 3_600_000), 60_000)
        return day.expand(r"\1-\2-\3T") + f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}Z"
    if not taken:
        return None
    fraction = found("SubsecTimeOriginal", r"\d+")
    return taken.expand(r"\1-\2-\3T\4") + (f".{fraction[0]}" if fraction else "") + (zone[0] if zone else "")


def _stamp_lag_s(tags: Mapping[str, Any]) -> float:
    used, shutter = _time(tags), _time({name: value for name, value in tags.items() if not name.startswith("GPS")})
    if not (used and shutter) or used == shutter:
        return 0.0
    # Zones are whole quarters of an hour.
    used_s, shutter_s = (60 * int(text[14:16]) + float(text[17:].removesuffix("Z")) for text in (used, shutter))
    return (shutter_s - used_s + 450) % 900 - 450


def _focal_px(tags: Mapping[str, Any], size: tuple[int, int]) -> float | None:
    focal_mm, resolution = _positive(tags.get("FocalLength")), _positive(tags.get("FocalPlaneXResolution"))
    unit_mm = _RESOLUTION_UNITS_MM.get(tags.get("FocalPlaneResolutionUnit", 2))
    if focal_mm and resolution and unit_mm:
        return focal_mm * resolution / unit_mm
    on_film_mm = _positive(tags.get("FocalLengthIn35mmFilm"))
    return on_film_mm and on_film_mm * math.hypot(*size) / _FILM_DIAGONAL_MM


def read_exif(path: Path) -> Exif:
    """Return the EXIF of a JPEG, PNG or TIFF. A file that has none of the tags is refused."""
    from PIL import ExifTags, Image

    try:
        with open_input(path) as stream, Image.open(stream) as image:
            exif, stored_size = image.getexif(), image.size
            tags = {ExifTags.TAGS.get(key, ""): value for key, value in exif.get_ifd(ExifTags.IFD.Exif).items()}
            tags |= {ExifTags.GPSTAGS.get(key, ""): value for key, value in exif.get_ifd(ExifTags.IFD.GPSInfo).items()}
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        raise BadInputError(f"{path}: has no EXIF that can be read") from None
    cols, rows = (_positive(tags.get(name)) for name in ("ExifImageWidth", "ExifImageHeight"))
    size = (int(cols), int(rows)) if cols and rows else stored_size
    lon_deg, lat_deg = _angle_deg(tags, "GPSLongitude", "EW"), _angle_deg(tags, "GPSLatitude", "NS")
    # A receiver with no fix writes zeros, or says that its fix is void.
    if lon_deg is None or lat_deg is None or not (lon_deg or lat_deg) or tags.get("GPSStatus") == "V":
        lon_deg = lat_deg = None
    altitude_m = None if lon_deg is None else _positive(tags.get("GPSAltitude"))
    found = (lon_deg, lat_deg, altitude_m, _time(tags), _positive(tags.get("FocalLength")), _focal_px(tags, size))
    if not any(found):
        raise BadInputError(f"{path}: has no position, time or focal length in its EXIF")
    return Exif(*found, size, _stamp_lag_s(tags))
