"""Slide a model until the whole shore lies on the picture's edges. Unlike chips, this needs no bends."""

from collections.abc import Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Window
from satcli.estimation.solver import Block, solve
from satcli.landmarks.chips import Matches
from satcli.landmarks.shore import Shore, ShorePoints
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import incidence_deg, is_inside
from satcli.sensors.parameters import Parameter

# The values below are tuned, not derived. Pixels are those of the level in hand.
# An edge is sought this far to each side of the shore.
_SEARCH_PX = 4
# The shore in each cell of this side gives one measurement.
_CELL_PX = 7
# Nearer the limb, haze and foreshortening spoil the shore.
_MAX_INCIDENCE_DEG = 65.0
# Gradients are divided by their size plus this many typical ones, so that strong edges saturate and weak ones do not.
_LEVELLING = 1.5
# The side of the neighbourhood that sets the typical gradient.
_NEIGHBOURHOOD_PX = 21
# Shore this far outside the picture is kept, since the fit may bring it into view.
_MARGIN_PX = 15
# The typical gradient includes this share of the picture's mean, so that a calm sea's noise is not raised.
_TYPICAL_FLOOR_SHARE = 0.05
# A drawn gradient below this is only the blurred fringe of the shore.
_MIN_SHORE_GRADIENT = 0.15
# Drawn gradients are capped at the inverse of this, so that fjords and lake districts do not outweigh a plain shore.
_SHORE_SATURATION = 2.5
# A cell's summed normal over its summed length: 1 for a straight shore, and 0 for an islet, which has no one normal.
_MIN_STRAIGHTNESS = 0.4
# A cell with less gradient energy holds only a pixel or two of shore.
_MIN_ENERGY = 0.3
# With fewer cells than this, the six numbers of a pose would fit anything.
_MIN_CELLS = 8
# The first round starts furthest off, so its preference for near edges is this much wider.
_FIRST_WIDENING = 1.5
# The Cauchy loss's scale in pixels, in the first round and after it.
_FIRST_LOSS_PX = 1.5
_LOSS_PX = 0.8
# The edges are measured afresh in each round, so a round's fit may stop early.
_FIT_TOLERANCE = 3e-3
# The rounds end once the shore moves less than this, on average.
_STILL_PX = 0.12


def levelled_gradient(*planes: Floats) -> Floats:
    """Return the Sobel gradients (rows, cols, 2 for each plane) of a picture with its local contrast normalised; 0 beside NaN.

    Each vector is shorter than 1, so that a cloud's edge does not outweigh a faint shore.
    """
    orders = (1, 0), (0, 1)
    gradient = cv2.merge(
        [cv2.Sobel(plane.astype(np.float32), cv2.CV_32F, *order) for plane in planes for order in orders]
    )
    known = np.isfinite(gradient).all(axis=2)
    gradient[~known] = 0
    size = np.linalg.norm(gradient, axis=2)
    box = (_NEIGHBOURHOOD_PX, _NEIGHBOURHOOD_PX)
    root, weight = (cv2.blur(plane.astype(np.float32), box) for plane in (np.sqrt(size), known))
    typical = (root / np.maximum(weight, 1e-3)) ** 2 + _TYPICAL_FLOOR_SHARE * size.mean() + 1e-30
    return np.asarray(gradient / (size + _LEVELLING * typical)[:, :, None], np.float32)


def saturated(drawn: Floats) -> Floats:
    """Return a drawn shore's gradient vectors (..., 2) with their lengths capped."""
    return np.asarray(drawn / np.maximum(_SHORE_SATURATION * np.linalg.norm(drawn, axis=-1, keepdims=True), 1))


@dataclass(frozen=True)
class Level:
    """One level of an image pyramid: the ``levelled_gradient`` of a picture that was reduced by ``steps``."""

    gradient: Floats
    steps: tuple[int, int]
    """The full image's columns and rows to one pixel."""

    def model_of(self, model: SensorModel) -> SensorModel:
        """Return a model of the full image as one of this level."""
        return model.cropped(0, 0, *self.steps)

    @property
    def size(self) -> tuple[int, int]:
        """Return the (cols, rows) of the reduced picture."""
        return self.gradient.shape[1], self.gradient.shape[0]


@dataclass(frozen=True)
class ShoreFit:
    """A model fitted to the shore. It has a significance of 0 if too little shore was found."""

    model: SensorModel
    significance: float
    """How far the edges' agreement with the shore stands above chance."""


@dataclass(frozen=True)
class Edges:
    """The picture's edges along the shore's normals, in the full image's pixels."""

    matches: Matches
    normal: Floats
    pixel_px: Floats
    """The size of one of the level's pixels along each normal."""

    @property
    def block(self) -> Block:
        """Return them as observations, of which a typical one has a standard deviation of one of the level's pixels."""
        sigma_px = self.pixel_px / np.sqrt(self.matches.weight)
        return Block.of_one_scene(self.matches.ground, self.matches.pixel, sigma_px, self.normal)


@dataclass(frozen=True)
class _Cells:
    """The shore in view, gathered into n small cells."""

    ground: Floats
    """(3, n) the middle of each cell's shore."""
    normal: Floats
    """(2, n) unit vectors in the image."""
    profiles: Floats
    """(steps, n) the agreement of the picture's gradient with the shore's, at each step along the normal."""
    energy: Floats
    is_usable: Mask


def _measure_cells(level: Level, shore: Shore, model: SensorModel) -> _Cells | None:
    reduced = level.model_of(model)
    field = ShorePoints.of(shore, reduced, 1.0).gradient(Window(0, 0, *level.size))
    row, col = np.nonzero(np.abs(field[:, :, 0]) + np.abs(field[:, :, 1]) > _MIN_SHORE_GRADIENT)
    steep = incidence_deg(reduced, col.astype(float), row.astype(float), 0.0) < _MAX_INCIDENCE_DEG
    row, col = row[steep], col[steep]
    vectors = saturated(field[row, col]).T

    cells, cell = np.unique(row // _CELL_PX * 65536 + col // _CELL_PX, return_inverse=True)
    lengths = np.hypot(*vectors)
    total = np.bincount(cell, lengths)
    normal = np.array([np.bincount(cell, axis) for axis in vectors], float)
    straightness = np.hypot(*normal) / total
    normal /= np.maximum(np.hypot(*normal), 1e-9)

    steps = np.arange(-_SEARCH_PX, _SEARCH_PX + 1)[:, None]
    profiles = np.zeros((len(steps), len(cells)))
    for part in (slice(first, first + 30_000) for first in range(0, len(col), 30_000)):  # remap's limit
        at_col = (col[part] + steps * normal[0, cell[part]]).astype(np.float32)
        at_row = (row[part] + steps * normal[1, cell[part]]).astype(np.float32)
        seen = cv2.remap(level.gradient, at_col, at_row, cv2.INTER_LINEAR)
        agreement = seen[:, :, 0] * vectors[0, part] + seen[:, :, 1] * vectors[1, part]
        profiles += [np.bincount(cell[part], values, len(cells)) for values in agreement]
    # Land is on the bright side or on the dark side, but on the same one throughout a picture.
    profiles *= np.sign(profiles[_SEARCH_PX - 1 : _SEARCH_PX + 2].sum())

    middle_col, middle_row = (np.bincount(cell, lengths * axis) / total for axis in (col, row))
    ground = np.stack([*reduced.locate(middle_col, middle_row), np.zeros(len(cells))])
    energy = np.bincount(cell, lengths**2).astype(float)
    is_usable = (straightness > _MIN_STRAIGHTNESS) & (energy > _MIN_ENERGY) & np.isfinite(ground[0])
    return _Cells(ground, normal, profiles, energy, is_usable) if is_usable.sum() >= _MIN_CELLS else None


def _find_edges(cells: _Cells, widening: float) -> tuple[Mask, Floats, Floats]:
    """Return the cells whose profiles have a peak, and for those its offset along the normal and its score."""
    reach = np.arange(-_SEARCH_PX, _SEARCH_PX + 1)[:, None] / (_SEARCH_PX * widening)
    peak = (cells.profiles * np.exp(-(reach**2) / 2))[1:-1].argmax(axis=0) + 1
    low, top, high = (cells.profiles[peak + k, np.arange(len(peak))] for k in (-1, 0, 1))
    good = cells.is_usable & (top > 0) & (top >= np.maximum(low, high)) & (2 * top > low + high)
    sub_pixel = (high - low)[good] / 2 / (2 * top - low - high)[good]
    return good, (peak - _SEARCH_PX)[good] + sub_pixel, top[good] / np.sqrt(cells.energy[good])


def _edges(level: Level, cells: _Cells, model: SensorModel, widening: float) -> Edges | None:
    good, offset, score = _find_edges(cells, widening)
    if good.sum() < _MIN_CELLS:
        return None
    ground, normal, steps = cells.ground[:, good], cells.normal[:, good], np.array(level.steps)[:, None]
    pixel = np.stack(model.project(*ground)) + normal * offset * steps
    pixel_px = 1 / np.hypot(*(normal / steps))
    return Edges(
        Matches(ground, pixel, score, score**2 / np.mean(score**2), score > 0), normal / steps * pixel_px, pixel_px
    )


def near_picture(level: Level, shore: Shore, model: SensorModel) -> Shore:
    """Return the shore that a model puts on a level's picture, or so near that a fit may bring it into view."""
    return shore.subset(is_inside(level.model_of(model).project(*shore.start), level.size, _MARGIN_PX))


def find_edges(level: Level, shore: Shore, model: SensorModel) -> Edges | None:
    """Return the picture's edge along each normal of the shore, near where the model puts it; None if too few."""
    cells = _measure_cells(level, shore, model)
    return _edges(level, cells, model, 1) if cells else None


def slide(level: Level, shore: Shore, model: SensorModel, unknowns: Mapping[str, Parameter], rounds: int) -> ShoreFit:
    """Refine a full-size model by aligning its shore with the edges of one pyramid level, and return the fit.

    Each of up to ``rounds`` rounds finds the edge along each normal of the shore, and adjusts ``unknowns`` to those.
    """
    shore, is_still = near_picture(level, shore, model), False
    for index in range(rounds + 1):
        if not (cells := _measure_cells(level, shore, model)):
            return ShoreFit(model, 0.0)
        if index == rounds or is_still:
            break
        if not (edges := _edges(level, cells, model, _FIRST_WIDENING if index == 0 else 1)):
            return ShoreFit(model, 0.0)
        block, before = edges.block, edges.matches.misses_px(model)
        loss_scale = np.sqrt(edges.matches.weight) * (_FIRST_LOSS_PX if index == 0 else _LOSS_PX)
        model = solve(
            [model], [unknowns], block, loss_scale, iterations=3, tolerance=_FIT_TOLERANCE, is_near=True
        ).models[0]
        moved = (edges.matches.misses_px(model) - before) / np.array(level.steps)[:, None]
        is_still = bool(np.nanmean(np.hypot(*moved)) < _STILL_PX)
    assert cells
    spread = np.sqrt(np.mean(np.square(level.gradient)) * cells.energy.sum())
    return ShoreFit(model, float(cells.profiles[_SEARCH_PX].sum() / spread))
