"""What an adjustment may change in a model, and how far."""

from dataclasses import dataclass

import numpy as np

SHIFT = ("col_offset_px", "row_offset_px")
SCALE = ("col_per_col", "row_per_row")
AFFINE = (*SHIFT, *SCALE, "col_per_row", "row_per_col")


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
