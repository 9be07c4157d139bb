"""Slide a model until the whole shore lies on the picture's edges. Unlike chips, this needs no bends."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Window
from satcli.estimation.observations import Block
from satcli.estimation.solver import solve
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
# The shore shows where the cells within this many agree with the picture by this share of what the clearest do.
_STRETCH_CELLS = 4
_MIN_AGREEMENT_SHARE = 0.45
# Against the priors, this many cells are worth one measurement, since the shore's errors run on along it.
_CELLS_PER_MEASUREMENT = 16
# The water's edge may lie about this far in or out all along the shore.
_WATERLINE_PX = 2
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
    size = np.sqrt(np.einsum("ijk,ijk->ij", gradient, gradient))
    known = np.isfinite(size)
    gradient[~known] = size[~known] = 0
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

    @cached_property
    def mean_square(self) -> float:
        """Return the mean square of the gradient's components."""
        return float(np.mean(np.square(self.gradient)))

    def model_of(self, model: SensorModel) -> SensorModel:
        """Return a model of the full image as one of this level."""
        return model.cropped(0, 0, *self.steps)

    @property
    def size(self) -> tuple[int, int]:
        """Return the (cols, rows) of the reduced picture."""
        return self.gradient.shape[1], self.gradient.shape[0]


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

    middle: Floats
    """(2, n) the middle of each cell's shore."""
    ground: Floats
    normal: Floats
    """(2, n) unit vectors in the image."""
    profiles: Floats
    """(steps, n) the agreement of the picture's gradient with the shore's, at each step along the normal."""
    length: Floats
    energy: Floats
    is_usable: Mask


def _measure_cells(level: Level, shore: Shore, model: SensorModel) -> _Cells | None:
    reduced = level.model_of(model)
    field = ShorePoints.of(shore, reduced, 1.0).gradient(Window(0, 0, *level.size))
    row, col = np.nonzero(np.abs(field[:, :, 0]) + np.abs(field[:, :, 1]) > _MIN_SHORE_GRADIENT)
    if not row.size:
        return None
    vectors = saturated(field[row, col]).T

    cells, cell = np.unique(row // _CELL_PX * 65536 + col // _CELL_PX, return_inverse=True)
    lengths = np.hypot(*vectors)
    total = np.bincount(cell, lengths).astype(float)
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

    middle = np.stack([np.bincount(cell, lengths * axis) / total for axis in (col, row)])
    ground = np.stack([*reduced.locate(middle[0], middle[1]), np.zeros(len(cells))])
    steep = incidence_deg(reduced, middle[0], middle[1], 0.0) < _MAX_INCIDENCE_DEG
    energy = np.bincount(cell, lengths**2 * steep[cell]).astype(float)
    # Land is on the bright side or on the dark side, but on the same one throughout a picture.
    profiles *= steep * np.sign(profiles[_SEARCH_PX - 1 : _SEARCH_PX + 2, steep].sum())
    is_usable = (straightness > _MIN_STRAIGHTNESS) & (energy > _MIN_ENERGY)
    return _Cells(middle, ground, normal, profiles, total, energy, is_usable) if is_usable.sum() >= _MIN_CELLS else None


def _where_it_shows(cells: _Cells) -> Mask:
    """Mark the cells in stretches of shore that show in the picture. Elsewhere, as under cloud, any edge is chance."""
    from scipy.spatial import cKDTree

    tree = cKDTree(cells.middle.T)
    near = tree.sparse_distance_matrix(tree, _STRETCH_CELLS * _CELL_PX, output_type="ndarray")
    profiles, lengths = (
        np.array([np.bincount(near["i"], each[near["j"]]) for each in values])
        for values in (cells.profiles[1:-1] * cells.is_usable, cells.length[None] * cells.is_usable)
    )
    agreement = profiles.max(axis=0) / (lengths[0] + _CELL_PX)
    return np.asarray(agreement > _MIN_AGREEMENT_SHARE * np.percentile(agreement[cells.is_usable], 90))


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
    """Return the picture's edge along each normal of the shore, wherever that shows near where the model puts it.

    It is None if there are too few.
    """
    if not (cells := _measure_cells(level, shore, model)):
        return None
    return _edges(level, replace(cells, is_usable=cells.is_usable & _where_it_shows(cells)), model, 1)


def slide(
    level: Level, shore: Shore, model: SensorModel, unknowns: Mapping[str, Parameter], rounds: int
) -> tuple[SensorModel, float]:
    """Refine a full-size model by aligning its shore with the edges of one pyramid level.

    Each of up to ``rounds`` rounds finds the edge along each normal of the shore, and adjusts ``unknowns`` to those.
    With the model comes its significance: how far the edges agree with the shore above chance, or 0 if too few do.
    """
    shore, is_still = near_picture(level, shore, model), False
    firmer = {name: replace(p, sigma=p.sigma / _CELLS_PER_MEASUREMENT**0.5) for name, p in unknowns.items()}
    for index in range(rounds + 1):
        if not (cells := _measure_cells(level, shore, model)):
            return model, 0.0
        if index == rounds or is_still:
            break
        if not (edges := _edges(level, cells, model, _FIRST_WIDENING if index == 0 else 1)):
            return model, 0.0
        block, before = (
            replace(edges.block, offset_sigma_px=_WATERLINE_PX * max(level.steps)),
            edges.matches.misses_px(model),
        )
        loss_scale = np.sqrt(edges.matches.weight) * (_FIRST_LOSS_PX if index == 0 else _LOSS_PX)
        model = solve(
            [model], [firmer], block, loss_scale, iterations=3, tolerance=_FIT_TOLERANCE, is_near=True
        ).models[0]
        moved = (edges.matches.misses_px(model) - before) / np.array(level.steps)[:, None]
        is_still = bool(np.nanmean(np.hypot(*moved)) < _STILL_PX)
    assert cells
    spread = np.sqrt(level.mean_square * cells.energy.sum())
    return model, float(
        cells.profiles[_SEARCH_PX - _WATERLINE_PX : _SEARCH_PX + _WATERLINE_PX + 1].sum(axis=1).max() / spread
    )
