"""From several pairs' heights to one surface, which a poor pair cannot spoil."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np

from satcli.arrays import Floats, Mask
from satcli.elevation.gridding import Heights
from satcli.resampling.lattice import spread

# The values below are empirical choices.
# Two pairs agree within this many standard deviations, and always within this much parallax.
_AGREEING_SIGMAS, _AGREEING_PX = 3.0, 0.75
_MIN_COMPARED_CELLS = 100
# A height must have this many times the support of any that contradicts it.
_MIN_LEAD = 1.3
# A pair is trusted alone if it agreed this often.
_MIN_AGREEMENT = 0.8
# A pair may fill another's small holes unless it is this many times less precise.
_MAX_SIGMA_RATIO = 2.5


@dataclass(frozen=True)
class Fusion:
    """One surface, with each pair's part in it."""

    heights: Heights
    offsets_m: Floats
    """What was taken from each pair's heights."""
    weights: Floats
    """(pairs, rows, cols) shares, which are 0 where a pair was not believed."""


def _offsets_m(heights_m: Floats, precision: Floats) -> Floats:
    """The pairs' offsets from each other, whose weighted mean is 0."""
    strength, unit = precision.sum(axis=(1, 2)) / max(precision.sum(), 1e-30), np.eye(len(heights_m))
    rows = [[*strength, 0.0]]
    for first, second in combinations(range(len(heights_m)), 2):
        gap_m = (heights_m[first] - heights_m[second])[::2, ::2]
        if (gap_m := gap_m[np.isfinite(gap_m)]).size >= _MIN_COMPARED_CELLS:
            weight = np.sqrt(strength[first] * strength[second] / (strength[first] + strength[second]))
            rows.append(weight * np.append(unit[first] - unit[second], np.median(gap_m)))
    system = np.array(rows)
    return np.asarray(np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=None)[0], np.float32)


def _concord(heights_m: Floats, sigmas_m: Floats, per_px_m: Sequence[float]) -> Mask:
    """Which pairs agree with which, as (pairs, pairs, rows, cols)."""
    concord = np.zeros((len(heights_m), *heights_m.shape), bool)
    for first, second in combinations_with_replacement(range(len(heights_m)), 2):
        reach_m = _AGREEING_SIGMAS * np.hypot(sigmas_m[first], sigmas_m[second])
        reach_m = np.maximum(reach_m, _AGREEING_PX * min(per_px_m[first], per_px_m[second]))
        concord[first, second] = concord[second, first] = np.abs(heights_m[first] - heights_m[second]) < reach_m
    return concord


def _elected(concord: Mask, votes: Floats) -> tuple[Mask, Mask]:
    """The pairs that agree with the best supported height, and whether that leads clearly."""
    # A vague height agrees with everything, so it can only be borne out by those that are as sharp.
    support = np.array(
        [(np.minimum(votes, own) * row).sum(axis=0) + own for row, own in zip(concord, votes, strict=True)]
    )
    agrees = np.take_along_axis(concord, support.argmax(axis=0)[None, None], axis=0)[0]
    return agrees, support.max(axis=0) > _MIN_LEAD * (support * ~agrees).max(axis=0)


def fused(pairs: Sequence[Heights], per_px_m: Sequence[float]) -> Fusion:
    """Join pairs' heights, each weighted by its precision and by how often it agrees with the rest.

    A cell on which the pairs are divided stays empty.
    """
    heights_m, sigmas_m = np.array([p.height_m for p in pairs]), np.array([p.sigma_m for p in pairs])
    known: Mask = np.isfinite(heights_m)
    if len(pairs) == 1 or not known.any():
        return Fusion(pairs[0], np.zeros(len(pairs)), known.astype(np.float32))
    precision = np.nan_to_num(sigmas_m**-2)
    offsets_m = _offsets_m(heights_m, precision)
    heights_m -= offsets_m[:, None, None]
    concord, compared = _concord(heights_m, sigmas_m, per_px_m), known & (known.sum(axis=0) > 1)
    trust = np.ones((len(pairs), 1, 1), np.float32)
    for _ in range(2):
        # The vote goes by the root of the precision, so that one sharp pair's blunder does not outweigh all others.
        agrees, leads = _elected(concord, np.sqrt(precision) * trust)
        agreement = ((agrees & compared).sum(axis=(1, 2)) + 1) / (compared.sum(axis=(1, 2)) + 1)
        trust[:, 0, 0] = agreement**4
    is_sharp = known.copy()
    for own, sigma_m in zip(known, sigmas_m, strict=True):
        if own.any():  # where a much better pair gave up, as beside a wall, poor ones are too often wrong
            is_poorer = sigmas_m > _MAX_SIGMA_RATIO * np.median(sigma_m[own])
            is_sharp &= ~(is_poorer & ~own & spread(own, 25))
    is_borne_out = (agrees.sum(axis=0) > 1) | (agreement >= _MIN_AGREEMENT)[:, None, None]
    agrees &= leads & (agrees & is_sharp & is_borne_out).any(axis=0)
    # More steeply than for independent errors: poor pairs tend to share one poor view, and to understate their error.
    weights = precision * np.sqrt(precision) * agrees * trust
    nothing = np.where(agrees.any(axis=0), np.float32(0), np.float32(np.nan))
    weights = np.nan_to_num(weights / (weights.sum(axis=0) + nothing))
    # Pairs share their views' noise: n views make n (n - 1) / 2 pairs, which gain n / 2 times less than as many apart.
    views = (1 + np.sqrt(1 + 8 / (np.square(weights).sum(axis=0) + nothing))) / 2
    sigma_m = np.sqrt(views / 2 * np.square(weights * np.nan_to_num(sigmas_m)).sum(axis=0))
    return Fusion(Heights((weights * np.nan_to_num(heights_m)).sum(axis=0) + nothing, sigma_m), offsets_m, weights)
