"""Find the stripes and bands that run along one direction of one band."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from satcli.arrays import Floats, Indices, rms
from satcli.radiometry import patterns
from satcli.radiometry.bands import find_bands, why_no_band
from satcli.radiometry.faults import MAX_GAP_LINES, DestripeOptions, Doubt, Fault, Repair
from satcli.radiometry.lines import Levels, Lines, Steps, grain_of, measure_steps, noise_of
from satcli.radiometry.lost_lines import runs
from satcli.radiometry.patterns import GAIN, OFFSET, TERMS, Evidence
from satcli.radiometry.periodic import calm_weights, find_period, pool, pooled_terms
from satcli.runtime import ordered_map

# The values below are empirical choices, which the tests check on clean and on striped real scenes.
# How well the segments of a line must agree on each term before it counts as a stripe, and on drift by itself.
_AGREEMENT = {OFFSET: 0.42, GAIN: 0.3, 2: 0.7, 3: 0.7, 4: 0.7}
_LONE_DRIFT_AGREEMENT = 0.86
# A map must show this much more, and flat ground alone this much. Above the last, what is left alone is listed.
_MAP_MARGIN = 0.18
_FLAT_AGREEMENT = 0.65
_NOTABLE_AGREEMENT = 0.35
# The faintest stripes that are worth a repair, as a share of the noise on flat ground.
MIN_VISIBLE_SHARE = 0.1
# In grains, the least that a fitted term is allowed.
_MIN_SIGMA_GRAINS = 0.05
# A band is lost if this share of its lines is saturated, and the shares of its two neighbours add up to less than the next.
_SATURATED_SHARE = 0.7
_MAX_SATURATED_BESIDE = 0.6
# With more lines than this, each pass is dear and fewer are needed.
MANY_LINES = 4000
_MIN_DRIFT_PLACES = 100
# Whole numbers hide stripes fainter than this many counts.
_MIN_COUNTS = 0.04
_RIM_LINES = 9
# Pooled over many lines, a step does better with weights that tell flat from rough less sharply.
_STEADY_GRAINS = 1.5
# Independent stripes turn at two steps in three.
_MIN_TURNING_SHARE = 0.12


def _turning_share(steps: Steps) -> float:
    """The share of the larger steps that go the other way than the last one did."""
    means = np.nan_to_num(steps.mean())
    signs = np.sign(means[np.abs(means) > 0.3 * np.abs(means).mean()])
    return float(np.mean(signs[1:] != signs[:-1])) if len(signs) > 1 else 0.0


@dataclass
class Examination:
    """One direction of one band, seen after the other direction's repair."""

    lines: Lines
    levels: Levels
    repair: Repair
    other: Repair
    options: DestripeOptions
    grain: float = 0.0
    noise: float = 0.0
    without_offsets: Floats = field(default_factory=lambda: np.zeros(0))
    """The pattern that was found, but for the offsets of single detectors."""

    @property
    def has_detectors(self) -> bool:
        """Whether each line was found to have an error of its own."""
        return any(fault.fault == "detectors" for fault in self.repair.faults)

    def values(self, chunk: slice | Indices, pattern: Floats) -> Floats:
        """Return some lines, scaled, without the other direction's faults and without this pattern."""
        lines, values = self.lines, self.levels.scaled(self.lines.pixels[chunk])
        values[self.repair.lost[chunk]] = np.nan
        values[:, self.other.lost[lines.places]] = np.nan
        if self.other.pattern.any():
            values -= self.other.stripes(
                values.T, lines.places, np.arange(len(lines.pixels))[chunk], len(lines.pixels)
            ).T
        if pattern.any():
            values -= Repair(pattern, self.repair.lost, self.repair.banded).stripes(
                values, chunk, lines.places, lines.length
            )
        return values

    def steps(self, pattern: Floats, centred: bool = False, steady: bool = False) -> Steps:
        """What is left once the pattern is taken out."""
        starts = self.lines.segment_starts
        parts = ordered_map(
            lambda chunk: measure_steps(
                self.values(chunk, pattern), starts, self.grain * (_STEADY_GRAINS if steady else 1), centred, steady
            ),
            self.lines.chunks(),
        )
        return Steps(*np.concatenate(list(parts), axis=1))

    def run(self) -> None:
        count, repair = len(self.lines.pixels), self.repair
        some = self.values(np.arange(0, count, max(count // 200, 1)), repair.pattern)
        self.grain, self.noise = grain_of(some), noise_of(some)
        if not self.grain:
            return
        if self.levels.info.dtype.kind != "f":
            self.grain = max(self.grain, 1 / self.levels.span)
            self.noise = max(self.noise, _MIN_COUNTS / MIN_VISIBLE_SHARE / self.levels.span)
        periodic, bands, steps = self._periodic(self.steps(repair.pattern))
        known = periodic + bands
        repair.pattern = known + self._detectors(steps, known)
        self.without_offsets = np.column_stack([known[:, OFFSET], repair.pattern[:, 1:]])
        if repair.pattern.any():
            sampled = np.arange(0, count, max(count // 1500, 1) | 1) if count > MANY_LINES else np.arange(count)
            values = self.values(sampled, 0 * known)
            added = Repair(repair.pattern - bands, repair.lost, repair.banded).stripes(
                values, sampled, self.lines.places, self.lines.length
            )
            repair.pattern[:, OFFSET] -= np.nanmean(added + 0 * values)

    def _periodic(self, steps: Steps) -> tuple[Floats, Floats, Steps]:
        """The periodic pattern, the bands, and the steps that are left."""
        options, span = self.options, self.levels.span
        periodic: Floats = np.zeros((len(self.lines.pixels), TERMS))
        bands = np.zeros_like(periodic)
        period = options.period or (
            2 if "odd-even" in options.force and self._is_wanted else find_period(steps, self.grain)
        )
        kind = "odd-even" if period == 2 else "periodic"
        if period and (kind in options.skip or not self._is_wanted_period or period > len(periodic) / 2):
            period = None
        if period:
            periodic = pool(steps, period, pooled_terms(steps, period, self._further_terms))
            steps = self.steps(periodic)
        # Among stripes of every strength, the strongest are not bands.
        has_stripes = patterns.evidence(steps, OFFSET).exceeds(_AGREEMENT[OFFSET])
        found = [] if "bands" in options.skip else find_bands(steps, "bands" in options.force and not has_stripes)
        found = self._trusted(found, periodic)
        for first, width, offset in found:
            bands[first : first + width, OFFSET], self.repair.banded[first : first + width] = offset, True
            self.repair.faults.append(
                Fault("band", self.lines.direction, "subtracted", first=first, width=width, offset=offset * span)
            )
        if "bands" not in options.skip:
            self._saturated_bands()
        if period or found:
            steps = self.steps(periodic + bands, centred=not has_stripes, steady=bool(period))
        if period:
            for last in (True,) if len(periodic) > MANY_LINES else (False, False, True):
                before = patterns.restored(steps, periodic).weighted(calm_weights(steps, period))
                periodic = pool(before, period, pooled_terms(before, period, self._further_terms))
                steps = self.steps(periodic + bands, centred=not (last or has_stripes), steady=not last)
            self.repair.detectors = periodic[:period, :2]
            offsets, gains = periodic[:period, OFFSET] * span, periodic[:period, GAIN]
            self.repair.faults.append(
                replace(self._stripes(kind, periodic), period=period, offsets=offsets, gains=gains)
            )
        return periodic, bands, steps

    def _trusted(self, bands: list[tuple[int, int, float]], periodic: Floats) -> list[tuple[int, int, float]]:
        """Return the bands that are no ground, and list the others. One on the border needs a like one inside."""
        if "bands" in self.options.force:
            return bands
        count, values = len(periodic), partial(self.values, pattern=periodic)
        kept: list[tuple[int, int, float]] = []
        for band in sorted(bands, key=lambda band: -min(band[0], count - band[0] - band[1])):
            first, width, _ = band
            reason = why_no_band(values, first, width, count, self.grain, self.options.is_map)
            is_rim = min(first, count - first - width) < _RIM_LINES
            if is_rim and not any(min(start, count - start - lines) >= _RIM_LINES for start, lines, _ in kept):
                reason = "it is on the border, where a rim, a frame or a globe's pole looks the same"
            if reason:
                self.repair.doubts.append(
                    Doubt("band", self.lines.direction, reason, list(range(first, first + width)))
                )
            else:
                kept.append(band)
        return sorted(kept)

    def _saturated_bands(self) -> None:
        """A band that saturates most of its lines leaves too little to measure."""
        if self.levels.ceiling is None:
            return
        share = np.mean(self.lines.pixels == self.levels.ceiling, axis=1)
        for first, last in runs((share > _SATURATED_SHARE) & ~self.repair.banded & ~self.repair.lost):
            if (
                last - first <= MAX_GAP_LINES
                and 0 < first < last < len(share)
                and share[first - 1] + share[last] < _MAX_SATURATED_BESIDE
            ):
                self.repair.lost[first:last] = True
                self.repair.faults.append(
                    Fault("band", self.lines.direction, "interpolated", first=first, width=last - first)
                )

    @property
    def _is_wanted(self) -> bool:
        """Whether a forced repair of a scanner's rows is meant for this direction."""
        return self.lines.direction == (self.options.direction or "rows")

    @property
    def _is_wanted_period(self) -> bool:
        return self._is_wanted or not self.options.period

    @property
    def _further_terms(self) -> list[int]:
        return [term for term in range(1, TERMS) if ("gain" if term == GAIN else "drift") not in self.options.skip]

    def _stripes(self, kind: str, pattern: Floats) -> Fault:
        span = self.levels.span
        return Fault(
            kind,
            self.lines.direction,
            "subtracted",
            offset_rms=pattern[:, OFFSET].std() * span,
            gain_rms=rms(pattern[:, GAIN]),
            drift_rms=rms(pattern[:, 2:]) * span * np.sqrt(1.5),
        )

    def _needed(self, term: int) -> float:
        return _AGREEMENT[term] + _MAP_MARGIN * self.options.is_map

    def _judged(self, steps: Steps, known: Floats) -> tuple[Evidence, Callable[[Steps], Evidence], bool]:
        """Return the evidence for stripes, the function that measured it, and whether it is enough."""
        whole = patterns.evidence(steps, OFFSET)
        by_halves = partial(patterns.evidence, term=OFFSET)
        if whole.exceeds(self._needed(OFFSET)) or self._drifts(steps):
            return whole, by_halves, True
        if not self.options.is_map and patterns.evidence_where_flat(steps).exceeds(_NOTABLE_AGREEMENT):
            flat = patterns.evidence_where_flat(self.steps(known, centred=True))
            if flat.exceeds(_FLAT_AGREEMENT):
                return flat, patterns.evidence_where_flat, True
        return whole, by_halves, False

    def _detectors(self, steps: Steps, known: Floats) -> Floats:
        pattern, options = np.zeros_like(known), self.options
        if "detectors" in options.skip:
            return pattern
        first, measure, is_striped = self._judged(steps, known)
        self.repair.agreement = first.agreement
        is_forced = "detectors" in options.force and self.lines.direction == (options.direction or "columns")
        reason = None if is_striped else f"the halves of the image agree on them only to {first.agreement:.2f}"
        if is_striped and not self._is_visible(steps, first):
            reason = "they are far fainter than the noise"
        elif is_striped and _turning_share(steps) < _MIN_TURNING_SHARE:
            reason = "they are uneven steps on an even slope, as resampling leaves"
        if reason and not is_forced:
            if first.exceeds(_NOTABLE_AGREEMENT):
                self.repair.doubts.append(Doubt("detectors", self.lines.direction, reason))
            return pattern
        for index in range(3 if len(known) < MANY_LINES else 2):
            if index:
                steps = patterns.restored(self.steps(known + pattern, centred=True), pattern)
            sigmas = np.zeros(TERMS)
            for term in (OFFSET, *self._further_terms):
                found = measure(steps) if term == OFFSET else patterns.evidence(steps, term)
                forced = term == OFFSET or ("gain" if term == GAIN else "drift") in options.force
                sigmas[term] = (
                    max(found.sigma, _MIN_SIGMA_GRAINS * self.grain)
                    if forced or found.exceeds(self._needed(term))
                    else 0
                )
            pattern = patterns.integrate(steps, sigmas, patterns.integrate(steps, sigmas, pattern))
        self.repair.detectors = pattern[:, :2] + (
            0 if self.repair.detectors is None else np.resize(self.repair.detectors, (len(known), 2))
        )
        self.repair.faults.append(replace(self._stripes("detectors", pattern), agreement=first.agreement))
        return pattern

    def _is_visible(self, steps: Steps, found: Evidence) -> bool:
        """Stripes that are wider than a line show at less contrast."""
        least = MIN_VISIBLE_SHARE * self.noise
        if max(found.sigma, *(patterns.evidence(steps, term).sigma for term in (2, 3))) > least:
            return True
        wide = patterns.evidence_by_width(steps, 2)
        return wide.exceeds(_FLAT_AGREEMENT) and wide.sigma > least / 2

    def _drifts(self, steps: Steps) -> bool:
        return (
            "drift" not in self.options.skip
            and not self.options.is_map
            and len(self.lines.places) >= _MIN_DRIFT_PLACES
            and any(patterns.evidence(steps, term).exceeds(_LONE_DRIFT_AGREEMENT) for term in (2, 3))
        )
