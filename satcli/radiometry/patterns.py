"""Stripe patterns: what is added to each line, and their estimation from the steps between lines."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Indices, robust_sigma
from satcli.radiometry.lines import SEGMENTS, Steps

OFFSET, GAIN, TERMS = 0, 1, 5
"""A pattern is (lines, TERMS): an offset, a gain about the middle brightness, and three cosines of drift along the line."""

_HALVES = (slice(0, SEGMENTS // 2), slice(SEGMENTS // 2, None))
_ALTERNATES = (slice(0, None, 2), slice(1, None, 2))
_MAX_PERIOD, _MAX_BAND_LINES = 128, 12


def drift_shapes(places: Indices | Floats, length: int) -> Floats:
    return np.cos(np.pi * np.arange(1, TERMS - 1)[:, None] * (places + 0.5) / length)


_SEGMENT_SHAPES = np.vstack([np.ones(SEGMENTS), np.zeros(SEGMENTS), drift_shapes(np.arange(SEGMENTS), SEGMENTS)])


def restored(steps: Steps, pattern: Floats) -> Steps:
    """The steps as they were before the pattern was taken out."""
    change = np.diff(pattern, axis=0)
    return steps.plus(change @ _SEGMENT_SHAPES, change[:, GAIN, None])


def _normals(steps: Steps, segments: slice = slice(None)) -> tuple[Floats, Floats]:
    """Each step's normal equations in the five terms."""
    shapes = _SEGMENT_SHAPES[:, segments]
    matrix = (steps.w[:, segments] @ (shapes[:, None] * shapes).reshape(TERMS**2, -1).T).reshape(-1, TERMS, TERMS)
    matrix[:, GAIN] = matrix[:, :, GAIN] = steps.wb[:, segments] @ shapes.T
    matrix[:, GAIN, GAIN] = steps.wbb[:, segments].sum(axis=1)
    vector = steps.wd[:, segments] @ shapes.T
    vector[:, GAIN] = steps.wbd[:, segments].sum(axis=1)
    return matrix, vector


def _term_alone(steps: Steps, segments: slice, term: int) -> Floats:
    """One term of each step, fitted together with the offset."""
    if term == OFFSET:
        return steps.mean(segments)
    m, v = _normals(steps, segments)
    with np.errstate(all="ignore"):
        return np.asarray(
            (m[:, 0, 0] * v[:, term] - m[:, 0, term] * v[:, 0]) / (m[:, 0, 0] * m[:, term, term] - m[:, 0, term] ** 2)
        )


@dataclass(frozen=True)
class Evidence:
    agreement: float
    """The robust correlation of two independent estimates of the stripes."""
    sigma: float
    lines: int

    def exceeds(self, level: float) -> bool:
        return self.agreement > max(level, 5 / np.sqrt(self.lines + 1))


def evidence(steps: Steps, term: int) -> Evidence:
    """A detector's error is the same in both halves of the image, and unrelated to its neighbours'. A road is not."""
    with np.errstate(invalid="ignore"):  # A flat line has no finite term.
        first, second = (np.diff(_term_alone(steps, part, term)) for part in (_HALVES if term <= GAIN else _ALTERNATES))
        known = np.isfinite(first + second)
    if known.sum() < 12:
        return Evidence(0.0, 0.0, 0)
    together, apart = (robust_sigma(first[known] + sign * second[known]) ** 2 for sign in (1, -1))
    # Second differences of unrelated errors have six times their variance.
    return Evidence(
        float((together - apart) / (together + apart + 1e-30)),
        float(np.sqrt(max(together - apart, 0) / 24)),
        int(known.sum()),
    )


def _noise_factor(steps: Steps, pattern: Floats) -> float:
    """How far the ground's own slopes leak into the steps, at the long wavelengths where that matters."""
    left = restored(steps, -pattern)
    (w1, d1), (w2, d2) = ((left.w[:, part].sum(axis=1), np.nan_to_num(left.mean(part))) for part in _HALVES)
    scaled = (d1 - d2) * np.sqrt(w1 * w2 / (w1 + w2 + 1e-30))
    sums = np.convolve(scaled, np.hanning(12) / np.linalg.norm(np.hanning(12)), "same")[scaled != 0]
    return max(float(np.mean(np.minimum(sums**2, 9 * robust_sigma(sums) ** 2))), 0.02) if sums.size else 1.0


def integrate(steps: Steps, sigmas: Floats, previous: Floats) -> Floats:
    """The likeliest pattern, given its terms' standard deviations: a Wiener filter, so errors do not pile up as shading."""
    from scipy.linalg import solveh_banded

    terms = np.flatnonzero(sigmas > 0)
    matrix, vector = _normals(steps)
    noise, k, count = _noise_factor(steps, previous), len(terms), len(previous)
    matrix, vector = matrix[:, terms][:, :, terms] / noise, vector[:, terms] / noise
    diagonal = np.pad(matrix, ((1, 0), (0, 0), (0, 0))) + np.pad(matrix, ((0, 1), (0, 0), (0, 0)))
    # Heavy tails: a detector that was far off last time may be further off still.
    variances = sigmas[terms] ** 2 + np.maximum(previous[:, terms] ** 2 - (2.5 * sigmas[terms]) ** 2, 0) * 4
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
    """Each step, held back from the extremes, and its weight."""
    means, weights = steps.mean(segments), steps.w[:, segments].sum(axis=1)
    known = np.isfinite(means)
    if not known.any():
        return np.zeros(len(means)), np.zeros(len(means))
    limit = 2.5 * np.quantile(np.abs(means[known]), 0.85) + 1e-12
    return np.clip(np.nan_to_num(means), -limit, limit), np.sqrt(np.minimum(weights / np.median(weights[known]), 4))


def _by_phase(values: Floats, weights: Floats, period: int) -> tuple[Floats, Floats]:
    phase = np.arange(len(values)) % period
    totals = np.bincount(phase, weights, period) + 1e-30
    return np.bincount(phase, weights * values, period) / totals, totals


def find_period(steps: Steps, grain: float) -> int | None:
    """By the Bayesian information criterion, and only if both halves of the image show the same pattern."""
    values, weights = (part[:20_000] for part in _scores(steps))
    count = int(np.count_nonzero(weights))
    values = values - np.average(values, weights=weights + 1e-30)
    total, best, best_gain = weights @ values**2, None, 20.0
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
    return (
        best if 2 * shared > 0.6 * (first @ first + second @ second) / best and shared > (0.25 * grain) ** 2 else None
    )


def pool(steps: Steps, period: int, terms: list[int]) -> Floats:
    """One row of the pattern for each detector, from all its lines together, repeated down the image."""
    matrix, vector = _normals(steps)
    matrix, vector, k = matrix[:, terms][:, :, terms], vector[:, terms], len(terms)
    phase, trust = np.arange(len(vector)) % period, np.ones(len(vector))
    # Each detector less the one before it, round the cycle; and a slope of the ground, common to all.
    design = np.kron(
        np.column_stack([np.roll(np.eye(period), 1, axis=1) - np.eye(period), np.ones(period)]), np.eye(k)
    ).reshape(period, k, -1)
    for _ in range(3):
        matrices, vectors = np.zeros((period, k, k)), np.zeros((period, k))
        np.add.at(matrices, phase, trust[:, None, None] * matrix)
        np.add.at(vectors, phase, trust[:, None] * vector)
        normal = design.reshape(period * k, -1).T @ (matrices @ design).reshape(period * k, -1)
        solution = np.linalg.solve(
            normal + (1 + 1e-10 * normal.max()) * np.eye(len(normal)), np.einsum("pki,pk->i", design, vectors)
        )
        misses = (vector[:, 0] - (matrix[:, 0] * (design @ solution)[phase]).sum(axis=1)) / np.sqrt(
            matrix[:, 0, 0] + 1e-30
        )
        trust = 1 / (1 + (misses / (2.5 * robust_sigma(misses[matrix[:, 0, 0] > 0]) + 1e-30)) ** 2)
    pattern = np.zeros((period, TERMS))
    pattern[:, terms] = solution.reshape(-1, k)[:period]
    return pattern[np.arange(len(vector) + 1) % period]


def pooled_terms(steps: Steps, period: int, candidates: list[int]) -> list[int]:
    """The offset, and each further term on which alternate runs of lines agree."""
    cut, terms = np.arange(len(steps.w)) // (period * -(-8 // period)) % 2 == 0, [OFFSET]
    halves = [pool(steps.weighted(part * 1.0), period, [OFFSET, *candidates])[:period] for part in (cut, ~cut)]
    for term in candidates:
        first, second = (half[:, term] for half in halves)
        if 2 * first @ second > (0.97 if period <= 4 else 0.15 if term == GAIN else 0.7) * (
            first @ first + second @ second
        ):
            terms.append(term)
    return terms


def find_bands(steps: Steps, lenient: bool = False) -> list[tuple[int, int, float]]:
    """(first line, width, offset) of bands: a sharp step right across the image, undone a few lines later."""
    means = steps.mean()
    if (known := np.isfinite(means)).sum() < 8:
        return []
    means, least = np.nan_to_num(means), (3 if lenient else 6) * max(robust_sigma(means[known]), 3e-3)
    edges = []
    for index in np.flatnonzero(np.abs(means) > least):
        seen = steps.w[index] > 0
        shares = steps.wd[index, seen] / steps.w[index, seen] / means[index]
        if seen.sum() >= 3 and np.mean(np.abs(shares - 1) < 0.5) >= (0.5 if lenient else 0.75):
            edges.append(int(index))
    bands, taken = [], set[int]()
    for start in edges:
        for end in (e for e in edges if start < e <= start + _MAX_BAND_LINES and start not in taken):
            # Between the two edges the level may change, as where two bands overlap.
            inner = [e for e in edges if start <= e <= end]
            if abs(means[inner].sum()) < 0.25 * np.abs(means[inner]).max():
                weights = 1 / steps.w[inner].sum(axis=1)
                levels = np.cumsum(means[inner] - means[inner].sum() * weights / weights.sum())
                bands += [(a + 1, b - a, float(level)) for a, b, level in zip(inner, inner[1:], levels, strict=False)]
                taken.update(inner)
    for edge in (e for e in edges if e not in taken):  # a white band on the border has only one edge
        if edge < _MAX_BAND_LINES / 2 and means[edge] < -2 * least:
            bands.append((0, edge + 1, -float(means[edge])))
        elif len(means) - edge <= _MAX_BAND_LINES / 2 and means[edge] > 2 * least:
            bands.append((edge + 1, len(means) - edge, float(means[edge])))
    return sorted(bands)
