"""From scattered points to cells, and from several pairs' cells to one surface."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Indices, Mask

# The values below are empirical choices.
_SIGMA_CELLS = 0.55
# A cell is measured if a point lies within about a cell of its centre.
_MIN_WEIGHT = 0.2
# A cell that is many samples wide needs this share of them.
_MIN_COVER = 0.25
# Pairs agree within this many standard deviations, and always within this much parallax.
_AGREEING_SIGMAS, _AGREEING_PX = 3.0, 0.5
_MIN_COMPARED_CELLS = 100
# What one pair alone says is kept if that pair agreed with the others this often.
_MIN_AGREEMENT = 0.8
_MIN_LEAD = 1.5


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


@dataclass(frozen=True)
class Fusion:
    """One surface, with each pair's part in it."""

    heights: Heights
    offsets_m: Floats
    """What was taken from each pair's heights."""
    weights: Floats
    """(pairs, rows, cols) shares, which are 0 where a pair was not believed."""


def _weighted_median(values: Floats, weights: Floats) -> Floats:
    order = np.argsort(values, axis=0)
    cumulated = np.cumsum(np.take_along_axis(weights, order, axis=0), axis=0)
    middle = (cumulated < cumulated[-1] / 2).sum(axis=0, keepdims=True)
    return np.asarray(np.take_along_axis(values, np.take_along_axis(order, middle, axis=0), axis=0)[0])


def _offsets_m(heights_m: Floats, weights: Floats) -> Floats:
    """The pairs' offsets from each other, whose weighted mean is 0."""
    count = len(heights_m)
    strength = weights.sum(axis=(1, 2)) / max(weights.sum(), 1e-30)
    design, gaps_m = [np.sqrt(count) * strength], [0.0]
    for first, second in zip(*np.triu_indices(count, 1), strict=True):
        gap_m = (heights_m[first] - heights_m[second])[::2, ::2]
        if (gap_m := gap_m[np.isfinite(gap_m)]).size >= _MIN_COMPARED_CELLS:
            design.append(np.eye(count)[first] - np.eye(count)[second])
            gaps_m.append(float(np.median(gap_m)))
    return np.asarray(np.linalg.lstsq(np.array(design), np.array(gaps_m), rcond=None)[0], np.float32)


def fused(pairs: Sequence[Heights], per_px_m: Sequence[float]) -> Fusion:
    """Join pairs' heights, each weighted by its precision and by how often it agrees with the rest.

    A cell on which the pairs are divided stays empty.
    """
    heights_m, sigmas_m = np.array([p.height_m for p in pairs]), np.array([p.sigma_m for p in pairs])
    known: Mask = np.isfinite(heights_m)
    if len(pairs) == 1:
        return Fusion(pairs[0], np.zeros(1), known.astype(np.float32))
    precision = np.nan_to_num(sigmas_m**-2)
    offsets_m = _offsets_m(heights_m, precision)
    heights_m -= offsets_m[:, None, None]
    reach_m = np.maximum(_AGREEING_SIGMAS * sigmas_m, _AGREEING_PX * np.array(per_px_m, np.float32)[:, None, None])
    compared = known & (known.sum(axis=0) > 1)
    agreement = np.ones((len(pairs), 1, 1), np.float32)
    for _ in range(2):
        # The vote goes by the root of the precision, so that one sharp pair's blunder does not outweigh two others.
        votes = np.sqrt(precision) * agreement**4
        agrees = np.abs(heights_m - _weighted_median(heights_m, votes)) < reach_m
        agreement[:, 0, 0] = ((agrees & compared).sum(axis=(1, 2)) + 1) / (compared.sum(axis=(1, 2)) + 1)
    agrees &= (votes * agrees).sum(axis=0) > _MIN_LEAD * (votes * ~agrees).sum(axis=0)
    agrees &= compared | (agreement >= _MIN_AGREEMENT)
    weights = precision * agrees * agreement**4
    total = np.where(agrees.any(axis=0), weights.sum(axis=0), np.float32(np.nan))
    weights = np.nan_to_num(weights / total)
    height_m = np.where(np.isnan(total), np.float32(np.nan), (weights * np.nan_to_num(heights_m)).sum(axis=0))
    # Pairs share their views' noise: n views make n (n - 1) / 2 pairs, and gain by n / 2 less than independent ones would.
    views = (1 + np.sqrt(1 + 8 * agrees.sum(axis=0, dtype=np.float32))) / 2
    sigma_m = np.sqrt(views / 2 / (total / total * (precision * agrees).sum(axis=0)))
    return Fusion(Heights(height_m, sigma_m), offsets_m, weights)
