"""Turn a file's observations into a block for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Report, norm, rms
from satcli.earth.ellipsoid import WGS84
from satcli.errors import BadInputError
from satcli.estimation.solver import Block, offsets_m
from satcli.io.tables.control import Observations
from satcli.scene.control import assign_to_scenes
from satcli.scene.scene import Scene


@dataclass(frozen=True)
class Points:
    """A block whose points have names. Ground is NaN where it is not known."""

    label: str
    ids: list[str]
    block: Block


def points_of(observations: Observations, scenes: Sequence[Scene], sigma_px: float, sigma_m: float = 0.0) -> Points:
    """``observations`` must be in WGS 84. The sigmas serve where the file gives none."""
    observations, scene = assign_to_scenes(observations, scenes)
    numbers: dict[str, int] = {}
    point = np.array([numbers.setdefault(name, len(numbers)) for name in observations.ids], int)
    known = np.isfinite(observations.ground[:2]).all(axis=0)
    ground, sigmas_m = np.full((3, len(numbers)), np.nan), np.full(len(numbers), np.inf)
    ground[:, point[known]] = observations.ground[:, known]
    sigmas_m[point[known]] = np.nan_to_num(observations.sigma_m[known], nan=sigma_m)
    if (
        clash := norm(offsets_m(np.nan_to_num(observations.ground), np.nan_to_num(ground[:, point]))) * known > 0.01
    ).any():
        raise BadInputError(
            f"{observations.label}: point {observations.ids[int(clash.argmax())]} has two ground positions"
        )
    sigmas_px = np.nan_to_num(observations.sigma_px, nan=sigma_px)
    return Points(
        observations.label, list(numbers), Block(scene, point, observations.pixel, sigmas_px, ground, sigmas_m)
    )


def rmse_report(found: Floats, true: Floats) -> Report:
    """In east, north and up, and in the Earth-fixed X, Y and Z of the papers' tables."""
    local, ecef = offsets_m(found, true), WGS84.to_ecef(*found) - WGS84.to_ecef(*true)
    names = ("east", "north", "up", "x", "y", "z")
    report: Report = {"points": found.shape[1], "rmse_m": rms(norm(local))}
    return report | {f"rmse_{name}_m": rms(errors) for name, errors in zip(names, (*local, *ecef), strict=True)}
