"""Samples of an image's rows or columns, and robust measures of the step from each line to the next."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Pixels, Window
from satcli.choices import Direction
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.runtime import ordered_map

SEGMENTS = 16
"""How many parts each line is measured in, so that a drift along it shows."""

# Pixels sampled for each band and direction, which bounds the memory.
_BUDGET = 2_600_000
_CHUNK_VALUES = 130_000

# The values below are tuned, not derived. Brightness is in spans, as ``Levels.scaled`` gives it.
# Floats are seldom exactly zero, so a larger share is a collar that lost its tag, or clipped shadow.
_MIN_ZERO_SHARE = 0.005
# A histogram thins out towards its top, so a larger share at the highest value is saturation.
_MIN_SATURATED_SHARE = 0.002
# Stands in for a difference with a missing pixel, so that the ground beside a gap counts as rough.
_GAP_DIFFERENCE = 0.1
# Turns the roughness, a sum of four mean differences, into the error expected of one step.
_ERROR_PER_ROUGHNESS = 0.25
# How much of a step's own squared miss joins its variance, so that an edge on the ground counts for little.
_MISS_SHARE = 0.5


@dataclass(frozen=True)
class Levels:
    """A band's typical brightness and range, and the clipped values that no repair may touch."""

    info: RasterInfo
    middle: float
    """The median."""
    span: float
    """The range from the 1st to the 99th percentile."""
    ceiling: float | None
    """The value at which the sensor saturates, if it does."""
    floor: float | None
    """The value at which it clips from below, if it does."""

    @staticmethod
    def of(info: RasterInfo, sample: Pixels, highest: float) -> "Levels":
        """Estimate the levels from a sample of a band's pixels and the highest value in the whole band."""
        values = sample.ravel()[:: max(sample.size // 200_000, 1) | 1]
        values = values[info.valid(values)]
        is_integer = info.dtype.kind != "f"
        has_many_zeros = not is_integer and values.size and np.mean(values == 0) > _MIN_ZERO_SHARE
        floor = 0.0 if info.dtype.kind == "u" or has_many_zeros else None
        is_full = (
            is_integer
            and highest >= 127
            and (np.log2(highest + 1).is_integer() or np.mean(values == highest) > _MIN_SATURATED_SHARE)
        )
        values = values[values != floor].astype(float) if floor is not None else values.astype(float)
        low, middle, high = np.percentile(values, [1, 50, 99]) if values.size else (0, 0, 0)
        return Levels(info, float(middle), float(high - low) or 1.0, highest if is_full else None, floor)

    def fixed(self, pixels: Pixels) -> Mask:
        """Return a mask of the pixels that must not be changed: no data, and values clipped at either end."""
        fixed = ~self.info.valid(pixels)
        for level in (self.ceiling, self.floor):
            if level is not None and level != self.info.nodata:
                fixed |= pixels == pixels.dtype.type(level)
        return fixed

    def scaled(self, pixels: Pixels) -> Floats:
        """Return (pixels - middle) / span as float32, with NaN for no data and clipped pixels."""
        middle = np.result_type(pixels.dtype, np.float32).type(self.middle)
        values: Floats = ((pixels - middle) / self.span).astype(np.float32)
        np.copyto(values, np.nan, where=self.fixed(pixels))
        return values


@dataclass(frozen=True)
class Lines:
    """Every row, or every column, sampled at the same ``places`` along its ``length`` pixels."""

    direction: Direction
    pixels: Pixels
    """(lines, places)."""
    places: Indices
    length: int

    def chunks(self) -> list[slice]:
        """Return slices of lines that overlap by one, each small enough for the processor's cache."""
        size = max(_CHUNK_VALUES // self.pixels.shape[1], 16)
        return [slice(first, first + size + 1) for first in range(0, len(self.pixels) - 1, size)]

    @property
    def segment_starts(self) -> Indices:
        """Return the index into ``places`` at which each of a line's ``SEGMENTS`` parts starts."""
        return np.linspace(0, len(self.places), SEGMENTS, endpoint=False).astype(int)


def _places(length: int, lines: int) -> Indices:
    """Choose all places along a line, or an even spread of short runs, since texture is judged from neighbours."""
    count = max(_BUDGET // lines, 96)
    if length <= max(count, 128):
        return np.arange(length)
    starts = np.linspace(0, length - 4, count // 4).astype(int)
    return np.unique(starts[:, None] + np.arange(4))


def sample_lines(raster: Raster) -> list[tuple[Levels, Lines, Lines]]:
    """Return each band's levels, sampled rows and sampled columns, read in one pass and in bounded memory."""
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
    """Sums over each segment of the step d from a line to the next, their brightness b and a weight w.

    Each field is (lines - 1, SEGMENTS), and is named for the product that it sums: ``wbd`` is Σ w·b·d.
    """

    w: Floats
    wb: Floats
    wbb: Floats
    wd: Floats
    wbd: Floats

    def mean(self, segments: slice = slice(None)) -> Floats:
        """Return each step's weighted mean over these segments, as (lines - 1,); NaN where nothing was measured."""
        total = self.w[:, segments].sum(axis=1)
        return np.asarray(self.wd[:, segments].sum(axis=1) / np.where(total > 0, total, np.nan))

    def weighted(self, factors: Floats) -> "Steps":
        """Return the sums with each step's weight multiplied by its factor, of shape (lines - 1,)."""
        return Steps(*(sums * factors[:, None] for sums in vars(self).values()))

    def plus(self, offsets: Floats, gains: Floats) -> "Steps":
        """Return the sums as they would be if each step were larger by ``offsets + gains * brightness``."""
        return replace(
            self, wd=self.wd + offsets * self.w + gains * self.wb, wbd=self.wbd + offsets * self.wb + gains * self.wbb
        )


def median_of_known(steps: Floats) -> Floats:
    """Return the median of each row's values that are not NaN, as (rows, 1)."""
    ordered = np.sort(steps, axis=1)
    known = np.count_nonzero(ordered == ordered, axis=1)
    middle_pair = np.stack([np.maximum(known - 1, 0) // 2, known // 2], axis=1)
    return np.asarray(np.take_along_axis(ordered, middle_pair, axis=1).mean(axis=1, keepdims=True))


def measure_steps(values: Floats, starts: Indices, grain: float, centred: bool) -> Floats:
    """Return the five sums of ``Steps``, as (5, lines - 1, SEGMENTS), for scaled ``values`` (lines, places).

    A step counts for less where the ground is rough, and where it is far from its line's typical step. ``starts`` holds
    each segment's first place, and ``grain`` is the noise level in spans. ``centred`` says that the typical steps are
    already near zero.
    """
    steps = values[1:] - values[:-1]
    known = steps == steps
    # Each half has its own typical step, or the two would agree merely by sharing one.
    halves = np.split(steps, [starts[SEGMENTS // 2]], axis=1)
    misses = steps if centred else np.hstack([half - median_of_known(half) for half in halves])
    along = cv2.patchNaNs(np.abs(np.diff(values, axis=1, append=values[:, -2:-1])), _GAP_DIFFERENCE)
    rough = cv2.blur(along[1:] + along[:-1], (4, 1))
    misses = cv2.patchNaNs(np.abs(misses), _GAP_DIFFERENCE)
    rough += 2 * cv2.blur(misses, (5, 1))
    weights = known / (np.square(_ERROR_PER_ROUGHNESS * rough + grain) + _MISS_SHARE * misses * misses)

    brightness = cv2.patchNaNs(0.5 * (values[1:] + values[:-1]), 0)
    steps = cv2.patchNaNs(steps, 0)
    by_brightness = weights * brightness
    products = (weights, by_brightness, by_brightness * brightness, weights * steps, by_brightness * steps)
    segment_of_place = np.searchsorted(starts, np.arange(values.shape[1]), "right") - 1
    in_segment = np.eye(len(starts), dtype=np.float32)[segment_of_place]
    return np.stack([product @ in_segment for product in products])
