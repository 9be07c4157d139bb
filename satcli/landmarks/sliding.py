"""Slide a model until the whole shore lies on the picture's edges. Unlike chips, this needs no bends."""

from collections.abc import Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Window
from satcli.estimation.solver import Block, Solution, solve
from satcli.landmarks.chips import Matches
from satcli.landmarks.shore import Shore, ShorePoints
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import incidence_deg, is_inside
from satcli.sensors.parameters import Parameter

_SEARCH_PX = 4
_CELL_PX = 7
_STEEPEST_DEG = 65.0


def levelled_gradient(picture: Floats) -> Floats:
    """(rows, cols, 2), scaled by the neighbourhood so that a cloud's edge does not outweigh a faint shore."""
    gradient = cv2.merge([cv2.Sobel(picture.astype(np.float32), cv2.CV_32F, *order) for order in ((1, 0), (0, 1))])
    known = np.isfinite(gradient).all(axis=2)
    gradient[~known] = 0
    size = np.linalg.norm(gradient, axis=2)
    root, weight = (cv2.blur(plane.astype(np.float32), (21, 21)) for plane in (np.sqrt(size), known))
    typical = (root / np.maximum(weight, 1e-3)) ** 2 + 0.05 * size.mean() + 1e-30
    return np.asarray(gradient / (size + 1.5 * typical)[:, :, None], np.float32)


@dataclass(frozen=True)
class Level:
    """A picture at one reduction."""

    gradient: Floats
    reduction: int

    @property
    def size(self) -> tuple[int, int]:
        return self.gradient.shape[1], self.gradient.shape[0]


@dataclass(frozen=True)
class ShoreFit:
    model: SensorModel
    significance: float
    """How far the edges' agreement with the shore stands above chance."""
    matches: Matches | None = None
    solution: Solution | None = None


def _profiles(level: Level, shore: Shore, model: SensorModel) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """For each cell of shore: its ground, its normal, the agreement at each step along that, its energy and straightness."""
    reduced = model.cropped(0, 0, level.reduction)
    points = ShorePoints.of(shore, reduced, 1.0)
    field = points.gradient(Window(0, 0, *level.size))
    row, col = np.nonzero(np.abs(field).sum(axis=2) > 0.15)
    steep = incidence_deg(reduced, col.astype(float), row.astype(float), 0.0) < _STEEPEST_DEG
    row, col = row[steep], col[steep]
    vectors = field[row, col].T / np.maximum(2.5 * np.hypot(*field[row, col].T), 1)
    cells, cell = np.unique(row // _CELL_PX * 65536 + col // _CELL_PX, return_inverse=True)
    lengths = np.hypot(*vectors)
    total, normal = np.bincount(cell, lengths), np.array([np.bincount(cell, axis) for axis in vectors], float)
    straightness = np.hypot(*normal) / total
    normal /= np.maximum(np.hypot(*normal), 1e-9)
    steps = np.arange(-_SEARCH_PX, _SEARCH_PX + 1)[:, None]
    profiles = np.zeros((len(steps), len(cells)))
    for part in (slice(first, first + 30_000) for first in range(0, len(col), 30_000)):  # remap's limit
        at = (
            (start[part] + steps * axis[cell[part]]).astype(np.float32)
            for start, axis in zip((col, row), normal, strict=True)
        )
        agreement = (cv2.remap(level.gradient, *at, cv2.INTER_LINEAR) * vectors[:, part].T).sum(axis=2)
        profiles += [np.bincount(cell[part], values, len(cells)) for values in agreement]
    middle = [np.bincount(cell, lengths * axis) / total for axis in (col, row)]
    ground = np.stack([*reduced.locate(middle[0], middle[1]), np.zeros(len(cells))])
    return ground, normal, profiles, np.bincount(cell, lengths**2).astype(float), straightness


def slide(level: Level, shore: Shore, model: SensorModel, unknowns: Mapping[str, Parameter], rounds: int) -> ShoreFit:
    shore = shore.subset(is_inside(model.cropped(0, 0, level.reduction).project(*shore.start), level.size, 15))
    matches = solution = None
    is_still = False
    for index in range(rounds + 1):
        ground, normal, profiles, energy, straightness = _profiles(level, shore, model)
        if (usable := (straightness > 0.4) & (energy > 0.3)).sum() < 8:
            return ShoreFit(model, 0.0)
        # Land is on the bright side or on the dark side, but on the same one throughout a picture.
        profiles *= np.sign(profiles[_SEARCH_PX - 1 : _SEARCH_PX + 2].sum())
        if index == rounds or is_still:
            break
        reach = np.arange(-_SEARCH_PX, _SEARCH_PX + 1)[:, None] / (_SEARCH_PX * (1.5 if index == 0 else 1))
        peak = (profiles * np.exp(-(reach**2) / 2))[1:-1].argmax(axis=0) + 1
        low, top, high = (profiles[peak + k, np.arange(len(peak))] for k in (-1, 0, 1))
        good = usable & (top > 0) & (top >= np.maximum(low, high)) & (2 * top > low + high)
        if good.sum() < 8:
            return ShoreFit(model, 0.0)
        offset = (peak - _SEARCH_PX)[good] + ((high - low)[good] / 2 / (2 * top - low - high)[good])
        pixel = np.stack(model.project(*ground[:, good])) + normal[:, good] * offset * level.reduction
        score = top[good] / np.sqrt(energy[good])
        weight = score**2 / np.mean(score**2)
        block = Block.of_one_scene(ground[:, good], pixel, level.reduction / np.sqrt(weight), normal[:, good])
        solution = solve(
            [model], [unknowns], block, np.sqrt(weight) * (1.5 if index == 0 else 0.8), iterations=4, tolerance=3e-3
        )
        moved_px = np.subtract(solution.models[0].project(*ground[:, good]), model.project(*ground[:, good]))
        is_still = bool(np.nanmean(np.hypot(*moved_px)) < 0.12 * level.reduction)
        model, matches = solution.models[0], Matches(ground[:, good], pixel, score, weight, score > 0)
    spread = np.sqrt(np.mean(np.square(level.gradient)) * energy.sum())
    return ShoreFit(model, float(profiles[_SEARCH_PX].sum() / spread), matches, solution)
