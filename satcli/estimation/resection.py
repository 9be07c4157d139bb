"""A first pose for a frame camera from its control, with no starting yaw."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from satcli.arrays import Floats, norm
from satcli.earth.ellipsoid import WGS84
from satcli.estimation.solver import Block, solve
from satcli.sensors.base import Parameter
from satcli.sensors.frame import Frame


def within_tilt(model: Frame, unknowns: Mapping[str, Parameter]) -> dict[str, Parameter] | None:
    """The solver's bounds are a box, but the tilt's is a cone. This shrinks the box for a pose outside the cone."""
    axes = [name for name in ("roll_deg", "pitch_deg") if name in unknowns]
    if len(axes) < 2 or (share := unknowns["roll_deg"].max_change / max(model.off_nadir_deg, 1e-9)) >= 1:
        return None
    return dict(unknowns) | {
        name: replace(unknowns[name], max_change=abs(getattr(model, name)) * share + 1e-9) for name in axes
    }


def resect(model: Frame, unknowns: Mapping[str, Parameter], pixel: Floats, ground: Floats) -> Frame:
    """The better of two starts: the predicted position, and straight above the control."""
    points = WGS84.to_ecef(*ground)
    middle = np.median(points, axis=1, keepdims=True)
    lon, lat, height = (float(value[0]) for value in WGS84.to_geodetic(middle))
    spread_px = np.median(np.hypot(*(pixel - np.median(pixel, axis=1, keepdims=True))))
    above = {
        "lon_deg": lon,
        "lat_deg": lat,
        "height_m": height + model.focal_px * np.median(norm(points - middle)) / spread_px,
    }
    above = {
        n: np.clip(v, p.value - p.max_change, p.value + p.max_change)
        for n, v in above.items()
        if (p := unknowns.get(n))
    }
    block, fits = Block.of_one_scene(ground, pixel), []
    for start in (model, model.with_values(above) if above.get("height_m", 1) > 0 else model):
        aimed = start.aimed(pixel, ground)
        start = start.with_values(
            {name: getattr(aimed, name) for name in unknowns if name in Frame.other_corrections["attitude"]}
        )
        for loss_px in (spread_px / 5, 3.0):
            fit = solve([start], [unknowns], block, loss_px, tolerance=1e-4)
            assert isinstance(fit.models[0], Frame)
            start = fit.models[0]
        fits.append((fit.cost, start))
    return min(fits, key=lambda pair: pair[0])[1]
