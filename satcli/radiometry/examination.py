"""Find the stripes and bands that run along one direction of one band."""

from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Floats, Indices, rms
from satcli.radiometry import patterns
from satcli.radiometry.bands import find_bands
from satcli.radiometry.faults import MAX_GAP_LINES, DestripeOptions, Fault, Repair
from satcli.radiometry.lines import Levels, Lines, Steps, measure_steps
from satcli.radiometry.lost_lines import runs
from satcli.radiometry.patterns import GAIN, OFFSET, TERMS
from satcli.radiometry.periodic import find_period, pool, pooled_terms
from satcli.runtime import ordered_map

# The values below are empirical choices, which the tests check on clean and on striped real scenes.
# How well the segments of a line must agree on each term before it counts as a stripe, and on drift by itself.
_AGREEMENT = {OFFSET: 0.42, GAIN: 0.3, 2: 0.7, 3: 0.7, 4: 0.7}
_LONE_DRIFT_AGREEMENT = 0.86
# The grain is this share of this quantile of the differences between neighbours.
_GRAIN_SHARE = 0.6
_GRAIN_QUANTILE = 0.15
# In grains: the faintest stripes that are worth a repair, and the least that a fitted term is allowed.
_MIN_VISIBLE_GRAINS = 0.06
_MIN_SIGMA_GRAINS = 0.05
# A band is lost if this share of its lines is saturated, and the shares of its two neighbours add up to less than the next.
_SATURATED_SHARE = 0.7
_MAX_SATURATED_BESIDE = 0.6
# With more lines than this, each pass is dear and fewer are needed.
MANY_LINES = 4000


@dataclass
class Examination:
    """One direction of one band, seen after the other direction's repair."""

    lines: Lines
    levels: Levels
    repair: Repair
    other: Repair
    options: DestripeOptions
    grain: float = 0.0

    def _values(self, chunk: slice | Indices, pattern: Floats) -> Floats:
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

    def steps(self, pattern: Floats, centred: bool = False) -> Steps:
        """What is left once the pattern is taken out."""
        starts = self.lines.segment_starts
        parts = ordered_map(
            lambda chunk: measure_steps(self._values(chunk, pattern), starts, self.grain, centred), self.lines.chunks()
        )
        return Steps(*np.concatenate(list(parts), axis=1))

    def run(self) -> None:
        count, repair = len(self.lines.pixels), self.repair
        some = np.abs(np.diff(self._values(np.arange(0, count, max(count // 200, 1)), repair.pattern), axis=1))
        if not (some := some[some > 0]).size:
            return
        # The finest detail of the picture, below which differences are noise or rounding.
        self.grain = float(np.quantile(some, _GRAIN_QUANTILE)) * _GRAIN_SHARE
        if self.levels.info.dtype.kind != "f":
            self.grain = max(self.grain, 1 / self.levels.span)
        periodic, bands, steps = self._periodic(self.steps(repair.pattern))
        known = periodic + bands
        repair.pattern = known + self._detectors(steps, known)
        if repair.pattern.any():
            sampled = np.arange(0, count, max(count // 1500, 1) | 1) if count > MANY_LINES else np.arange(count)
            values = self._values(sampled, 0 * known)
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
        for first, width, offset in found:
            bands[first : first + width, OFFSET], self.repair.banded[first : first + width] = offset, True
            self.repair.faults.append(
                Fault("band", self.lines.direction, "subtracted", first=first, width=width, offset=offset * span)
            )
        if "bands" not in options.skip:
            self._saturated_bands()
        if period or found:
            steps = self.steps(periodic + bands, centred=not has_stripes)
        if period:
            for last in (True,) if len(periodic) > MANY_LINES else (False, False, True):
                before = patterns.restored(steps, periodic)
                periodic = pool(before, period, pooled_terms(before, period, self._further_terms))
                steps = self.steps(periodic + bands, centred=not (last or has_stripes))
            self.repair.detectors = periodic[:period, :2]
            offsets, gains = periodic[:period, OFFSET] * span, periodic[:period, GAIN]
            self.repair.faults.append(
                replace(self._stripes(kind, periodic), period=period, offsets=offsets, gains=gains)
            )
        return periodic, bands, steps

    def _saturated_bands(self) -> None:
        """A band that saturates most of its lines leaves too little to measure."""
        if self.levels.ceiling is None:
            return
        share = np.mean(self.lines.pixels == self.levels.ceiling, axis=1)
        for first, last in runs((share > _SATURATED_SHARE) & ~self.repair.banded & ~self.repair.lost):
            if (
                last - first <= MAX_GAP_LINES
                and share[max(first - 1, 0)] + share[min(last, len(share) - 1)] < _MAX_SATURATED_BESIDE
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

    def _detectors(self, steps: Steps, known: Floats) -> Floats:
        pattern, options = np.zeros_like(known), self.options
        first = patterns.evidence(steps, OFFSET)
        is_forced = "detectors" in options.force and self.lines.direction == (options.direction or "columns")
        is_striped = first.exceeds(_AGREEMENT[OFFSET]) or self._drifts(steps)
        if "detectors" in options.skip or not (is_forced or (is_striped and self._is_visible(steps))):
            return pattern
        for index in range(3 if len(known) < MANY_LINES else 2):
            if index:
                steps = patterns.restored(self.steps(known + pattern, centred=True), pattern)
            sigmas = np.zeros(TERMS)
            for term in (OFFSET, *self._further_terms):
                found = patterns.evidence(steps, term)
                forced = term == OFFSET or ("gain" if term == GAIN else "drift") in options.force
                sigmas[term] = (
                    max(found.sigma, _MIN_SIGMA_GRAINS * self.grain) if forced or found.exceeds(_AGREEMENT[term]) else 0
                )
            pattern = patterns.integrate(steps, sigmas, patterns.integrate(steps, sigmas, pattern))
        self.repair.detectors = pattern[:, :2] + (
            0 if self.repair.detectors is None else np.resize(self.repair.detectors, (len(known), 2))
        )
        self.repair.faults.append(replace(self._stripes("detectors", pattern), agreement=first.agreement))
        return pattern

    def _drifts(self, steps: Steps) -> bool:
        return "drift" not in self.options.skip and any(
            patterns.evidence(steps, term).exceeds(_LONE_DRIFT_AGREEMENT) for term in (2, 3)
        )

    def _is_visible(self, steps: Steps) -> bool:
        return max(patterns.evidence(steps, term).sigma for term in (OFFSET, 2, 3)) > _MIN_VISIBLE_GRAINS * self.grain
