"""Match patches all over the overlap of two scenes, guided by their models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Window
from satcli.earth.terrain import Terrain
from satcli.estimation.consensus import affine_problem, find_consensus
from satcli.io.rasters.raster import CachedBand
from satcli.matching.patches import Search, find_patch
from satcli.scene.scene import Scene
from satcli.sensors.footprint import footprint, is_inside, pixel_size_m

# The values below are empirical choices.
# The wide search uses this many patches of this half side, on images reduced to about this size.
_SEEDS = 64
_SEED_HALF_PX = 14
_SEED_IMAGE_PX = 200
_MAX_SEED_REDUCTION = 4
_MIN_SEED_SCORE = 0.5
_MAX_SEED_REACH_PX = 1500
# Each fine patch is sought round the median shift of its nearest seeds, as far as they differ, within these limits.
_NEAREST_SEEDS = 5
_FINE_REACH_PX = (6, 100)
# Twice the three that fix an affine transform, so that a consensus means something.
_MIN_MATCHES = 6
_MAX_MISFIT_PX = 1.5
# The heights of most land, for models that state none.
_DEFAULT_HEIGHTS_M = (-100, 4000)
# What a DEM may be wrong by.
_DEM_ERROR_M = 50
# Overlap is judged on a grid of this many cells. With fewer inside than the least, the margin is searched too.
_OVERLAP_CELLS = 2500
_MIN_OVERLAP_CELLS = 12


@dataclass(frozen=True)
class MatchOptions:
    """How patches are chosen and sought. The fields are ``satcli.match``'s arguments."""

    count: int = 2000
    chip_px: int = 21
    search_px: int = 500
    min_score: float = 0.6
    height_range_m: tuple[float, float] | None = None
    band: int = 1
    reference_band: int | None = None
    reference_accuracy_m: float | None = None
    seed: int = 0
    wanted: Callable[[Floats], Mask] | None = None
    """Tells which of the first image's pixels (2, n) may be tried. It is no argument of ``satcli.match``."""


@dataclass
class MatchImage:
    """One band of a scene, with the corners that have been chosen in it."""

    scene: Scene
    band: CachedBand
    pixel_m: float
    corners: dict[Window, Floats] = field(default_factory=dict)

    @staticmethod
    def of(scene: Scene, band: int) -> "MatchImage":
        model, raster = scene.require_model(), scene.raster
        centre = footprint(model, raster.info.size, model.default_height_m).centre_px
        return MatchImage(scene, CachedBand(raster, band), pixel_size_m(model, *centre, model.default_height_m))

    def corner_in(self, cell: Window) -> Floats:
        """The most distinct pixel near the middle of a cell."""
        if cell not in self.corners:
            middle = Window(cell.col + cell.width // 2, cell.row + cell.height // 2, 1, 1).grown(
                min(min(cell[2:]) // 3, 24)
            )
            strength = cv2.cornerMinEigenVal(np.nan_to_num(self.band.read(middle.grown(6))), 9)[6:-6, 6:-6]
            self.corners[cell] = np.add(middle[:2], divmod(int(strength.argmax()), middle.width)[::-1]).astype(float)
        return self.corners[cell]


class ImagePair:
    """Patches come from the first image, which should be the coarser."""

    def __init__(
        self, first: MatchImage, second: MatchImage, terrain: Terrain, options: MatchOptions, is_level: bool
    ) -> None:
        self._first, self._second, self._terrain, self._options = first, second, terrain, options
        self._models = first.scene.require_model(), second.scene.require_model()
        own = self._models[0].height_range_m or self._models[1].height_range_m
        low, high = (
            options.height_range_m
            or own
            or (_DEFAULT_HEIGHTS_M[0], min(_DEFAULT_HEIGHTS_M[1], self._models[0].ceiling_m / 3))
        )
        self._level_m = (low + high) / 2 if terrain.height_m is None else terrain.height_m
        self._relief_m = 0.0 if is_level else max(high - self._level_m, self._level_m - low)

    def _guess(self, pixel: Floats) -> tuple[Floats, Floats, Floats]:
        """Places in the second image, their (n, 2, 2) axes, and how far a metre of height moves them in the first."""
        first, second = self._models
        height = first.locate_on(self._terrain, *pixel)[2] if self._terrain.dem else np.full(pixel.shape[1], np.nan)
        known = height[np.isfinite(height)]
        height = np.where(np.isnan(height), np.median(known) if known.size else self._level_m, height)

        def carried(d_col: float, d_row: float, rise_m: float) -> Floats:
            return np.stack(
                second.project(*first.locate(pixel[0] + d_col, pixel[1] + d_row, height + rise_m), height + rise_m)
            )

        guess = carried(0, 0, 0)
        axes = np.stack([carried(1, 0, 0) - guess, carried(0, 1, 0) - guess]).transpose(2, 1, 0)
        guess[:, ~np.isfinite(axes).all(axis=(1, 2))] = np.nan
        axes = np.where(np.isfinite(guess[0])[:, None, None], axes, np.eye(2))
        return guess, axes, np.linalg.solve(axes, np.nan_to_num(carried(0, 0, 1) - guess).T[:, :, None])[:, :, 0].T

    def _cells(self, count: int, offset: Floats | None) -> list[Window]:
        """About that many cells that fall on the second image, or near it while their ``offset`` is unknown."""
        whole = Window(0, 0, *self._first.band.size)

        def overlapping(cells: list[Window]) -> list[Window]:
            middles = np.array([(c.col + c.width / 2, c.row + c.height / 2) for c in cells]).T
            guess, axes, _ = self._guess(middles)
            if self._options.wanted:
                guess[:, ~self._options.wanted(middles)] = np.nan
            if offset is not None:
                guess += (axes @ offset).T
            inside = is_inside(guess, self._second.band.size)
            if offset is None and inside.sum() < _MIN_OVERLAP_CELLS:
                inside = is_inside(guess, self._second.band.size, self._options.search_px)
            return [cell for cell, keep in zip(cells, inside, strict=True) if keep]

        side = max(int(np.sqrt(whole.area / _OVERLAP_CELLS)), 1)
        if not (coarse := overlapping(whole.tiles(side, side))):
            return []
        box = Window.around(*np.array([cell[:2] for cell in coarse], float).T).grown(side).overlap(whole)
        side = max(int(np.sqrt(sum(cell.area for cell in coarse) / count)), self._options.chip_px // 2)
        return overlapping(box.tiles(side, side))

    def _find(self, pixel: Floats, shifts: Floats, searches: Sequence[Search]) -> tuple[Floats, Floats, Floats]:
        """Places in the second image, how far they are from the guess in the first's pixels, and their scores."""
        guess, axes, _ = self._guess(pixel)
        found, scores = np.full(pixel.shape, np.nan), np.zeros(pixel.shape[1])
        for k in np.flatnonzero(np.isfinite(guess[0])).tolist():
            start = guess[:, k] + axes[k] @ shifts[:, k]
            if match := find_patch(self._first.band, self._second.band, pixel[:, k], start, axes[k], searches[k]):
                found[:, k], scores[k] = match
        return found, np.linalg.solve(axes, (found - guess).T[:, :, None])[:, :, 0].T, scores

    def _consistent(self, pixel: Floats, shifts: Floats, threshold_px: float) -> Mask:
        """Height moves a match along one line only. What is left must vary smoothly over the image."""
        good = np.isfinite(shifts[0])
        if good.sum() >= _MIN_MATCHES:
            pixel, shifts, parallax = pixel[:, good], shifts[:, good], self._guess(pixel[:, good])[2]
            along = (
                parallax
                / (np.hypot(*parallax) + 1e-12)
                * (np.hypot(*parallax) * (self._relief_m or _DEM_ERROR_M) > 0.5)
            )
            across = shifts - along * (shifts * along).sum(axis=0)
            rng = np.random.default_rng(self._options.seed)
            good[good] = find_consensus(affine_problem(pixel, pixel + across), threshold_px, rng)
        return np.asarray(good)

    def match(self) -> tuple[Floats, Floats, Floats]:
        """A few large patches, sought widely at a reduced scale, tell many small ones where to look."""
        options = self._options
        nothing = np.zeros((2, 0)), np.zeros((2, 0)), np.zeros(0)
        if not (cells := self._cells(_SEEDS, None)):
            return nothing
        seeds = np.array([self._first.corner_in(cell) for cell in cells]).T
        reduction = int(np.clip(min(self._first.band.size) // _SEED_IMAGE_PX, 1, _MAX_SEED_REDUCTION))
        reach = np.minimum(
            options.search_px + np.abs(self._guess(seeds)[2]) * self._relief_m,
            min(max(self._first.band.size), _MAX_SEED_REACH_PX),
        )
        searches = [Search(_SEED_HALF_PX, (int(c), int(r)), reduction, _MIN_SEED_SCORE) for c, r in reach.T]
        _, shifts, _ = self._find(seeds, 0 * seeds, searches)
        good = self._consistent(seeds, shifts, _MAX_MISFIT_PX * reduction)
        if good.sum() < _MIN_MATCHES:
            return nothing
        seeds, shifts = seeds[:, good], shifts[:, good]
        if not (cells := self._cells(options.count, np.median(shifts, axis=1))):
            return nothing
        pixel = np.array([self._first.corner_in(cell) for cell in cells]).T
        found, shifts, scores = self._find_near(pixel, seeds, shifts, 2 * reduction + 4)
        good = self._consistent(pixel, shifts, _MAX_MISFIT_PX)
        return (pixel[:, good], found[:, good], scores[good]) if good.sum() >= _MIN_MATCHES else nothing

    def _find_near(self, pixel: Floats, seeds: Floats, shifts: Floats, margin_px: int) -> tuple[Floats, Floats, Floats]:
        """Seek each pixel round the shifts of its nearest seeds."""
        nearest = shifts[:, np.argsort(np.hypot(*(pixel[:, :, None] - seeds[:, None])), axis=1)[:, :_NEAREST_SEEDS]]
        reach = np.clip(np.ptp(nearest, axis=2) + margin_px, *_FINE_REACH_PX).astype(int)
        searches = [Search(self._options.chip_px // 2, (c, r), 1, self._options.min_score) for c, r in reach.T]
        return self._find(pixel, np.median(nearest, axis=2), searches)

    def follow(self, pixel: Floats, known: Floats, known_found: Floats) -> Floats:
        """Return where further pixels (2, n) are in the second image, or NaN, given matches that are already known."""
        guess, axes, _ = self._guess(known)
        shifts = np.nan_to_num(np.linalg.solve(axes, (known_found - guess).T[:, :, None])[:, :, 0].T)
        found, own, _ = self._find_near(pixel, known, shifts, _FINE_REACH_PX[0])
        good = self._consistent(np.hstack([pixel, known]), np.hstack([own, shifts]), _MAX_MISFIT_PX)
        return np.where(good[: pixel.shape[1]], found, np.nan)
