"""Find the rows that a warp leaves off, as after a burst of jitter. Cloud and parallax do not reach across a whole row."""

import numpy as np

from satcli.arrays import Floats
from satcli.estimation.warps import Offsets, Warp

# The values below are tuned, not derived.
STRAY_PX = 0.4
_RUN_PX, _MIN_MATCHES, _ALIKE_SHARE = 8, 6, 0.8
# A run is compared with this many on either side, if those correlate so well and it has this share of their texture.
_NEIGHBOURS, _MIN_USUAL_SCORE, _MIN_TEXTURE_SHARE = 24, 0.3, 0.6
# At 0.7 a real Landsat scene and a real HYPSO one draw false alarms.
_LOST_SCORE_SHARE = 0.6


def _span(runs: list[int]) -> tuple[int, int] | None:
    return (runs[0] * _RUN_PX, (runs[-1] + 1) * _RUN_PX - 1) if len(runs) > 1 else None


def displaced_rows(found: Offsets, warp: Warp) -> tuple[int, int] | None:
    """Return the first and last of the rows whose matches all miss the warp alike."""
    misses, run = found.shift - warp(*found.pixel), (found.pixel[1] // _RUN_PX).astype(int)
    order = np.argsort(run, kind="stable")
    stray = []
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(run[order]))):
        if len(rows) >= _MIN_MATCHES and (size := np.hypot(*(usual := np.median(misses[:, rows], axis=1)))) > STRAY_PX:
            is_wide = np.ptp(found.pixel[0, rows]) > warp.shape.size[0] / 2
            if is_wide and np.mean(np.hypot(*(misses[:, rows] - usual[:, None])) < 0.6 * size) >= _ALIKE_SHARE:
                stray.append(int(run[rows[0]]))
    return _span(stray)


def unlike_rows(products: Floats) -> tuple[int, int] | None:
    """Return the first and last of the rows that have texture, but correlate far worse than those around them.

    ``products`` are the two bands' ``row_products``. This finds rows that are too far off to be matched at all.
    """
    shared, *squares = np.add.reduceat(products, np.arange(0, products.shape[1], _RUN_PX), axis=1)
    own = np.array([shared / (np.sqrt(squares[0] * squares[1]) + 1e-30), *squares])
    padded = np.pad(own, ((0, 0), (_NEIGHBOURS, _NEIGHBOURS)), "reflect")
    usual = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=1), axis=2)
    is_lost = (usual[0] > _MIN_USUAL_SCORE) & (own[0] < _LOST_SCORE_SHARE * usual[0])
    is_lost &= (own[1:] > _MIN_TEXTURE_SHARE * usual[1:]).all(axis=0)
    has_neighbour = np.convolve(is_lost, [1, 0, 1])[1:-1] > 0
    return _span(np.flatnonzero(is_lost & has_neighbour).tolist())
