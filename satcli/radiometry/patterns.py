"""Stripe patterns: what is added to each line, and their estimation from the steps between lines."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Indices, robust_sigma
from satcli.radiometry.lines import SEGMENTS, Steps

OFFSET, GAIN, TERMS = 0, 1, 5
"""A pattern is (lines, TERMS): an offset, a gain about the middle brightness, and three cosines of drift along the line."""

HALVES = (slice(0, SEGMENTS // 2), slice(SEGMENTS // 2, None))
_ALTERNATES = (slice(0, None, 2), slice(1, None, 2))

# The values below are tuned, except where a comment derives one. Brightness is in spans.
# The correlation of n unrelated pairs scatters by about 1/√n, and real stripes must stand this far above that.
_MIN_AGREEMENT_SIGMAS = 5
# A value further off than this many standard deviations is treated as an outlier, not as noise.
OUTLIER_SIGMAS = 2.5
# How fast the prior widens for a detector that is such an outlier.
_OUTLIER_VARIANCE_GROWTH = 4
# Keeps very smooth ground from making the steps look exact, which would let errors pile up as shading.
_MIN_NOISE_FACTOR = 0.02
_MAX_PLAIN_LINES = 30_000


def drift_shapes(places: Indices | Floats, length: int) -> Floats:
    """Return the three cosines of drift, as (3, places), at places along a line of ``length`` pixels."""
    return np.cos(np.pi * np.arange(1, TERMS - 1)[:, None] * (places + 0.5) / length)


_SEGMENT_SHAPES = np.vstack([np.ones(SEGMENTS), np.zeros(SEGMENTS), drift_shapes(np.arange(SEGMENTS), SEGMENTS)])


def restored(steps: Steps, pattern: Floats) -> Steps:
    """Return the steps as they were before a pattern (lines, TERMS) was subtracted from the image."""
    change = np.diff(pattern, axis=0)
    return steps.plus(change @ _SEGMENT_SHAPES, change[:, GAIN, None])


def normals(steps: Steps, segments: slice = slice(None)) -> tuple[Floats, Floats]:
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
    m, v = normals(steps, segments)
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


def _shared(first: Floats, second: Floats) -> tuple[float, float, int]:
    """Return the robust correlation of two estimates, the variance that they share, and their number."""
    with np.errstate(invalid="ignore"):  # A flat line has no finite term.
        known = np.isfinite(first + second)
    if known.sum() < 12:
        return 0.0, 0.0, 0
    together, apart = (robust_sigma(first[known] + sign * second[known]) ** 2 for sign in (1, -1))
    return float((together - apart) / (together + apart + 1e-30)), float(max(together - apart, 0) / 4), int(known.sum())


def _compared(first: Floats, second: Floats) -> Evidence:
    with np.errstate(invalid="ignore"):
        agreement, variance, lines = _shared(np.diff(first), np.diff(second))
    # Second differences have six times the variance of independent stripes.
    return Evidence(agreement, (variance / 6) ** 0.5, lines)


def evidence(steps: Steps, term: int) -> Evidence:
    """Measure the stripes in one term, by comparing estimates from two separate parts of each line.

    A detector's error is the same in both, and unrelated to its neighbours'. A road is not.
    """
    return _compared(*(_term_alone(steps, part, term) for part in (HALVES if term <= GAIN else _ALTERNATES)))


def evidence_where_flat(steps: Steps, term: int = OFFSET) -> Evidence:
    """Measure the same from the two halves of each line's flat ground, wherever that lies. The steps must be centred."""
    return _compared(*(_term_alone(half, slice(None), term) for half in steps.balanced_halves()))


def evidence_by_width(steps: Steps, width: int) -> Evidence:
    """Measure offsets after averaging so many lines. The sigma is that of independent lines which would give as much.

    Resampling smooths stripes, so that single lines understate them.
    """
    kernel = np.convolve(np.convolve(np.ones(width), np.ones(width)), np.r_[1, np.zeros(width - 1), -1]) / width**0.5
    agreement, variance, lines = _shared(
        *(np.convolve(half.mean(), kernel, "same") for half in steps.balanced_halves())
    )
    return Evidence(agreement, (variance / 6) ** 0.5, lines // width)


def _noise_factor(steps: Steps, pattern: Floats) -> float:
    """Estimate how far the ground's own slopes leak into the steps, at the long wavelengths where that matters."""
    left = restored(steps, -pattern)
    (w1, d1), (w2, d2) = ((left.w[:, part].sum(axis=1), np.nan_to_num(left.mean(part))) for part in HALVES)
    scaled = (d1 - d2) * np.sqrt(w1 * w2 / (w1 + w2 + 1e-30))
    window = np.hanning(12)
    sums = np.convolve(scaled, window / np.linalg.norm(window), "same")[scaled != 0]
    if not sums.size:
        return 1.0
    squares = np.minimum(sums**2, 9 * robust_sigma(sums) ** 2)  # clipped at three standard deviations
    return max(float(np.mean(squares)), _MIN_NOISE_FACTOR)


def _solve_banded(bands: Floats, pull: Floats) -> Floats:
    """Solve a symmetric system, given by its lower bands. For offsets alone, loading SciPy would take longer than this."""
    if len(bands) > 2 or len(pull) > _MAX_PLAIN_LINES:
        from scipy.linalg import solveh_banded

        return np.asarray(solveh_banded(bands, pull, lower=True))
    (diagonal, beside), x = bands.tolist(), pull.tolist()
    for k in range(1, len(x)):
        factor = beside[k - 1] / diagonal[k - 1]
        diagonal[k] -= factor * beside[k - 1]
        x[k] -= factor * x[k - 1]
    x[-1] /= diagonal[-1]
    for k in range(len(x) - 2, -1, -1):
        x[k] = (x[k] - beside[k] * x[k + 1]) / diagonal[k]
    return np.array(x)


def integrate(steps: Steps, sigmas: Floats, previous: Floats) -> Floats:
    """Return the most probable pattern (lines, TERMS) for these steps, given each term's standard deviation.

    This is a Wiener filter, so errors do not pile up as shading. A term whose sigma is 0 is left out. ``previous`` is
    the last estimate of the pattern, or zeros.
    """
    terms = np.flatnonzero(sigmas > 0)
    matrix, vector = normals(steps)
    noise = _noise_factor(steps, previous)
    k = len(terms)
    count = len(previous)
    matrix, vector = matrix[:, terms][:, :, terms] / noise, vector[:, terms] / noise
    diagonal = np.pad(matrix, ((1, 0), (0, 0), (0, 0))) + np.pad(matrix, ((0, 1), (0, 0), (0, 0)))
    # Heavy tails: a detector that was far off last time may be further off still.
    excess = np.maximum(previous[:, terms] ** 2 - (OUTLIER_SIGMAS * sigmas[terms]) ** 2, 0)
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
    pattern[:, terms] = _solve_banded(bands.reshape(2 * k, -1), pull.ravel()).reshape(count, k)
    return pattern
