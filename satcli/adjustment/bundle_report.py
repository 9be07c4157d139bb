"""What an adjustment achieved, how sure it is, and how it does on check points."""

from dataclasses import dataclass

import numpy as np

from satcli.adjustment.bundle import Adjustment
from satcli.adjustment.intersection import intersect_block
from satcli.arrays import Floats, Mask, Report, rms
from satcli.earth.ellipsoid import WGS84
from satcli.estimation.blocks import Points, rmse_report
from satcli.estimation.solver import offsets_m, parameter_jacobian, point_jacobian, sum_by_point
from satcli.notices import argument, warn

_STRONG_CORRELATION = 0.95


@dataclass(frozen=True)
class Check:
    found: Floats
    true: Floats
    distance_km: Floats
    """To the nearest control point."""
    sigma_m: Floats
    """The three-dimensional error that the parameters' covariance predicts."""
    rms_px: float

    @property
    def errors_m(self) -> Floats:
        return offsets_m(self.found, self.true)


def _predicted_sigma_m(result: Adjustment, check: Points, ground: Floats, is_single: Mask) -> Floats:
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


def check_points(result: Adjustment, check: Points) -> Check | None:
    """Points seen twice are intersected. Those seen once are located at their true height."""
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


def _check_report(check: Check) -> Report:
    def summary(members: np.ndarray) -> Report:
        return rmse_report(check.found[:, members], check.true[:, members]) | {
            "predicted_rmse_m": rms(check.sigma_m[members])
        }

    # Groups part where the distances do, as in the paper's tables; an even spread is cut into four.
    order = np.argsort(check.distance_km)
    distances = check.distance_km[order]
    cuts = 1 + np.flatnonzero(np.diff(distances) > 0.1 * distances[-1])
    groups = np.split(order, cuts) if cuts.size else np.array_split(order, int(np.clip(len(order) // 5, 1, 4)))
    by_distance = [{"from_km": check.distance_km[g[0]], "to_km": check.distance_km[g[-1]]} | summary(g) for g in groups]
    return summary(order) | {"rms_px": check.rms_px, "by_distance": by_distance}


def parameter_report(names: list[str], values: Floats, before: Floats, covariance: Floats) -> Report:
    sigmas = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sigmas, sigmas)
    pairs = sorted(
        zip(*np.nonzero(np.triu(np.abs(correlation), 1) > _STRONG_CORRELATION), strict=True),
        key=lambda p: -abs(correlation[p]),
    )
    return {
        "parameters": {
            name: {"value": value, "change": value - old, "sigma": sigma}
            for name, value, old, sigma in zip(names, values, before, sigmas, strict=True)
        },
        "correlated": [{"first": names[a], "second": names[b], "correlation": correlation[a, b]} for a, b in pairs],
    }


def warn_of_correlation(name: str, report: Report) -> None:
    if pairs := report["correlated"]:
        warn(
            f"{name}: {pairs[0]['first']} and {pairs[0]['second']} are strongly correlated ({pairs[0]['correlation']:+.4f}; "
            f"{len(pairs)} such pairs), so trust the ground positions rather than each value; "
            f"{argument('fix')} or {argument('prior')} separates them"
        )


def _residual_report(result: Adjustment, rows: Mask) -> Report:
    before, after = (
        np.hypot(*residuals[:, rows & result.used]) for residuals in (result.before_px, result.solution.residuals_px)
    )
    known = before[np.isfinite(before)]
    return {
        "observations": len(after),
        "rms_before_px": rms(known) if known.size else None,
        "rms_px": rms(after) if after.size else None,
        "max_px": after.max(initial=0),
    }


def scene_reports(result: Adjustment, check: Check | None) -> list[Report]:
    """One for each scene: the whole block's figures, and that scene's parameters."""
    block, ids = result.points.block, result.points.ids
    is_control = np.isfinite(block.sigma_m[np.unique(block.point[result.used])])
    rejected = [ids[point] for point in np.unique(block.point[result.rejected])]
    if rejected:
        shown = ", ".join(rejected[:8]) + ", ..." * (len(rejected) > 8)
        warn(f"{result.points.label}: {len(rejected)} points have blunders, which were left out: {shown}")
    common = _residual_report(result, result.used) | {
        "control_points": int(is_control.sum()),
        "tie_points": int((~is_control).sum()),
        "rejected": rejected,
        "sigma_ratio": result.scatter,
    }
    if check:
        common["check"] = _check_report(check)
    solution, reports = result.solution, []
    for index, scene in enumerate(result.scenes):
        own = np.array([owner == index for owner, _ in solution.names])
        names, start = list(result.unknowns[index]), scene.require_model(partial=True).parameters()
        before = np.array([start[name].value for name in names])
        parameters = parameter_report(names, solution.values[own], before, solution.covariance[np.ix_(own, own)])
        # Where priors hold the parameters, as for a pushbroom, their correlation does no harm.
        if not all(np.isfinite(p.sigma) for p in result.unknowns[index].values()):
            warn_of_correlation(scene.name, parameters)
        reports.append(common | {"scene": _residual_report(result, block.scene == index)} | parameters)
    return reports
