"""Bright or dark bands a few lines wide."""

from collections.abc import Callable

import numpy as np

from satcli.arrays import Floats, robust_sigma
from satcli.radiometry.lines import Steps, median_of_known

_MAX_BAND_LINES = 12

# The values below are tuned. Brightness is in spans.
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
# A line shorter than this share of the long ones, as at a footprint's corner, cannot show a band.
_MIN_LENGTH_SHARE = 0.5
# The ground runs on through a band, so the step at its edge scatters little more than others. In a map, hardly more.
_MAX_SCATTER = {False: 2.5, True: 1.5}
_NEARBY_LINES = 6


def _band_edges(steps: Steps, means: Floats, min_step: float, min_coverage: float) -> list[int]:
    """Return the indices of the large steps that run right across the image."""
    edges, least = [], max(3, _MIN_LENGTH_SHARE * np.quantile(np.count_nonzero(steps.w, axis=1), 0.9))
    for index in np.flatnonzero(np.abs(means) > min_step):
        seen = steps.w[index] > 0
        shares = steps.wd[index, seen] / steps.w[index, seen] / means[index]
        if seen.sum() >= least and np.mean(np.abs(shares - 1) < _MAX_SEGMENT_DEVIATION) >= min_coverage:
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


def why_no_band(
    values: Callable[[slice], Floats], first: int, width: int, count: int, grain: float, is_map: bool
) -> str | None:
    """Say why a band may be ground. ``values`` returns some of the ``count`` lines, scaled."""
    start = max(first - _NEARBY_LINES, 0)
    steps = np.diff(values(slice(start, first + width + _NEARBY_LINES)), axis=0)
    scatter = np.nan_to_num(median_of_known(np.abs(steps - median_of_known(steps)))[:, 0]) + grain / 2
    edges = [edge - start for edge in (first - 1, first + width - 1) if 0 <= edge < count - 1]
    outside = np.r_[scatter[: max(first - 1 - start, 0)], scatter[first + width - start :]]
    if outside.size and scatter[edges].min() > _MAX_SCATTER[is_map] * np.median(outside):
        return "the ground does not run on through it, so it may be a road"
    return None
