"""What an adjustment may change in a model, and how far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

SHIFT = ("col_offset_px", "row_offset_px")
SCALE = ("col_per_col", "row_per_row")
AFFINE = (*SHIFT, *SCALE, "col_per_row", "row_per_col")
DRIFT = ("col_per_row", "row_per_row")
"""What a turn of the sensor does to an image that is taken row by row."""

# How far a stretch moves the image's edge against its middle, in pixels, and how common each size is taken to be.
_STRETCHES_PX = {0.15: 0.1, 0.4: 0.09, 1: 0.08, 2.5: 0.06, 6: 0.04, 15: 0.012, 40: 0.002}
# A larger one, in a small image, would only swallow blunders.
_MAX_STRETCH = 0.025


@dataclass(frozen=True)
class Parameter:
    """A number in a model that an adjustment may change."""

    value: float
    step: float
    """A change that moves the image a little, for numerical derivatives."""
    sigma: float = np.inf
    """How far off it is expected to be, before any control."""
    max_change: float = np.inf
    """How far it may move at most."""


@dataclass(frozen=True)
class ErrorClass:
    """How far off some parameters are in one class of satellite, where that differs from their usual priors."""

    share: float
    """How common the class is taken to be. What a group's classes leave is the share of the usual priors."""
    sigmas: Mapping[str, float]
    narrows: bool = False
    """Whether it may replace a wider prior."""


ErrorGroups = Mapping[str, Sequence[ErrorClass]]
"""For each kind of error, the classes among which the residuals choose. No parameter is in two groups."""


def widenings(names: Sequence[str], shares: Mapping[float, float]) -> tuple[ErrorClass, ...]:
    """Return classes that give all these parameters one standard deviation, from a mapping of that to its share."""
    return tuple(ErrorClass(share, dict.fromkeys(names, sigma)) for sigma, share in shares.items())


def stretches(side_px: float, shapes: Mapping[tuple[str, ...], float]) -> list[ErrorClass]:
    """Return classes of every size for an image of that side, from a mapping of affine terms to their weight."""
    shares = {2 * px / side_px: share for px, share in _STRETCHES_PX.items() if 2 * px / side_px <= _MAX_STRETCH}
    return [
        each
        for names, weight in shapes.items()
        for each in widenings(names, {sigma: weight * share for sigma, share in shares.items()})
    ]


@dataclass(frozen=True)
class PoseBounds:
    """How far the truth may be from the orbit's prediction. The defaults are those of Lee, Kim, Lee and Choi (1996)."""

    max_tilt_deg: float = 15.0
    max_offset_deg: float = 2.0
    max_height_change_km: float | None = None
    """By default 30 km, or the same share of a greater height than KITSAT-1's."""


@dataclass(frozen=True)
class TrajectoryTerms:
    """Which corrections a model that moves during the image is given: polynomials in time, and its line period."""

    position_degree: int
    attitude_degree: int
    """A degree of -1 frees nothing."""
    line_period: bool
