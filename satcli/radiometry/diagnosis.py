"""Find out what is wrong with each band. man/methods.md gives the method."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from satcli.arrays import Floats, Indices, Mask, Report, rms
from satcli.io.rasters.raster import Raster
from satcli.radiometry import patterns
from satcli.radiometry.lines import SEGMENTS, Direction, Levels, Lines, Steps, measure_steps, sample_lines
from satcli.radiometry.patterns import GAIN, OFFSET, TERMS
from satcli.runtime import ordered_map

MAX_GAP_LINES = 16
_AGREEMENT = {OFFSET: 0.42, GAIN: 0.3, 2: 0.7, 3: 0.7, 4: 0.7}


@dataclass(frozen=True)
class DestripeOptions:
    force: Collection[str] = ()
    skip: Collection[str] = ()
    direction: Direction | None = None
    period: int | None = None


@dataclass
class Repair:
    """For one direction of one band. Patterns are in the band's scaled brightness."""

    pattern: Floats
    lost: Mask
    """Lines to be interpolated."""
    banded: Mask
    detectors: Floats | None = None
    """The part that belongs to the sensor: offset and gain for each line, or for each line of one period."""
    faults: list[Report] = field(default_factory=list)

    @staticmethod
    def none(count: int) -> "Repair":
        return Repair(np.zeros((count, TERMS)), np.zeros(count, bool), np.zeros(count, bool))

    def stripes(self, values: Floats, lines: slice | Indices, places: Indices, length: int) -> Floats:
        """What was added to scaled values of (lines, places)."""
        pattern = self.pattern[lines].astype(np.float32)
        added = pattern[:, OFFSET, None] + (pattern[:, GAIN, None] * values if pattern[:, GAIN].any() else 0)
        return (
            added + pattern[:, 2:] @ patterns.drift_shapes(places, length).astype(np.float32)
            if pattern[:, 2:].any()
            else added
        )


@dataclass
class Diagnosis:
    levels: Levels
    rows: Repair
    columns: Repair
    sample: Lines
    """Of the rows."""
    columns_sample: Lines

    @property
    def faults(self) -> list[Report]:
        return self.rows.faults + self.columns.faults


def _runs(mask: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _lost_lines(lines: Lines, levels: Levels, options: DestripeOptions) -> Repair:
    """Lines with no picture in them, between lines that have one; and rows that repeat the one before."""
    count, places = lines.pixels.shape
    repair, changes, repeats = Repair.none(count), np.zeros(count), np.zeros(count, bool)
    for chunk in lines.chunks():
        pixels = np.nan_to_num(lines.pixels[chunk]) if lines.pixels.dtype.kind == "f" else lines.pixels[chunk]
        valid = levels.info.valid(lines.pixels[chunk])
        changes[chunk] = np.count_nonzero((pixels[:, 1:] != pixels[:, :-1]) & valid[:, 1:] & valid[:, :-1], axis=1)
        repeats[chunk][1:] = (pixels[1:] == pixels[:-1]).all(axis=1)
    lively, dead = changes >= max(12, 0.1 * places), np.zeros(count, bool)
    for first, last in _runs(changes == 0):
        beside = [index for index in (first - 1, last) if 0 <= index < count]
        # At the border, a blank line is only a margin.
        is_margin = len(beside) < 2 and levels.fixed(lines.pixels[first]).all()
        dead[first:last] = last - first <= MAX_GAP_LINES and lively[beside].all() and bool(beside) and not is_margin
    repeats &= lively & (lines.direction == "rows")
    # An enlarged image repeats its rows by design.
    if repeats.sum() > 0.3 * count and "repeated" not in options.force:
        repeats[:] = False
    for kind, mask in (("dropped" if lines.direction == "rows" else "dead", dead), ("repeated", repeats)):
        if mask.any() and kind not in options.skip:
            repair.lost |= mask
            repair.faults.append(
                {"fault": kind, "direction": lines.direction, "lines": np.flatnonzero(mask), "repair": "interpolated"}
            )
    return repair


@dataclass
class _Examination:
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
        self.grain = float(np.quantile(some, 0.15)) * 0.6
        if self.levels.info.dtype.kind != "f":
            self.grain = max(self.grain, 1 / self.levels.span)
        periodic, bands, steps = self._periodic(self.steps(repair.pattern))
        known = periodic + bands
        repair.pattern = known + self._detectors(steps, known)
        if repair.pattern.any():
            sampled = np.arange(0, count, max(count // 1500, 1) | 1) if count > 4000 else np.arange(count)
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
            2 if "odd-even" in options.force and self._is_wanted else patterns.find_period(steps, self.grain)
        )
        kind = "odd-even" if period == 2 else "periodic"
        if period and (kind in options.skip or not self._is_wanted_period or period > len(periodic) / 2):
            period = None
        if period:
            periodic = patterns.pool(steps, period, patterns.pooled_terms(steps, period, self._further_terms))
            steps = self.steps(periodic)
        # Among stripes of every strength, the strongest are not bands.
        has_stripes = patterns.evidence(steps, OFFSET).exceeds(_AGREEMENT[OFFSET])
        found = (
            [] if "bands" in options.skip else patterns.find_bands(steps, "bands" in options.force and not has_stripes)
        )
        for first, width, offset in found:
            bands[first : first + width, OFFSET], self.repair.banded[first : first + width] = offset, True
            details = {"first": first, "width": width, "offset": offset * span, "repair": "subtracted"}
            self.repair.faults.append({"fault": "band", "direction": self.lines.direction} | details)
        if "bands" not in options.skip:
            self._saturated_bands()
        if period or found:
            steps = self.steps(periodic + bands, centred=not has_stripes)
        if period:
            for last in (True,) if len(periodic) > 4000 else (False, False, True):
                before = patterns.restored(steps, periodic)
                periodic = patterns.pool(before, period, patterns.pooled_terms(before, period, self._further_terms))
                steps = self.steps(periodic + bands, centred=not (last or has_stripes))
            self.repair.detectors = periodic[:period, :2]
            fault = {"fault": kind, "direction": self.lines.direction, "period": period} | self._sizes(periodic)
            self.repair.faults.append(
                fault | {"offsets": periodic[:period, OFFSET] * span, "gains": periodic[:period, GAIN]}
            )
        return periodic, bands, steps

    def _saturated_bands(self) -> None:
        """A band that saturates most of its lines leaves too little to measure."""
        if self.levels.ceiling is None:
            return
        share = np.mean(self.lines.pixels == self.levels.ceiling, axis=1)
        for first, last in _runs((share > 0.7) & ~self.repair.banded & ~self.repair.lost):
            if last - first <= MAX_GAP_LINES and share[max(first - 1, 0)] + share[min(last, len(share) - 1)] < 0.6:
                self.repair.lost[first:last] = True
                details = {"first": first, "width": last - first, "repair": "interpolated"}
                self.repair.faults.append({"fault": "band", "direction": self.lines.direction} | details)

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

    def _sizes(self, pattern: Floats) -> Report:
        span = self.levels.span
        sizes = {"offset_rms": pattern[:, OFFSET].std() * span, "gain_rms": rms(pattern[:, GAIN])}
        return sizes | {"drift_rms": rms(pattern[:, 2:]) * span * np.sqrt(1.5), "repair": "subtracted"}

    def _detectors(self, steps: Steps, known: Floats) -> Floats:
        pattern, options = np.zeros_like(known), self.options
        first = patterns.evidence(steps, OFFSET)
        is_forced = "detectors" in options.force and self.lines.direction == (options.direction or "columns")
        is_striped = first.exceeds(_AGREEMENT[OFFSET]) or self._drifts(steps)
        if "detectors" in options.skip or not (is_forced or (is_striped and self._is_visible(steps))):
            return pattern
        for index in range(3 if len(known) < 4000 else 2):
            if index:
                steps = patterns.restored(self.steps(known + pattern, centred=True), pattern)
            sigmas = np.zeros(TERMS)
            for term in (OFFSET, *self._further_terms):
                found = patterns.evidence(steps, term)
                forced = term == OFFSET or ("gain" if term == GAIN else "drift") in options.force
                sigmas[term] = max(found.sigma, 0.05 * self.grain) if forced or found.exceeds(_AGREEMENT[term]) else 0
            pattern = patterns.integrate(steps, sigmas, patterns.integrate(steps, sigmas, pattern))
        self.repair.detectors = pattern[:, :2] + (
            0 if self.repair.detectors is None else np.resize(self.repair.detectors, (len(known), 2))
        )
        self.repair.faults.append(
            {"fault": "detectors", "direction": self.lines.direction, "agreement": first.agreement}
            | self._sizes(pattern)
        )
        return pattern

    def _drifts(self, steps: Steps) -> bool:
        return "drift" not in self.options.skip and any(patterns.evidence(steps, term).exceeds(0.86) for term in (2, 3))

    def _is_visible(self, steps: Steps) -> bool:
        return max(patterns.evidence(steps, term).sigma for term in (OFFSET, 2, 3)) > 0.06 * self.grain


def _diagnose_band(levels: Levels, rows: Lines, columns: Lines, options: DestripeOptions) -> Diagnosis:
    both = {lines.direction: lines for lines in (columns, rows)}
    wanted = [direction for direction in both if options.direction in (None, direction)]
    repairs = {
        d: _lost_lines(lines, levels, options) if d in wanted else Repair.none(len(lines.pixels))
        for d, lines in both.items()
    }

    def examine(direction: Direction) -> None:
        lines = both[direction]
        if len(lines.pixels) >= 8 and len(lines.places) >= 2 * SEGMENTS:
            other = repairs["rows" if direction == "columns" else "columns"]
            _Examination(lines, levels, repairs[direction], other, options).run()

    for direction in wanted:
        examine(direction)
    # Stripes along the rows look like rough ground to the columns, so those are judged again without them.
    if (
        "columns" in wanted
        and repairs["rows"].pattern.any()
        and (repairs["columns"].pattern.any() or len(rows.pixels) < 4000)
    ):
        repairs["columns"] = _lost_lines(columns, levels, options)
        examine("columns")
    return Diagnosis(levels, repairs["rows"], repairs["columns"], rows, columns)


def diagnose(raster: Raster, options: DestripeOptions | None = None) -> list[Diagnosis]:
    return [_diagnose_band(*band, options or DestripeOptions()) for band in sample_lines(raster)]


def fault_list(diagnoses: list[Diagnosis]) -> list[Report]:
    return [{"band": number} | fault for number, band in enumerate(diagnoses, start=1) for fault in band.faults]
