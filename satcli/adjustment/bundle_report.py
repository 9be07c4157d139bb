"""What an adjustment achieved, how sure it is, and how it does on check points."""

from dataclasses import dataclass, field

import numpy as np

from satcli.adjustment.bundle import Adjustment
from satcli.adjustment.intersection import intersect_block
from satcli.arrays import Floats, Indices, Mask, rms
from satcli.earth.ellipsoid import WGS84
from satcli.estimation.blocks import NamedBlock
from satcli.estimation.solver import offsets_m, parameter_jacobian, point_jacobian, sum_by_point
from satcli.estimation.summaries import FittedParameters, GroundErrors
from satcli.notices import argument, warn
from satcli.reports import MERGED, OPTIONAL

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
    """The three-dimensional error that the parameters' covariance predicts."""
    rms_px: float

    @property
    def errors_m(self) -> Floats:
        """Found less true, as (3, n) east, north and up."""
        return offsets_m(self.found, self.true)


def _predicted_sigma_m(result: Adjustment, check: NamedBlock, ground: Floats, is_single: Mask) -> Floats:
    block, solution, count = check.block, result.solution, ground.shape[1]
    by_point = point_jacobian(solution.models, block, ground, block.residuals_px(solution.models, ground))
    by_point[is_single[block.point], :, 2] = 0
    transposed = by_point.transpose(0, 2, 1)
    moves, first = np.zeros((count, 3, len(solution.names))), 0
    for scene, unknowns in enumerate(result.unknowns):
        rows = block.by_scene.get(scene, np.zeros(0, int))
        jacobian = parameter_jacobian(solution.models[scene], unknowns, ground[:, block.point[rows]])
        moves[block.point[rows], :, first : first + len(unknowns)] = (
            transposed[rows] @ jacobian / [p.step for p in unknowns.values()]
        )
        first += len(unknowns)
    moves = np.linalg.pinv(sum_by_point(transposed @ by_point, block.point, count)) @ moves
    return np.asarray(np.sqrt(((moves @ solution.covariance) * moves).sum(axis=(1, 2))))


def check_points(result: Adjustment, check: NamedBlock) -> Check | None:
    """Measure an adjustment on points that took no part; None if none has an answer.

    Points seen twice are intersected. Those seen once are located at their true height.
    """
    from scipy.spatial import cKDTree

    block, models = check.block, result.solution.models
    found = intersect_block(models, block).ground
    is_single = np.isnan(found[0])
    for scene, rows in block.by_scene.items():
        rows = rows[is_single[block.point[rows]]]
        height = block.ground[2, block.point[rows]]
        found[:, block.point[rows]] = *models[scene].locate(block.pixel[0, rows], block.pixel[1, rows], height), height
    good = np.isfinite(found + block.ground).all(axis=0)
    if not good.all():
        warn(f"{check.label}: {(~good).sum()} check points have no ground position or no answer, and are left out")
    if not good.any():
        return None
    own = result.points.block
    control = own.ground[:, np.intersect1d(np.flatnonzero(np.isfinite(own.sigma_m)), own.point[result.used])]
    distance_m = (
        cKDTree(WGS84.to_ecef(*control).T).query(WGS84.to_ecef(*block.ground[:, good]).T)[0] if control.size else 0
    )
    misses_px = np.hypot(*block.residuals_px(models, block.ground))
    sigma_m = _predicted_sigma_m(result, check, block.ground, is_single)[good]
    return Check(
        found[:, good],
        block.ground[:, good],
        distance_m / 1000 + 0 * sigma_m,
        sigma_m,
        rms(misses_px[np.isfinite(misses_px)]),
    )


@dataclass(frozen=True)
class CheckGroup:
    """The measured and predicted errors of the check points within a range of distance from the control."""

    from_km: float
    to_km: float
    errors: GroundErrors = field(metadata=MERGED)
    predicted_rmse_m: float


@dataclass(frozen=True)
class CheckSummary:
    """The measured and predicted errors of all check points."""

    errors: GroundErrors = field(metadata=MERGED)
    predicted_rmse_m: float
    rms_px: float
    by_distance: list[CheckGroup]


@dataclass(frozen=True)
class Residuals:
    """The lengths of the residuals of the observations that were used."""

    observations: int
    rms_before_px: float | None
    rms_px: float | None
    max_px: float


@dataclass(frozen=True)
class AdjustedScene:
    """The whole block's figures, with one scene's residuals and parameters."""

    block: Residuals = field(metadata=MERGED)
    control_points: int
    tie_points: int
    rejected: list[str]
    sigma_ratio: float
    check: CheckSummary | None = field(metadata=OPTIONAL)
    scene: Residuals
    parameters: FittedParameters = field(metadata=MERGED)


def _check_summary(check: Check) -> CheckSummary:
    def errors(members: Indices) -> tuple[GroundErrors, float]:
        return GroundErrors.of(check.found[:, members], check.true[:, members]), rms(check.sigma_m[members])

    # Groups part where the distances do, as in the paper's tables; an even spread is cut into equal parts.
    order = np.argsort(check.distance_km)
    distances = check.distance_km[order]
    cuts = 1 + np.flatnonzero(np.diff(distances) > _GROUP_GAP * distances[-1])
    count = int(np.clip(len(order) // _MIN_GROUP_POINTS, 1, _MAX_GROUPS))
    groups = np.split(order, cuts) if cuts.size else np.array_split(order, count)
    by_distance = [CheckGroup(check.distance_km[g[0]], check.distance_km[g[-1]], *errors(g)) for g in groups]
    return CheckSummary(*errors(order), check.rms_px, by_distance)


def _residuals(result: Adjustment, rows: Mask) -> Residuals:
    before = np.hypot(*result.before_px[:, rows & result.used])
    after = np.hypot(*result.solution.residuals_px[:, rows & result.used])
    known = before[np.isfinite(before)]
    return Residuals(
        len(after), rms(known) if known.size else None, rms(after) if after.size else None, after.max(initial=0)
    )


def _parameters(result: Adjustment, index: int) -> FittedParameters:
    solution, scene, unknowns = result.solution, result.scenes[index], result.unknowns[index]
    own = np.array([owner == index for owner, _ in solution.names])
    start = scene.require_model(partial=True).parameters()
    before = np.array([start[name].value for name in unknowns])
    fitted = FittedParameters.of(list(unknowns), solution.values[own], before, solution.covariance[np.ix_(own, own)])
    # Where priors hold the parameters, as for a pushbroom, their correlation does no harm.
    if fitted.correlated and not all(np.isfinite(parameter.sigma) for parameter in unknowns.values()):
        worst = fitted.correlated[0]
        warn(
            f"{scene.name}: {worst.first} and {worst.second} are strongly correlated ({worst.correlation:+.4f}; "
            f"{len(fitted.correlated)} such pairs), so trust the ground positions rather than each value; "
            f"{argument('fix')} or {argument('prior')} separates them"
        )
    return fitted


def summarise_scenes(result: Adjustment, check: Check | None) -> list[AdjustedScene]:
    """Return the figures of each scene of an adjustment, and warn of blunders and of entangled parameters."""
    block = result.points.block
    is_control = np.isfinite(block.sigma_m[np.unique(block.point[result.used])])
    rejected = [result.points.ids[point] for point in np.unique(block.point[result.rejected])]
    if rejected:
        shown = ", ".join(rejected[:8]) + ", ..." * (len(rejected) > 8)
        warn(f"{result.points.label}: {len(rejected)} points have blunders, which were left out: {shown}")
    whole = _residuals(result, result.used)
    checked = _check_summary(check) if check else None
    return [
        AdjustedScene(
            whole,
            control_points=int(is_control.sum()),
            tie_points=int((~is_control).sum()),
            rejected=rejected,
            sigma_ratio=result.scatter,
            check=checked,
            scene=_residuals(result, block.scene == index),
            parameters=_parameters(result, index),
        )
        for index in range(len(result.scenes))
    ]
