"""Smooth fields of offsets between two images, and the smallest one that a set of matches supports."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from satcli.arrays import Floats, Indices, rms
from satcli.estimation.solver import equilibrated_inverse
from satcli.runtime import ordered_map

_FOLDS = 4
# Matches this near each other may share an error, so they are left out together.
_BLOCK_PX = 64
# A smaller shape stands unless a larger one predicts better by this many standard errors, and differs by this much.
_SIGNIFICANCE = 2.0
_NEGLIGIBLE_PX = 0.015
_REWEIGHTINGS = 4
# The Cauchy loss sets in at this many times the median squared residual.
_LOSS_MEDIANS = 4.0
# Against the weight of a typical match, these hold a spline level and near zero where nothing matched.
_SMOOTHING, _RIDGE = 1e-2, 1e-4
_MIN_MATCHES_PER_TERM = 3
_CHUNK = 4096


@dataclass(frozen=True)
class Offsets:
    """The feature at ``pixel`` (2, n) of one image lies ``shift`` (2, n) further on in the other."""

    pixel: Floats
    shift: Floats
    information: Floats
    """(n, 2, 2): the inverse of each shift's covariance, to a common factor."""

    def __len__(self) -> int:
        return int(self.pixel.shape[1])

    def subset(self, rows: Any) -> "Offsets":
        """Return the matches that a mask or a list selects."""
        return Offsets(self.pixel[:, rows], self.shift[:, rows], self.information[rows])


def _spline(position: Floats, length: int, spacing: float | None) -> tuple[Indices, Floats, int]:
    """The knots (n, 4) and weights of a cubic B-spline, and its number of knots. With no spacing it is a constant."""
    if spacing is None:
        return np.zeros((len(position), 1), int), np.ones((len(position), 1)), 1
    spans = max(round(length / spacing), 1)
    at = np.clip(position / length, 0, 1 - 1e-9) * spans
    t = at % 1
    weights = np.stack([(1 - t) ** 3, (3 * t - 6) * t * t + 4, ((3 - 3 * t) * t + 3) * t + 1, t**3], axis=1) / 6
    return at.astype(int)[:, None] + np.arange(4), weights, spans + 3


@dataclass(frozen=True)
class Shape:
    """A polynomial over an image of (cols, rows), plus a spline with knots this many pixels apart, if any."""

    size: tuple[int, int]
    degree: int
    """-1 moves nothing."""
    row_spacing: float | None = None
    col_spacing: float | None = None

    @property
    def name(self) -> str:
        """What users call it."""
        if self.row_spacing:
            return "field" if self.col_spacing else "wobble"
        return ("none", "shift", "affine")[self.degree + 1] if self.degree < 2 else "polynomial"

    @cached_property
    def powers(self) -> list[tuple[int, int]]:
        """Those of the column and the row, in each term of the polynomial."""
        return [(total - k, k) for total in range(self.degree + 1) for k in range(total + 1)]

    @cached_property
    def knots(self) -> tuple[int, int]:
        """How many the spline has along the columns and the rows."""
        spacings = (self.col_spacing, self.row_spacing)
        cols, rows = (_spline(np.zeros(0), *axis)[2] for axis in zip(self.size, spacings, strict=True))
        return (cols, rows) if self.row_spacing else (0, 0)

    @property
    def terms(self) -> int:
        """How many coefficients each axis has."""
        return len(self.powers) + self.knots[0] * self.knots[1]

    def basis(self, col: Floats, row: Floats) -> tuple[Indices, Floats]:
        """Return which terms (n, k) count at each pixel, and their values."""
        x, y = 2 * col / self.size[0] - 1, 2 * row / self.size[1] - 1
        values = np.array([x**i * y**j for i, j in self.powers]).reshape(len(self.powers), len(col)).T
        terms = np.broadcast_to(np.arange(len(self.powers)), values.shape)
        if not self.row_spacing:
            return terms, values
        across, by_col, count = _spline(col, self.size[0], self.col_spacing)
        down, by_row, _ = _spline(row, self.size[1], self.row_spacing)
        knots = len(self.powers) + (down[:, :, None] * count + across[:, None]).reshape(len(col), -1)
        weights = (by_row[:, :, None] * by_col[:, None]).reshape(len(col), -1)
        return np.hstack([terms, knots]), np.hstack([values, weights])


@dataclass(frozen=True)
class Warp:
    """A shape with its coefficients (terms, 2)."""

    shape: Shape
    coefficients: Floats

    @staticmethod
    def shift(size: tuple[int, int], col_px: float = 0.0, row_px: float = 0.0) -> "Warp":
        """Return the warp that moves every pixel alike."""
        return Warp(Shape(size, 0), np.array([[col_px, row_px]]))

    def __call__(self, col: Floats, row: Floats) -> Floats:
        """Return the offsets (2, ...) at these pixels."""
        terms, values = self.shape.basis(np.nan_to_num(np.ravel(col)), np.nan_to_num(np.ravel(row)))
        return np.asarray(np.einsum("nk,nkc->cn", values, self.coefficients[terms])).reshape(2, *np.shape(col))

    def on_grid(self, cols: Floats, rows: Floats) -> Floats:
        """Return the offsets (2, rows, cols) at every pair of these columns and rows. It is far quicker than a call."""
        shape = self.shape
        x, y = 2 * cols / shape.size[0] - 1, 2 * rows / shape.size[1] - 1
        by_row = np.zeros((2, len(rows), max(shape.degree + 1, 0)))
        for (i, j), coefficients in zip(shape.powers, self.coefficients, strict=False):
            by_row[:, :, i] += coefficients[:, None] * y**j
        offsets = by_row @ x ** np.arange(by_row.shape[2])[:, None]
        if shape.row_spacing:
            knots = self.coefficients[len(shape.powers) :].T.reshape(2, *shape.knots[::-1])
            down, row_weights, _ = _spline(rows, shape.size[1], shape.row_spacing)
            across, col_weights, count = _spline(cols, shape.size[0], shape.col_spacing)
            by_col = np.zeros((len(cols), count))
            np.put_along_axis(by_col, across, col_weights, axis=1)
            offsets += (knots[:, down] * row_weights[:, :, None]).sum(axis=2) @ by_col.T
        return np.asarray(offsets)


class _Fit:
    """The weighted least squares of one shape. Its design is linear, so it needs no iteration but for the weights."""

    def __init__(self, shape: Shape, offsets: Offsets, trusted_px: float = 0.0) -> None:
        self.shape, self._offsets = shape, offsets
        self._terms, self._values = shape.basis(*offsets.pixel)
        self._typical = float(np.median(np.trace(offsets.information, axis1=1, axis2=2))) / 2
        self.weights: Floats = np.ones(len(offsets))
        for _ in range(_REWEIGHTINGS):
            squares = self.squares(self.solve(self.weights))
            scale = _LOSS_MEDIANS * np.median(squares) + self._typical * trusted_px**2
            self.weights = 1 / (1 + squares / (scale + 1e-12))
        self.coefficients = self.solve(self.weights)

    def solve(self, weights: Floats) -> Floats:
        if not self.shape.terms:
            return np.zeros((0, 2))
        information = self._offsets.information * weights[:, None, None]
        pull = np.einsum("nij,jn->ni", information, self._offsets.shift)
        powers = self._values[:, : len(self.shape.powers)]
        # Unknowns go term by term, with the column's coefficient before the row's.
        weighted = (information[:, :, None] * powers[:, None, :, None]).reshape(len(pull), -1)
        normal = (powers.T @ weighted).reshape(2 * powers.shape[1], -1)
        normal += 1e-9 * self._typical * np.eye(len(normal))
        gradient = (powers.T @ pull).ravel()
        if not self.shape.row_spacing:
            return np.asarray(equilibrated_inverse(normal) @ gradient).reshape(-1, 2)
        from scipy.linalg import solveh_banded

        # The spline's own block is banded, and is eliminated first.
        mixed, own = (self._by_knot @ weighted).reshape(-1, len(normal)), (self._by_knot @ pull).reshape(-1, 1)
        follows = solveh_banded(self._banded(information), np.hstack([own, mixed]), lower=True, check_finite=False)
        polynomial = np.linalg.solve(normal - mixed.T @ follows[:, 1:], gradient - mixed.T @ follows[:, 0])
        return np.concatenate([polynomial, follows[:, 0] - follows[:, 1:] @ polynomial]).reshape(-1, 2)

    @cached_property
    def _by_knot(self) -> Any:
        """The spline's weights, as a sparse matrix of (knots, matches)."""
        from scipy import sparse

        first = len(self.shape.powers)
        weights, knots = self._values[:, first:], self._terms[:, first:] - first
        starts = weights.shape[1] * np.arange(len(weights) + 1)
        return sparse.csc_array((weights.ravel(), knots.ravel(), starts), (self.shape.terms - first, len(weights)))

    @cached_property
    def _by_knot_pair(self) -> Any:
        """The products of the spline's weights, as a sparse matrix of (distances between two knots × knots, matches)."""
        from scipy import sparse

        first, count = len(self.shape.powers), self._by_knot.shape[0]
        weights, knots = self._values[:, first:], (self._terms[:, first:] - first).astype(np.int32)
        low, high = np.triu_indices(knots.shape[1])
        rows, products = knots.take(low, axis=1), weights.take(low, axis=1)
        rows += (knots[0, high] - knots[0, low]) * count
        for part in (slice(start, start + _CHUNK) for start in range(0, len(products), _CHUNK)):
            products[part] *= weights[part].take(high, axis=1)
        starts = len(low) * np.arange(len(knots) + 1, dtype=np.int32)
        return sparse.csc_array(
            (products.ravel(), rows.ravel(), starts), (int(rows[0].max() // count + 1) * count, len(knots))
        )

    def _banded(self, information: Floats) -> Floats:
        """The lower diagonals of the spline's normal matrix."""
        (across, down), entries = self.shape.knots, information.reshape(-1, 4)[:, [0, 1, 3]]
        count = across * down
        cols, mixed, rows = (self._by_knot_pair @ entries).T.reshape(3, -1, count)
        banded = np.zeros((2 * len(cols), count, 2))
        banded[::2, :, 0], banded[::2, :, 1] = cols, rows
        banded[1::2, :, 0], banded[1:-1:2, :, 1] = mixed, mixed[1:]
        index = np.arange(count)
        for apart, has_next in ((1, index % across < across - 1), (across, index < count - across)):
            banded[0, index[has_next]] += _SMOOTHING * self._typical
            banded[0, index[has_next] + apart] += _SMOOTHING * self._typical
            banded[2 * apart, has_next] -= _SMOOTHING * self._typical
        banded[0] += _RIDGE * self._typical
        return banded.reshape(len(banded), -1)

    def predicted(self, coefficients: Floats) -> Floats:
        first = len(self.shape.powers)
        offsets = self._values[:, :first] @ coefficients[:first]
        return np.asarray(offsets + self._by_knot.T @ coefficients[first:] if self.shape.row_spacing else offsets).T

    def squares(self, coefficients: Floats) -> Floats:
        misses = self._offsets.shift - self.predicted(coefficients)
        (col, row), information = misses, self._offsets.information
        return np.asarray(
            col * (col * information[:, 0, 0] + 2 * row * information[:, 0, 1]) + row**2 * information[:, 1, 1]
        )

    def left_out_squares(self, fold: Indices) -> Floats:
        """Each match's squared miss by a fit that did not see its fold."""
        by_fold = [self.squares(self.solve(self.weights * (fold != left))) for left in range(_FOLDS)]
        return np.asarray(np.choose(fold, by_fold))


def fit_warp(shape: Shape, offsets: Offsets, trusted_px: float = 0.0) -> Warp:
    """Fit one shape to the matches, robustly. A miss within ``trusted_px`` keeps its weight, however good the others."""
    return Warp(shape, _Fit(shape, offsets, trusted_px).coefficients)


def smallest_warp(shapes: Sequence[Shape], offsets: Offsets) -> Warp:
    """Return the shape with the fewest terms that predicts left-out matches about as well as any, fitted to them all."""
    shapes = sorted(shapes, key=lambda shape: shape.terms)
    side = min(_BLOCK_PX, max(min(shapes[0].size) // 3, 1))
    across, down = (offsets.pixel // side).astype(int)
    # Counted among the columns that were sampled, so that every row keeps most of its matches in every fold.
    fold = (np.unique(across, return_inverse=True)[1] + down) % _FOLDS
    block = np.unique(across + down * (across.max() + 1), return_inverse=True)[1]
    shapes = [s for s in shapes if s is shapes[0] or s.terms * _MIN_MATCHES_PER_TERM <= len(offsets)]
    if len(shapes) == 1 or len(np.unique(fold)) < 2:
        return fit_warp(shapes[0], offsets)

    def tried(shape: Shape) -> tuple[Warp, Floats, Floats]:
        """Only the results are kept, since a long strip's design matrices would fill the memory."""
        fit = _Fit(shape, offsets)
        return Warp(shape, fit.coefficients), fit.predicted(fit.coefficients), fit.left_out_squares(fold)

    warps, predicted, squares = zip(*ordered_map(tried, shapes), strict=True)
    scale = _LOSS_MEDIANS * min(map(np.median, squares)) + 1e-12
    costs = np.array([np.bincount(block, np.log1p(each / scale)) for each in squares])
    best = int(costs.sum(axis=1).argmin())

    def is_enough(index: int) -> bool:
        extra = costs[index] - costs[best]
        is_as_good = extra.sum() <= _SIGNIFICANCE * extra.std() * np.sqrt(len(extra))
        return bool(is_as_good or rms(np.hypot(*(predicted[index] - predicted[best]))) < _NEGLIGIBLE_PX)

    chosen: Warp = warps[next(filter(is_enough, range(len(warps))))]
    return chosen
