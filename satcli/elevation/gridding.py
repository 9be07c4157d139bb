"""From scattered points to cells."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Indices

# The values below are empirical choices.
_SIGMA_CELLS = 0.55
# A cell is measured if a point lies within about a cell of its centre.
_MIN_WEIGHT = 0.2
# A cell that is many samples wide needs this share of them.
_MIN_COVER = 0.25
# At a wall a cell takes the upper side if that has this share of its points, since the lower may be seen under a roof.
_MIN_UPPER_SHARE = 0.4


@dataclass(frozen=True)
class Heights:
    """Heights and their standard deviations in metres, as (rows, cols), with NaN for empty cells."""

    height_m: Floats
    sigma_m: Floats


def _splats(col: Floats, row: Floats, cols: int) -> Iterator[tuple[Indices, Floats]]:
    """Yield, for each of the four cells round the points, its index in a grid with a rim, and the points' weights."""
    left, top = np.floor(col), np.floor(row)
    first = (top.astype(np.intp) + 1) * (cols + 2) + left.astype(np.intp) + 1
    across, down = (
        [np.exp((part - side) ** 2 / (-2 * _SIGMA_CELLS**2)) for side in (0, 1)] for part in (col - left, row - top)
    )
    for d_row, d_col in np.ndindex(2, 2):
        yield first + (d_row * (cols + 2) + d_col), down[d_row] * across[d_col]


def gridded(points: Floats, shape: tuple[int, int], per_cell: float, wall_m: float) -> Heights:
    """Average points (column, row, height_m, sigma_m) into cells, where whole ground gives ``per_cell`` to each.

    A cell whose heights scatter by more than ``wall_m`` takes those of one side of the wall, and not their mean.
    """
    (rows, cols), level_m = shape, points[2].mean() if points.size else 0.0
    rise_m, size = points[2] - level_m, (rows + 2) * (cols + 2)
    splats, sums = list(_splats(points[0], points[1], cols)), np.zeros((4, size))
    for index, weight in splats:
        for own, terms in zip(sums, (1, rise_m, np.square(rise_m, dtype=float), points[3]), strict=True):
            own += np.bincount(index, weight * terms, size)
    total = np.where(sums[0] < max(_MIN_WEIGHT, _MIN_COVER * per_cell), np.nan, sums[0])
    mean_m, square, sigma_m = sums[1:] / total
    spread_m = np.sqrt(np.maximum(square - mean_m**2, 0))
    is_wall, upper = spread_m > wall_m, np.zeros((2, size))
    for index, weight in splats:
        above = np.flatnonzero(is_wall[index])
        above = above[rise_m[above] > mean_m[index[above]]]
        for own, terms in zip(upper, (1, rise_m[above]), strict=True):
            own += np.bincount(index[above], weight[above] * terms, size)
    upper, both = upper[:, is_wall], sums[:2, is_wall]
    side = np.where(upper[0] > _MIN_UPPER_SHARE * both[0], upper, both - upper)
    mean_m[is_wall], sigma_m[is_wall] = side[1] / side[0], np.hypot(sigma_m[is_wall], spread_m[is_wall])
    height_m, sigma_m = (each.reshape(rows + 2, cols + 2)[1:-1, 1:-1].astype(np.float32) for each in (mean_m, sigma_m))
    return Heights(height_m + np.float32(level_m), sigma_m)
