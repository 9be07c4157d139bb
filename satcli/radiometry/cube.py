"""Share evidence among neighbouring bands.

They show nearly the same ground, but each has stripes of its own. So most of their principal components hold stripes
and hardly any ground, and the stripes can be measured there far better than in any one band.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from satcli.arrays import Floats
from satcli.radiometry import patterns
from satcli.radiometry.examination import MIN_VISIBLE_SHARE, Examination
from satcli.radiometry.faults import Fault
from satcli.radiometry.lines import grain_of, steps_of
from satcli.radiometry.patterns import OFFSET, TERMS, Evidence

# The values below are empirical choices.
_MIN_BANDS = 3
# With this many, stripes that no band shows alone are sought too. Half of the components must then agree this well.
_MIN_CUBE_BANDS = 5
_AGREEMENT = 0.6
# A clean band picks up a little of the others' stripes, so one counts as striped above this share of the usual.
_MIN_SHARE = 0.4
_ROUNDS = 3


def _stripes_of(values: Floats) -> tuple[Floats, Evidence]:
    """Return the offsets of lines (lines, places), and the evidence for them."""
    pattern: Floats = np.zeros((len(values), TERMS))
    sigmas = np.zeros(TERMS)
    if (grain := grain_of(values)) < 1e-6:
        return pattern[:, OFFSET], Evidence(0.0, 0.0, 0)
    steps = steps_of(values, grain, centred=False)
    found = patterns.evidence(steps, OFFSET)
    for index in range(_ROUNDS * bool(found.sigma)):
        if index:
            steps = patterns.restored(steps_of(values - np.float32(pattern[:, :1]), grain, centred=True), pattern)
        sigmas[OFFSET] = max(patterns.evidence(steps, OFFSET).sigma, found.sigma / 2)
        pattern = patterns.integrate(steps, sigmas, pattern)
    return pattern[:, OFFSET], found


def _offsets(bands: Sequence[Examination]) -> tuple[Floats, float] | None:
    """Return each band's offsets (bands, lines), and the components' median agreement."""
    values = np.stack([band.values(slice(None), band.without_offsets) for band in bands])
    # Differences along the lines hold no stripes.
    changes = np.diff(values[:, :: max(values.shape[1] // 200, 1)], axis=2).reshape(len(bands), -1)
    changes = changes[:, np.isfinite(changes).all(axis=0)].astype(float)
    if changes.shape[1] < 100 * len(bands) or np.isfinite(values).all(axis=0).mean() < 0.7 * np.isfinite(values).mean():
        return None
    axes = np.linalg.eigh(changes @ changes.T)[1].astype(np.float32)
    offsets, found = zip(*(_stripes_of(np.tensordot(axis, values, 1)) for axis in axes.T), strict=True)
    return axes @ np.array(offsets), float(np.median([each.agreement * each.exceeds(0) for each in found]))


def share_evidence(bands: Sequence[Examination], is_cube: bool) -> None:
    """Measure the detectors' offsets of neighbouring bands again, together. All were examined along the same lines."""
    striped = [band for band in bands if band.has_detectors]
    if (
        is_cube
        and len(striped) < len(bands) >= _MIN_CUBE_BANDS
        and (first := _offsets(bands))
        and (first[1] > _AGREEMENT or 2 * len(striped) > len(bands))
    ):
        sizes = first[0].std(axis=1)
        known = sizes[[band.has_detectors for band in bands]]
        least = _MIN_SHARE * max(np.quantile(sizes, 0.75), np.median(known) if known.size else 0)
        striped = [
            band
            for band, size in zip(bands, sizes, strict=True)
            if band.has_detectors or size > max(least, MIN_VISIBLE_SHARE / 2 * band.noise)
        ]
    if len(striped) < _MIN_BANDS or not (shared := _offsets(striped)):
        return
    for band, offsets in zip(striped, shared[0], strict=True):
        repair, span = band.repair, band.levels.span
        change = offsets - offsets.mean() + band.without_offsets[:, OFFSET] - repair.pattern[:, OFFSET]
        repair.pattern[:, OFFSET] += change - change.mean()
        repair.detectors = (
            np.zeros((len(change), 2)) if repair.detectors is None else np.resize(repair.detectors, (len(change), 2))
        )
        repair.detectors[:, OFFSET] += change
        own = (
            repair.faults.pop()
            if band.has_detectors
            else Fault(
                "detectors", band.lines.direction, "subtracted", agreement=shared[1], gain_rms=0.0, drift_rms=0.0
            )
        )
        repair.faults.append(replace(own, offset_rms=float(offsets.std()) * span, shared_bands=len(striped)))
        repair.doubts = [doubt for doubt in repair.doubts if doubt.fault != "detectors"]
