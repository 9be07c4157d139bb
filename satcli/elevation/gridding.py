"""From scattered points to cells."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Indices

# The values below are empirical choices.
_SIGMA_CELLS = 0.55
# A cell is measured if a point lies within about a cell of its centre.
_MIN_WEIGHT = 0.2
# A cell that is many samples wide needs this share of them.
_MIN_COVER = 0.25


@dataclass(frozen=True)
class Heights:
    """Heights and their standard deviations in metres, as (rows, cols), with NaN for empty cells."""

    height_m: Floats
    sigma_m: Floats


def gridded(points: Floats, shape: tuple[int, int], per_cell: float) -> Heights:
    """Average points (column, row, height_m, sigma_m) into cells, where whole ground gives ``per_cell`` to each."""
    rows, cols = shape
    col, row, height_m, sigma_m = points
    left, top = np.floor(col), np.floor(row)
    first: Indices = (top.astype(np.intp) + 1) * (cols + 2) + left.astype(np.intp) + 1
    across, down = (
        [np.exp((part - side) ** 2 / (-2 * _SIGMA_CELLS**2)) for side in (0, 1)] for part in (col - left, row - top)
    )
    level_m = height_m.mean() if height_m.size else 0.0
    values = [height_m - level_m, sigma_m]
    sums = np.zeros((3, (rows + 2) * (cols + 2)))
    for d_row, d_col in np.ndindex(2, 2):
        index, weight = first + (d_row * (cols + 2) + d_col), down[d_row] * across[d_col]
        for total, terms in zip(sums, (weight, *(weight * own for own in values)), strict=True):
            total += np.bincount(index, terms, total.size)
    weight, height, sigma = sums.reshape(3, rows + 2, cols + 2)[:, 1:-1, 1:-1].astype(np.float32)
    weight[weight < max(_MIN_WEIGHT, _MIN_COVER * per_cell)] = np.nan
    return Heights(height / weight + np.float32(level_m), sigma / weight)
