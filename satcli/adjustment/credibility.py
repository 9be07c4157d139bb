"""Refuse an adjustment that cannot be right, and warn of one that may not be."""

import numpy as np

from satcli.adjustment.bundle import Adjustment
from satcli.arrays import norm, rms
from satcli.errors import NoAnswerError
from satcli.estimation.derivatives import offsets_m
from satcli.estimation.doubts import warn_of_bounds, warn_of_gross_changes, warn_of_poor_cover
from satcli.estimation.unknowns import widening_options
from satcli.notices import argument, warn
from satcli.sensors.base import SensorModel

# Residuals of this many stated standard deviations mean a mistake in the points, not noise; fewer draw a warning.
_MAX_SCATTER = 20
_SURPRISING_SCATTER = 3
# A parameter that moves this many times its prior draws a warning, and a refusal.
_SURPRISING_SIGMAS = 4
_INCREDIBLE_SIGMAS = 20
# With fewer coordinates to spare than this, a larger model would have fitted wrong points too.
_MIN_REDUNDANCY = 4
# Old datums lie this far from WGS 84, whereas a vendor's RPC with pixels of a few metres is seldom so far off.
_DATUM_SHIFTS_M = (60, 1000)
_MIN_DATUM_SHIFT_PX = 20
# So many blunders agree if most lie within this share of their common miss.
_MIN_AGREEING = 3
_AGREEING_SHARE = 0.3
_MIN_CONVENTION_POINTS = 5
_CONVENTION_ODDS = 300
_HINT = "Are latitude and longitude, or column and row, swapped? Is the CRS or the height datum wrong?"
_MIRROR_HINT = " Is the image mirrored?"


def _require_fit(result: Adjustment, reject: bool) -> None:
    solution, label = result.solution, result.points.label
    rms_px = rms(np.hypot(*solution.residuals_px[:, result.used]))
    held = [
        f"{result.scenes[s].name}'s {n}" for (s, n), at in zip(solution.names, solution.at_bound, strict=True) if at
    ]
    is_pose = any(model.field_of_regard for model in solution.models)
    bound = f" {held[0]} stopped at its bound{f', which {widening_options()} widen' * is_pose}." if held else ""
    if not solution.converged:
        raise NoAnswerError(f"{label}: the adjustment does not converge.{bound} {_HINT}{_MIRROR_HINT}")
    is_tolerable = result.scatter < _MAX_SCATTER or (not reject and np.isfinite(rms_px))
    if result.rejected.sum() > result.used.sum() or not is_tolerable:
        fit = f"to {rms_px:.1f} px RMS" if np.isfinite(rms_px) else "only in part, with some out of sight"
        finding = f"{result.used.sum()} of {(result.used | result.rejected).sum()} observations fit {fit}"
        raise NoAnswerError(
            f"{label}: the points fit no model: {finding}, far beyond {argument('sigma_px')}.{bound} {_HINT}{_MIRROR_HINT}"
        )
    warn_of_bounds(label, held, is_pose)
    if (scale := result.fit.verdict.noise_scale) > _SURPRISING_SCATTER:
        warn(
            f"{label}: the residuals of {rms_px:.2f} px RMS show errors of {scale:.0f} times their standard deviation, and "
            f"the uncertainty allows for that; check the points and their heights, or raise {argument('sigma_px')}"
        )


def _require_expected_changes(result: Adjustment) -> None:
    solution, unknowns = result.solution, result.fit.unknowns
    sigmas, scene, name = max(
        (abs(value - unknowns[scene][name].value) / unknowns[scene][name].sigma, scene, name)
        for (scene, name), value in zip(solution.names, solution.values, strict=True)
    )
    finding = f"{result.points.label}: {result.scenes[scene].name}'s {name} moved by {sigmas:.0f} times its prior"
    if sigmas > _INCREDIBLE_SIGMAS:
        raise NoAnswerError(f"{finding}; widen that with {argument('prior')} if it is real. {_HINT}")
    if sigmas > _SURPRISING_SIGMAS:
        warn(f"{finding}. {_HINT}")


def _warn_of_datum(result: Adjustment, index: int) -> None:
    block, scene = result.points.block, result.scenes[index]
    rows = (block.scene == index) & result.used & result.is_control
    given, ground = scene.require_model(partial=True), block.ground[:, block.point[rows]]
    if not rows.any() or "physical" in given.kinds or result.shared_m:
        return
    found = np.stack([*given.locate(block.pixel[0, rows], block.pixel[1, rows], ground[2]), ground[2]])
    shift_m, shift_px = np.median(norm(offsets_m(found, ground))), np.median(np.hypot(*result.before_px[:, rows]))
    if _DATUM_SHIFTS_M[0] < shift_m < _DATUM_SHIFTS_M[1] and shift_px > _MIN_DATUM_SHIFT_PX:
        warn(
            f"{result.points.label}: the control moves {scene.name} by {shift_m:.0f} m, as an old datum such as ED50 would. "
            f"It was taken as WGS 84; {argument('gcp_crs')} names its CRS, and EPSG:4326 says that this is right"
        )


def _warn_of_agreeing_blunders(result: Adjustment, index: int) -> None:
    rows = (result.points.block.scene == index) & result.rejected & result.is_control
    misses = result.solution.residuals_px[:, rows]
    if misses.shape[1] < _MIN_AGREEING or not np.isfinite(misses).all():
        return
    typical = np.median(misses, axis=1, keepdims=True)
    if np.quantile(np.hypot(*(misses - typical)), 0.75) < _AGREEING_SHARE * (size_px := float(np.hypot(*typical)[0])):
        col, row = np.median(result.points.block.pixel[:, rows], axis=1)
        warn(
            f"{result.scenes[index].name}: the points that were left out agree with each other, {size_px:.1f} px from the "
            f"model. If they are right, the image jumps near column {col:.0f}, row {row:.0f}; adjust its parts apart"
        )


def _warn_of_convention(result: Adjustment, index: int) -> None:
    """Compare what is left of the control's misses in each convention, once an affine is taken out of them."""
    block, scene = result.points.block, result.scenes[index]
    rows, given = (block.scene == index) & result.is_control, scene.require_model(partial=True)
    if rows.sum() < _MIN_CONVENTION_POINTS or not given.other_conventions:
        return
    design = np.vstack([block.pixel[:, rows], np.ones(rows.sum())]).T

    def left_px(model: SensorModel) -> float:
        misses = np.nan_to_num(block.pixel[:, rows] - model.project(*block.ground[:, block.point[rows]])).T
        return rms(misses - design @ np.linalg.lstsq(design, misses, rcond=None)[0])

    for name, other in given.other_conventions.items():
        if left_px(given) > left_px(other) * _CONVENTION_ODDS ** (1 / (2 * rows.sum() - 6)):
            warn(f"{scene.name}: the control fits {name} far better than the stated one; make its model with that")


def require_credible(result: Adjustment, reject: bool, is_crs_stated: bool) -> None:
    """Raise NoAnswerError if the points fit no model, and warn of whatever else speaks against the result."""
    _require_fit(result, reject)
    _require_expected_changes(result)
    fit = result.fit
    for index, scene in enumerate(result.scenes):
        warn_of_gross_changes(scene.name, scene.require_model(partial=True), result.solution.models[index])
        usual = fit.priors[index].parameters
        wider = [name for name, sigma in fit.changed_priors(index).items() if sigma > usual[name].sigma]
        if wider and fit.noise.redundancy < _MIN_REDUNDANCY:
            warn(
                f"{result.points.label}: the points fit {scene.name} only with wider priors on {', '.join(wider[:4])}, and "
                "are too few to confirm that; one of them may be wrong, so add more"
            )
        block = result.points.block
        pixel = block.pixel[:, (block.scene == index) & result.used]
        warn_of_poor_cover(scene.name, scene.require_model(partial=True), wider, pixel, scene.size)
        _warn_of_agreeing_blunders(result, index)
        _warn_of_convention(result, index)
        if not is_crs_stated:
            _warn_of_datum(result, index)
