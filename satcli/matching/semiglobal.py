"""Dense matching along rows: census costs, summed along eight paths.

The method is Hirschmüller's ("Stereo processing by semiglobal matching and mutual information"), with the census of
Zabih and Woodfill. Costs are bytes in the order (row, disparity, column), so that NumPy advances whole rows at once.
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import as_strided

from satcli.arrays import Floats, Mask, Pixels, Window
from satcli.resampling.kernels import filled

_CENSUS_SIDE = 7
# A step of one disparity, and any larger one. Three paths of the larger must fit in a byte.
_STEP_PENALTY, _JUMP_PENALTY = 20, 80
# What a pixel costs against one with no data: more than a good match of the 48 bits, and less than the best of chance.
_UNKNOWN_COST = 13
# The volume takes five bytes a value. A larger one is matched in parts, which overlap by this many pixels.
_MAX_VOLUME = 24_000_000
_OVERLAP_PX = 20
_BATCH_ROWS = 8


def _census(image: Floats) -> Pixels:
    """For each pixel, a bit for each neighbour that is darker."""
    reach = _CENSUS_SIDE // 2
    padded, (rows, cols) = np.pad(filled(image), reach, mode="edge"), image.shape
    centre = padded[reach:-reach, reach:-reach]
    planes = np.zeros((8, rows, cols), np.uint8)
    places = [place for place in np.ndindex(_CENSUS_SIDE, _CENSUS_SIDE) if place != (reach, reach)]
    for bit, (row, col) in enumerate(places):
        plane = planes[bit // 8]
        plane += plane
        plane += (padded[row : row + rows, col : col + cols] < centre).view(np.uint8)
    return np.asarray(cv2.merge(list(planes))).view(np.uint64)[:, :, 0]


def _shifted(right: Pixels, count: int) -> Pixels:
    """View a plane as (row, disparity, column), so that column c at disparity d is its column c + d."""
    return np.lib.stride_tricks.sliding_window_view(right, right.shape[1] - count + 1, axis=1)


def _costs(left: Floats, right: Floats, count: int) -> Pixels:
    own, others = _census(left), _shifted(_census(right), count)
    cost = np.empty(others.shape, np.uint8)
    for first in range(0, len(left), _BATCH_ROWS):
        batch = slice(first, first + _BATCH_ROWS)
        np.bitwise_count(own[batch, None] ^ others[batch], out=cost[batch])
    if (gaps := np.isnan(right)).any():
        np.copyto(cost, _UNKNOWN_COST, where=_shifted(gaps, count))
    if (gaps := np.isnan(left)).any():
        np.copyto(cost, 0, where=gaps[:, None])
    return cost


def _sweep(cost: Pixels, total: Pixels, paths: int) -> None:
    """Add to ``total`` the penalties along paths that run down and up the first axis: straight, and with 3, slanted."""
    rows, count, cols = cost.shape
    # Each path's last row, less its least value, between guards that no step takes.
    last = np.zeros((2, paths, count + 2, cols + 2), np.uint8)
    last[:, :, [0, -1]] = 255 - _STEP_PENALTY
    same, below, above = (last[:, :, start : start + count, 1:-1] for start in (1, 0, 2))
    # Writing through this view moves each path one column further than the one before.
    step = last.strides
    moved = as_strided(last[:, :, 1:, 1 - paths // 2 :], same.shape, (step[0], step[1] + 1, *step[2:]))
    best, jump = np.empty(same.shape, np.uint8), np.full(same.shape, _JUMP_PENALTY, np.uint8)
    # Each call lets go of Python's lock, and threads then spend their time passing it. So what can is done by batches.
    penalties, least = np.empty((_BATCH_ROWS, *same.shape), np.uint8), np.empty((2, paths, 1, cols), np.uint8)
    for first in range(0, rows, _BATCH_ROWS):
        batch = slice(first, first + _BATCH_ROWS)
        costs = np.stack([cost[batch], cost[::-1][batch]], axis=1)[:, :, None]
        for own, penalty in zip(costs, penalties, strict=False):
            np.minimum(below, above, out=best)
            best += _STEP_PENALTY
            np.minimum(best, same, out=best)
            np.minimum(best, jump, out=penalty)
            np.add(penalty, own, out=best)
            np.minimum.reduce(best, axis=2, keepdims=True, out=least)
            np.subtract(best, least, out=moved)
        summed = penalties[: len(costs)].sum(axis=2, dtype=np.uint8)
        total[batch] += summed[:, 0]
        total[::-1][batch] += summed[:, 1]


def _transposed(volume: Pixels) -> Pixels:
    turned = np.empty(volume.shape[::-1], volume.dtype)
    for disparity in range(volume.shape[1]):
        turned[:, disparity] = cv2.transpose(volume[:, disparity])
    return turned


def _aggregated(cost: Pixels) -> Pixels:
    turned = _transposed(cost)
    sideways = np.zeros(turned.shape, np.uint8)
    _sweep(turned, sideways, 1)
    del turned
    total = np.multiply(cost, 8, dtype=np.uint16)
    total += _transposed(sideways)
    del sideways
    _sweep(cost, total, 3)
    return total


def _winners(total: Pixels, known: Mask) -> tuple[Pixels, Pixels]:
    """The cheapest disparity of each left pixel, and of each right one. It rides in the low half of the cost."""
    rows, count, cols = total.shape
    left, right = (np.full((rows, width), 2**32 - 1, np.uint32) for width in (cols, cols + count - 1))
    barred = np.where(known, 0, 2**31).astype(np.uint32)
    for disparity in range(count):
        keys = np.left_shift(total[:, disparity], 16, dtype=np.uint32)
        keys |= barred + np.uint32(disparity)
        np.minimum(left, keys, out=left)
        part = right[:, disparity : disparity + cols]
        np.minimum(part, keys, out=part)
    return (left & 0xFFFF).astype(np.int32), (right & 0xFFFF).astype(np.int32)


def _match_whole(left: Floats, right: Floats) -> Floats:
    count, known = right.shape[1] - left.shape[1] + 1, np.isfinite(left)
    total = _aggregated(_costs(left, right, count))
    best, from_right = _winners(total, known)
    rows, cols = np.ogrid[: len(left), : left.shape[1]]
    inner = np.clip(best, 1, count - 2)
    before, at, after = (total[rows, inner + step, cols].astype(np.float32) for step in (-1, 0, 1))
    # Census costs rise like a V, and not like a parabola.
    fraction = (before - after) / np.maximum(2 * (np.maximum(before, after) - at), 1)
    good = known & (best == inner) & (np.abs(from_right[rows, cols + best] - best) <= 1)
    good &= np.isfinite(right[rows, cols + best])
    return np.where(good, best.astype(np.float32) + fraction, np.float32(np.nan))


def match_rows(left: Floats, right: Floats) -> Floats:
    """Return how many columns further on each left pixel lies in the right image, or NaN where that is in doubt.

    The right image is wider by the largest disparity to be tried. Both have NaN for no data. A match is kept if the
    right pixel chooses it too, and if it is not at either end of the range.
    """
    rows, cols = left.shape
    extra = right.shape[1] - cols
    if left.size * (extra + 1) <= _MAX_VOLUME:
        return _match_whole(left, right)
    parts = -(-left.size * (extra + 1) // _MAX_VOLUME)
    height = max(-(-rows // parts), 4 * _OVERLAP_PX)
    disparity, whole = np.empty(left.shape, np.float32), Window(0, 0, cols, rows)
    for band in whole.tiles(cols, height):
        wider = band.grown(_OVERLAP_PX).overlap(whole)
        disparity[band.slices] = _match_whole(left[wider.slices[0]], right[wider.slices[0]])[band.within(wider)]
    return disparity


def without_islands(disparity: Floats, least_px: int) -> Floats:
    """Return the disparities without the patches of fewer pixels that no step of a pixel or less joins to their surroundings."""
    scale = 8
    stored = np.nan_to_num(np.rint((disparity - np.nanmin(disparity, initial=0)) * scale), nan=-1).astype(np.int16)
    cv2.filterSpeckles(stored, -1, least_px, scale)
    return np.where(stored < 0, np.float32(np.nan), disparity)
