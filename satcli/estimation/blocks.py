"""Turn a file's observations into a block for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, norm
from satcli.errors import BadInputError
from satcli.estimation.derivatives import offsets_m
from satcli.estimation.observations import Block
from satcli.io.tables.control import Observations
from satcli.scene.control import assign_to_scenes
from satcli.scene.scene import Scene

_SAME_PLACE_M = 0.01


@dataclass(frozen=True)
class NamedBlock:
    """A block whose points have names. Ground is NaN where it is not known."""

    label: str
    ids: list[str]
    block: Block
    shared_m: Floats
    """For each point, the horizontal error that it has in common with the others from its source; NaN if none is stated."""


def points_of(observations: Observations, scenes: Sequence[Scene], sigma_px: float, sigma_m: float = 0.0) -> NamedBlock:
    """Gather observations, which must be in WGS 84, by point and scene. The sigmas serve where the file gives none."""
    observations, scene = assign_to_scenes(observations, scenes)
    numbers: dict[str, int] = {}
    point = np.array([numbers.setdefault(name, len(numbers)) for name in observations.ids], int)
    known = np.isfinite(observations.ground[:2]).all(axis=0)
    ground = np.full((3, len(numbers)), np.nan)
    ground[:, point[known]] = observations.ground[:, known]
    sigmas_m = np.full(len(numbers), np.inf)
    sigmas_m[point[known]] = np.nan_to_num(observations.sigma_m[known], nan=sigma_m)
    apart_m = norm(offsets_m(np.nan_to_num(observations.ground), np.nan_to_num(ground[:, point])))
    if (clash := known & (apart_m > _SAME_PLACE_M)).any():
        name = observations.ids[int(clash.argmax())]
        raise BadInputError(f"{observations.label}: point {name} has two ground positions")
    sigmas_px = np.nan_to_num(observations.sigma_px, nan=sigma_px)
    block = Block(scene, point, observations.pixel, sigmas_px, ground, sigmas_m)
    shared_m = np.full(len(numbers), np.nan)
    shared_m[point[known]] = observations.shared_m[known]
    return NamedBlock(observations.label, list(numbers), block, shared_m)
