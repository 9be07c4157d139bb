"""Bundle adjustment: check the control, solve, and find the blunders."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from satcli.adjustment.blunders import final_scatter, find_blunders
from satcli.adjustment.control_checks import require_enough, require_nearby
from satcli.adjustment.intersection import intersect_block
from satcli.arrays import Floats, Mask, rms
from satcli.errors import NoAnswerError
from satcli.estimation.blocks import NamedBlock
from satcli.estimation.resection import resect
from satcli.estimation.solver import Block, Solution, solve
from satcli.estimation.unknowns import widening_options
from satcli.notices import argument, warn
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

# Residuals of this many stated standard deviations mean a mistake in the points, not noise.
_MAX_SCATTER = 20
# A parameter that moves this many times its prior draws a warning, and a refusal.
_SURPRISING_SIGMAS = 4
_INCREDIBLE_SIGMAS = 20
_HINT = "Are latitude and longitude, or column and row, swapped? Is the CRS or the height datum wrong?"


@dataclass(frozen=True)
class Adjustment:
    """A solved block: ``used`` and ``rejected`` mark its observations, and ``before_px`` holds their first residuals."""

    scenes: Sequence[Scene]
    points: NamedBlock
    """With a starting position for every point."""
    unknowns: Sequence[dict[str, Parameter]]
    solution: Solution
    used: Mask
    rejected: Mask
    before_px: Floats
    scatter: float
    """The measured standard deviation of a pixel, over the stated one."""


def _starting_models(
    scenes: Sequence[Scene], unknowns: Sequence[dict[str, Parameter]], points: NamedBlock
) -> list[SensorModel]:
    """Check each scene's points, and give a camera whose pointing is unknown a first pose from its control."""
    block, label = points.block, points.label
    is_control = np.isfinite(block.sigma_m)[block.point]
    models = []
    for index, scene in enumerate(scenes):
        model = scene.require_model(partial=True)
        own = block.scene == index
        control = block.ground[:, block.point[own & is_control]]
        if control.size:
            require_nearby(scene, model, control, label)
        require_enough(scene, unknowns[index], block.pixel[:, own], label)
        if control.shape[1] >= 3 and unknowns[index]:
            model = resect(model, unknowns[index], block.pixel[:, own & is_control], control)
        if model.missing:
            raise NoAnswerError(f"{label}: too few points in {scene.name}: with no yaw it needs three control points")
        models.append(model)
    return models


def _with_ties_placed(models: Sequence[SensorModel], block: Block) -> Block:
    if np.isfinite(block.sigma_m)[block.point].all():
        return block
    ground = np.where(np.isfinite(block.sigma_m), block.ground, intersect_block(models, block).ground)
    return replace(block, ground=ground)


def _without_lost_ties(block: Block, label: str) -> Block:
    if (lost := np.isnan(block.ground[0])).any():
        warn(f"{label}: {lost.sum()} tie points are left out: they are seen once, or along parallel rays")
        block = replace(block, ground=np.nan_to_num(block.ground)).without(lost[block.point])
    if not np.isfinite(block.sigma_px).any():
        raise NoAnswerError(f"{label}: too few points: none is usable")
    return block


def adjust(
    scenes: Sequence[Scene], unknowns: list[dict[str, Parameter]], points: NamedBlock, reject: bool = True
) -> Adjustment:
    """Fit each scene's unknowns to control and tie points together, and refuse a result that is not credible.

    With ``reject``, a robust fit first finds the blunders, and the final least squares leaves them out.
    """
    models = _starting_models(scenes, unknowns, points)
    block = _with_ties_placed(models, points.block)
    given = [scene.require_model(partial=True) for scene in scenes]
    is_control = np.isfinite(block.sigma_m)[block.point]
    before_px = np.where(is_control, block.residuals_px(given, block.ground), block.residuals_px(models, block.ground))
    block = _without_lost_ties(block, points.label)
    used = offered = np.isfinite(block.sigma_px)
    ground = block.ground
    if reject:
        robust, used = find_blunders(models, unknowns, block)
        models, ground = robust.models, robust.ground
    for index, scene in enumerate(scenes):
        pixel = block.pixel[:, (block.scene == index) & used]
        require_enough(scene, unknowns[index], pixel, f"{points.label}, less its blunders")
    solution = solve(models, unknowns, block.without(~used), ground=ground)
    narrower = [model.tightened(own) for model, own in zip(solution.models, unknowns, strict=True)]
    if any(narrower):
        unknowns = [new or old for new, old in zip(narrower, unknowns, strict=True)]
        solution = solve(solution.models, unknowns, block.without(~used), ground=solution.ground)
    scatter = final_scatter(solution, block, used)
    result = Adjustment(
        scenes, replace(points, block=block), unknowns, solution, used, offered & ~used, before_px, scatter
    )
    _require_credible(result, reject)
    return result


def _require_credible(result: Adjustment, reject: bool) -> None:
    solution, label = result.solution, result.points.label
    rms_px = rms(np.hypot(*solution.residuals_px[:, result.used]))
    held = [
        f"{result.scenes[s].name}'s {name}"
        for (s, name), at in zip(solution.names, solution.at_bound, strict=True)
        if at
    ]
    bound = f" {held[0]} stopped at its bound, which {widening_options()} widen." if held else ""
    if not solution.converged:
        raise NoAnswerError(f"{label}: the adjustment does not converge.{bound} {_HINT}")
    if result.rejected.sum() > result.used.sum() or not (
        result.scatter < _MAX_SCATTER or (not reject and np.isfinite(rms_px))
    ):
        finding = (
            f"{result.used.sum()} of {(result.used | result.rejected).sum()} observations fit to {rms_px:.1f} px RMS"
        )
        raise NoAnswerError(
            f"{label}: the points fit no model: {finding}, far beyond {argument('sigma_px')}.{bound} {_HINT}"
        )
    if held:
        warn(f"{label}: {', '.join(held[:4])} stopped at a bound, which {widening_options()} widen")
    surprises = [
        (abs(value - result.unknowns[scene][name].value) / result.unknowns[scene][name].sigma, scene, name)
        for (scene, name), value in zip(solution.names, solution.values, strict=True)
    ]
    sigmas, scene, name = max(surprises)
    finding = f"{label}: {result.scenes[scene].name}'s {name} moved by {sigmas:.0f} times its prior"
    if sigmas > _INCREDIBLE_SIGMAS:
        raise NoAnswerError(f"{finding}; widen that with {argument('prior')} if it is real. {_HINT}")
    if sigmas > _SURPRISING_SIGMAS:
        warn(f"{finding}. {_HINT}")
