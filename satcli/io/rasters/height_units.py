"""The unit of a raster's heights."""

import math
import re
from functools import cache
from pathlib import Path

from pyproj.database import get_units_map

from satcli.earth.crs import Projection
from satcli.errors import BadInputError
from satcli.notices import warn

_UNSTATED = ("", "unknown", "unspecified", "undefined", "none")
_US_FOOT_M = 1200 / 3937
# Spellings of ESRI's, UDUNITS' and surveyors' that the EPSG register lacks. PROJ 9.5 has the decimetre as 0.01 m.
_OTHER_NAMES_M = {
    "dm": 0.1, "decimetre": 0.1, "masl": 1.0, "mamsl": 1.0, "internationalfoot": 0.3048, "intlfoot": 0.3048,
    "footintl": 0.3048, "ftus": _US_FOOT_M, "footus": _US_FOOT_M, "usfoot": _US_FOOT_M, "surveyfoot": _US_FOOT_M,
    "footsurveyus": _US_FOOT_M, "ussurveyft": _US_FOOT_M,
}  # fmt: skip
# What may follow a unit and says only where heights count from, as in "m above sea level".
_DATUM_WORDS = re.compile(r"[\s_(\[]+(above|relative|a\.?m?\.?s\.?l|msl|egm|navd|wgs|nap\b).*", re.IGNORECASE)
# The two feet differ by less than this, which is 2 cm on the highest summit.
_SAME_UNIT = 1e-5


def _plain(name: str) -> str:
    letters = re.sub(r"[\W_]+", "", name.lower()).replace("meter", "metre").replace("feet", "foot")
    return re.sub(r"(metre|yard|fathom|mile|inch)e?s$", r"\1", letters)


@cache
def _units_m() -> dict[str, float]:
    units = get_units_map(category="linear", allow_deprecated=True).values()
    named = {_plain(name): unit.conv_factor for unit in units for name in (unit.name, unit.proj_short_name) if name}
    return named | _OTHER_NAMES_M


def _named_unit_m(name: str) -> float | None:
    plain = _plain(_DATUM_WORDS.sub("", name))
    return 1.0 if plain in ("m", "metre") else _units_m().get(plain)


def height_unit_m(path: Path, band_unit: str, system: Projection) -> float:
    """Return the metres in one unit of height, by the band's unit or else the CRS's; negative for depths."""
    of_crs = system.vertical_unit_m
    if _plain(band_unit) in _UNSTATED:
        return of_crs
    of_band = _named_unit_m(band_unit)
    if system.vertical_name is None:
        if of_band is None:
            raise BadInputError(
                f"{path}: its values are in {band_unit[:40]!r}, which is no unit of length that satcli knows; "
                "if they are heights, state their unit, as with gdal_edit.py -units m"
            )
        return of_band
    if of_band is None or math.isclose(of_band, abs(of_crs), rel_tol=_SAME_UNIT):
        return of_crs
    warn(
        f"{path}: its band's unit is {band_unit[:40]!r} but its CRS counts heights in units of {abs(of_crs):g} m; "
        "the band's is used, as in GDAL (gdal_edit.py -units changes it)"
    )
    return math.copysign(of_band, of_crs)
