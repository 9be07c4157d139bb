"""Match small chips of coastline against an image."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Literal

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Window
from satcli.matching.peaks import highest, sub_pixel
from satcli.matching.shore import Shore, ShorePoints
from satcli.radiometry.cloud import CloudRule
from satcli.runtime import ordered_map
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import flattening, is_inside

Matcher = Literal["gradient", "sobel"]

_MOST_CHIPS = 2600
_BLOCK_PX = 384
# cos 63°: nearer the limb, haze and parallax spoil the shore.
_LEAST_FLATTENING = 0.45
_LEAST_SCORE = {"gradient": 0.36, "sobel": 0.2}


@dataclass(frozen=True)
class Picture:
    """One plane of an image, read by windows, with NaN for no data."""

    read: Callable[[Window], Floats]
    size: tuple[int, int]


@dataclass(frozen=True)
class Matches:
    ground: Floats
    """(3, n) places on the shore."""
    pixel: Floats
    """(2, n) where they were found."""
    score: Floats

    def subset(self, which: Mask | Indices) -> "Matches":
        return Matches(*(getattr(self, field.name)[..., which] for field in fields(self)))

    def misses_px(self, model: SensorModel) -> Floats:
        """Where each was found, less where the model puts it."""
        return self.pixel - np.stack(model.project(*self.ground))

    def agree_with(self, model: SensorModel, threshold_px: float) -> Mask:
        return np.hypot(*self.misses_px(model)) < threshold_px

    def sites(self, side_px: float) -> int:
        """How many separate places these are. Chips overlap, so one cloud can fool several."""
        left, count = self.pixel, 0
        while left.size:
            left, count = left[:, np.abs(left - left[:, :1]).max(axis=0) >= side_px], count + 1
        return count


@dataclass(frozen=True)
class Tally:
    chips: int
    cloudy: int


@dataclass(frozen=True)
class ChipMatcher:
    picture: Picture
    shore: Shore
    chip_px: int = 21
    matcher: Matcher = "gradient"
    cloud: CloudRule | None = None
    max_cloud: float = 1.0

    def match(self, model: SensorModel, search_px: int) -> tuple[Matches, Tally]:
        """Look for each chip within ``search_px`` of where the model puts it."""
        points = ShorePoints.of(self.shore, model)
        anchors = self._anchors(points, model)
        centres = np.rint(points.pixel[:, anchors]).astype(int)
        blocks = (centres[1] // _BLOCK_PX) * (1 << 20) + centres[0] // _BLOCK_PX
        groups = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
        found = np.full((len(anchors), 12), np.nan)
        results = ordered_map(lambda group: self._match_block(points, centres[:, group], search_px), groups)
        for group, result in zip(groups, results, strict=True):
            found[group] = result
        state, shift, patches = found[:, 0], found[:, 1:3].T, found[:, 3:].reshape(-1, 3, 3)
        good = patches[:, 1, 1] > _LEAST_SCORE[self.matcher]
        shift = shift[:, good] + (sub_pixel(patches[good]) if self.matcher == "gradient" else 0)
        ground = self.shore.at(points.piece[anchors[good]], points.fraction[anchors[good]])
        matches = Matches(ground, np.stack(model.project(*ground)) + shift, patches[good, 1, 1])
        return matches, Tally(int(np.isfinite(state).sum()), int((state == 1).sum()))

    def _anchors(self, points: ShorePoints, model: SensorModel) -> Indices:
        """In each cell of the image that holds enough shore, the shore point nearest the middle of that shore."""
        usable = np.flatnonzero(is_inside(*points.pixel, self.picture.size, -(self.chip_px // 2)))
        pixel, length = points.pixel[:, usable], np.hypot(*points.normal[:, usable])
        cell_px = 0.57 * self.chip_px
        while usable.size:
            col, row = (pixel // cell_px).astype(np.int64)
            _, cell = np.unique(row * (1 << 24) + col, return_inverse=True)
            total = np.bincount(cell, length)
            middle = np.stack([np.bincount(cell, length * axis) for axis in pixel]) / total
            distance = np.hypot(*(pixel - middle[:, cell]))
            least = np.full(len(total), np.inf)
            np.minimum.at(least, cell, distance)
            nearest = np.zeros(len(total), int)
            nearest[cell[distance == least[cell]]] = np.flatnonzero(distance == least[cell])
            nearest = nearest[total > 0.3 * self.chip_px]
            nearest = nearest[flattening(model, *pixel[:, nearest], 0.0) > _LEAST_FLATTENING * self._squareness(model)]
            if len(nearest) <= _MOST_CHIPS:
                return usable[nearest]
            cell_px *= 1.25
        return usable

    def _squareness(self, model: SensorModel) -> float:
        """The flattening of the squarest pixel, so that oblong detectors are not taken for a slanted view."""
        col, row = np.meshgrid(*(np.linspace(0, side - 1, 9) for side in self.picture.size))
        return float(np.nan_to_num(flattening(model, col, row, 0.0)).max())

    def _match_block(self, points: ShorePoints, centres: Indices, search_px: int) -> Floats:
        """A row for each chip: 0 if tried or 1 if cloudy, the whole shift, and the patch round the peak."""
        half = self.chip_px // 2
        canvas = Window.around(*centres.astype(float)).grown(half + 2)
        area = canvas.grown(search_px)
        image = self.picture.read(area)
        gradients = np.dstack([cv2.Sobel(image, cv2.CV_32F, *order) for order in ((1, 0), (0, 1))])
        np.nan_to_num(gradients, copy=False)
        magnitudes = cv2.magnitude(*cv2.split(gradients))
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
                found[index, 1:3], found[index, 3:] = (peak[0] - search_px, peak[1] - search_px), peak[2].ravel()
        return found

    def _is_cloudy(self, values: Floats) -> bool:
        return self.cloud is not None and self.cloud.mask(values).mean() >= self.max_cloud


def _has_a_bend(template: Floats) -> bool:
    """A straight shore matches anywhere along itself, and a speck matches any speck."""
    vectors = template.reshape(-1, 2)
    (xx, xy), (_, yy) = (vectors.T @ vectors).tolist()
    weaker = (xx + yy) / 2 - ((xx - yy) ** 2 / 4 + xy**2) ** 0.5
    return bool(weaker > max(0.12 * (xx + yy), 1.0))


def _vector_correlation(gradients: Floats, magnitudes: Floats, template: Floats) -> Floats:
    """The sign is dropped: land is warmer than the sea by day and colder by night."""
    sample = magnitudes[::2, ::2].ravel()
    typical = max(float(np.partition(sample, sample.size // 2)[sample.size // 2]), 0.02 * float(sample.max()))
    if not typical > 0:
        return np.zeros((1, 1))
    # Levelled, so that one cloud's edge does not outweigh a faint shore.
    level = magnitudes + np.float32(2 * typical)
    levelled = cv2.divide(gradients, cv2.merge([level, level]))
    return np.abs(cv2.matchTemplate(levelled, template, cv2.TM_CCORR_NORMED))
