"""Make the views agree with each other, by the least change to each.

Ties cannot tell where the whole block lies, so it stays at the mean of what the models say.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Floats, rms
from satcli.elevation.views import View
from satcli.estimation.observations import Block
from satcli.estimation.solver import Solution, solve
from satcli.notices import warn
from satcli.sensors.parameters import AFFINE, SHIFT

# The values below are empirical choices.
_PRIOR_PX = 0.5
_LOSS_SIGMAS = (1000.0, 10.0, 2.0)
# A stretch is fitted too if it cuts the typical residual by this share, and by this many pixels.
_MIN_GAIN_SHARE, _MIN_GAIN_PX = 0.25, 0.03
_MAX_RESIDUAL_PX = 1.0
# Vendors' models of today agree within these. Beyond them, the error that cannot be seen is likely large as well.
_NOTABLE_SHIFT_PX = 12.0
_NOTABLE_STRETCH_PX = 2.0


@dataclass(frozen=True)
class Pointing:
    """What was added to the pixels that one view's model gives, at the middle of its tie points."""

    name: str
    """The view's name."""
    col_shift_px: float
    row_shift_px: float
    """These are what was added to its model's pixels, at the middle of its tie points."""
    stretch_px: float
    """The most by which the correction differs from that at another tie point."""
    ties: int
    """How many tie points it has."""
    residual_px: float
    """Their RMS residual, without those that were rejected."""


@dataclass(frozen=True)
class Alignment:
    """The corrected views, and the tie points (lon_deg, lat_deg, height_m) as (3, n)."""

    views: list[View]
    pointing: list[Pointing]
    ground: Floats


def _fit(views: Sequence[View], block: Block, names: tuple[str, ...], start: Solution | None = None) -> Solution:
    """The prior is tight, so that what ties cannot see stays put, and follows the fit, so that it biases nothing else."""
    models, ground = (start.models, start.ground) if start else ([view.model for view in views], block.ground)
    for scale in _LOSS_SIGMAS[bool(start) :]:
        unknowns = [
            {
                name: replace(model.parameters()[name], sigma=_PRIOR_PX / (1 if name in SHIFT else max(view.size)))
                for name in (names if index in block.by_scene else ())
            }
            for index, (view, model) in enumerate(zip(views, models, strict=True))
        ]
        solution = solve(models, unknowns, block, scale, ground, tolerance=1e-4, is_near=True)
        models, ground = solution.models, solution.ground
    return solution


def _typical_px(solution: Solution) -> float:
    return float(np.nanmean(np.minimum(np.hypot(*solution.residuals_px), _MAX_RESIDUAL_PX)))


def _warn_if_far(pointing: Sequence[Pointing]) -> None:
    shifted = max(pointing, key=lambda own: np.hypot(own.col_shift_px, own.row_shift_px))
    stretched = max(pointing, key=lambda own: own.stretch_px)
    advice = "run bundle-adjust with control points first, or give a reference DEM and remove the shift"
    if stretched.stretch_px > _NOTABLE_STRETCH_PX:
        warn(
            f"{stretched.name}: its model is turned or stretched by {stretched.stretch_px:.1f} px against the others, "
            "so the surface may be tilted too; run bundle-adjust with control points first"
        )
    if (shift_px := np.hypot(shifted.col_shift_px, shifted.row_shift_px)) > _NOTABLE_SHIFT_PX:
        warn(
            f"{shifted.name}: its pointing was corrected by {shift_px:.0f} px. As large an error along the parallax "
            f"would look like height, and shift the whole surface; {advice}"
        )


def align_views(views: Sequence[View], block: Block, is_anchored: bool) -> Alignment:
    """Shift each view, and stretch it if the residuals ask, until the rays of the tie points meet.

    ``is_anchored`` says that the surface will be moved onto a reference, so that a large shift needs no warning.
    """
    solution = _fit(views, block, SHIFT)
    pliant = _fit(views, block, AFFINE, solution)
    if _typical_px(solution) - _typical_px(pliant) > max(_MIN_GAIN_SHARE * _typical_px(solution), _MIN_GAIN_PX):
        solution = pliant
    misses_px = np.hypot(*solution.residuals_px)
    is_good = np.bincount(block.point, ~(misses_px <= _MAX_RESIDUAL_PX)) == 0
    pointing = []
    for index, rows in block.by_scene.items():
        if (rows := rows[is_good[block.point[rows]]]).size:
            ground = solution.ground[:, block.point[rows]]
            moved_px = np.subtract(solution.models[index].project(*ground), views[index].model.project(*ground))
            shift_px = np.nanmean(moved_px, axis=1)
            stretch_px = float(np.nanmax(np.hypot(*(moved_px - shift_px[:, None]))))
            pointing.append(
                Pointing(views[index].name, shift_px[0], shift_px[1], stretch_px, len(rows), rms(misses_px[rows]))
            )
    _warn_if_far([replace(own, col_shift_px=0, row_shift_px=0) for own in pointing] if is_anchored else pointing)
    corrected = [replace(view, model=model) for view, model in zip(views, solution.models, strict=True)]
    return Alignment(corrected, pointing, solution.ground[:, is_good])
