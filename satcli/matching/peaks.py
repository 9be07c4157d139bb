"""Peaks of correlation surfaces."""

import numpy as np

from satcli.arrays import Floats


def sub_pixel(patches: Floats) -> Floats:
    """Offsets (2, n) of the summits of (n, 3, 3) patches whose centres are their highest values.

    The paraboloid has a cross term, without which a slanted ridge pulls the peak sideways.
    """
    centre = patches[:, 1, 1]
    by_col, by_row = (patches[:, 1, 2] - patches[:, 1, 0]) / 2, (patches[:, 2, 1] - patches[:, 0, 1]) / 2
    cols2, rows2 = (
        2 * centre - patches[:, 1, 2] - patches[:, 1, 0],
        2 * centre - patches[:, 2, 1] - patches[:, 0, 1],
    )
    mixed = (patches[:, 0, 2] + patches[:, 2, 0] - patches[:, 0, 0] - patches[:, 2, 2]) / 4
    det = cols2 * rows2 - mixed**2
    with np.errstate(all="ignore"):
        full = np.stack([rows2 * by_col - mixed * by_row, cols2 * by_row - mixed * by_col]) / det
        separate = np.nan_to_num(np.stack([by_col / cols2, by_row / rows2]))
    return np.where((det > 0) & (np.abs(full).max(axis=0) < 1), full, separate)


def highest(surface: Floats) -> tuple[int, int, Floats] | None:
    """(col, row) of the highest value and the 3 × 3 patch round it; None if it lies on the border."""
    row, col = divmod(int(surface.argmax()), surface.shape[1])
    if not (0 < row < surface.shape[0] - 1 and 0 < col < surface.shape[1] - 1):
        return None
    return col, row, surface[row - 1 : row + 2, col - 1 : col + 2].copy()
