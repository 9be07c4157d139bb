"""The disparities of one pair over one tile: first roughly over a wide range, and then finely over a narrow one."""

from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Window, robust_sigma
from satcli.elevation.epipolar import NODE_STEP, Epipolar
from satcli.elevation.refinement import credible, normalised, refine
from satcli.matching.peaks import highest, sub_pixel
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
# Rows are compared on patches of this side, up to this far apart.
_PATCH_PX, _PATCH_REACH_PX, _PATCHES = 32, 4, 7
_MIN_PATCHES = 6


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


def _row_offset_px(left: Floats, right: Floats, disparity: Floats) -> float:
    """How far below the left's rows the right's lie, as jitter leaves them; 0 if that is not plain."""
    side, reach, offsets = _PATCH_PX, _PATCH_REACH_PX, []
    spots = (np.linspace(reach, length - side - reach, _PATCHES).astype(int) for length in left.shape)
    for row, col in np.array(np.meshgrid(*spots)).reshape(2, -1).T.tolist():
        patch, own = left[row : row + side, col : col + side], disparity[row : row + side, col : col + side]
        start = col + round(float(own[side // 2, side // 2])) - reach if min(left.shape) > side + 2 * reach else -1
        area = right[row - reach : row + side + reach, start : start + side + 2 * reach]
        if start < 0 or area.shape != (side + 2 * reach,) * 2 or np.isnan(area.sum() + patch.sum()):
            continue
        peak = highest(cv2.matchTemplate(normalised(area), normalised(patch), cv2.TM_CCOEFF_NORMED))
        if peak and peak[2][1, 1] > 0.4:
            offsets.append(peak[1] - reach + sub_pixel(peak[2][None])[1, 0])
    if len(offsets) < _MIN_PATCHES:
        return 0.0
    offset, error = float(np.median(offsets)), 1.25 * robust_sigma(offsets) / np.sqrt(len(offsets))
    return offset if abs(offset) > max(3 * error, 0.1) else 0.0


def match_finely(geometry: Epipolar, rough: Rough) -> Fine:
    """Match at full scale, near the rough disparities."""
    k = rough.reduction
    rows, cols = np.array(np.nonzero(rough.inside), float)
    window = Window.around(k * (cols + rough.window.col), k * (rows + rough.window.row)).grown(_MARGIN_PX)
    base = _base(rough)
    rest = (rough.disparity - base)[spread(rough.inside, 2 * (_MARGIN_PX // k) + 1)]
    wide = _widened(window, np.nanmin(rest) - _BELOW_PX, np.nanmax(rest) + _ABOVE_PX)
    x, y = window.col + np.arange(float(window.width)), window.row + np.arange(float(window.height))
    nodes = _sampled(rough, base, *Lattice.nodes(wide, NODE_STEP))
    level = geometry.pixels(geometry.right, wide)

    def right_view(row_offset_px: float) -> Floats:
        moved = np.stack([nodes, np.full(nodes.shape, row_offset_px)])
        return geometry.right.resampled(geometry.pixels(geometry.right, wide, moved=moved), level)

    left, right = geometry.left.resampled(geometry.pixels(geometry.left, window)), right_view(0)
    first = np.float32(wide.col - window.col)
    if offset_px := _row_offset_px(left, right, _sampled(rough, filled(rough.disparity) - base, x, y) - first):
        right = right_view(offset_px)
    refined = refine(left, right, without_islands(match_rows(left, right), _MIN_ISLAND_PX))
    found = credible(refined, _MIN_ISLAND_PX)
    warp = Lattice(wide, NODE_STEP, nodes[None]).refined(1).values[0, 1:-1, 1:-1]
    at = np.indices(found.shape, np.float32)[::-1].copy()
    at[0] += np.nan_to_num(found)
    return Fine(
        window, found + first + Interpolator(at, "bilinear")(np.ascontiguousarray(warp)), refined.sigma_px, left
    )
