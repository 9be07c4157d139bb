"""Match small chips of coastline against an image."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Window
from satcli.choices import Matcher
from satcli.landmarks.shore import Shore, ShorePoints
from satcli.matching.peaks import highest, sub_pixel
from satcli.scene.cloud import CloudRule
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import is_inside, pixel_aspect_ratio

# Chips are matched in blocks of this side, which share one read and one gradient.
_BLOCK_PX = 384

# The values below are tuned, not derived.
# cos 63°: nearer the limb, haze and parallax spoil the shore.
_MIN_ASPECT_RATIO = 0.45
# Scores below the first are dropped. Up to the second they help a fit a little, but are no evidence.
_SCORES = {"gradient": (0.26, 0.36), "sobel": (0.2, 0.2)}
# A match gains its full weight over this rise in score above the lowest.
_WEIGHT_RAMP = 0.2
# One chip is taken in each cell of this many chip widths, so that neighbours overlap by nearly half.
_CELL_CHIPS = 0.57
# A cell with less shore than this, in chip widths, holds only a speck or a corner of its neighbour's shore.
_MIN_SHORE_CHIPS = 0.3
# When there are too many chips, cells grow by this much more than the excess, so that a few rounds suffice.
_CELL_GROWTH = 1.05
# The share of a chip's gradient energy that lies in its weaker direction: 0 if straight, and 0.5 if round.
_MIN_BEND_SHARE = 0.12
# A chip with less energy than this in that direction holds only a speck.
_MIN_BEND_ENERGY = 1.0
# The typical gradient is at least this share of the strongest, so that levelling does not raise a calm sea's noise.
_MIN_TYPICAL_SHARE = 0.02


@dataclass(frozen=True)
class Picture:
    """One plane of an image, read by windows, with NaN for no data."""

    read: Callable[[Window], Floats]
    size: tuple[int, int]


@dataclass(frozen=True)
class Matches:
    """Points of the shore paired with the pixels at which they were found, and the correlation of each."""

    ground: Floats
    """(3, n) places on the shore."""
    pixel: Floats
    """(2, n) where they were found."""
    score: Floats
    weight: Floats
    """Rises from 0 with the score, so that a match on the verge changes nothing by coming or going."""
    is_sure: Mask
    """Whether the score is high enough to count as evidence."""

    @property
    def sure(self) -> "Matches":
        """Return the matches whose scores are high enough to count as evidence."""
        return self.subset(self.is_sure)

    def subset(self, which: Mask | Indices) -> "Matches":
        """Return the matches that a mask or a list of indices selects."""
        return Matches(*(getattr(self, field.name)[..., which] for field in fields(self)))

    def misses_px(self, model: SensorModel) -> Floats:
        """Return the residuals (2, n) in pixels: where each match was found, less where the model puts it."""
        return np.asarray(self.pixel - np.stack(model.project(*self.ground)))

    def agree_with(self, model: SensorModel, threshold_px: float) -> Mask:
        """Return a mask of the matches that lie within ``threshold_px`` of where the model puts them."""
        return np.asarray(np.hypot(*self.misses_px(model)) < threshold_px)

    def sites(self, side_px: float) -> int:
        """Count the places at least ``side_px`` apart among the matches. Chips overlap, so one cloud fools several."""
        left = self.pixel
        count = 0
        while left.size:
            left = left[:, np.abs(left - left[:, :1]).max(axis=0) >= side_px]
            count += 1
        return count


@dataclass(frozen=True)
class Tally:
    """How many chips had a usable shape, and how many of those were skipped for cloud."""

    chips: int
    cloudy: int


@dataclass(frozen=True)
class ChipMatcher:
    """A matcher of square chips of coastline, ``chip_px`` on a side, against one picture."""

    picture: Picture
    shore: Shore
    chip_px: int = 21
    matcher: Matcher = "gradient"
    cloud: CloudRule | None = None
    max_cloud: float = 1.0
    """A chip is skipped if at least this share of the image round it is cloud."""

    def match(self, model: SensorModel, search_px: int, max_chips: int = 2600) -> tuple[Matches, Tally]:
        """Seek each chip within ``search_px`` of where the model puts it, and return the matches and a tally."""
        points = ShorePoints.of(self.shore, model)
        anchors = self._anchors(points, model, max_chips)
        centres = np.rint(points.pixel[:, anchors]).astype(int)
        blocks = (centres[1] // _BLOCK_PX) * (1 << 20) + centres[0] // _BLOCK_PX
        groups = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
        found = np.full((len(anchors), 12), np.nan)
        for group in groups:  # on one thread: calls this short only fight over the interpreter
            found[group] = self._match_block(points, centres[:, group], search_px)
        state = found[:, 0]
        shift = found[:, 1:3].T
        patches = found[:, 3:].reshape(-1, 3, 3)
        least, sure = _SCORES[self.matcher]
        good = patches[:, 1, 1] > least
        shift = shift[:, good] + (sub_pixel(patches[good]) if self.matcher == "gradient" else 0)
        ground = self.shore.at(points.piece[anchors[good]], points.fraction[anchors[good]])
        score = patches[good, 1, 1]
        weight = np.minimum((score - least) / _WEIGHT_RAMP, 1)
        matches = Matches(ground, np.stack(model.project(*ground)) + shift, score, weight, score > sure)
        return matches, Tally(int(np.isfinite(state).sum()), int((state == 1).sum()))

    def _anchors(self, points: ShorePoints, model: SensorModel, max_chips: int) -> Indices:
        """Return the index of the most central shore point in each cell of the image that holds enough shore."""
        usable = np.flatnonzero(is_inside(points.pixel, self.picture.size, -(self.chip_px // 2)))[::2]
        pixel = points.pixel[:, usable]
        length = 2 * np.hypot(*points.normal[:, usable])
        cell_px = _CELL_CHIPS * self.chip_px
        min_ratio = _MIN_ASPECT_RATIO * self._squareness(model)
        # Cells are tied to the ground, so that the same chips are chosen wherever the picture sits in its frame.
        origin = np.nan_to_num(np.stack(model.project(*self._landmark)))
        while usable.size:
            col, row = np.floor((pixel - origin) / cell_px).astype(np.int64)
            _, cell = np.unique(row * (1 << 24) + col, return_inverse=True)
            total = np.bincount(cell, length)
            middle = np.stack([np.bincount(cell, length * axis) for axis in pixel]) / total
            distance = np.square(pixel - middle[:, cell]).sum(axis=0)
            least = np.full(len(total), np.inf)
            np.minimum.at(least, cell, distance)
            is_least = distance == least[cell]
            nearest = np.zeros(len(total), int)
            nearest[cell[is_least]] = np.flatnonzero(is_least)
            nearest = nearest[total > _MIN_SHORE_CHIPS * self.chip_px]
            nearest = nearest[pixel_aspect_ratio(model, pixel[0, nearest], pixel[1, nearest], 0.0) > min_ratio]
            if len(nearest) <= max_chips:
                return usable[nearest]
            cell_px *= _CELL_GROWTH * len(nearest) / max_chips
        return usable

    @cached_property
    def _landmark(self) -> Floats:
        """Return a point amid the shore, chosen so that a little more or less shore seldom changes the choice."""
        points = self.shore.start
        if not points.size:
            return np.full((3, 1), np.nan)
        spread = np.abs(points[:2] - np.median(points[:2], axis=1, keepdims=True)).sum(axis=0)
        central = points[:, spread <= np.median(spread)]
        return central[:, [(central[0] * 1e3 % 1).argmin()]]

    def _squareness(self, model: SensorModel) -> float:
        """Return the squarest pixel's aspect ratio, so that oblong detectors are not taken for a slanted view."""
        col, row = np.meshgrid(*(np.linspace(0, side - 1, 9) for side in self.picture.size))
        return float(np.nan_to_num(pixel_aspect_ratio(model, col, row, 0.0)).max())

    def _match_block(self, points: ShorePoints, centres: Indices, search_px: int) -> Floats:
        """Return a row for each chip: 0 if tried or 1 if cloudy, the whole shift, and the patch round the peak."""
        half = self.chip_px // 2
        canvas = Window.around(*centres.astype(float)).grown(half + 2)
        area = canvas.grown(search_px)
        image = self.picture.read(area)
        gradients = cv2.merge([cv2.Sobel(image, cv2.CV_32F, *order) for order in ((1, 0), (0, 1))])
        gradients[~np.isfinite(gradients)] = 0
        # Not cv2.magnitude, whose last digit depends on where the array lies in memory.
        magnitudes = np.sqrt(np.square(gradients[:, :, 0]) + np.square(gradients[:, :, 1]))
        shore = points.gradient(canvas)
        line = points.line(canvas) if self.matcher == "sobel" else None
        found = np.full((centres.shape[1], 12), np.nan)
        for index, (col, row) in enumerate(centres.T.tolist()):
            chip = Window(col, row, 1, 1).grown(half)
            template = shore[chip.within(canvas)]
            if not _has_a_bend(template):
                continue
            found[index, 0] = self._is_cloudy(image[chip.grown(min(search_px, 5)).within(area)])
            if found[index, 0]:
                continue
            window = chip.grown(search_px).within(area)
            if line is None:
                surface = _vector_correlation(gradients[window], magnitudes[window], template)
            else:
                surface = cv2.matchTemplate(magnitudes[window], line[chip.within(canvas)], cv2.TM_CCOEFF_NORMED)
            if peak := highest(surface):
                peak_col, peak_row, around = peak
                found[index, 1:3] = peak_col - search_px, peak_row - search_px
                found[index, 3:] = around.ravel()
        return found

    def _is_cloudy(self, values: Floats) -> bool:
        return self.cloud is not None and self.cloud.mask(values).mean() >= self.max_cloud


MatcherFor = Callable[[Picture, SensorModel], ChipMatcher]
"""Makes the matcher of a picture, for the shore that a model puts on or near it."""


def _has_a_bend(template: Floats) -> bool:
    """Return whether a chip fixes both axes. A straight shore matches all along itself, and a speck any speck."""
    (xx, xy), (_, yy) = cv2.mulTransposed(template.reshape(-1, 2), True).tolist()
    weaker = (xx + yy) / 2 - ((xx - yy) ** 2 / 4 + xy**2) ** 0.5
    return bool(weaker > max(_MIN_BEND_SHARE * (xx + yy), _MIN_BEND_ENERGY))


def _vector_correlation(gradients: Floats, magnitudes: Floats, template: Floats) -> Floats:
    """Correlate gradient vectors, without the sign, since land is warmer than the sea by day and colder by night."""
    sample = magnitudes[::2, ::2].ravel()
    median = float(np.partition(sample, sample.size // 2)[sample.size // 2])
    typical = max(median, _MIN_TYPICAL_SHARE * float(sample.max()))
    if not typical > 0:
        return np.zeros((1, 1))
    # Levelled, so that one cloud's edge does not outweigh a faint shore.
    level = magnitudes + np.float32(2 * typical)
    levelled = cv2.divide(gradients, cv2.merge([level, level]))
    return np.asarray(np.abs(cv2.matchTemplate(levelled, template, cv2.TM_CCORR_NORMED)))
