"""Stripe patterns: what is added to each line, and their estimation from the steps between lines."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Indices, robust_sigma
from satcli.radiometry.lines import SEGMENTS, Steps

OFFSET, GAIN, TERMS = 0, 1, 5
"""A pattern is (lines, TERMS): an offset, a gain about the middle brightness, and three cosines of drift along the line."""

_HALVES = (slice(0, SEGMENTS // 2), slice(SEGMENTS // 2, None))
_ALTERNATES = (slice(0, None, 2), slice(1, None, 2))
_MAX_PERIOD = 128
_MAX_BAND_LINES = 12

# The values below are tuned, except where a comment derives one. Brightness is in spans.
# The correlation of n unrelated pairs scatters by about 1/√n, and real stripes must stand this far above that.
_MIN_AGREEMENT_SIGMAS = 5
# A value further off than this many standard deviations is treated as an outlier, not as noise.
_OUTLIER_SIGMAS = 2.5
# How fast the prior widens for a detector that is such an outlier.
_OUTLIER_VARIANCE_GROWTH = 4
# Keeps very smooth ground from making the steps look exact, which would let errors pile up as shading.
_MIN_NOISE_FACTOR = 0.02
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
# A band's edge stands this many standard deviations above the other steps. The lenient limits serve a forced repair.
_MIN_EDGE_SIGMAS = 6
_MIN_LENIENT_EDGE_SIGMAS = 3
# A floor under that standard deviation, a little below one count in 8 bits, so that flat ground shows no bands.
_MIN_STEP_SIGMA = 3e-3
# A segment shows an edge if its own step is within this fraction of the whole line's.
_MAX_SEGMENT_DEVIATION = 0.5
# The share of segments that must show it, which separates a band from a shore or a road across part of the image.
_MIN_EDGE_COVERAGE = 0.75
_MIN_LENIENT_EDGE_COVERAGE = 0.5
# A band's edges cancel to within this share of the largest, whereas a change of ground does not come back.
_MAX_BAND_IMBALANCE = 0.25


def drift_shapes(places: Indices | Floats, length: int) -> Floats:
    """Return the three cosines of drift, as (3, places), at places along a line of ``length`` pixels."""
    return np.cos(np.pi * np.arange(1, TERMS - 1)[:, None] * (places + 0.5) / length)


_SEGMENT_SHAPES = np.vstack([np.ones(SEGMENTS), np.zeros(SEGMENTS), drift_shapes(np.arange(SEGMENTS), SEGMENTS)])


def restored(steps: Steps, pattern: Floats) -> Steps:
    """Return the steps as they were before a pattern (lines, TERMS) was subtracted from the image."""
    change = np.diff(pattern, axis=0)
    return steps.plus(change @ _SEGMENT_SHAPES, change[:, GAIN, None])


def _normals(steps: Steps, segments: slice = slice(None)) -> tuple[Floats, Floats]:
    """Return each step's normal equations in the five terms: matrices (steps, 5, 5) and vectors (steps, 5)."""
    shapes = _SEGMENT_SHAPES[:, segments]
    matrix = (steps.w[:, segments] @ (shapes[:, None] * shapes).reshape(TERMS**2, -1).T).reshape(-1, TERMS, TERMS)
    matrix[:, GAIN] = matrix[:, :, GAIN] = steps.wb[:, segments] @ shapes.T
    matrix[:, GAIN, GAIN] = steps.wbb[:, segments].sum(axis=1)
    vector = steps.wd[:, segments] @ shapes.T
    vector[:, GAIN] = steps.wbd[:, segments].sum(axis=1)
    return matrix, vector


def _term_alone(steps: Steps, segments: slice, term: int) -> Floats:
    """Return one term of each step, fitted together with the offset."""
    if term == OFFSET:
        return steps.mean(segments)
    m, v = _normals(steps, segments)
    with np.errstate(all="ignore"):
        determinant = m[:, 0, 0] * m[:, term, term] - m[:, 0, term] ** 2
        return np.asarray((m[:, 0, 0] * v[:, term] - m[:, 0, term] * v[:, 0]) / determinant)


@dataclass(frozen=True)
class Evidence:
    """How strongly the image shows stripes in one term of the pattern."""

    agreement: float
    """The robust correlation of two independent estimates of the stripes."""
    sigma: float
    """The stripes' standard deviation."""
    lines: int
    """How many lines were compared."""

    def exceeds(self, level: float) -> bool:
        """Return whether the agreement is above ``level``, and also beyond chance for this many lines."""
        return self.agreement > max(level, _MIN_AGREEMENT_SIGMAS / np.sqrt(self.lines + 1))


def evidence(steps: Steps, term: int) -> Evidence:
    """Measure the stripes in one term, by comparing estimates from two separate parts of each line.

    A detector's error is the same in both, and unrelated to its neighbours'. A road is not.
    """
    with np.errstate(invalid="ignore"):  # A flat line has no finite term.
        first, second = (np.diff(_term_alone(steps, part, term)) for part in (_HALVES if term <= GAIN else _ALTERNATES))
        known = np.isfinite(first + second)
    if known.sum() < 12:
        return Evidence(0.0, 0.0, 0)
    together, apart = (robust_sigma(first[known] + sign * second[known]) ** 2 for sign in (1, -1))
    agreement = (together - apart) / (together + apart + 1e-30)
    # The difference is four times the shared variance, and second differences have six times the stripes' own.
    sigma = np.sqrt(max(together - apart, 0) / 24)
    return Evidence(float(agreement), float(sigma), int(known.sum()))


def _noise_factor(steps: Steps, pattern: Floats) -> float:
    """Estimate how far the ground's own slopes leak into the steps, at the long wavelengths where that matters."""
    left = restored(steps, -pattern)
    (w1, d1), (w2, d2) = ((left.w[:, part].sum(axis=1), np.nan_to_num(left.mean(part))) for part in _HALVES)
    scaled = (d1 - d2) * np.sqrt(w1 * w2 / (w1 + w2 + 1e-30))
    window = np.hanning(12)
    sums = np.convolve(scaled, window / np.linalg.norm(window), "same")[scaled != 0]
    if not sums.size:
        return 1.0
    squares = np.minimum(sums**2, 9 * robust_sigma(sums) ** 2)  # clipped at three standard deviations
    return max(float(np.mean(squares)), _MIN_NOISE_FACTOR)


def integrate(steps: Steps, sigmas: Floats, previous: Floats) -> Floats:
    """Return the most probable pattern (lines, TERMS) for these steps, given each term's standard deviation.

    This is a Wiener filter, so errors do not pile up as shading. A term whose sigma is 0 is left out. ``previous`` is
    the last estimate of the pattern, or zeros.
    """
    from scipy.linalg import solveh_banded

    terms = np.flatnonzero(sigmas > 0)
    matrix, vector = _normals(steps)
    noise = _noise_factor(steps, previous)
    k = len(terms)
    count = len(previous)
    matrix, vector = matrix[:, terms][:, :, terms] / noise, vector[:, terms] / noise
    diagonal = np.pad(matrix, ((1, 0), (0, 0), (0, 0))) + np.pad(matrix, ((0, 1), (0, 0), (0, 0)))
    # Heavy tails: a detector that was far off last time may be further off still.
    excess = np.maximum(previous[:, terms] ** 2 - (_OUTLIER_SIGMAS * sigmas[terms]) ** 2, 0)
    variances = sigmas[terms] ** 2 + excess * _OUTLIER_VARIANCE_GROWTH
    diagonal[:, range(k), range(k)] += 1 / variances
    bands = np.zeros((2 * k, count, k))
    for i in range(k):
        for j in range(k):
            bands[k + i - j, :-1, j] = -matrix[:, i, j]
            if i >= j:
                bands[i - j, :, j] = diagonal[:, i, j]
    pull = np.pad(vector, ((1, 0), (0, 0))) - np.pad(vector, ((0, 1), (0, 0)))
    pattern = np.zeros_like(previous)
    pattern[:, terms] = solveh_banded(bands.reshape(2 * k, -1), pull.ravel(), lower=True).reshape(count, k)
    return pattern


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
    first, second = (_by_phase(*_scores(steps, part), best)[0] for part in _HALVES)
    first, second = first - first.mean(), second - second.mean()
    shared = first @ second / best
    halves_agree = 2 * shared > _MIN_PERIOD_AGREEMENT * (first @ first + second @ second) / best
    is_visible = shared > (_MIN_PERIOD_GRAINS * grain) ** 2
    return best if halves_agree and is_visible else None


def pool(steps: Steps, period: int, terms: list[int]) -> Floats:
    """Return a pattern (lines, TERMS) that repeats every ``period`` lines, with only these terms fitted.

    Each detector's terms come from all its lines together, by iteratively reweighted least squares.
    """
    matrix, vector = _normals(steps)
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
        scale = _OUTLIER_SIGMAS * robust_sigma(misses[weights > 0]) + 1e-30
        trust = 1 / (1 + (misses / scale) ** 2)
    pattern = np.zeros((period, TERMS))
    pattern[:, terms] = solution.reshape(-1, k)[:period]
    return pattern[np.arange(len(vector) + 1) % period]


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
        if 2 * first @ second > _min_agreement(term, period) * (first @ first + second @ second):
            terms.append(term)
    return terms


def _band_edges(steps: Steps, means: Floats, min_step: float, min_coverage: float) -> list[int]:
    """Return the indices of the large steps that run right across the image."""
    edges = []
    for index in np.flatnonzero(np.abs(means) > min_step):
        seen = steps.w[index] > 0
        shares = steps.wd[index, seen] / steps.w[index, seen] / means[index]
        if seen.sum() >= 3 and np.mean(np.abs(shares - 1) < _MAX_SEGMENT_DEVIATION) >= min_coverage:
            edges.append(int(index))
    return edges


def find_bands(steps: Steps, lenient: bool = False) -> list[tuple[int, int, float]]:
    """Return the (first line, width in lines, offset in spans) of each bright or dark band, in order.

    A band is a sharp step right across the image that is undone a few lines later. ``lenient`` accepts fainter ones.
    """
    means = steps.mean()
    if (known := np.isfinite(means)).sum() < 8:
        return []
    sigma = max(robust_sigma(means[known]), _MIN_STEP_SIGMA)
    min_step = (_MIN_LENIENT_EDGE_SIGMAS if lenient else _MIN_EDGE_SIGMAS) * sigma
    means = np.nan_to_num(means)
    edges = _band_edges(steps, means, min_step, _MIN_LENIENT_EDGE_COVERAGE if lenient else _MIN_EDGE_COVERAGE)
    bands = []
    taken: set[int] = set()
    for start in edges:
        for end in (e for e in edges if start < e <= start + _MAX_BAND_LINES and start not in taken):
            # Between the two edges the level may change, as where two bands overlap.
            inner = [e for e in edges if start <= e <= end]
            imbalance = means[inner].sum()
            if abs(imbalance) < _MAX_BAND_IMBALANCE * np.abs(means[inner]).max():
                variances = 1 / steps.w[inner].sum(axis=1)
                levels = np.cumsum(means[inner] - imbalance * variances / variances.sum())
                bands += [(a + 1, b - a, float(level)) for a, b, level in zip(inner, inner[1:], levels, strict=False)]
                taken.update(inner)
    for edge in (e for e in edges if e not in taken):  # a white band on the border has only one edge
        if edge < _MAX_BAND_LINES / 2 and means[edge] < -2 * min_step:
            bands.append((0, edge + 1, -float(means[edge])))
        elif len(means) - edge <= _MAX_BAND_LINES / 2 and means[edge] > 2 * min_step:
            bands.append((edge + 1, len(means) - edge, float(means[edge])))
    return sorted(bands)
