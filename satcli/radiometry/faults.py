"""What can be wrong with a band, and the repairs that mend it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Literal

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Window
from satcli.choices import Direction
from satcli.radiometry import patterns
from satcli.radiometry.lines import Levels
from satcli.radiometry.patterns import GAIN, OFFSET, TERMS
from satcli.reports import OPTIONAL

MAX_GAP_LINES = 16
"""The most lost lines in a row that are interpolated."""
PROFILE_STEPS = 4
"""Resampling puts oblique stripes between the pixels, so their profile has this many values to a pixel."""


@dataclass(frozen=True)
class DestripeOptions:
    """Which repairs to make, and where to look. The fields are ``satcli.destripe``'s arguments."""

    force: Collection[str] = ()
    skip: Collection[str] = ()
    direction: Direction | None = None
    period: int | None = None
    angle_deg: float | None = None
    is_map: bool = False
    """Whether the scene is map-projected. Its rows and columns are then seldom the sensor's, so stripes need more proof."""


@dataclass(frozen=True)
class Fault:
    """One fault of one band, and how it is repaired. Offsets are in stored values, and lines count from 0."""

    band: int = field(default=1, kw_only=True)
    """The band of the output, counted from 1."""
    fault: str
    """Its kind, such as detectors, periodic, oblique, dropped, dead, repeated, or ``band`` for a few bright or dark lines."""
    direction: Direction
    """Whether it runs along the rows or the columns."""
    repair: Literal["subtracted", "interpolated"]
    """Whether it was subtracted, or its lines were interpolated."""
    lines: list[int] | None = field(default=None, metadata=OPTIONAL)
    """The lines that were lost."""
    first: int | None = field(default=None, metadata=OPTIONAL)
    width: int | None = field(default=None, metadata=OPTIONAL)
    """These are the first line of a bright or dark band, and its number of lines."""
    period: int | None = field(default=None, metadata=OPTIONAL)
    """The number of lines after which the pattern repeats."""
    angle_deg: float | None = field(default=None, metadata=OPTIONAL)
    """Of oblique stripes: anticlockwise from the rows, with row 0 on top."""
    phase: int | None = field(default=None, metadata=OPTIONAL)
    """By how many lines saved periodic corrections were rolled to fit this scene."""
    shared_bands: int | None = field(default=None, metadata=OPTIONAL)
    """How many neighbouring bands it was measured in together."""
    agreement: float | None = field(default=None, metadata=OPTIONAL)
    """The correlation between the stripes that two halves of the lines show."""
    offset: float | None = field(default=None, metadata=OPTIONAL)
    """How much too bright the lines were."""
    offset_rms: float | None = field(default=None, metadata=OPTIONAL)
    gain_rms: float | None = field(default=None, metadata=OPTIONAL)
    drift_rms: float | None = field(default=None, metadata=OPTIONAL)
    """These are the RMS of the lines' offsets, of their gains less 1, and of the offsets' drift along them."""
    offsets: Floats | None = field(default=None, metadata=OPTIONAL)
    gains: Floats | None = field(default=None, metadata=OPTIONAL)
    """These are the offset and gain of each line of one period."""


@dataclass(frozen=True)
class Doubt:
    """What looks like a fault, and why it was left alone."""

    band: int = field(default=1, kw_only=True)
    fault: str
    direction: Direction
    """These are as in ``faults``."""
    reason: str
    """Why it was left alone."""
    lines: list[int] | None = field(default=None, metadata=OPTIONAL)
    """The lines in question."""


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
    doubts: list[Doubt] = field(default_factory=list)
    agreement: float = 0.0
    """How well two parts of the lines agree on their stripes, whether or not those are repaired."""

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


@dataclass(frozen=True)
class ObliquePatch:
    """The oblique stripes in one window, as a profile across them, in scaled brightness."""

    window: Window
    direction: Direction
    """The lines that the stripes are nearer to."""
    slope: float
    """How many lines they cross with each pixel along those."""
    first: float
    """The line through which the profile's first value passes, at the window's first pixel along them."""
    profile: Floats
    """(2, n): offsets and gains, ``PROFILE_STEPS`` to a line."""

    def _drawn(self, term: int, part: Window) -> Floats:
        col, row = part.col - self.window.col, part.row - self.window.row
        by_col, by_row = (1, -self.slope) if self.direction == "columns" else (-self.slope, 1)
        to_profile = PROFILE_STEPS * np.array([[by_col, by_row, by_col * col + by_row * row - self.first], [0, 0, 0]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        # Two rows, so that no pixel takes OpenCV's slow path for borders.
        profile = np.tile(self.profile[term].astype(np.float32), (2, 1))
        return np.asarray(cv2.warpAffine(profile, to_profile, (part.width, part.height), flags=flags))

    def stripes(self, part: Window, scaled: Callable[[], Floats]) -> Floats:
        """Return what the stripes added to a part of the window, given a function that returns its scaled values."""
        added = self._drawn(OFFSET, part)
        return added + self._drawn(GAIN, part) * scaled() if self.profile[GAIN].any() else added


@dataclass
class Diagnosis:
    """The repairs of one band."""

    levels: Levels
    rows: Repair
    columns: Repair
    is_empty: bool
    oblique: list[ObliquePatch] = field(default_factory=list)

    def along(self, direction: Direction) -> Repair:
        """Return the repair of the rows or of the columns."""
        return self.rows if direction == "rows" else self.columns

    @property
    def faults(self) -> list[Fault]:
        """The faults of the rows, then those of the columns."""
        return self.rows.faults + self.columns.faults

    @property
    def doubts(self) -> list[Doubt]:
        """What was left alone, in the same order."""
        return self.rows.doubts + self.columns.doubts
