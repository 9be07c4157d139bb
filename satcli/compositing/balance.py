"""Gains and offsets that make overlapping scenes agree, fitted over all their overlaps together."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Mask, Window, rms, robust_sigma
from satcli.estimation.solver import equilibrated_inverse
from satcli.runtime import ordered_map

# Means over blocks are compared, so that neither sharpness nor a pixel or two of misregistration counts.
_BLOCK_PX = 8
_WINDOWS_PER_PAIR = 24
# Where many scenes overlap, each is compared with this many of the next, which still joins them all.
_NEIGHBOURS = 3
_MIN_BLOCKS = 8
_OUTLIER_SIGMAS = 3.5
# Below this correlation an overlap's contrast says nothing of gain, as over water, and only its level is used.
_MIN_CORRELATION = 0.6
_LEVEL_ONLY_WEIGHT = 1e-3

Pair = tuple[int, int]


@dataclass(frozen=True)
class Balance:
    """balanced = gain × value + offset, each as (scenes, bands)."""

    gains: Floats
    offsets: Floats
    groups: list[list[int]]
    """Scenes that overlaps join. The first of each keeps its values."""
    difference_before: float | None
    """The RMS difference between the mean values of two scenes in their overlap, over that mean."""
    difference_after: float | None


def block_means(planes: Floats) -> Floats:
    """Return the means (bands, blocks) of planes (bands, rows, cols); NaN for a block with any gap."""
    bands, rows, cols = np.array(planes.shape) // (1, _BLOCK_PX, _BLOCK_PX)
    whole = planes[:, : rows * _BLOCK_PX, : cols * _BLOCK_PX].reshape(bands, rows, _BLOCK_PX, cols * _BLOCK_PX)
    sums = whole.sum(axis=2).reshape(bands, rows * cols, _BLOCK_PX).sum(axis=2)
    return np.asarray(sums / _BLOCK_PX**2)


def _pairs(scenes: Sequence[int]) -> list[Pair]:
    return [(first, second) for k, first in enumerate(scenes) for second in scenes[k + 1 : k + 1 + _NEIGHBOURS]]


def _overlaps(
    touching: Mapping[Window, Sequence[int]], means: Callable[[int, Window], Floats | None]
) -> dict[Pair, Floats]:
    """Each pair's block means (2, bands, blocks), from windows that are spread over its overlap."""
    waiting = [window for window, scenes in touching.items() if len(scenes) > 1]
    waiting = [waiting[index] for index in np.random.default_rng(0).permutation(len(waiting))]
    found: dict[Pair, list[Floats]] = defaultdict(list)

    def measure(window: Window) -> dict[int, Floats]:
        return {scene: blocks for scene in touching[window] if (blocks := means(scene, window)) is not None}

    # A window may prove empty, so more are taken for a pair until it has enough, or has none left.
    while waiting:
        planned, chosen, later = Counter({pair: len(parts) for pair, parts in found.items()}), [], []
        for window in waiting:
            pairs = _pairs(touching[window])
            if any(planned[pair] < _WINDOWS_PER_PAIR for pair in pairs):
                planned.update(pairs)
                chosen.append(window)
            else:
                later.append(window)
        for blocks in ordered_map(measure, chosen, "balance"):
            for pair in _pairs(list(blocks)):
                both = np.stack([blocks[scene] for scene in pair])
                if (shared := np.isfinite(both).all(axis=0).any(axis=0)).any():
                    found[pair].append(both[:, :, shared])
        waiting = later if chosen else []
    return {pair: np.concatenate(parts, axis=2) for pair, parts in found.items()}


def _unchanged(values: Floats) -> Mask:
    """Which blocks (2, n) follow the line that most do. Cloud and changed fields do not."""
    middles, spreads = np.array(np.median(values, axis=1), float), robust_sigma(values, axis=1)
    kept = np.ones(values.shape[1], bool)
    for _ in range(5):
        misses = (values[1] - middles[1]) / (spreads[1] + 1e-30) - (values[0] - middles[0]) / (spreads[0] + 1e-30)
        kept = np.abs(misses - np.median(misses[kept])) <= _OUTLIER_SIGMAS * robust_sigma(misses[kept]) + 1e-3
        middles, spreads = values[:, kept].mean(axis=1), values[:, kept].std(axis=1)
    return kept


def _solved(pairs: Sequence[Pair], differences: Sequence[float], weights: Sequence[float], count: int) -> Floats:
    """The values whose differences, second less first, best fit these. Each group's first scene is held at 0."""
    normal, pull = np.zeros((count, count)), np.zeros(count)
    for pair, difference, weight in zip(pairs, differences, weights, strict=True):
        normal[np.ix_(pair, pair)] += weight * np.array([[1, -1], [-1, 1]])
        pull[list(pair)] += weight * difference * np.array([-1, 1])
    free = sorted(scene for group in _groups(pairs, count) for scene in group[1:])
    values = np.zeros(count)
    values[free] = equilibrated_inverse(normal[np.ix_(free, free)]) @ pull[free]
    return values


def _groups(pairs: Sequence[Pair], count: int) -> list[list[int]]:
    leader = np.arange(count)
    for pair in pairs:
        leader[leader == leader[list(pair)].max()] = leader[list(pair)].min()
    return [np.flatnonzero(leader == first).tolist() for first in np.unique(leader)]


def _fit_band(overlaps: Mapping[Pair, Floats], count: int) -> tuple[Floats, Floats, list[tuple[Pair, Floats]]]:
    """Gains come from the ratios of contrast, in logarithms, which cannot shrink a chain of scenes towards grey."""
    levels, ratios, weights, sizes = [], [], [], []
    for pair, values in overlaps.items():
        values = values[:, np.isfinite(values).all(axis=0)]
        if values.shape[1] < _MIN_BLOCKS:
            continue
        values = values[:, _unchanged(values)].astype(float)
        means, spreads = values.mean(axis=1), values.std(axis=1)
        correlation = np.corrcoef(values)[0, 1] if spreads.all() else 0.0
        if correlation >= _MIN_CORRELATION:
            ratio, weight = spreads[0] / spreads[1], 1 / (1.01 - correlation**2)
        else:
            ratio, weight = means[0] / means[1] if (means > spreads).all() else 1.0, _LEVEL_ONLY_WEIGHT
        levels.append((pair, means))
        ratios.append(float(np.log(ratio)))
        weights.append(weight * values.shape[1])
        sizes.append(float(values.shape[1]))
    pairs = [pair for pair, _ in levels]
    gains = np.exp(_solved(pairs, ratios, weights, count))
    steps = [float(gains[first] * means[0] - gains[second] * means[1]) for (first, second), means in levels]
    return gains, _solved(pairs, steps, sizes, count), levels


def fit_balance(
    count: int, bands: int, touching: Mapping[Window, Sequence[int]], means: Callable[[int, Window], Floats | None]
) -> Balance:
    """Return the balance of that many scenes. ``touching`` lists those that may cover each window of the grid.

    ``means`` gives the ``block_means`` of a scene in a window, or None if it is not there.
    """
    overlaps = _overlaps(touching, means)
    gains, offsets = np.ones((count, bands)), np.zeros((count, bands))
    before, after, joined = [], [], set()
    for band in range(bands):
        gains[:, band], offsets[:, band], levels = _fit_band({pair: v[:, band] for pair, v in overlaps.items()}, count)
        for pair, own in levels:
            balanced = gains[pair, band] * own + offsets[pair, band]
            before.append(np.diff(own)[0] / (np.abs(own).mean() or 1))
            after.append(np.diff(balanced)[0] / (np.abs(balanced).mean() or 1))
            joined.add(pair)
    differences = [rms(each) if each else None for each in (before, after)]
    return Balance(gains, offsets, _groups(sorted(joined), count), *differences)
