"""Measure an adjustment on points that took no part in it, by their distance from the control."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.adjustment.bundle import Adjustment
from satcli.adjustment.intersection import intersect_block
from satcli.arrays import Floats, Indices, Mask, rms
from satcli.earth.ellipsoid import WGS84
from satcli.estimation.blocks import NamedBlock
from satcli.estimation.derivatives import offsets_m
from satcli.estimation.noise import unshared_sigma_px
from satcli.estimation.observations import Block, point_jacobian, sum_by_point
from satcli.estimation.summaries import GroundErrors
from satcli.notices import warn
from satcli.reports import MERGED, OPTIONAL
from satcli.sensors.base import SensorModel

# Check points form a new group where their distances from the control jump by this share of the furthest.
_GROUP_GAP = 0.1
_MIN_GROUP_POINTS = 5
_MAX_GROUPS = 4


@dataclass(frozen=True)
class Check:
    """The check points, as found and as they truly are: (3, n) of lon_deg, lat_deg and height_m."""

    found: Floats
    true: Floats
    distance_km: Floats
    """To the nearest control point."""
    sigma_m: Floats
    """The three-dimensional error that is expected, from the models and from the points' own picking."""
    rms_px: float
    before: Floats
    """Where the models found them before the adjustment."""
    before_alone: Sequence[Floats]
    """The same from each scene on its own, at their true heights; NaN where it does not see them."""

    @property
    def errors_m(self) -> Floats:
        """Found less true, as (3, n) east, north and up."""
        return offsets_m(self.found, self.true)


def _predicted_sigma_m(result: Adjustment, block: Block, is_single: Mask) -> Floats:
    models, count = result.solution.models, block.ground.shape[1]
    residuals_px = block.residuals_px(models, block.ground)
    by_point = point_jacobian(models, block, block.ground, residuals_px)
    by_point[is_single[block.point], :, 2] = 0
    transposed = by_point.transpose(0, 2, 1)
    gains = np.linalg.pinv(sum_by_point(transposed @ by_point, block.point, count))[block.point] @ transposed
    covariance = result.fit.verdict.covariance
    moves, variance, first = np.zeros((count, 3, len(covariance))), np.full(count, result.shared_m**2), 0
    for scene in range(len(models)):
        budget, rows = result.budget(scene), block.by_scene.get(scene, np.zeros(0, int))
        points, own = block.point[rows], slice(first, first := first + len(budget.parameters))
        moves[points, :, own] = gains[rows] @ budget.jacobian(block.ground[:, points])
        stated_px = block.sigma_px[rows] * result.fit.verdict.noise_scale
        picking_px = np.minimum(stated_px, unshared_sigma_px(block.pixel[:, rows], residuals_px[:, rows]))
        variance[points] += np.square(gains[rows]).sum(axis=(1, 2)) * (budget.coherent_px**2 / 2 + picking_px**2)
    return np.asarray(np.sqrt(variance + ((moves @ covariance) * moves).sum(axis=(1, 2))))


def _located(model: SensorModel, block: Block, scene: int) -> Floats:
    """Return where one scene puts each point at its true height, as (3, points)."""
    found, rows = np.full_like(block.ground, np.nan), block.by_scene.get(scene, np.zeros(0, int))
    if not model.missing:
        height = block.ground[2, block.point[rows]]
        found[:, block.point[rows]] = *model.locate(block.pixel[0, rows], block.pixel[1, rows], height), height
    return found


def _found(models: Sequence[SensorModel], block: Block) -> tuple[Floats, Mask]:
    """Intersect the points that are seen twice, and locate the others. Return them, and which are the others."""
    is_placed = not any(model.missing for model in models)
    found = intersect_block(models, block).ground if is_placed else np.full_like(block.ground, np.nan)
    is_single = np.isnan(found[0])
    for scene, model in enumerate(models):
        alone = _located(model, block, scene)
        found = np.where(is_single & np.isfinite(alone[0]), alone, found)
    return found, is_single


def control_errors(result: Adjustment) -> GroundErrors | None:
    """Return how far the adjusted models put the control that was used from its given positions; None if there is none."""
    block, rows = result.points.block, result.used & result.is_control
    if not rows.any():
        return None
    points, point = np.unique(block.point[rows], return_inverse=True)
    control = Block(
        block.scene[rows],
        point,
        block.pixel[:, rows],
        block.sigma_px[rows],
        block.ground[:, points],
        block.sigma_m[points],
    )
    return _errors(_found(result.solution.models, control)[0], control.ground)


def check_points(result: Adjustment, check: NamedBlock) -> Check | None:
    """Measure an adjustment on points that took no part; None if none has an answer.

    Points seen twice are intersected. Those seen once are located at their true height.
    """
    from scipy.spatial import cKDTree

    block, models = check.block, result.solution.models
    found, is_single = _found(models, block)
    good = np.isfinite(found + block.ground).all(axis=0)
    if not good.all():
        warn(f"{check.label}: {(~good).sum()} check points have no ground position or no answer, and are left out")
    if not good.any():
        return None
    own = result.points.block
    control = own.ground[:, np.unique(own.point[result.used & result.is_control])]
    distance_m = (
        cKDTree(WGS84.to_ecef(*control).T).query(WGS84.to_ecef(*block.ground[:, good]).T)[0] if control.size else 0
    )
    misses_px = np.hypot(*block.residuals_px(models, block.ground))
    sigma_m = _predicted_sigma_m(result, block, is_single)[good]
    given = [scene.require_model(partial=True) for scene in result.scenes]
    return Check(
        found[:, good],
        block.ground[:, good],
        distance_m / 1000 + 0 * sigma_m,
        sigma_m,
        rms(misses_px[np.isfinite(misses_px)]),
        _found(given, block)[0][:, good],
        [_located(model, block, scene)[:, good] for scene, model in enumerate(given)],
    )


@dataclass(frozen=True)
class CheckGroup:
    """The errors of the check points within a range of distance from the control."""

    from_km: float
    to_km: float
    """These are the group's range of distance from the control."""
    errors: GroundErrors = field(metadata=MERGED)
    predicted_rmse_m: float | None = field(default=None, metadata=OPTIONAL)
    """The error that is expected there."""


@dataclass(frozen=True)
class ErrorsByDistance:
    """The errors of all check points, and of each group."""

    errors: GroundErrors = field(metadata=MERGED)
    by_distance: list[CheckGroup]
    """The same in groups."""


@dataclass(frozen=True)
class CheckSummary:
    """The measured and predicted errors of all check points, and their errors before the adjustment."""

    errors: GroundErrors = field(metadata=MERGED)
    predicted_rmse_m: float
    """The error that the adjustment's own uncertainty leads one to expect."""
    rms_px: float
    """Their RMS residual in the images."""
    by_distance: list[CheckGroup]
    """The same in groups, by their distance from the control."""
    before: ErrorsByDistance | None = field(metadata=OPTIONAL)
    """Their errors before the adjustment."""
    scene_before: ErrorsByDistance | None = field(metadata=OPTIONAL)
    """The same from this scene alone, at the points' true heights."""


def _errors(found: Floats, true: Floats) -> GroundErrors | None:
    known = np.isfinite(found).all(axis=0)
    return GroundErrors.of(found[:, known], true[:, known]) if known.any() else None


def _groups(distance_km: Floats) -> list[Indices]:
    """Groups part where the distances do, as in the paper's tables; an even spread is cut into equal parts."""
    order = np.argsort(distance_km)
    cuts = 1 + np.flatnonzero(np.diff(distance_km[order]) > _GROUP_GAP * distance_km.max())
    count = int(np.clip(len(order) // _MIN_GROUP_POINTS, 1, _MAX_GROUPS))
    return np.split(order, cuts) if cuts.size else np.array_split(order, count)


def _by_distance(check: Check, found: Floats) -> ErrorsByDistance | None:
    groups = [
        CheckGroup(check.distance_km[members[0]], check.distance_km[members[-1]], errors)
        for members in _groups(check.distance_km)
        if (errors := _errors(found[:, members], check.true[:, members]))
    ]
    whole = _errors(found, check.true)
    return ErrorsByDistance(whole, groups) if whole else None


def summarise_check(check: Check, scene: int) -> CheckSummary:
    """Return the check points' figures, as one scene's report gives them."""
    after = _by_distance(check, check.found)
    assert after
    predicted = zip(after.by_distance, _groups(check.distance_km), strict=True)
    return CheckSummary(
        after.errors,
        rms(check.sigma_m),
        check.rms_px,
        [replace(group, predicted_rmse_m=rms(check.sigma_m[members])) for group, members in predicted],
        _by_distance(check, check.before),
        _by_distance(check, check.before_alone[scene]) if len(check.before_alone) > 1 else None,
    )
