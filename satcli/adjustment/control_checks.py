"""Refuse control that lies elsewhere, or is too little, before anything is fitted to it."""

import numpy as np

from satcli.arrays import Floats, norm
from satcli.earth.ellipsoid import WGS84
from satcli.errors import BadInputError, NoAnswerError
from satcli.notices import argument
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint
from satcli.sensors.parameters import Parameter

# Control further than this beyond one and a half times the scene's radius is in the wrong place.
_CONTROL_MARGIN_M = 40_000
# Points are collinear if they spread across their line by less than this share of their spread along it.
_MIN_SPREAD_RATIO = 0.02


def require_nearby(scene: Scene, model: SensorModel, ground: Floats, label: str) -> None:
    """Refuse control (3, n) that is far from all the ground that the model sees, and name the likely cause."""
    if model.field_of_regard:
        lon_deg, lat_deg, reach_m = model.field_of_regard
        centre = WGS84.to_ecef(lon_deg, lat_deg, 0.0)
    elif scene.size:
        if (np.abs(np.transpose(model.project(*ground)) / scene.size - 0.5) < 0.6).all(axis=1).mean() > 0.5:
            return
        area = footprint(model, scene.size, model.default_height_m)
        centre = WGS84.to_ecef(*area.centre_deg, 0.0)
        reach_m = 1.5 * norm(WGS84.to_ecef(area.lon_deg, area.lat_deg, 0.0) - centre[:, None]).max() + _CONTROL_MARGIN_M
    else:
        return
    away_m, swapped_m = (
        np.median(norm(WGS84.to_ecef(a, b, 0.0) - centre[:, None])) for a, b in (ground[:2], ground[1::-1])
    )
    if away_m > reach_m:
        cause = (
            "latitude and longitude seem swapped"
            if swapped_m < reach_m
            else f"is the CRS wrong ({argument('gcp_crs')}), or are x and y swapped?"
        )
        raise BadInputError(f"{label}: the control lies {away_m / 1000:,.0f} km from {scene.name}; {cause}")


def require_enough(scene: Scene, unknowns: dict[str, Parameter], pixel: Floats, label: str) -> None:
    """Refuse pixels (2, n) that are too few, or too nearly in one line, to fix and check these unknowns."""
    # A prior determines its parameter, but three points are needed before any can be checked.
    unheld = sum(not np.isfinite(parameter.sigma) for parameter in unknowns.values())
    least = max(min(-(-len(unknowns) // 2), 3), -(-unheld // 2))
    if pixel.shape[1] < least:
        raise NoAnswerError(
            f"{label}: too few points in {scene.name}: {pixel.shape[1]}, where {len(unknowns)} parameters need {least}"
        )
    if least >= 3:
        long, short = np.linalg.svd(pixel - pixel.mean(axis=1, keepdims=True), compute_uv=False) / np.sqrt(
            pixel.shape[1]
        )
        if short <= _MIN_SPREAD_RATIO * min(long, *(scene.size or (long,))):
            raise NoAnswerError(f"{label}: the points in {scene.name} are collinear; add some away from that line")
