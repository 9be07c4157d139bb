"""Find out what is wrong with each band. man/methods.md gives the method."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from satcli.arrays import Floats, Indices, Mask, rms
from satcli.choices import Direction
from satcli.io.rasters.raster import Raster
from satcli.radiometry import patterns
from satcli.radiometry.lines import SEGMENTS, Levels, Lines, Steps, measure_steps, sample_lines
from satcli.radiometry.patterns import GAIN, OFFSET, TERMS
from satcli.reports import OPTIONAL
from satcli.runtime import ordered_map

MAX_GAP_LINES = 16
"""The most lost lines in a row that are interpolated."""

# The values below are empirical choices, which the tests check on clean and on striped real scenes.
# How well the segments of a line must agree on each term before it counts as a stripe, and on drift by itself.
_AGREEMENT = {OFFSET: 0.42, GAIN: 0.3, 2: 0.7, 3: 0.7, 4: 0.7}
_LONE_DRIFT_AGREEMENT = 0.86
# A line holds a picture if its value changes this often, and at this share of its pixels.
_MIN_CHANGES = 12
_MIN_CHANGING_SHARE = 0.1
# An image with more repeated rows than this was enlarged, and repeats them by design.
_MAX_REPEATED_SHARE = 0.3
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


@dataclass(frozen=True)
class DestripeOptions:
    """Which repairs to make, and where to look. The fields are ``satcli.destripe``'s arguments."""

    force: Collection[str] = ()
    skip: Collection[str] = ()
    direction: Direction | None = None
    period: int | None = None


@dataclass(frozen=True)
class Fault:
    """One fault of one band, and how it is repaired. Offsets are in stored values, and lines count from 0."""

    band: int = field(default=1, kw_only=True)
    fault: str
    direction: Direction
    repair: Literal["subtracted", "interpolated"]
    lines: list[int] | None = field(default=None, metadata=OPTIONAL)
    first: int | None = field(default=None, metadata=OPTIONAL)
    width: int | None = field(default=None, metadata=OPTIONAL)
    period: int | None = field(default=None, metadata=OPTIONAL)
    phase: int | None = field(default=None, metadata=OPTIONAL)
    agreement: float | None = field(default=None, metadata=OPTIONAL)
    offset: float | None = field(default=None, metadata=OPTIONAL)
    offset_rms: float | None = field(default=None, metadata=OPTIONAL)
    gain_rms: float | None = field(default=None, metadata=OPTIONAL)
    drift_rms: float | None = field(default=None, metadata=OPTIONAL)
    offsets: Floats | None = field(default=None, metadata=OPTIONAL)
    gains: Floats | None = field(default=None, metadata=OPTIONAL)


@dataclass
class Repair:
    """For one direction of one band. Patterns are in the band's scaled brightness."""

    pattern: Floats
    lost: Mask
    """Lines to be interpolated."""
    banded: Mask
    detectors: Floats | None = None
    """The part that belongs to the sensor: offset and gain for each line, or for each line of one period."""
    faults: list[Fault] = field(default_factory=list)

    @staticmethod
    def none(count: int) -> "Repair":
        """Return the repair that leaves that many lines as they are."""
        return Repair(np.zeros((count, TERMS)), np.zeros(count, bool), np.zeros(count, bool))

    def stripes(self, values: Floats, lines: slice | Indices, places: Indices, length: int) -> Floats:
        """Return what the stripes added to scaled values of (lines, places), on lines of that length."""
        pattern = self.pattern[lines].astype(np.float32)
        added = pattern[:, OFFSET, None] + (pattern[:, GAIN, None] * values if pattern[:, GAIN].any() else 0)
        return (
            added + pattern[:, 2:] @ patterns.drift_shapes(places, length).astype(np.float32)
            if pattern[:, 2:].any()
            else added
        )


@dataclass
class Diagnosis:
    """The repairs of one band, with the samples that they were found in."""

    levels: Levels
    rows: Repair
    columns: Repair
    sample: Lines
    """Of the rows."""
    columns_sample: Lines

    @property
    def faults(self) -> list[Fault]:
        """The faults of the rows, then those of the columns."""
        return self.rows.faults + self.columns.faults


def _runs(mask: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _lost_lines(lines: Lines, levels: Levels, options: DestripeOptions) -> Repair:
    """Lines with no picture in them, between lines that have one; and rows that repeat the one before."""
    count, places = lines.pixels.shape
    repair = Repair.none(count)
    changes = np.zeros(count)
    repeats = np.zeros(count, bool)
    for chunk in lines.chunks():
        pixels = np.nan_to_num(lines.pixels[chunk]) if lines.pixels.dtype.kind == "f" else lines.pixels[chunk]
        valid = levels.info.valid(lines.pixels[chunk])
        changes[chunk] = np.count_nonzero((pixels[:, 1:] != pixels[:, :-1]) & valid[:, 1:] & valid[:, :-1], axis=1)
        repeats[chunk][1:] = (pixels[1:] == pixels[:-1]).all(axis=1)
    lively = changes >= max(_MIN_CHANGES, _MIN_CHANGING_SHARE * places)
    dead = np.zeros(count, bool)
    for first, last in _runs(changes == 0):
        beside = [index for index in (first - 1, last) if 0 <= index < count]
        # At the border, a blank line is only a margin.
        is_margin = len(beside) < 2 and levels.fixed(lines.pixels[first]).all()
        dead[first:last] = last - first <= MAX_GAP_LINES and lively[beside].all() and bool(beside) and not is_margin
    repeats &= lively & (lines.direction == "rows")
    if repeats.sum() > _MAX_REPEATED_SHARE * count and "repeated" not in options.force:
        repeats[:] = False
    for kind, mask in (("dropped" if lines.direction == "rows" else "dead", dead), ("repeated", repeats)):
        if mask.any() and kind not in options.skip:
            repair.lost |= mask
            repair.faults.append(Fault(kind, lines.direction, "interpolated", lines=np.flatnonzero(mask).tolist()))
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
                periodic = patterns.pool(before, period, patterns.pooled_terms(before, period, self._further_terms))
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
        for first, last in _runs((share > _SATURATED_SHARE) & ~self.repair.banded & ~self.repair.lost):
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
        and (repairs["columns"].pattern.any() or len(rows.pixels) < MANY_LINES)
    ):
        repairs["columns"] = _lost_lines(columns, levels, options)
        examine("columns")
    return Diagnosis(levels, repairs["rows"], repairs["columns"], rows, columns)


def diagnose(raster: Raster, options: DestripeOptions | None = None) -> list[Diagnosis]:
    """Find the stripes, bands and lost lines of each band of a raster, from samples of its rows and columns."""
    return [_diagnose_band(*band, options or DestripeOptions()) for band in sample_lines(raster)]


def fault_list(diagnoses: list[Diagnosis]) -> list[Fault]:
    """Return the faults of all bands, each with its band's number."""
    return [replace(fault, band=number) for number, band in enumerate(diagnoses, start=1) for fault in band.faults]
