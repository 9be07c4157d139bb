"""A first pose from control alone, for a camera whose pointing may be anything."""

from collections.abc import Mapping

import numpy as np

from satcli.arrays import Floats
from satcli.estimation.observations import Block
from satcli.estimation.solver import solve
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

# The robust loss starts at a fifth of the control's spread, so that a poor start is not taken for blunders.
_FIRST_LOSS_SHARE, _LAST_LOSS_PX = 5, 3.0


def resect(model: SensorModel, unknowns: Mapping[str, Parameter], pixel: Floats, ground: Floats) -> SensorModel:
    """Fit each of the model's initial poses to the control and return the best; the model itself if it offers none."""
    spread_px = np.median(np.hypot(*(pixel - np.median(pixel, axis=1, keepdims=True))))
    block = Block.of_one_scene(ground, pixel)
    fits = []
    for start in model.initial_poses(unknowns, pixel, ground):
        rough = solve([start], [unknowns], block, spread_px / _FIRST_LOSS_SHARE, tolerance=1e-4)
        fits.append(solve(rough.models, [unknowns], block, _LAST_LOSS_PX, tolerance=1e-4))
    return min(fits, key=lambda fit: fit.cost).models[0] if fits else model
