"""Stripes at any angle, as map-projected products have them.

Each tile is sheared so that they run along its lines, and is measured as a raw scene is. Only the stripes are then
drawn at their angle: the picture itself is never resampled.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import cv2
import numpy as np

from satcli.arrays import Floats, Window, rms
from satcli.choices import Direction
from satcli.io.rasters.raster import Raster
from satcli.radiometry import patterns
from satcli.radiometry.examination import MIN_VISIBLE_SHARE
from satcli.radiometry.faults import PROFILE_STEPS, DestripeOptions, Diagnosis, Doubt, Fault, ObliquePatch, Repair
from satcli.radiometry.lines import SEGMENTS, Steps, grain_of, noise_of, steps_of
from satcli.radiometry.patterns import GAIN, OFFSET, TERMS, Evidence
from satcli.radiometry.sampling import Sample, places_along
from satcli.runtime import ordered_map

# The values below are empirical choices.
# Over a tile of this side, a projection bends a stripe by under a pixel. So many of its pixels are measured.
_TILE_PX = 1900
_TILE_BUDGET = 400_000
_LONE_TILE_BUDGET = 1_200_000
BLEND_PX = 24
"""Tiles reach this far past their middles' borders, and fade into each other there."""
# The two halves of the stripes must agree this well in some tile, and then this well in any that is to be repaired.
_AGREEMENT = 0.5
_TILE_AGREEMENT = 0.15
_GAIN_AGREEMENT = 0.4
_MAX_GAIN = 0.12
_NOTABLE_AGREEMENT = 0.35
# Stripes are fine lines. The steps across furrows and streets have more than this share of their power in wider waves.
_BROAD_PX = 6
_MAX_BROAD_SHARE = 0.7
# The stripes' strength is taken from as many lines together as the halves still agree on this well.
_WIDTHS = (2, 3, 6)
_WIDE_AGREEMENT = 0.6
# Stripes that leave their line by less than this over the whole image run along it.
_MIN_DRIFT_PX = 1.0
# Within this, they may have been mistaken for stripes along it.
_MAX_MISTAKEN_DRIFT_PX = 30
# Stripes along the lines that are under this share of their strength are only their echo.
_ECHO_SHARE = 0.15
# They replace a repair along the lines if they agree this much better.
_MIN_LEAD = 0.1
# The slope is refined within what moves a segment's ends by this much, in so many steps to each side.
_SLOPE_REACH_PX = 0.6
_SLOPE_STEPS = 80
# The detail within a pixel is fitted with whichever of these stiffnesses best predicts unseen lines.
_RIDGES = (0.1, 1.0, 10.0)


def _direction_and_slope(angle_deg: float) -> tuple[Direction, float]:
    angle_rad = np.radians((angle_deg + 45) % 180 - 45)
    return ("rows", -float(np.tan(angle_rad))) if angle_rad < np.pi / 4 else ("columns", -1 / float(np.tan(angle_rad)))


def _angle_deg(direction: Direction, slope: float) -> float:
    return float(np.degrees(np.arctan(-slope) if direction == "rows" else np.arctan2(1, -slope)) % 180)


@dataclass(frozen=True)
class _Tile:
    """Some whole cuts across the stripes in a window, as scaled ``values`` (places, lines)."""

    window: Window
    direction: Direction
    values: Floats
    places: Floats
    grain: float
    slope: float

    @staticmethod
    def read(raster: Raster, band: int, found: Diagnosis, window: Window, angle_deg: float, budget: int) -> "_Tile":
        """Sample a window of a band, less the oblique stripes that have been found in it."""
        (direction, slope), levels = _direction_and_slope(angle_deg), found.levels
        pixels = raster.read(window, band)[0]
        pixels = pixels if direction == "columns" else pixels.T
        places = places_along(len(pixels), budget // pixels.shape[1])
        values = levels.scaled(np.ascontiguousarray(pixels[places]))
        for patch in (patch for patch in found.oblique if patch.window == window):
            added = patch.stripes(window, partial(levels.scaled, pixels if direction == "columns" else pixels.T))
            values -= (added if direction == "columns" else added.T)[places]
        grain = max(grain_of(values.T), (levels.info.dtype.kind != "f") / levels.span, 1e-9)
        return _Tile(window, direction, values, places.astype(float), grain, slope)

    @cached_property
    def first(self) -> float:
        """The first line of the sheared tile, which has two to spare on each side."""
        return float(np.floor(min(0, -self.slope * self.places[-1]))) - 2

    @cached_property
    def count(self) -> int:
        return int(self.values.shape[1] + abs(self.slope) * self.places[-1]) + 6

    @cached_property
    def _shifts(self) -> Floats:
        return np.asarray(self.first + self.slope * self.places, np.float32)[:, None]

    def _across(self, values: Floats, count: int, at_first: Floats, step: int, interpolation: int) -> Floats:
        at = at_first + np.arange(0, step * count, step, dtype=np.float32)
        rows = np.repeat(np.arange(len(at), dtype=np.float32)[:, None] % len(values), count, axis=1)
        return np.asarray(cv2.remap(values, at, rows, interpolation))

    def sheared(self, values: Floats) -> Floats:
        """Return (lines, places), in which the stripes run along the lines."""
        known = np.isfinite(values).astype(np.float32)
        sheared = self._across(cv2.patchNaNs(values.copy(), 0), self.count, self._shifts, 1, cv2.INTER_CUBIC)
        clear = cv2.erode(known, np.ones((1, 5), np.uint8), borderValue=0)
        sheared[self._across(clear, self.count, self._shifts, 1, cv2.INTER_NEAREST) == 0] = np.nan
        return np.ascontiguousarray(sheared.T)

    def without(self, profile: Floats) -> Floats:
        """Return the values less the stripes of a profile (2, n)."""

        def drawn(term: int) -> Floats:
            row = np.tile(profile[term].astype(np.float32), (2, 1))
            at = PROFILE_STEPS * (np.arange(self.values.shape[1], dtype=np.float32) - self._shifts)
            return np.asarray(cv2.remap(row, at, np.zeros_like(at), cv2.INTER_LINEAR))

        return self.values - drawn(OFFSET) - (drawn(GAIN) * self.values if profile[GAIN].any() else 0)

    def steps(self, values: Floats, centred: bool = True) -> Steps:
        return steps_of(self.sheared(values), self.grain, centred)

    def straightened(self) -> "_Tile":
        """Return the tile with the slope at which its segments' stripes add up best."""
        steps = self.steps(self.values)
        bends = np.diff(steps.wd / (steps.w + np.mean(steps.w) / 2 + 1e-30), axis=0)
        spectra = np.fft.rfft(bends.clip(*np.quantile(bends, [0.02, 0.98])), axis=0)
        middles = np.array([part.mean() for part in np.array_split(self.places, SEGMENTS)])
        changes = np.linspace(-1, 1, 2 * _SLOPE_STEPS + 1) * 2 * _SLOPE_REACH_PX * SEGMENTS / (self.places[-1] + 1) / 2
        # The energy of the sum is that of each pair's correlation, at the lag that the change of slope gives them.
        first, second = np.triu_indices(SEGMENTS, 1)
        fine = 8 * len(bends)
        lags = np.rint(np.outer(middles[second] - middles[first], changes) * 8).astype(int)
        reach = np.arange(lags.min(), lags.max() + 1)
        waves = np.exp(2j * np.pi * np.outer(np.arange(len(spectra)), reach) / fine).astype(np.complex64)
        correlations = ((spectra[:, second] * spectra[:, first].conj()).T.astype(np.complex64) @ waves).real
        energy = sum(
            np.interp((middles[b] - middles[a]) * changes * 8, reach, own)
            for a, b, own in zip(first, second, correlations, strict=True)
        )
        return replace(self, slope=self.slope + float(changes[np.argmax(energy)]))


def _fine(pattern: Floats) -> Floats:
    """Return the offsets and gains of whole lines at every step of a profile."""
    at = np.arange(PROFILE_STEPS * len(pattern), dtype=np.float32)[None] / PROFILE_STEPS
    terms = (np.tile(pattern[:, term].astype(np.float32), (4, 1)) for term in (OFFSET, GAIN))
    return np.vstack(
        [cv2.remap(term, at, 0 * at + 1, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REPLICATE) for term in terms]
    )


def _within_pixels(tile: _Tile, profile: Floats) -> Floats:
    """Return the offsets that vary within a pixel, as the sharp edges left by nearest-neighbour resampling do."""
    from scipy.linalg import solveh_banded

    left, steps, count = tile.without(profile), PROFILE_STEPS, profile.shape[1]
    bends = left[:, 1:-1] - (left[:, 2:] + left[:, :-2]) / 2
    known = np.isfinite(bends)
    squares = np.square(cv2.patchNaNs(bends, 0))
    weights = known / (cv2.blur(squares, (5, 3)) + squares / 2 + tile.grain**2)
    bins = np.rint(steps * (np.arange(1, left.shape[1] - 1) - tile.first - tile.slope * tile.places[:, None])).astype(
        int
    )
    # Blocks of cuts go by turns to one half and the other.
    bins += count * (np.arange(len(left))[:, None] // 16 % 2)
    total, weighted = (
        np.bincount(bins.ravel(), each.ravel(), 2 * count).reshape(2, count) for each in (weights, weights * bends)
    )
    # What all phases of a pixel share is the whole lines' business, and may be ground.
    box = np.convolve(np.ones(steps), [0.5, 0.5])
    around = [[np.convolve(half, box, "same") for half in sums] for sums in (weighted, total)]
    weighted -= total * np.divide(around[0], np.add(around[1], 1e-30))

    def bent(offsets: Floats) -> Floats:
        return np.asarray(offsets - (np.roll(offsets, steps) + np.roll(offsets, -steps)) / 2)

    def solved(weight: Floats, pull: Floats, ridge: float) -> Floats:
        before, after = np.roll(weight, steps), np.roll(weight, -steps)
        bands = np.zeros((2 * steps + 1, count))
        bands[0] = weight + (before + after) / 4 + ridge * total.mean() + 1e-30
        bands[steps], bands[2 * steps] = -(weight + after) / 2, after / 4
        return np.asarray(solveh_banded(bands, bent(pull), lower=True))

    def gain(ridge: float) -> float:
        predicted = np.array([bent(solved(total[k], weighted[k], ridge)) for k in (1, 0)])
        return float(np.sum(predicted * (2 * weighted - total * predicted)))

    gains = {ridge: gain(ridge) for ridge in _RIDGES}
    best = max(gains, key=gains.__getitem__)
    return solved(total.sum(axis=0), weighted.sum(axis=0), best) if gains[best] > 0 else np.zeros(count)


@dataclass(frozen=True)
class _Finding:
    """A straightened tile, and what its two halves agree on."""

    tile: _Tile
    steps: Steps
    evidence: Evidence

    @staticmethod
    def of(tile: _Tile) -> "_Finding | None":
        if len(tile.places) < 2 * SEGMENTS or np.isfinite(tile.values).sum() < 4000:
            return None
        tile = tile.straightened()
        steps = tile.steps(tile.values)
        return _Finding(tile, steps, patterns.evidence_where_flat(steps))

    @property
    def angle_deg(self) -> float:
        return _angle_deg(self.tile.direction, self.tile.slope)

    def why_not(self) -> str | None:
        """Say why these may be no stripes."""
        if not self.evidence.exceeds(_AGREEMENT):
            return f"the halves of the image agree on them only to {self.evidence.agreement:.2f}"
        if self.evidence.sigma < MIN_VISIBLE_SHARE * noise_of(self.tile.values.T):
            return "they are far fainter than the noise"
        if patterns.evidence_where_flat(self.steps, GAIN).sigma > _MAX_GAIN:
            return "they blot out the picture, as gaps do"
        weights = self.steps.w.sum(axis=1)
        power = np.abs(np.fft.rfft(np.nan_to_num(self.steps.mean()) * np.minimum(weights / weights.mean(), 1))) ** 2
        broad = power[: round(2 * len(power) / _BROAD_PX)].sum() / power.sum()
        return "they are broad, as furrows and streets are" if broad > _MAX_BROAD_SHARE else None

    def patch(self, with_gain: bool, rounds: int) -> ObliquePatch:
        """Fit the stripes."""
        tile, steps = self.tile, self.steps
        pattern: Floats = np.zeros((tile.count, TERMS))
        for index in range(rounds):
            if index:
                steps = patterns.restored(tile.steps(tile.without(_fine(pattern))), pattern)
            sigmas = np.zeros(TERMS)
            by_width = [patterns.evidence_by_width(steps, width) for width in _WIDTHS]
            sigmas[OFFSET] = max(
                self.evidence.sigma, 1e-9, *(each.sigma for each in by_width if each.exceeds(_WIDE_AGREEMENT))
            )
            if with_gain and (gain := patterns.evidence_where_flat(steps, GAIN)).exceeds(_GAIN_AGREEMENT):
                sigmas[GAIN] = gain.sigma
            pattern = patterns.integrate(steps, sigmas, pattern)
        profile = _fine(pattern).astype(float)
        for _ in range(rounds // 2):
            profile[OFFSET] += _within_pixels(tile, profile)
        profile[OFFSET] -= np.nanmean(tile.values - tile.without(profile))
        return ObliquePatch(tile.window, tile.direction, tile.slope, tile.first, profile.astype(np.float32))


def _tiles(whole: Window) -> list[Window]:
    width, height = (-(-side // max(round(side / _TILE_PX), 1)) for side in whole[2:])
    return [tile.grown(BLEND_PX).overlap(whole) for tile in whole.tiles(width, height)]


def _is_oblique(angle_deg: float, size: tuple[int, int]) -> bool:
    direction, slope = _direction_and_slope(angle_deg)
    return abs(slope) * min(size[direction == "columns"], _TILE_PX) > _MIN_DRIFT_PX


def _best_finding(found: Iterable[_Finding | None]) -> _Finding | None:
    """Return the first that is surely of stripes, or else the one whose halves agree best."""
    best = None
    for each in filter(None, found):
        if not each.why_not():
            return each
        best = each if best is None or each.evidence.agreement > best.evidence.agreement else best
    return best


def _is_accepted(best: _Finding, along: Repair, size: tuple[int, int]) -> bool:
    """Tell whether a finding is of oblique stripes, and list it if it nearly is."""
    if not (_is_oblique(best.angle_deg, size) and best.evidence.agreement > along.agreement + _MIN_LEAD):
        return False
    if (reason := best.why_not()) and best.evidence.exceeds(_NOTABLE_AGREEMENT):
        along.doubts.append(Doubt("oblique", best.tile.direction, f"at {best.angle_deg:.1f}°, {reason}"))
    return not reason


def _forget_stripes(along: Repair) -> None:
    """What was found along the nearest lines is the same stripes, badly measured."""
    along.faults = [fault for fault in along.faults if fault.repair == "interpolated" or fault.fault == "oblique"]
    along.doubts = [doubt for doubt in along.doubts if doubt.fault != "detectors"]
    along.pattern, along.banded, along.detectors = 0 * along.pattern, np.zeros_like(along.banded), None


def add_oblique(
    raster: Raster, sample: Sample, diagnosis: Diagnosis, about_deg: float, options: DestripeOptions
) -> None:
    """Add to a band's diagnosis the stripes at about this angle, if it has any. One that the user gave needs no proof."""
    size, tiles, is_given = raster.info.size, _tiles(raster.info.window), options.angle_deg is not None
    budget = max(_LONE_TILE_BUDGET // len(tiles), _TILE_BUDGET)

    def examine(window: Window, angle_deg: float) -> _Finding | None:
        return _Finding.of(_Tile.read(raster, sample.band, diagnosis, window, angle_deg, budget))

    probes = dict.fromkeys(max(tiles, key=lambda tile: tile.overlap(patch).area) for patch in sample.patches)
    best = _best_finding(examine(tile, about_deg) for tile in probes if is_given or _is_oblique(about_deg, size))
    if best is None or not (is_given or _is_accepted(best, diagnosis.along(best.tile.direction), size)):
        return

    def fitted(window: Window) -> ObliquePatch | None:
        found = best if window == best.tile.window else examine(window, best.angle_deg)
        if found is None or not (is_given or found.evidence.agreement > _TILE_AGREEMENT):
            return None
        return found.patch("gain" not in options.skip, 2 if len(tiles) > 4 else 4)

    patches, direction = list(filter(None, ordered_map(fitted, tiles, "measure"))), best.tile.direction
    diagnosis.oblique += patches
    is_near = abs(best.tile.slope) * min(size[direction == "columns"], _TILE_PX) < _MAX_MISTAKEN_DRIFT_PX
    offsets, gains = np.hstack([patch.profile for patch in patches])
    for along in (diagnosis.rows, diagnosis.columns):
        is_weak = along.agreement < _AGREEMENT or along.pattern[:, OFFSET].std() < _ECHO_SHARE * rms(offsets)
        if (is_near and along is diagnosis.along(direction)) or (along.detectors is not None and is_weak):
            _forget_stripes(along)
    fault = Fault("oblique", direction, "subtracted", angle_deg=best.angle_deg, agreement=best.evidence.agreement)
    diagnosis.along(direction).faults.append(
        replace(fault, offset_rms=rms(offsets) * sample.levels.span, gain_rms=rms(gains))
    )
