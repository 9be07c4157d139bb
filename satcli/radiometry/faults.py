"""What can be wrong with a band, and the repairs that mend it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from satcli.arrays import Floats, Indices, Mask
from satcli.choices import Direction
from satcli.radiometry import patterns
from satcli.radiometry.lines import Levels, Lines
from satcli.radiometry.patterns import GAIN, OFFSET, TERMS
from satcli.reports import OPTIONAL

MAX_GAP_LINES = 16
"""The most lost lines in a row that are interpolated."""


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
