"""The radiometric constants of ABI and GK-2A, as tags, so that they stay with the pixels through every step."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from satcli.earth.time import SECOND_NS, format_time, to_datetime
from satcli.io.rasters.cf.variables import Contents, Variable, unpacked
from satcli.io.rasters.hdf import attribute_number, attribute_text
from satcli.io.tables.times import parse_time

ALBEDO_TAG = "CALIBRATION_ALBEDO_PER_RADIANCE"
PLANCK_TAG = "CALIBRATION_PLANCK"
"""k1, k2, and the three terms that turn the effective temperature into the brightness temperature."""
TIME_TAG = "CALIBRATION_TIME"
"""The middle of the scan."""

_J2000_NS = 946_728_000 * SECOND_NS
_AMI_PLANCK = ("channel_center_wavelength", "Plank_constant_h", "light_speed", "Boltzmann_constant_k")


def _tags(albedo: float | None, planck: tuple[float, ...] | None, time_ns: int | None) -> dict[str, str]:
    texts = (
        albedo and repr(albedo),
        planck and " ".join(map(repr, planck)),
        time_ns and format_time(to_datetime(time_ns)),
    )
    return {key: str(text) for key, text in zip((ALBEDO_TAG, PLANCK_TAG, TIME_TAG), texts, strict=True) if text}


def middle_of_coverage_ns(attributes: Mapping[str, Any], prefix: str = "") -> int | None:
    """Return the time halfway between the attributes time_coverage_start and time_coverage_end, if both are there."""
    with suppress(ValueError):
        return (
            sum(parse_time(attribute_text(attributes, f"{prefix}time_coverage_{end}")) for end in ("start", "end")) // 2
        )
    return None


def abi_tags(contents: Contents, image: Variable) -> dict[str, str]:
    """Return the tags for an image of ABI's, and none for any other. An unused constant is -999."""

    def constant(name: str) -> float:
        found = contents.find(name, image)
        is_number = found and math.prod(found.shape) == 1 and found.dtype.kind == "f"
        return float(unpacked(found).item()) if found and is_number else -999.0

    channel = image.name.partition("CMI")[2]
    if image.name not in ("Rad", "CMI" + channel):
        return {}
    kappa, k1, k2, offset, slope = (
        constant(name + channel) for name in ("kappa0", "planck_fk1", "planck_fk2", "planck_bc1", "planck_bc2")
    )
    planck = (k1, k2, -offset / slope, 1 / slope, 0.0) if k1 > 0 and k2 > 0 and slope > 0 and offset > -999 else None
    return _tags(kappa if kappa > 0 else None, planck, middle_of_coverage_ns(contents.attributes))


def ami_tags(attributes: Mapping[str, Any]) -> dict[str, str]:
    """Return the tags for GK-2A's level 1B."""
    wavelength_um, h, c, k = (attribute_number(attributes, name) for name in _AMI_PLANCK)
    terms = [term for power in range(3) if (term := attribute_number(attributes, f"Teff_to_Tbb_c{power}")) is not None]
    planck = None
    if wavelength_um and h and c and k and len(terms) == 3:
        per_m = 1e6 / wavelength_um
        planck = (2 * h * c**2 * per_m**3 * 1e5, h * c * per_m / k, *terms)  # 1e5 leads from SI to mW and cm-1
    start_s, end_s = (attribute_number(attributes, f"observation_{end}_time") or 0.0 for end in ("start", "end"))
    time_ns = _J2000_NS + round((start_s + end_s) / 2 * SECOND_NS) if 0 < start_s <= end_s < 1e10 else None
    return _tags(attribute_number(attributes, "Radiance_to_Albedo_c"), planck, time_ns)
