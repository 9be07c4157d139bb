"""What an adjustment achieved, how sure it is, and how it does on check points."""

from dataclasses import dataclass, field

import numpy as np

from satcli.adjustment.bundle import Adjustment, image_size
from satcli.adjustment.check_points import Check, CheckSummary, control_errors, summarise_check
from satcli.arrays import Mask, rms
from satcli.estimation.summaries import FittedParameters, GroundErrors
from satcli.estimation.uncertainty import Uncertainty
from satcli.notices import argument, warn
from satcli.reports import MERGED, OPTIONAL


@dataclass(frozen=True)
class Residuals:
    """The lengths of the residuals of the observations that were used."""

    observations: int
    """How many measurements of a point in an image were used."""
    rms_before_px: float | None
    rms_px: float | None
    """These are their RMS residual before and after the adjustment."""
    max_px: float
    rms_col_px: float | None
    rms_row_px: float | None
    """These are the largest residual after it, and the RMS along each axis."""


@dataclass(frozen=True)
class AdjustedScene:
    """The whole block's figures, with one scene's residuals and parameters."""

    block: Residuals = field(metadata=MERGED)
    control_points: int
    tie_points: int
    """These are how many points of each kind were used."""
    rejected: list[str]
    """The ids of the points with an observation that was left out as a blunder."""
    sigma_ratio: float
    """The residuals' standard deviation over the stated one. It is near 1 if ``--sigma-px`` is right."""
    uncertainty: Uncertainty | None = field(metadata=MERGED)
    changed_priors: dict[str, float]
    """The standard deviations that the residuals asked for, where those differ from the usual ones."""
    control: GroundErrors | None = field(metadata=OPTIONAL)
    """The errors of the control points, when the adjusted models place them."""
    check: CheckSummary | None = field(metadata=OPTIONAL)
    """The same for the check points, which took no part in the fit."""
    scene: Residuals
    """The residuals of this scene alone. The residuals and points above are those of all the scenes together."""
    parameters: FittedParameters = field(metadata=MERGED)


def _residuals(result: Adjustment, rows: Mask) -> Residuals:
    before = np.hypot(*result.before_px[:, rows & result.used])
    after = np.hypot(*result.solution.residuals_px[:, rows & result.used])
    known = before[np.isfinite(before)]
    parts = (known, after, *result.solution.residuals_px[:, rows & result.used])
    rms_before_px, rms_px, rms_col_px, rms_row_px = (rms(part) if part.size else None for part in parts)
    return Residuals(len(after), rms_before_px, rms_px, after.max(initial=0), rms_col_px, rms_row_px)


def _parameters(result: Adjustment, index: int) -> FittedParameters:
    solution, scene, unknowns = result.solution, result.scenes[index], result.fit.unknowns[index]
    own = np.array([owner == index for owner, _ in solution.names])
    start = scene.require_model(partial=True).parameters()
    before = np.array([start[name].value for name in unknowns])
    fitted = FittedParameters.of(list(unknowns), solution.values[own], before, result.budget(index).of(list(unknowns)))
    # Where priors hold the parameters, as for a pushbroom, their correlation does no harm.
    loose = [
        pair for pair in fitted.correlated if np.isinf([unknowns[pair.first].sigma, unknowns[pair.second].sigma]).any()
    ]
    if loose:
        worst = loose[0]
        warn(
            f"{scene.name}: {worst.first} and {worst.second} are strongly correlated ({worst.correlation:+.4f}; "
            f"{len(loose)} such pairs), so trust the ground positions rather than each value; "
            f"{argument('fix')} or {argument('prior')} separates them"
        )
    return fitted


def _uncertainty(result: Adjustment, index: int) -> Uncertainty | None:
    block, budget = result.points.block, result.budget(index)
    rows = (block.scene == index) & result.used
    if not (budget.parameters and rows.any()):
        return None
    height_m = float(np.median(result.solution.ground[2, block.point[rows]]))
    return budget.over_image(image_size(result.scenes, index, block), height_m)


def summarise_scenes(result: Adjustment, check: Check | None) -> list[AdjustedScene]:
    """Return the figures of each scene of an adjustment, and warn of blunders and of entangled parameters."""
    block = result.points.block
    is_control = np.isfinite(block.sigma_m[np.unique(block.point[result.used])])
    rejected = [result.points.ids[point] for point in np.unique(block.point[result.rejected])]
    if rejected:
        shown = ", ".join(rejected[:8]) + ", ..." * (len(rejected) > 8)
        have = "point has" if len(rejected) == 1 else "points have"
        warn(f"{result.points.label}: {len(rejected)} {have} blunders, which were left out: {shown}")
    whole = _residuals(result, result.used)
    control = control_errors(result)
    return [
        AdjustedScene(
            whole,
            control_points=int(is_control.sum()),
            tie_points=int((~is_control).sum()),
            rejected=rejected,
            sigma_ratio=result.scatter,
            uncertainty=_uncertainty(result, index),
            changed_priors=result.fit.changed_priors(index),
            control=control,
            check=summarise_check(check, index) if check else None,
            scene=_residuals(result, block.scene == index),
            parameters=_parameters(result, index),
        )
        for index in range(len(result.scenes))
    ]
