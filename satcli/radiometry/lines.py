"""Samples of an image's rows or columns, and robust measures of the step from each line to the next."""

from dataclasses import dataclass, replace
from typing import Literal

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Pixels, Window
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.runtime import ordered_map

Direction = Literal["rows", "columns"]

SEGMENTS = 16
_BUDGET = 2_600_000
_CHUNK_VALUES = 130_000


@dataclass(frozen=True)
class Levels:
    """A band's brightness, and the values that no repair may touch."""

    info: RasterInfo
    middle: float
    span: float
    ceiling: float | None
    floor: float | None

    @staticmethod
    def of(info: RasterInfo, sample: Pixels, highest: float) -> "Levels":
        values = sample.ravel()[:: max(sample.size // 200_000, 1) | 1]
        values = values[info.valid(values)]
        is_integer = info.dtype.kind != "f"
        # Zeros in bulk are a collar that lost its tag, or clipped shadow.
        floor = (
            0.0 if info.dtype.kind == "u" or (not is_integer and values.size and np.mean(values == 0) > 0.005) else None
        )
        is_full = (
            is_integer and highest >= 127 and (np.log2(highest + 1).is_integer() or np.mean(values == highest) > 0.002)
        )
        values = values[values != floor].astype(float) if floor is not None else values.astype(float)
        low, middle, high = np.percentile(values, [1, 50, 99]) if values.size else (0, 0, 0)
        return Levels(info, float(middle), float(high - low) or 1.0, highest if is_full else None, floor)

    def fixed(self, pixels: Pixels) -> Mask:
        """No data and clipped pixels."""
        fixed = ~self.info.valid(pixels)
        for level in (self.ceiling, self.floor):
            if level is not None and level != self.info.nodata:
                fixed |= pixels == pixels.dtype.type(level)
        return fixed

    def scaled(self, pixels: Pixels) -> Floats:
        """Brightness from the middle, in spans, with NaN for what is fixed."""
        values: Floats = ((pixels - np.result_type(pixels.dtype, np.float32).type(self.middle)) / self.span).astype(
            np.float32
        )
        np.copyto(values, np.nan, where=self.fixed(pixels))
        return values


@dataclass(frozen=True)
class Lines:
    """Every row, or every column, at a choice of places along it."""

    direction: Direction
    pixels: Pixels
    """(lines, places)."""
    places: Indices
    length: int

    def chunks(self) -> list[slice]:
        """Runs of lines that overlap by one, small enough for the processor's cache."""
        size = max(_CHUNK_VALUES // self.pixels.shape[1], 16)
        return [slice(first, first + size + 1) for first in range(0, len(self.pixels) - 1, size)]

    @property
    def segment_starts(self) -> Indices:
        return np.linspace(0, len(self.places), SEGMENTS, endpoint=False).astype(int)


def _places(length: int, lines: int) -> Indices:
    """All, or an even spread of short runs: texture is judged from neighbours."""
    count = max(_BUDGET // lines, 96)
    if length <= max(count, 128):
        return np.arange(length)
    starts = np.linspace(0, length - 4, count // 4).astype(int)
    return np.unique(starts[:, None] + np.arange(4))


def sample_lines(raster: Raster) -> list[tuple[Levels, Lines, Lines]]:
    """For each band its levels, rows and columns, in one pass and in bounded memory."""
    info = raster.info
    at_cols, at_rows = _places(info.cols, info.rows), _places(info.rows, info.cols)
    rows = np.empty((len(info.bands), info.rows, len(at_cols)), info.dtype)
    columns = np.empty((len(info.bands), info.cols, len(at_rows)), info.dtype)

    def take(strip: Window) -> list[float]:
        pixels = raster.read(strip)
        rows[:, strip.slices[0]] = pixels.take(at_cols, axis=2)
        first, last = np.searchsorted(at_rows, [strip.row, strip.row + strip.height])
        columns[:, :, first:last] = pixels[:, at_rows[first:last] - strip.row].transpose(0, 2, 1)
        if info.dtype.kind == "f":
            return [np.inf] * len(pixels)
        tops = [plane.max() for plane in pixels]
        return [
            float(p[info.valid(p)].max(initial=0) if top == info.nodata else top)
            for p, top in zip(pixels, tops, strict=True)
        ]

    highest = np.max(list(ordered_map(take, info.strips(2_000_000 // len(info.bands)), "read")), axis=0)
    return [
        (Levels.of(info, r, top), Lines("rows", r, at_cols, info.cols), Lines("columns", c, at_rows, info.rows))
        for r, c, top in zip(rows, columns, highest.tolist(), strict=True)
    ]


@dataclass(frozen=True)
class Steps:
    """Weighted sums, as (lines - 1, SEGMENTS), of the step d between neighbouring lines and their brightness b."""

    w: Floats
    wb: Floats
    wbb: Floats
    wd: Floats
    wbd: Floats

    def mean(self, segments: slice = slice(None)) -> Floats:
        """NaN where there is nothing to measure."""
        total = self.w[:, segments].sum(axis=1)
        return np.asarray(self.wd[:, segments].sum(axis=1) / np.where(total > 0, total, np.nan))

    def weighted(self, factors: Floats) -> "Steps":
        return Steps(*(sums * factors[:, None] for sums in vars(self).values()))

    def plus(self, offsets: Floats, gains: Floats) -> "Steps":
        """As they would have been before a correction that removed these steps."""
        return replace(
            self, wd=self.wd + offsets * self.w + gains * self.wb, wbd=self.wbd + offsets * self.wb + gains * self.wbb
        )


def median_of_known(steps: Floats) -> Floats:
    ordered = np.sort(steps, axis=1)
    known = np.count_nonzero(ordered == ordered, axis=1)
    return np.asarray(
        np.take_along_axis(ordered, np.stack([np.maximum(known - 1, 0) // 2, known // 2], axis=1), axis=1).mean(
            axis=1, keepdims=True
        )
    )


def measure_steps(values: Floats, starts: Indices, grain: float, centred: bool) -> Floats:
    """The sums of ``Steps`` for scaled lines, stacked. ``centred`` says that the steps are already near zero.

    A step counts for less where the ground is rough, and where it is far from its line's typical step.
    """
    steps = values[1:] - values[:-1]
    known = steps == steps
    # Each half has its own typical step, or the two would agree merely by sharing one.
    halves = np.split(steps, [starts[SEGMENTS // 2]], axis=1)
    misses = steps if centred else np.hstack([half - median_of_known(half) for half in halves])
    along = cv2.patchNaNs(np.abs(np.diff(values, axis=1, append=values[:, -2:-1])), 0.1)
    rough = cv2.blur(along[1:] + along[:-1], (4, 1))
    misses = cv2.patchNaNs(np.abs(misses), 0.1)
    rough += 2 * cv2.blur(misses, (5, 1))
    weights = known / (np.square(0.25 * rough + grain) + 0.5 * misses * misses)
    brightness, steps = cv2.patchNaNs(0.5 * (values[1:] + values[:-1]), 0), cv2.patchNaNs(steps, 0)
    by_brightness = weights * brightness
    segments = np.eye(len(starts), dtype=np.float32)[np.searchsorted(starts, np.arange(values.shape[1]), "right") - 1]
    return np.stack(
        [
            part @ segments
            for part in (weights, by_brightness, by_brightness * brightness, weights * steps, by_brightness * steps)
        ]
    )
