"""Tell an adjustment's blunders from its noise."""

from collections.abc import Sequence

import numpy as np

from satcli.adjustment.intersection import place_ties
from satcli.arrays import Floats, Mask
from satcli.estimation.observations import Block
from satcli.estimation.solver import Solution, solve
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

# A blunder is this many standard deviations out: more among few observations, where a good one is dear.
_FEW_AND_MANY_OBSERVATIONS = (40, 80)
_BLUNDER_SIGMAS = (3.8, 3.2)
# However small the scatter, a residual within this many stated standard deviations is no blunder.
_MIN_BLUNDER_SIGMAS = 2.0
# The median length of a unit Gaussian error in two dimensions, and in one.
_MEDIAN_2D = 1.177
_MEDIAN_1D = 0.674
# The robust loss spans this many times the scatter, and is narrowed again while it shrinks by over a third.
_LOSS_SCATTERS = 2.5
_MIN_LOSS_NARROWING = 1.5
_MAX_LOSS_STAGES = 4
# The stated standard deviations count for this many observations, against the scatter that is measured.
_PRIOR_OBSERVATIONS = 10


def _standardised(solution: Solution, block: Block) -> tuple[Floats, Floats]:
    """Each residual in standard deviations, allowing for what its own point absorbs, and that figure's median if all is well."""
    lengths = np.nan_to_num(np.hypot(*solution.residuals_px) / block.sigma_px, nan=np.inf)
    normals = solution.normals
    if normals.by_point is None or normals.point_inverse is None:
        return lengths, np.full(len(lengths), _MEDIAN_2D)
    absorbed = normals.by_point @ normals.point_inverse[block.point] @ normals.by_point.transpose(0, 2, 1)
    least, most = np.clip(1 - np.linalg.eigvalsh(absorbed)[:, ::-1], 0.02, 1).T
    return lengths / np.sqrt(most), np.where(least > 0.3 * most, _MEDIAN_2D, _MEDIAN_1D)


def _scatter(lengths: Floats, medians: Floats, freedoms: float) -> float:
    spare = max(float(np.where(medians > 1, 2, 0.5).sum()) - freedoms, 0)
    measured = np.median(np.minimum(lengths / medians, 1e6)) ** 2 * (spare + freedoms)
    return float(np.sqrt((measured + _PRIOR_OBSERVATIONS) / (spare + _PRIOR_OBSERVATIONS)))


def _lone_rays(block: Block, used: Mask) -> Mask:
    rays = np.bincount(block.point, used, len(block.sigma_m))
    return np.asarray(((rays < 2) & np.isinf(block.sigma_m))[block.point])


def find_blunders(
    models: Sequence[SensorModel], unknowns: Sequence[dict[str, Parameter]], block: Block
) -> tuple[Solution, Mask]:
    """Return a robust solution, and the observations that agree with it.

    The loss narrows by stages, so that the start's own error is not taken for blunders.
    """
    offered = np.isfinite(block.sigma_px)
    is_tie = np.isinf(block.sigma_m)
    ground = block.ground
    lengths = np.nan_to_num(np.hypot(*block.residuals_px(models, ground)) / block.sigma_px, nan=1e3)
    scale = max(float(np.median(lengths[offered])), _MIN_BLUNDER_SIGMAS)
    for stage in range(_MAX_LOSS_STAGES):
        if stage and is_tie[block.point].any():  # a tie point may have settled on one of its rays
            fresh = place_ties(models, block)[0]
            ground = np.where(is_tie & np.isfinite(fresh[0]), fresh, ground)
        solution = solve(models, unknowns, block, scale, ground, tolerance=3e-3)
        models, ground = solution.models, solution.ground
        lengths, medians = _standardised(solution, block)
        scatter = _scatter(lengths[offered], medians[offered], solution.determined)
        wider, scale = scale, max(_LOSS_SCATTERS * scatter, 1.0)
        if wider <= _MIN_LOSS_NARROWING * scale:
            break
    sigmas = np.interp(offered.sum(), _FEW_AND_MANY_OBSERVATIONS, _BLUNDER_SIGMAS)
    used = offered & (lengths < max(sigmas * scatter, _MIN_BLUNDER_SIGMAS))
    return solution, used & ~_lone_rays(block, used)


def final_scatter(solution: Solution, block: Block, used: Mask) -> float:
    """Return the standard deviation of the used observations over the stated one, which counts as ten of them."""
    squares = np.square(solution.residuals_px / block.sigma_px)[:, used].sum()
    redundancy = max(2 * used.sum() - block.tie_freedoms(used) - solution.determined, 0)
    return float(np.sqrt((squares + _PRIOR_OBSERVATIONS) / (redundancy + _PRIOR_OBSERVATIONS)))
