"""Peaks of correlation surfaces."""

import numpy as np

from satcli.arrays import Floats


def sub_pixel(patches: Floats) -> Floats:
    """Return the (col, row) offsets (2, n) in pixels of the peaks of (n, 3, 3) patches, from their centres.

    Each centre must be its patch's highest value. The fitted paraboloid has a cross term, without which a slanted ridge
    pulls the peak sideways.
    """
    centre = patches[:, 1, 1]
    by_col = (patches[:, 1, 2] - patches[:, 1, 0]) / 2
    by_row = (patches[:, 2, 1] - patches[:, 0, 1]) / 2
    col_curvature = 2 * centre - patches[:, 1, 2] - patches[:, 1, 0]
    row_curvature = 2 * centre - patches[:, 2, 1] - patches[:, 0, 1]
    mixed = (patches[:, 0, 2] + patches[:, 2, 0] - patches[:, 0, 0] - patches[:, 2, 2]) / 4
    det = col_curvature * row_curvature - mixed**2
    with np.errstate(all="ignore"):
        full = np.stack([row_curvature * by_col - mixed * by_row, col_curvature * by_row - mixed * by_col]) / det
        separate = np.nan_to_num(np.stack([by_col / col_curvature, by_row / row_curvature]))
    return np.where((det > 0) & (np.abs(full).max(axis=0) < 1), full, separate)


def highest(surface: Floats) -> tuple[int, int, Floats] | None:
    """Return the column and row of a surface's maximum and the 3 × 3 patch round it, or None if it is on the border."""
    row, col = divmod(int(surface.argmax()), surface.shape[1])
    if not (0 < row < surface.shape[0] - 1 and 0 < col < surface.shape[1] - 1):
        return None
    return col, row, surface[row - 1 : row + 2, col - 1 : col + 2].copy()
