"""Bundle adjustment: check the control, solve, and find the blunders."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from satcli.adjustment.intersection import intersect_block
from satcli.arrays import Floats, Mask, norm, rms
from satcli.earth.ellipsoid import WGS84
from satcli.errors import BadInputError, NoAnswerError
from satcli.estimation.blocks import NamedBlock
from satcli.estimation.resection import resect
from satcli.estimation.solver import Block, Solution, solve
from satcli.estimation.unknowns import widening_options
from satcli.notices import argument, warn
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint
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
# Control further than this beyond one and a half times the scene's radius is in the wrong place.
_CONTROL_MARGIN_M = 40_000
# Points are collinear if they spread across their line by less than this share of their spread along it.
_MIN_SPREAD_RATIO = 0.02
# Residuals of this many stated standard deviations mean a mistake in the points, not noise.
_MAX_SCATTER = 20
# A parameter that moves this many times its prior draws a warning, and a refusal.
_SURPRISING_SIGMAS = 4
_INCREDIBLE_SIGMAS = 20
# The stated standard deviations count for this many observations, against the scatter that is measured.
_PRIOR_OBSERVATIONS = 10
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


def _require_nearby(scene: Scene, model: SensorModel, ground: Floats, label: str) -> None:
    if model.field_of_regard:
        lon_deg, lat_deg, reach_m = model.field_of_regard
        centre = WGS84.to_ecef(lon_deg, lat_deg, 0.0)
    elif scene.size:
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


def _require_enough(scene: Scene, unknowns: dict[str, Parameter], pixel: Floats, label: str) -> None:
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


def _standardised(solution: Solution, block: Block) -> tuple[Floats, Floats]:
    """Each residual in standard deviations, allowing for what its own point absorbs, and that figure's median if all is well."""
    lengths = np.nan_to_num(np.hypot(*solution.residuals_px) / block.sigma_px, nan=np.inf)
    normals = solution.normals
    if normals.by_point is None or normals.point_inverse is None:
        return lengths, np.full(len(lengths), _MEDIAN_2D)
    absorbed = normals.by_point @ normals.point_inverse[block.point] @ normals.by_point.transpose(0, 2, 1)
    least, most = np.clip(1 - np.linalg.eigvalsh(absorbed)[:, ::-1], 0.02, 1).T
    return lengths / np.sqrt(most), np.where(least > 0.3 * most, _MEDIAN_2D, _MEDIAN_1D)


def _scatter(lengths: Floats, medians: Floats, freedoms: int) -> float:
    spare = max(float(np.where(medians > 1, 2, 0.5).sum()) - freedoms, 0)
    measured = np.median(np.minimum(lengths / medians, 1e6)) ** 2 * (spare + freedoms)
    return float(np.sqrt((measured + _PRIOR_OBSERVATIONS) / (spare + _PRIOR_OBSERVATIONS)))


def _lone_rays(block: Block, used: Mask) -> Mask:
    rays = np.bincount(block.point, used, len(block.sigma_m))
    return np.asarray(((rays < 2) & np.isinf(block.sigma_m))[block.point])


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
            _require_nearby(scene, model, control, label)
        _require_enough(scene, unknowns[index], block.pixel[:, own], label)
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


def _find_blunders(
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
            fresh = intersect_block(models, block).ground
            ground = np.where(is_tie & np.isfinite(fresh[0]), fresh, ground)
        solution = solve(models, unknowns, block, scale, ground, tolerance=3e-3)
        models, ground = solution.models, solution.ground
        lengths, medians = _standardised(solution, block)
        scatter = _scatter(lengths[offered], medians[offered], sum(map(len, unknowns)))
        wider, scale = scale, max(_LOSS_SCATTERS * scatter, 1.0)
        if wider <= _MIN_LOSS_NARROWING * scale:
            break
    sigmas = np.interp(offered.sum(), _FEW_AND_MANY_OBSERVATIONS, _BLUNDER_SIGMAS)
    used = offered & (lengths < max(sigmas * scatter, _MIN_BLUNDER_SIGMAS))
    return solution, used & ~_lone_rays(block, used)


def _final_scatter(solution: Solution, block: Block, used: Mask) -> float:
    squares = np.square(solution.residuals_px / block.sigma_px)[:, used].sum()
    tie_points = np.isinf(block.sigma_m[np.unique(block.point[used])]).sum()
    redundancy = max(2 * used.sum() - 3 * tie_points - len(solution.names), 0)
    return float(np.sqrt((squares + _PRIOR_OBSERVATIONS) / (redundancy + _PRIOR_OBSERVATIONS)))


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
        robust, used = _find_blunders(models, unknowns, block)
        models, ground = robust.models, robust.ground
    for index, scene in enumerate(scenes):
        pixel = block.pixel[:, (block.scene == index) & used]
        _require_enough(scene, unknowns[index], pixel, f"{points.label}, less its blunders")
    solution = solve(models, unknowns, block.without(~used), ground=ground)
    narrower = [model.tightened(own) for model, own in zip(solution.models, unknowns, strict=True)]
    if any(narrower):
        unknowns = [new or old for new, old in zip(narrower, unknowns, strict=True)]
        solution = solve(solution.models, unknowns, block.without(~used), ground=solution.ground)
    scatter = _final_scatter(solution, block, used)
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
