"""Small patches that ask what dense matching cannot: whether the rows agree, and what lies beyond its range."""

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Window, robust_sigma
from satcli.elevation.refinement import normalised
from satcli.matching.peaks import highest, sub_pixel
from satcli.resampling.kernels import filled

# The values below are empirical choices.
# Rows are compared on patches of this side, up to this far apart: first on a few each way, and if need be on all.
_ROW_PATCH_PX, _ROW_REACH_PX, _FEW_PATCHES = 24, 6, 8
_MIN_ROW_SCORE = 0.4
_MIN_PATCHES = 6
_LEAST_OFFSET_PX, _LEAST_WOBBLE_PX = 0.1, 0.3
# A hole is probed where it has room for a patch of this half side.
_HOLE_HALF_PX, _MAX_HOLES = 6, 300
_MIN_HOLE_SCORE, _MIN_HOLE_LEAD = 0.75, 0.2


def _row_offsets_px(left: Floats, right: Floats, disparity: Floats, counts: tuple[int, int]) -> Floats:
    side, reach = _ROW_PATCH_PX, _ROW_REACH_PX
    offsets = np.full(counts, np.nan, np.float32)
    rows, cols = (((np.arange(n) + 0.5) * length / n).astype(int) for n, length in zip(counts, left.shape, strict=True))
    whole, wide = Window(0, 0, left.shape[1], len(left)), Window(0, 0, right.shape[1], len(right))
    for at in np.ndindex(counts):
        patch = Window(int(cols[at[1]]), int(rows[at[0]]), 0, 0).grown(side // 2)
        area = patch._replace(col=patch.col + round(float(disparity[rows[at[0]], cols[at[1]]]))).grown(reach)
        if patch.overlap(whole) == patch and area.overlap(wide) == area:
            peak = highest(cv2.matchTemplate(right[area.slices], left[patch.slices], cv2.TM_CCOEFF_NORMED))
            if peak and peak[2][1, 1] > _MIN_ROW_SCORE:
                offsets[at] = peak[1] - reach + sub_pixel(peak[2][None])[1, 0]
    return offsets


def _detail(picture: Floats) -> Floats:
    return np.where(np.isnan(picture), np.float32(0), normalised(picture))


def row_offsets_px(left: Floats, right: Floats, disparity: Floats) -> Floats:
    """Return how far below the left's rows the right's lie, as jitter leaves them, as a coarse grid over the left.

    It is one number where no wobble is plain, and 0 where no offset is.
    """
    left, right = _detail(left), _detail(right)
    few = _row_offsets_px(left, right, disparity, (_FEW_PATCHES, _FEW_PATCHES))
    if (few := few[np.isfinite(few)]).size < _MIN_PATCHES:
        return np.zeros((1, 1), np.float32)
    if np.ptp(np.percentile(few, [10, 90])) > 2.5 * _LEAST_WOBBLE_PX:
        every = _row_offsets_px(left, right, disparity, (len(left) // 20 + 1, left.shape[1] // 20 + 1))
        if (known := np.isfinite(every)).mean() > 0.2:
            smooth = cv2.GaussianBlur(cv2.medianBlur(filled(every), 3), (3, 3), 0.6)
            if smooth[known].std() > max(_LEAST_WOBBLE_PX, 1.5 * robust_sigma((every - smooth)[known])):
                return np.asarray(smooth)
    offset, error = float(np.median(few)), 1.25 * robust_sigma(few) / np.sqrt(len(few))
    return np.full((1, 1), offset * (abs(offset) > max(3 * error, _LEAST_OFFSET_PX)), np.float32)


def hole_middles(is_hole: Mask) -> list[tuple[int, int]]:
    """Return (col, row) in the holes that have room for a patch: the smallest holes' first, since the largest are water."""
    room = cv2.distanceTransform(np.pad(is_hole, 1).view(np.uint8), cv2.DIST_C, 3)[1:-1, 1:-1] > _HOLE_HALF_PX
    _, hole = cv2.connectedComponents(room.view(np.uint8))
    row, col = np.nonzero(room)
    _, first = np.unique(row // _HOLE_HALF_PX * room.shape[1] + col // _HOLE_HALF_PX, return_index=True)
    first = first[np.argsort(np.bincount(hole.ravel())[hole[row[first], col[first]]], kind="stable")][:_MAX_HOLES]
    return list(zip(col[first].tolist(), row[first].tolist(), strict=True))


def sure_disparities(left: Floats, right: Floats, middles: list[tuple[int, int]]) -> Floats:
    """Seek a patch at each place along all of the wider right picture, and return NaN unless one match stands out."""
    left, right, extra = _detail(left), _detail(right), right.shape[1] - left.shape[1]
    found = np.full(len(middles), np.nan)
    for index, (col, row) in enumerate(middles):
        patch = Window(col, row, 1, 1).grown(_HOLE_HALF_PX)
        strip = right[patch._replace(width=patch.width + extra).slices]
        scores = cv2.matchTemplate(strip, left[patch.slices], cv2.TM_CCOEFF_NORMED)[0]
        best, score = int(scores.argmax()), scores.max()
        scores[max(best - 2, 0) : best + 3] = 0
        if score > max(_MIN_HOLE_SCORE, scores.max() + _MIN_HOLE_LEAD):
            found[index] = best
    return found
