"""The disparities of one pair over one tile: first roughly over a wide range, and then finely over a narrow one."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Window
from satcli.elevation.credibility import SensorAxes, credible
from satcli.elevation.epipolar import NODE_STEP, Epipolar
from satcli.elevation.probes import hole_middles, row_offsets_px, sure_disparities
from satcli.elevation.refinement import refine
from satcli.elevation.views import local_contrast
from satcli.matching.semiglobal import match_rows, without_islands
from satcli.resampling.kernels import Interpolator, filled, nearest
from satcli.resampling.lattice import Lattice, spread
from satcli.sensors.footprint import is_inside

# The values below are empirical choices.
ROUGH_REDUCTION = 4
_MAX_ROUGH_DISPARITIES = 200
_MIN_ROUGH_ISLAND_PX = 30
_MIN_ROUGH_CORRELATION = 0.4
# The fine search reaches this far below and above the rough disparities, and this far past them on the ground.
_BELOW_PX, _ABOVE_PX = 6, 9
_REACH_PX = 24
_MARGIN_PX = 20
_BASE_SIGMAS_PX = (20, 56, 160)
_BASE_STEP_PX = 16
_MAX_BASE_SLOPE = 0.6
_MIN_ISLAND_PX = 100
_SAME_PIXEL_PX = 0.35


@dataclass(frozen=True)
class Rough:
    """Disparities in whole samples, over a window of samples that are ``reduction`` wide."""

    window: Window
    reduction: int
    disparity: Floats
    inside: Mask
    """Which of them fall on the tile, or would by their neighbours' disparities."""


@dataclass(frozen=True)
class Fine:
    """Disparities over a window of the left view's samples, with NaN where there is none."""

    window: Window
    disparity: Floats
    sigma_px: Floats
    brightness: Floats
    jitter_px: float
    """How far the right view's rows had to be moved."""


def _widened(window: Window, low: float, high: float) -> Window:
    """The right view's window for disparities from ``low`` to ``high``."""
    first, last = int(np.floor(low)), int(np.ceil(high))
    return Window(window.col + first, window.row, window.width + last - first, window.height)


def match_roughly(geometry: Epipolar, cells: Window, ties: Floats) -> Rough | None:
    """Match at a reduced scale over all the geometry's heights. The result is None if nothing on the tile matches."""
    low, high = geometry.disparities
    k = max(ROUGH_REDUCTION, int(np.ceil((high - low) / _MAX_ROUGH_DISPARITIES)))
    full = geometry.window
    window = Window(full.col // k, full.row // k, full.width // k + 2, full.height // k + 2)
    wide = _widened(window, low / k - 1, high / k + 1)
    left = geometry.left.resampled(geometry.pixels(geometry.left, window, k))
    if (
        np.isnan(left).all()
        or np.isnan(right := geometry.right.resampled(geometry.pixels(geometry.right, wide, k))).all()
    ):
        return None
    found = without_islands(match_rows(left, right), _MIN_ROUGH_ISLAND_PX)
    if np.isfinite(found).any():
        found[refine(left, right, found).correlation < _MIN_ROUGH_CORRELATION] = np.nan
    found = without_islands(found, _MIN_ROUGH_ISLAND_PX)
    disparity = k * (found + np.float32(wide.col - window.col))
    # Between seasons the shadows mislead a reduced match, and the ties are all that there is.
    x, y, known = geometry.place(ties)
    x, y = np.rint(x / k - window.col), np.rint(y / k - window.row)
    near = is_inside((x, y), (window.width, window.height))
    disparity[y[near].astype(int), x[near].astype(int)] = known[near]
    col, row, _ = geometry.triangulate(window, filled(disparity), k)
    inside = (col > -1) & (col < cells.width) & (row > -1) & (row < cells.height) & np.isfinite(left)
    at = np.indices(left.shape, np.float32)[::-1].copy()
    at[0] += filled(disparity) / k - (wide.col - window.col)
    inside = spread(inside & spread(np.isfinite(nearest(right, *at)), 2 * (_REACH_PX // k) + 1))
    return Rough(window, k, disparity, inside) if (inside & np.isfinite(disparity)).any() else None


def _base(rough: Rough) -> Floats:
    """A smooth surface that leaves the disparities as level as may be.

    The right view is warped by it, which shortens the search on a hillside and undoes the slope's foreshortening.
    """
    whole = filled(rough.disparity)
    step = max(_BASE_STEP_PX // rough.reduction, 1)
    small = cv2.medianBlur(np.ascontiguousarray(whole[step // 2 :: step, step // 2 :: step]), 5)
    candidates = [np.full(whole.shape, np.median(whole), np.float32)]
    for sigma_px in _BASE_SIGMAS_PX:
        smooth = cv2.GaussianBlur(small, (0, 0), sigma_px / _BASE_STEP_PX, borderType=cv2.BORDER_REPLICATE)
        if np.abs(np.diff(smooth, axis=1)).max(initial=0) < _MAX_BASE_SLOPE * _BASE_STEP_PX:
            candidates.append(cv2.resize(smooth, whole.shape[::-1], interpolation=cv2.INTER_CUBIC))

    def unevenness(base: Floats) -> float:
        rest = rough.disparity - base
        steps = np.concatenate([(rest[3:] - rest[:-3]).ravel(), (rest[:, 3:] - rest[:, :-3]).ravel()])
        return float(np.nansum(np.minimum(np.abs(steps), 4)))

    return min(candidates, key=unevenness)


def _sampled(rough: Rough, values: Floats, x: Floats, y: Floats) -> Floats:
    """Interpolate a plane of the rough window at columns and rows of whole samples."""
    at = np.meshgrid(x / rough.reduction - rough.window.col, y / rough.reduction - rough.window.row)
    return np.asarray(Interpolator(np.array(at, np.float32), "bilinear")(values))


def _whole(lattice: Lattice) -> Floats:
    return np.ascontiguousarray(lattice.refined(1).values[:, 1:-1, 1:-1])


class _FineMatcher:
    """The left view over the part of a tile that the rough match reached, and the right one warped by its base."""

    def __init__(self, geometry: Epipolar, rough: Rough, pattern_contrast: float) -> None:
        self._geometry, self._rough, self._pattern_contrast = geometry, rough, pattern_contrast
        k = rough.reduction
        rows, cols = np.array(np.nonzero(rough.inside), float)
        window = Window.around(k * (cols + rough.window.col), k * (rows + rough.window.row)).grown(_MARGIN_PX)
        self._window, self.base = window, _base(rough)
        self._axes = window.col + np.arange(float(window.width)), window.row + np.arange(float(window.height))
        self._pixels = geometry.pixels(geometry.left, window)
        self._left = geometry.left.resampled(self._pixels)
        self._contrast = cv2.blur(np.pad(local_contrast(filled(self._left)), 1, "edge"), (11, 11))
        self._row_offsets: Floats | None = None

    def _right(self, wide: Window, base: Floats) -> tuple[Floats, Lattice]:
        """The right view's samples, and the pixels that they come from."""
        geometry, nodes = self._geometry, Lattice.nodes(wide, NODE_STEP)
        offsets = np.zeros((1, 1), np.float32) if self._row_offsets is None else self._row_offsets
        at = [(nodes[k] - self._window[k] + 0.5) * offsets.shape[1 - k] / self._window[2 + k] - 0.5 for k in (0, 1)]
        down = Interpolator(np.array(np.meshgrid(*at), np.float32), "cubic")(offsets)
        pixels = geometry.pixels(geometry.right, wide, moved=np.stack([_sampled(self._rough, base, *nodes), down]))
        return geometry.right.resampled(pixels, geometry.pixels(geometry.right, wide)), pixels

    def _sensor_axes(self, right: Lattice, matched: Interpolator) -> SensorAxes:
        nodes = self._pixels.values
        steps = np.nan_to_num([np.nanmedian(np.diff(nodes, axis=axis), axis=(1, 2)) for axis in (2, 1)]).T
        is_suspect, middle = np.zeros(self._left.shape, bool), np.nanmedian(nodes, axis=(1, 2), keepdims=True)
        if (
            self._pattern_contrast
            and np.nanmin(np.abs(right.values - middle).max(axis=0), initial=np.inf) < NODE_STEP * 2
        ):
            own, other = (
                _whole(replace(each, values=(each.values - middle).astype(np.float32)))
                for each in (self._pixels, right)
            )
            is_same = np.all([np.abs(a - matched(b)) < _SAME_PIXEL_PX for a, b in zip(own, other, strict=True)], axis=0)
            is_suspect = is_same & (self._contrast < self._pattern_contrast)
        return SensorAxes(np.linalg.pinv(steps), self._contrast < self._pattern_contrast, is_suspect)

    def match(self, low: float, high: float) -> Fine:
        """Match over these disparities, which count from the base."""
        rough, left, wide = self._rough, self._left, _widened(self._window, low, high)
        (right, pixels), first = self._right(wide, self.base), np.float32(wide.col - self._window.col)
        if self._row_offsets is None:
            guess = _sampled(rough, filled(rough.disparity) - self.base, *self._axes) - first
            self._row_offsets = row_offsets_px(left, right, guess)
            if self._row_offsets.any():
                right, pixels = self._right(wide, self.base)
        refined = refine(left, right, without_islands(match_rows(left, right), _MIN_ISLAND_PX))
        places = np.indices(left.shape, np.float32)[::-1].copy()
        places[0] += np.nan_to_num(refined.disparity)
        matched = Interpolator(places, "bilinear")
        found = credible(refined, self._contrast, self._sensor_axes(pixels, matched), _MIN_ISLAND_PX)
        warp = _whole(Lattice(wide, NODE_STEP, _sampled(rough, self.base, *Lattice.nodes(wide, NODE_STEP))[None]))[0]
        jitter_px = float(np.percentile(np.abs(self._row_offsets), 95))
        return Fine(self._window, found + first + matched(warp), refined.sigma_px, left, jitter_px)

    def outliers(self, fine: Fine) -> Floats:
        """Return disparities, counted from the base, that small patches in the holes find over the whole range."""
        if not (middles := hole_middles(np.isnan(fine.disparity) & np.isfinite(self._left))):
            return np.zeros(0)
        wide = _widened(self._window, *self._geometry.disparities)
        found = sure_disparities(self._left, self._right(wide, 0 * self.base)[0], middles) + wide.col - self._window.col
        col, row = np.array(middles).T
        found -= _sampled(self._rough, self.base, *self._axes)[row, col]
        return np.asarray(found[np.isfinite(found)])


def match_finely(geometry: Epipolar, rough: Rough, pattern_contrast: float) -> Fine:
    """Match at full scale, near the rough disparities; and again over more, if a tower was too thin to show in those."""
    matcher = _FineMatcher(geometry, rough, pattern_contrast)
    rest = (rough.disparity - matcher.base)[spread(rough.inside, 2 * (_MARGIN_PX // rough.reduction) + 1)]
    low, high = np.nanmin(rest) - _BELOW_PX, np.nanmax(rest) + _ABOVE_PX
    fine = matcher.match(low, high)
    others = matcher.outliers(fine)
    # One patch may be a likeness. Two that agree are a roof.
    others = others[(np.abs(others - others[:, None]) < 3).sum(axis=0) > 1]
    if (others < low + 1).any() or (others > high - 1).any():
        return matcher.match(min(low, others.min() - _BELOW_PX), max(high, others.max() + _ABOVE_PX))
    return fine
