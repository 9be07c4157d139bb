"""Gains and offsets that make overlapping scenes agree, fitted over all their overlaps together."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Mask, Window, rms, robust_sigma
from satcli.estimation.solver import equilibrated_inverse
from satcli.io.rasters.raster import Raster
from satcli.runtime import ordered_map

# Means over blocks are compared, so that neither sharpness nor a pixel or two of misregistration counts.
_BLOCK_PX = 8
_WINDOWS_PER_PAIR = 24
# Where many scenes overlap, each is compared with this many of the next, which still joins them all.
_NEIGHBOURS = 3
_MIN_BLOCKS = 8
# A few glints hardly move a mean, and without their blocks the fit would miss the bright end.
_MAX_SATURATED_SHARE = 0.25
# An end of the range clips if it holds this share of the values, and this many times as many as the next level.
_MIN_PILE_SHARE, _MIN_PILE = 0.002, 4
_SAMPLED_VALUES, _MIN_LEVELS = 100_000, 16
_OUTLIER_SIGMAS = 3.5
_TRIED_LINES, _JUDGED_BLOCKS, _REWEIGHTINGS = 100, 400, 6
# Below this correlation an overlap's contrast says nothing of gain. If it has as little as water, its level still does.
_MIN_CORRELATION, _FLAT_CONTRAST = 0.7, 0.05
_LEVEL_ONLY_WEIGHT = 1e-3

Pair = tuple[int, int]


@dataclass(frozen=True)
class Balance:
    """balanced = gain × value + offset, each as (scenes, bands)."""

    gains: Floats
    offsets: Floats
    groups: list[list[int]]
    """Scenes that overlaps join, in the band where they are least joined. The first of each keeps its values."""
    difference_before: float | None
    """The RMS difference between two scenes' unchanged blocks in their overlap, over their mean."""
    difference_after: float | None


def _means(planes: Floats) -> Floats:
    bands, rows, cols = np.array(planes.shape) // (1, _BLOCK_PX, _BLOCK_PX)
    whole = planes[:, : rows * _BLOCK_PX, : cols * _BLOCK_PX].reshape(bands, rows, _BLOCK_PX, cols * _BLOCK_PX)
    sums = whole.sum(axis=2).reshape(bands, rows * cols, _BLOCK_PX).sum(axis=2)
    return np.asarray(sums / _BLOCK_PX**2)


def _piles_up(values: Floats, end: float) -> bool:
    """Whether far more values lie on one end of their range than just inside it."""
    apart = np.abs(values - end)
    at_end, others = int((apart == 0).sum()), apart[apart > 0]
    return at_end > _MIN_PILE_SHARE * len(values) and at_end > _MIN_PILE * np.unique(others, return_counts=True)[1][0]


def unclipped_range(raster: Raster, band: int) -> tuple[float, float]:
    """Return the values between which a band is not clipped. A sensor often saturates far below its data type's limit."""
    values, dtype = raster.sample(band, _SAMPLED_VALUES), raster.info.dtype
    low, high = -np.inf, np.inf if dtype.kind == "f" else np.iinfo(dtype).max - 0.5
    if len(np.unique(values)) > _MIN_LEVELS:
        margin = 1e-4 * np.ptp(values)
        low = values.min() + margin if _piles_up(values, values.min()) else low
        high = values.max() - margin if _piles_up(values, values.max()) else high
    return float(low), float(high)


def block_means(planes: Floats, ranges: Floats) -> Floats:
    """Return the means (bands, blocks) of planes (bands, rows, cols), given each one's ``unclipped_range``.

    A block with any gap is NaN, and so is one of which much is clipped.
    """
    low, high = ranges.T[:, :, None, None]
    is_clipped = _means(((planes < low) | (planes > high)).astype(np.float32)) > _MAX_SATURATED_SHARE
    return np.where(is_clipped, np.nan, _means(planes))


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
    """Which blocks (2, n) follow the rising line that most do, by least median of squares. Cloud and changed fields do not."""
    rng = np.random.default_rng(0)
    some = values[:, rng.permutation(values.shape[1])[:_JUDGED_BLOCKS]].astype(float)
    start, end = some[:, rng.integers(some.shape[1], size=(2, _TRIED_LINES))].transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        # The first is level in both scenes' own units, for an overlap that has no contrast.
        slopes = np.append(1.0, (end[1] - start[1]) / (end[0] - start[0]))
        misses = some[1] - slopes[:, None] * some[0]
        # Over the root of the slope, so that the two scenes count alike and a gain on either changes nothing.
        best = int(np.nanargmin(np.where(slopes > 0, robust_sigma(misses, axis=1) / np.sqrt(slopes), np.nan)))
    slope, kept = slopes[best], np.ones(values.shape[1], bool)
    # The line that chance found is only near, and which blocks it keeps would show in the level.
    for _ in range(_REWEIGHTINGS):
        apart = values[1] - slope * values[0]
        kept = np.abs(apart - np.median(apart)) <= _OUTLIER_SIGMAS * robust_sigma(apart) + 1e-3 * np.abs(values[1])
        (first, shared), (_, second) = np.cov(values[:, kept])
        if not shared > _MIN_CORRELATION * np.sqrt(first * second):
            break
        slope = np.sqrt(second / first)
    return kept


def _solved(pairs: Sequence[Pair], differences: Floats, weights: Floats, count: int) -> Floats:
    """The values whose differences, second less first, best fit these. Each group's first scene is held at 0.

    An overlap that the loops of the others contradict loses its weight.
    """
    free = sorted(scene for group in _groups(pairs, count) for scene in group[1:])
    values, (first, second), trust = np.zeros(count), np.reshape(pairs, (-1, 2)).T.astype(int), np.array(weights)
    for _ in range(_REWEIGHTINGS if len(pairs) > len(free) else 1):
        normal = np.zeros((count, count))
        np.add.at(normal, (first, second), -trust)
        normal += normal.T
        normal -= np.diag(normal.sum(axis=1))
        pull = np.bincount(second, trust * differences, count) - np.bincount(first, trust * differences, count)
        values[free] = equilibrated_inverse(normal[np.ix_(free, free)]) @ pull[free]
        misses = np.abs(values[second] - values[first] - differences)
        # Overlaps that close no loop fit exactly, and say nothing of the usual miss.
        if (in_loops := misses[misses > 1e-9 * np.abs(differences)]).size:
            trust = weights / (1 + (misses / (_OUTLIER_SIGMAS * np.median(in_loops))) ** 2)
    return values


def _groups(pairs: Sequence[Pair], count: int) -> list[list[int]]:
    leader = np.arange(count)
    for pair in pairs:
        leader[leader == leader[list(pair)].max()] = leader[list(pair)].min()
    return [np.flatnonzero(leader == first).tolist() for first in np.unique(leader)]


@dataclass(frozen=True)
class _Overlap:
    """What two scenes' unchanged blocks show in one band."""

    pair: Pair
    count: int
    means: Floats
    covariance: Floats

    @staticmethod
    def of(pair: Pair, values: Floats) -> "_Overlap | None":
        """None if the overlap is too small, or if the two show different things in it."""
        values = values[:, np.isfinite(values).all(axis=0)].astype(float)
        if values.shape[1] < _MIN_BLOCKS:
            return None
        values = values[:, _unchanged(values)]
        found = _Overlap(pair, values.shape[1], values.mean(axis=1), np.cov(values, bias=True))
        is_flat = (np.diag(found.covariance) <= (_FLAT_CONTRAST * found.means) ** 2).all()
        return found if is_flat or found.correlation >= _MIN_CORRELATION else None

    @property
    def correlation(self) -> float:
        return float(self.covariance[0, 1] / (np.sqrt(np.diag(self.covariance).prod()) or np.inf))

    def log_gain(self) -> tuple[float, float]:
        """The second scene's over the first's, and its weight."""
        if self.correlation >= _MIN_CORRELATION:
            return np.log(self.covariance[0, 0] / self.covariance[1, 1]) / 2, self.count / (1.01 - self.correlation**2)
        return np.log(self.means[0] / self.means[1]) if self.means.prod() > 0 else 0.0, self.count * _LEVEL_ONLY_WEIGHT

    def difference(self, gains: Floats, offsets: Floats) -> float:
        """The RMS difference between the two scenes' blocks under that balance, over their mean."""
        means, signed = gains[list(self.pair)] * self.means + offsets[list(self.pair)], gains[list(self.pair)] * [-1, 1]
        square = max(signed @ self.covariance @ signed, 0) + (means[1] - means[0]) ** 2
        return float(np.sqrt(square) / (np.abs(means).mean() or 1))


def _fit_band(overlaps: Sequence[_Overlap], count: int) -> tuple[Floats, Floats]:
    """Gains come from the ratios of contrast, in logarithms, which cannot shrink a chain of scenes towards grey."""
    pairs, (ratios, weights) = (
        [each.pair for each in overlaps],
        np.reshape([each.log_gain() for each in overlaps], (-1, 2)).T,
    )
    gains = np.exp(_solved(pairs, ratios, weights, count))
    steps = np.array([gains[list(each.pair)] * each.means @ [1, -1] for each in overlaps])
    return gains, _solved(pairs, steps, np.array([float(each.count) for each in overlaps]), count)


def fit_balance(
    count: int, bands: int, touching: Mapping[Window, Sequence[int]], means: Callable[[int, Window], Floats | None]
) -> Balance:
    """Return the balance of that many scenes. ``touching`` lists those that may cover each window of the grid.

    ``means`` gives the ``block_means`` of a scene in a window, or None if it is not there.
    """
    overlaps = _overlaps(touching, means)
    gains, offsets = np.ones((count, bands)), np.zeros((count, bands))
    before, after, groups = [], [], [list(range(count))]
    for band in range(bands):
        usable = [found for pair, values in overlaps.items() if (found := _Overlap.of(pair, values[:, band]))]
        gains[:, band], offsets[:, band] = _fit_band(usable, count)
        before += [each.difference(np.ones(count), np.zeros(count)) for each in usable]
        after += [each.difference(gains[:, band], offsets[:, band]) for each in usable]
        groups = max(groups, _groups([each.pair for each in usable], count), key=len)
    return Balance(gains, offsets, groups, *(rms(each) if each else None for each in (before, after)))
