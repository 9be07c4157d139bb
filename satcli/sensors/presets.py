"""Known sensors, as the model fields that they fix."""

import math
from typing import Any

from satcli.sensors.geostationary import CGMS_EARTH
from satcli.sensors.scanner_presets import SCANNERS

_CGMS = {"type": "geostationary", "sweep": "y", **CGMS_EARTH}
_ABI = {"type": "geostationary", "sweep": "x"}

# A full disk's pixel angle follows from its width, so one preset serves every resolution and reduction.
FULL_DISK_RAD = {
    "goes-east": 0.303744,
    "goes-west": 0.303744,
    "himawari": 0.307384,
    "gk2a": 0.308,
    "mtsat": 0.307384,
    "meteosat": 0.311226,
}

FIELD_OF_VIEW_DEG = {"kitsat1-wide": 96.0, "kitsat1-narrow": 12.0}

PRESETS: dict[str, dict[str, Any]] = {
    "goes-east": {**_ABI, "sub_lon_deg": -75.0},
    "goes-west": {**_ABI, "sub_lon_deg": -137.0},
    "himawari": {**_CGMS, "sub_lon_deg": 140.7},
    "gk2a": {**_CGMS, "sub_lon_deg": 128.2},
    "mtsat": {**_CGMS, "sub_lon_deg": 140.0},
    "meteosat": {**_CGMS, "sub_lon_deg": 0.0},
    "kitsat1-wide": {"type": "frame"},
    "kitsat1-narrow": {"type": "frame"},
}


def preset_fields(name: str, size: tuple[int, int]) -> dict[str, Any]:
    """Return the model's fields for the sensor ``name`` in ``PRESETS``, given an uncropped image of (cols, rows)."""
    if name in FIELD_OF_VIEW_DEG:
        return PRESETS[name] | {"focal_px": size[0] / 2 / math.tan(math.radians(FIELD_OF_VIEW_DEG[name] / 2))}
    return PRESETS[name] | {"step_rad": FULL_DISK_RAD[name] / size[0]}


LINE_CAMERAS: dict[str, dict[str, Any]] = {
    "spot-hrv-pan": {"cols": 6000, "rows": 6000, "focal_length_m": 1.082, "pitch_um": 13.0, "line_period_s": 1.504e-3},
    "kompsat1-eoc": {"cols": 2592, "rows": 2797, "focal_length_m": 1.045, "pitch_um": 10.0, "line_period_s": 1 / 1024},
    **SCANNERS,
}
