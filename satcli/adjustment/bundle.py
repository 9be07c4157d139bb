"""Bundle adjustment: check the control, find the blunders, and solve with the priors that the residuals bear out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from satcli.adjustment.blunders import final_scatter, find_blunders
from satcli.adjustment.control_checks import require_enough, require_nearby
from satcli.adjustment.intersection import place_ties
from satcli.arrays import Floats, Mask
from satcli.errors import NoAnswerError
from satcli.estimation.blocks import NamedBlock
from satcli.estimation.classifying import ClassifiedFit, fit_and_classify
from satcli.estimation.noise import SourceErrors
from satcli.estimation.observations import Block
from satcli.estimation.priors import Classes, Priors
from satcli.estimation.resection import resect
from satcli.estimation.solver import Solution, solve
from satcli.estimation.uncertainty import ErrorBudget
from satcli.notices import argument, warn
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

# These may be so far off that the control is out of sight, and then a fit starts with them wide open.
_AIMING_GROUPS = ("roll", "clock")
# These bend the image, so that good points at its far ends can pass for blunders.
_BENDING_GROUPS = ("drift", "focal_length", "yaw", "distortion", "stretch", "shutter", "longitude")
# A second start with them open is tried if this share of a scene's control was rejected, and it must win this many back.
_SUSPECT_SHARE = 0.08
_MIN_REGAINED = 2
# It must do that with hardly more scatter, and with points to spare.
_MAX_SCATTER_RISE = 1.25
_MIN_REDUNDANCY = 8
# Up to this many observations, blunders are weighed against a larger model. This share of points is taken to be wrong,
# by up to at least this many standard deviations.
_FEW_OBSERVATIONS = 16
_BLUNDER_SHARE = 0.05
_MIN_BLUNDER_REACH = 20
_MAX_KEPT_NOISE = 2


@dataclass(frozen=True)
class Adjustment:
    """A solved block. ``before_px`` holds the observations' first residuals."""

    scenes: Sequence[Scene]
    points: NamedBlock
    """With a starting position for every point."""
    fit: ClassifiedFit
    before_px: Floats

    @property
    def solution(self) -> Solution:
        """Return the final least squares."""
        return self.fit.solution

    @property
    def used(self) -> Mask:
        """Return which observations took part in it."""
        return np.isfinite(self.fit.block.sigma_px)

    @property
    def rejected(self) -> Mask:
        """Return which were left out as blunders."""
        return np.isfinite(self.points.block.sigma_px) & ~self.used

    @property
    def is_control(self) -> Mask:
        """Return which observations are of control points."""
        return np.asarray(np.isfinite(self.points.block.sigma_m)[self.points.block.point])

    @property
    def scatter(self) -> float:
        """Return the measured standard deviation of a pixel, over the stated one."""
        return final_scatter(self.solution, self.points.block, self.used)

    @cached_property
    def shared_m(self) -> float:
        """Return the horizontal error that the control has in common, as that of the orthoimage which it came from."""
        block, rows = self.points.block, self.used & self.is_control
        errors_m = np.nan_to_num(self.points.shared_m[block.point[rows]])
        return float(np.average(errors_m, weights=block.sigma_px[rows] ** -2.0)) if rows.any() else 0.0

    def budget(self, scene: int) -> ErrorBudget:
        """Return all that is left in doubt about one scene's model."""
        return self.fit.budget(scene, self.shared_m)


def image_size(scenes: Sequence[Scene], index: int, block: Block) -> tuple[int, int]:
    """Return one scene's columns and rows. A model that states no size is taken to reach as far as its points."""
    cols, rows = (block.pixel[:, block.scene == index].max(axis=1, initial=0) + 1).astype(int).tolist()
    return scenes[index].size or (cols, rows)


def _start(scene: Scene, priors: Priors, pixel: Floats, control: Floats, label: str) -> tuple[SensorModel, Classes]:
    """Give a camera whose pointing is unknown, or far off, a first pose from its control."""
    given = model = scene.require_model(partial=True)
    classes = priors.widest(*_AIMING_GROUPS)
    unknowns = priors.unknowns(classes)
    if control.size:
        aimed = [] if given.field_of_regard else given.initial_poses(unknowns, pixel, control)
        is_seen = aimed and np.isfinite(aimed[0].project(*control)[0]).mean() >= 0.5
        require_nearby(scene, aimed[0] if is_seen else given, control, label)
    if control.shape[1] >= 3 and unknowns:
        model = resect(given, unknowns, pixel, control)
    return model, {} if model is given else classes


def _starts(scenes: Sequence[Scene], priors: Sequence[Priors], points: NamedBlock) -> list[tuple[SensorModel, Classes]]:
    block, label, starts = points.block, points.label, []
    for index, (scene, own) in enumerate(zip(scenes, priors, strict=True)):
        rows = (block.scene == index) & np.isfinite(block.sigma_m)[block.point]
        starts.append(_start(scene, own, block.pixel[:, rows], block.ground[:, block.point[rows]], label))
        require_enough(scene, own.unknowns(), block.pixel[:, block.scene == index], label)
        if starts[-1][0].missing:
            raise NoAnswerError(f"{label}: too few points in {scene.name}: with no yaw it needs three control points")
    return starts


def _with_ties_placed(models: Sequence[SensorModel], block: Block) -> Block:
    if np.isfinite(block.sigma_m)[block.point].all():
        return block
    ground, is_level = place_ties(models, block)
    is_control = np.isfinite(block.sigma_m)
    return replace(block, ground=np.where(is_control, block.ground, ground), is_level=is_level & ~is_control)


def _without_lost_ties(block: Block, label: str) -> Block:
    if (lost := np.isnan(block.ground[0])).any():
        warn(f"{label}: {lost.sum()} tie points are left out: they are seen once, or along parallel rays")
        block = replace(block, ground=np.nan_to_num(block.ground)).without(lost[block.point])
    if not np.isfinite(block.sigma_px).any():
        raise NoAnswerError(f"{label}: too few points: none is usable")
    return block


def _fit(
    block: Block, reject: bool, models: Sequence[SensorModel], unknowns: list[dict[str, Parameter]]
) -> tuple[Solution, Block]:
    """Find the blunders if asked, and return the least squares without them."""
    ground = block.ground
    if reject:
        robust, used = find_blunders(models, unknowns, block)
        models, ground, block = robust.models, robust.ground, block.without(~used)
    solution = solve(models, unknowns, block, ground=ground)
    narrower = [model.tightened(own) for model, own in zip(solution.models, unknowns, strict=True)]
    if any(narrower):
        unknowns = [new or old for new, old in zip(narrower, unknowns, strict=True)]
        solution = solve(solution.models, unknowns, block, ground=solution.ground)
    return solution, block


def _with_suspects_regained(first: Adjustment) -> Adjustment:
    """Start again with a pliant model where much control was rejected, and keep that if the control then fits as well."""
    fit, block = first.fit, first.points.block
    lost, all_control = (
        np.bincount(block.scene, first.is_control & rows, len(first.scenes)) for rows in (first.rejected, True)
    )
    suspect = lost >= np.maximum(_SUSPECT_SHARE * all_control, _MIN_REGAINED)
    # Among many scenes, chance gives a few of them two blunders.
    if not suspect.any() or lost.sum() < _SUSPECT_SHARE * all_control.sum():
        return first
    classes = [
        {**own, **priors.widest(*_BENDING_GROUPS)} if is_suspect else own
        for priors, own, is_suspect in zip(fit.priors, fit.classes, suspect, strict=True)
    ]
    second = replace(
        first,
        fit=fit_and_classify(fit.priors, fit.solution.models, partial(_fit, block, True), classes, SourceErrors()),
    )
    is_better = (
        second.used.sum() >= first.used.sum() + _MIN_REGAINED and second.scatter < _MAX_SCATTER_RISE * first.scatter
    )
    return second if is_better and second.fit.noise.redundancy >= _MIN_REDUNDANCY else first


def _with_few_points_kept(first: Adjustment) -> Adjustment:
    """Among few points, a model that is too stiff makes a blunder of a good one. Keep all if that is the likelier account."""
    fit, block = first.fit, first.points.block
    if not first.rejected.any() or len(block.point) > _FEW_OBSERVATIONS:
        return first
    pliant = [{**own, **priors.widest(*_BENDING_GROUPS)} for priors, own in zip(fit.priors, fit.classes, strict=True)]
    whole = fit_and_classify(fit.priors, fit.solution.models, partial(_fit, block, False), pliant, SourceErrors())
    # A blunder might have fallen anywhere within twice its miss, whereas a good point's density is 1 / 2π at its peak.
    misses = np.nan_to_num(np.hypot(*fit.solution.residuals_px) / block.sigma_px, nan=1e4)[first.rejected]
    as_blunders = (
        fit.verdict.log_evidence + np.log(_BLUNDER_SHARE * 2 / np.maximum(2 * misses, _MIN_BLUNDER_REACH) ** 2).sum()
    )
    is_likelier = whole.verdict.log_evidence > as_blunders and whole.verdict.noise_scale < _MAX_KEPT_NOISE
    return replace(first, fit=whole) if is_likelier and whole.solution.converged else first


def adjust(scenes: Sequence[Scene], priors: Sequence[Priors], points: NamedBlock, reject: bool = True) -> Adjustment:
    """Fit each scene's model to control and tie points together, freeing as much of it as the residuals ask for.

    With ``reject``, a robust fit first finds the blunders, and the final least squares leaves them out.
    """
    models, classes = zip(*_starts(scenes, priors, points), strict=True)
    block = _with_ties_placed(models, points.block)
    given = [scene.require_model(partial=True) for scene in scenes]
    is_control = np.isfinite(block.sigma_m)[block.point]
    before_px = block.residuals_px(models, block.ground)
    if any(start is not model for start, model in zip(models, given, strict=True)):
        before_px = np.where(is_control, block.residuals_px(given, block.ground), before_px)
    block = _without_lost_ties(block, points.label)
    fit = fit_and_classify(priors, models, partial(_fit, block, reject), classes, SourceErrors())
    result = _with_suspects_regained(Adjustment(scenes, replace(points, block=block), fit, before_px))
    result = _with_few_points_kept(result)
    for index, scene in enumerate(scenes):
        pixel = block.pixel[:, (block.scene == index) & result.used]
        try:
            require_enough(scene, priors[index].unknowns(), pixel, f"{points.label}, less its blunders")
        except NoAnswerError as error:
            raise NoAnswerError(f"{error}; if every point is right, turn {argument('reject')} off") from None
    return result
