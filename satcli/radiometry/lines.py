"""Samples of an image's rows or columns, and robust measures of the step from each line to the next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Pixels
from satcli.choices import Direction
from satcli.io.rasters.raster import RasterInfo

SEGMENTS = 16
"""How many parts each line is measured in, so that a drift along it shows."""

_CHUNK_VALUES = 130_000

# The values below are tuned, not derived. Brightness is in spans, as ``Levels.scaled`` gives it.
# Floats are seldom exactly zero, so a larger share is a collar that lost its tag, or clipped shadow.
_MIN_ZERO_SHARE = 0.005
# A histogram thins out towards its top, so a larger share at the highest value is saturation.
_MIN_SATURATED_SHARE = 0.002
# As a band's lowest value, these are a fill that has lost its tag.
_FILL_VALUES = (-999, -9999, -32767, -32768)
# Stands in for a difference with a missing pixel, so that the ground beside a gap counts as rough.
_GAP_DIFFERENCE = 0.1
# Turns the roughness, a sum of four mean differences, into the error expected of one step.
_ERROR_PER_ROUGHNESS = 0.25
# How much of a step's own squared miss joins its variance, so that an edge on the ground counts for little.
_MISS_SHARE = 0.5
# Neighbouring lines are halved alike, by their weights over this many.
_BALANCE_LINES = 33
_STEADY_LINES = 5
# The grain is this share of this quantile of the differences between neighbours.
_GRAIN_SHARE = 0.6
_GRAIN_QUANTILE = 0.15
# The noise is measured in runs of this length, of which this share is taken to be flat.
_NOISE_RUN_PX = 24
_FLAT_SHARE = 0.2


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
    collar: float | None = None
    """The value of a collar that is not marked as no data."""

    @staticmethod
    def of(info: RasterInfo, sample: Pixels, highest: float, collar: float | None) -> "Levels":
        """Estimate the levels from a sample of a band's pixels and the highest value in the whole band."""
        values = sample.ravel()[:: max(sample.size // 200_000, 1) | 1]
        values = values[info.valid(values) & (values != collar)]
        is_integer = info.dtype.kind != "f"
        has_many_zeros = not is_integer and values.size and np.mean(values == 0) > _MIN_ZERO_SHARE
        floor = 0.0 if info.dtype.kind == "u" or has_many_zeros else None
        floor = float(values.min()) if values.size and values.min() in _FILL_VALUES else floor
        is_full = (
            is_integer
            and highest >= 127
            and (np.log2(highest + 1).is_integer() or np.mean(values == highest) > _MIN_SATURATED_SHARE)
        )
        values = values[values != floor].astype(float) if floor is not None else values.astype(float)
        low, middle, high = np.percentile(values, [1, 50, 99]) if values.size else (0, 0, 0)
        return Levels(info, float(middle), float(high - low) or 1.0, highest if is_full else None, floor, collar)

    def fixed(self, pixels: Pixels) -> Mask:
        """Return a mask of the pixels that must not be changed: no data, a collar, and values clipped at either end."""
        fixed = ~self.info.valid(pixels)
        for level in {self.ceiling, self.floor, self.collar}:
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

    def weighted(self, factors: Floats | Mask) -> "Steps":
        """Return the sums with each weight multiplied by its factor, of shape (lines - 1,) or (lines - 1, SEGMENTS)."""
        return Steps(*(sums * factors.reshape(len(sums), -1) for sums in vars(self).values()))

    def balanced_halves(self) -> Iterator["Steps"]:
        """Yield each line's two parts of equal weight. Where only the sea is flat, they are the halves of the sea."""
        weights = cv2.blur(self.w, (1, _BALANCE_LINES))
        is_first = np.cumsum(weights, axis=1) - weights / 2 < weights.sum(axis=1, keepdims=True) / 2
        return (self.weighted(part) for part in (is_first, ~is_first))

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


def measure_steps(values: Floats, starts: Indices, grain: float, centred: bool, steady: bool = False) -> Floats:
    """Return the five sums of ``Steps``, as (5, lines - 1, SEGMENTS), for scaled ``values`` (lines, places).

    A step counts for less where the ground is rough, and where it is far from its line's typical step. ``starts`` holds
    each segment's first place, and ``grain`` is the noise level in spans. ``centred`` says that the typical steps are
    already near zero. With ``steady``, neighbouring lines are weighted alike, so that the ground's rises and falls cancel.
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
    variances = np.square(_ERROR_PER_ROUGHNESS * rough + grain) + _MISS_SHARE * misses * misses
    weights = known / (cv2.blur(variances, (1, _STEADY_LINES)) if steady else variances)

    brightness = cv2.patchNaNs(0.5 * (values[1:] + values[:-1]), 0)
    steps = cv2.patchNaNs(steps, 0)
    by_brightness = weights * brightness
    products = (weights, by_brightness, by_brightness * brightness, weights * steps, by_brightness * steps)
    segment_of_place = np.searchsorted(starts, np.arange(values.shape[1]), "right") - 1
    in_segment = np.eye(len(starts), dtype=np.float32)[segment_of_place]
    return np.stack([product @ in_segment for product in products])


def steps_of(values: Floats, grain: float, centred: bool) -> Steps:
    """Return the steps of scaled values (lines, places) that are all in memory."""
    lines = Lines("rows", values, np.arange(values.shape[1]), values.shape[1])
    parts = [measure_steps(values[chunk], lines.segment_starts, grain, centred) for chunk in lines.chunks()]
    return Steps(*np.concatenate(parts, axis=1))


def grain_of(values: Floats) -> float:
    """Return the finest detail along scaled lines (lines, places), below which differences are noise; 0 if none."""
    some = np.abs(np.diff(values[:: max(len(values) // 200, 1)], axis=1))
    return float(np.quantile(some, _GRAIN_QUANTILE)) * _GRAIN_SHARE if (some := some[some > 0]).size else 0.0


def noise_of(values: Floats) -> float:
    """Return the standard deviation of the noise along scaled lines, where the ground is flattest."""
    some = np.abs(np.diff(values[:: max(len(values) // 200, 1)], axis=1))
    length = min(_NOISE_RUN_PX, some.shape[1])
    means = some[:, : some.shape[1] // length * length].reshape(-1, length).mean(axis=1)
    return float(np.quantile(means, _FLAT_SHARE)) * 0.886 if (means := means[means > 0]).size else 0.0
