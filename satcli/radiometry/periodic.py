"""Stripes that repeat, as those of a scanner's few detectors do."""

import cv2
import numpy as np

from satcli.arrays import Floats, robust_sigma
from satcli.radiometry.lines import Steps
from satcli.radiometry.patterns import GAIN, HALVES, OFFSET, OUTLIER_SIGMAS, TERMS, normals

_MAX_PERIOD = 128

# The values below are tuned. Brightness is in spans.
# In the search for a period, steps are clipped at this multiple of this quantile, so that a band cannot decide it.
_CLIP_FACTOR = 2.5
_CLIP_QUANTILE = 0.85
# The least drop in the Bayesian information criterion for a period; 10 is conventionally "very strong".
_MIN_PERIOD_GAIN = 20.0
# The agreement between the image's halves that separates a sensor's period from a repeating texture in one half.
_MIN_PERIOD_AGREEMENT = 0.6
# A periodic pattern with a smaller RMS, as a share of the picture's finest detail, is not worth a repair.
_MIN_PERIOD_GRAINS = 0.25
# A few detectors agree easily by chance, so with a short period a gain or a drift must agree almost exactly.
_MAX_SHORT_PERIOD = 4
_MIN_SHORT_PERIOD_AGREEMENT = 0.97
# With a longer period a gain needs less agreement than a drift, since detectors commonly differ in gain.
_MIN_GAIN_AGREEMENT = 0.15
_MIN_DRIFT_AGREEMENT = 0.7
# A drift under this share of the offsets is more often the ground's than the detectors'.
_MIN_DRIFT_SHARE = 0.35
# The ground's swell is judged over this many periods, against that of the calmest share of the image.
_CALM_PERIODS = 3
_CALM_QUANTILE = 0.15


def _scores(steps: Steps, segments: slice = slice(None)) -> tuple[Floats, Floats]:
    """Return each step with its extremes clipped, and its weight."""
    means = steps.mean(segments)
    weights = steps.w[:, segments].sum(axis=1)
    known = np.isfinite(means)
    if not known.any():
        return np.zeros(len(means)), np.zeros(len(means))
    limit = _CLIP_FACTOR * np.quantile(np.abs(means[known]), _CLIP_QUANTILE) + 1e-12
    return np.clip(np.nan_to_num(means), -limit, limit), np.sqrt(np.minimum(weights / np.median(weights[known]), 4))


def _by_phase(values: Floats, weights: Floats, period: int) -> tuple[Floats, Floats]:
    phase = np.arange(len(values)) % period
    totals = np.bincount(phase, weights, period) + 1e-30
    return np.bincount(phase, weights * values, period) / totals, totals


def find_period(steps: Steps, grain: float) -> int | None:
    """Return the period of the stripes in lines, or None if there is none. ``grain`` is the noise level in spans.

    The Bayesian information criterion chooses it, and both halves of the image must show the same pattern.
    """
    values, weights = (part[:20_000] for part in _scores(steps))
    count = int(np.count_nonzero(weights))
    values = values - np.average(values, weights=weights + 1e-30)
    total = weights @ values**2
    best, best_gain = None, _MIN_PERIOD_GAIN
    for period in range(2, min(count // 4, _MAX_PERIOD) + 1):
        means, totals = _by_phase(values, weights, period)
        left = max(total - totals @ means**2, 1e-6 * total)
        # The tiny floor keeps an image with no steps at all from having a period.
        if total > 1e-12 and (gain := count * np.log(total / left) - (period - 1) * np.log(count)) > best_gain:
            best, best_gain = period, gain
    if best is None:
        return None
    first, second = (_by_phase(*_scores(steps, part), best)[0] for part in HALVES)
    first, second = first - first.mean(), second - second.mean()
    shared = first @ second / best
    halves_agree = 2 * shared > _MIN_PERIOD_AGREEMENT * (first @ first + second @ second) / best
    is_visible = shared > (_MIN_PERIOD_GRAINS * grain) ** 2
    return best if halves_agree and is_visible else None


def pool(steps: Steps, period: int, terms: list[int]) -> Floats:
    """Return a pattern (lines, TERMS) that repeats every ``period`` lines, with only these terms fitted.

    Each detector's terms come from all its lines together, by iteratively reweighted least squares.
    """
    matrix, vector = normals(steps)
    matrix, vector = matrix[:, terms][:, :, terms], vector[:, terms]
    k = len(terms)
    phase = np.arange(len(vector)) % period
    trust = np.ones(len(vector))
    # Each detector less the one before it, round the cycle; and a slope of the ground, common to all.
    differences = np.roll(np.eye(period), 1, axis=1) - np.eye(period)
    design = np.kron(np.column_stack([differences, np.ones(period)]), np.eye(k)).reshape(period, k, -1)
    for _ in range(3):
        matrices, vectors = np.zeros((period, k, k)), np.zeros((period, k))
        np.add.at(matrices, phase, trust[:, None, None] * matrix)
        np.add.at(vectors, phase, trust[:, None] * vector)
        normal = design.reshape(period * k, -1).T @ (matrices @ design).reshape(period * k, -1)
        # Steps say nothing of the detectors' mean, so a slight ridge holds it at zero.
        ridge = (1 + 1e-10 * normal.max()) * np.eye(len(normal))
        solution = np.linalg.solve(normal + ridge, np.einsum("pki,pk->i", design, vectors))
        predicted = (matrix[:, 0] * (design @ solution)[phase]).sum(axis=1)
        weights = matrix[:, 0, 0]
        misses = (vector[:, 0] - predicted) / np.sqrt(weights + 1e-30)
        scale = OUTLIER_SIGMAS * robust_sigma(misses[weights > 0]) + 1e-30
        trust = 1 / (1 + (misses / scale) ** 2)
    pattern = np.zeros((period, TERMS))
    pattern[:, terms] = solution.reshape(-1, k)[:period]
    return pattern[np.arange(len(vector) + 1) % period]


def calm_weights(left: Steps, period: int) -> Floats:
    """Return factors (lines - 1, SEGMENTS) that discount ground which swells and falls over about one period.

    Smooth cloud has small steps, which the weights trust, but they add up round the detectors' cycle. ``left`` are the
    steps without the pattern.
    """

    def over(values: Floats, lines: int) -> Floats:
        return np.asarray(cv2.blur(values.astype(float), (1, lines | 1)))

    short, long = max(period // 3, 1), max(_CALM_PERIODS * period, 32)
    weight = over(left.w, short) + 1e-30
    swell = over(left.wd, short) / weight - over(left.wd, 2 * period) / (over(left.w, 2 * period) + 1e-30)
    excess = over(weight * swell**2, long)
    typical = np.quantile(excess[left.w > 0], _CALM_QUANTILE) + 1e-30
    return np.asarray(typical / (typical + excess))


def _min_agreement(term: int, period: int) -> float:
    if period <= _MAX_SHORT_PERIOD:
        return _MIN_SHORT_PERIOD_AGREEMENT
    return _MIN_GAIN_AGREEMENT if term == GAIN else _MIN_DRIFT_AGREEMENT


def pooled_terms(steps: Steps, period: int, candidates: list[int]) -> list[int]:
    """Return the terms worth fitting for each detector: the offset, and the candidates that can be reproduced.

    A candidate is fitted separately to alternate runs of lines, and is kept if the two fits agree.
    """
    run_lines = period * -(-8 // period)  # whole periods, and eight lines at least
    is_even_run = np.arange(len(steps.w)) // run_lines % 2 == 0
    halves = [
        pool(steps.weighted(part * 1.0), period, [OFFSET, *candidates])[:period] for part in (is_even_run, ~is_even_run)
    ]
    terms = [OFFSET]
    for term in candidates:
        first, second = (half[:, term] for half in halves)
        is_faint = term != GAIN and np.std(first + second) < _MIN_DRIFT_SHARE * np.std(
            halves[0][:, OFFSET] + halves[1][:, OFFSET]
        )
        if not is_faint and 2 * first @ second > _min_agreement(term, period) * (first @ first + second @ second):
            terms.append(term)
    return terms
