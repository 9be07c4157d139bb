"""Find the warp between two bands of one view, from coarse to fine, with no sensor model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from satcli.arrays import Floats, Window, rms
from satcli.errors import NoAnswerError
from satcli.estimation.consensus import affine_problem, find_consensus
from satcli.estimation.warps import Offsets, Shape, Warp, fit_warp, smallest_warp
from satcli.io.rasters.bands import Layer
from satcli.matching.any_contrast import Peaks, correlate_cells, detail, refine_cells, row_products
from satcli.matching.stray_rows import STRAY_PX, displaced_rows, unlike_rows
from satcli.resampling.kernels import filled, nearest
from satcli.resampling.lattice import Lattice
from satcli.resampling.sampler import read_reduced
from satcli.runtime import ordered_map

# The values below are tuned, not derived.
_COARSE_SIDE_PX, _COARSE_PIXELS = 400, 1_500_000
_SEED_PX, _MAX_SEEDS, _SEED_MISFIT_PX = 48, 150, 3.0
_CELL_PX, _MAX_CELLS, _REACH_PX = 32, 400, 6
# These are short, so as to follow a wobble along the track.
_WOBBLE_CELL_PX, _FINE_CELL_PX = (96, 16), (32, 8)
_MAX_FINE_CELLS = 25_000
_WOBBLE_REACHES_PX, _MAX_WOBBLE_CELLS = (12, 6), 8_000
# Smoothing widens a step's reach, but shadows and shores then look displaced between bands. The shape is chosen anew
# in the steps that are marked.
_NEWTON_STEPS = ((1.0, False), (0.7, False), (0.5, True), (0.5, False))
_MIN_SCORE, _MIN_LONE_SCORE = 0.25, 0.4
_MIN_MATCHES = 6
_AGREEMENT_PX, _MIN_AGREEING_SHARE = 1.0, 0.2
_BURST_SPACING_PX = 12
_REGIONS, _MIN_USUAL_AGREEING = 4, 3
# A source is kept with this margin, so that it need not be read again as the warp improves.
_MARGIN_PX = 24
_MAX_BLENDED_WINDOWS = 8
_STRIPS, _WINDOW_PX = 6, 128
_CHUNK_ROWS, _MAX_KEPT_PIXELS = 1024, 8_000_000


@dataclass(frozen=True)
class Agreement:
    """How patches lie after the warp, measured afresh."""

    patches: int
    matched: int
    agreeing: int
    """Those of the matched that lie within a pixel."""
    residual_px: float
    """The RMS offset of the agreeing ones, which includes the matching's own noise."""
    unmatched_share: float
    """Of the patches that have texture in both bands, those in regions, or runs of rows or columns, where hardly any agrees."""
    likeness: float
    """The median correlation of those patches."""


def sample_windows(size: tuple[int, int], pixels: int, all_rows: bool) -> list[Window]:
    """Return windows of about that many pixels in all, spread over an image. With ``all_rows`` no row is left out."""
    (cols, rows), whole = size, Window(0, 0, *size)
    if whole.area <= pixels:
        return whole.tiles(cols, -(-rows // -(-rows // _CHUNK_ROWS) // 32) * 32 + 32)
    if all_rows:
        width, height = (
            min(max(pixels // rows // _STRIPS // _WOBBLE_CELL_PX[0], 1) * _WOBBLE_CELL_PX[0], cols),
            _CHUNK_ROWS,
        )
        tops = list(range(0, rows, height))
        lefts = np.linspace(0, cols - width, min(_STRIPS, cols // width), dtype=int).tolist()
    else:  # in the middles of equal parts, since a map's corners are often empty
        width, height = min(cols, _WINDOW_PX), min(rows, _WINDOW_PX)
        across = min(round(np.sqrt(pixels / (width * height))), cols // width)
        down = min(pixels // (width * height * across), rows // height)
        lefts, tops = (
            ((np.arange(count) + 0.5) * length / count - side / 2).astype(int).tolist()
            for count, length, side in ((across, cols, width), (down, rows, height))
        )
    return [Window(left, top, width, height).overlap(whole) for top in tops for left in lefts]


class _Planes:
    """One band, reduced by a whole factor. What has been read is kept, within a limit."""

    def __init__(self, layer: Layer, reduction: int) -> None:
        (self._raster, self._band), self._reduction = layer, reduction
        cols, rows = self._raster.info.size
        self.window = Window(0, 0, cols // reduction, rows // reduction)
        self._kept: dict[Window, tuple[Window, Floats]] = {}

    def read(self, window: Window, key: Window | None = None) -> Floats:
        """With NaN outside the band. Reads under one ``key`` are expected to lie near each other."""
        place, values = self._kept.get(key or window, (Window(0, 0, 0, 0), np.zeros(0)))
        if place.overlap(window) != window:
            place, k = window.grown(_MARGIN_PX if key else 0), self._reduction
            values = np.full((place.height, place.width), np.nan, np.float32)
            if (part := place.overlap(self.window)).area:
                full = Window(*(k * side for side in part))
                values[part.within(place)] = read_reduced(self._raster, full, (k, k), self._band)[0]
            if sum(kept.area for kept, _ in list(self._kept.values())) < _MAX_KEPT_PIXELS:
                self._kept[key or window] = place, values
        return values[window.within(place)]


class _Level:
    """Both bands at one reduction. Warps and matches count in full pixels."""

    def __init__(self, reference: Layer, moving: Layer, reduction: int, windows: Sequence[Window]) -> None:
        self._reference, self._moving = _Planes(reference, reduction), _Planes(moving, reduction)
        self._k, self._windows = reduction, windows

    def _full(self, pixel: Floats) -> Floats:
        return (pixel + 0.5) * self._k - 0.5

    def _warped(self, window: Window, warp: Warp, margin_px: int) -> Floats:
        area = window.grown(margin_px)
        nodes = Lattice.nodes(area, 2)
        positions = np.array(np.meshgrid(*nodes)) + warp.on_grid(*map(self._full, nodes)) / self._k
        source = Window.around(*np.clip(positions, -8, np.add(self._moving.window[2:], 8)[:, None, None])).grown(2)
        local = Lattice(area, 2, (positions - np.reshape(source[:2], (2, 1, 1))).astype(np.float32))
        at = np.ascontiguousarray(local.refined(1).values[:, 1:-1, 1:-1])
        plane = np.ascontiguousarray(self._moving.read(source, window))
        # A cubic displaces fine detail by a few hundredths of a pixel, which would go into the answer.
        values = cv2.remap(filled(plane), *at, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REPLICATE)
        return np.where(np.isfinite(nearest(plane, *at)), values, np.nan)

    def _cells(self, window: Window, size: tuple[int, int], most: int) -> list[Window]:
        width, height = np.minimum(size, window[2:]).tolist()
        area = sum(each.area for each in self._windows)
        # A small image has cells that overlap, and a large one leaves room between them.
        spacing = max(np.sqrt(area / most / (width * height)), 0.5 if area >= self._reference.window.area else 1.0)
        cols, rows = (
            np.linspace(0, length - side, round((length - side) / (side * spacing)) + 1, dtype=int).tolist()
            for length, side in zip(window[2:], (width, height), strict=True)
        )
        return [Window(col, row, width, height) for row in rows for col in cols]

    def correlate(self, warp: Warp, size: tuple[int, int], reach_px: int, most: int) -> Peaks:
        """The shifts are what is left after the warp."""

        def measure(window: Window) -> Peaks:
            planes = self._reference.read(window), self._warped(window, warp, reach_px)
            found = correlate_cells(*planes, self._cells(window, size, most), reach_px)
            return replace(
                found, pixel=self._full(found.pixel + np.array(window[:2])[:, None]), shift=found.shift * self._k
            )

        parts = list(ordered_map(measure, self._windows))
        return Peaks(*(np.concatenate([vars(part)[name] for part in parts], axis=-1) for name in vars(parts[0])))

    def row_products(self, warp: Warp) -> Floats:
        def measure(window: Window) -> Floats:
            return row_products(self._reference.read(window), self._warped(window, warp, 0))

        sums = np.zeros((3, self._reference.window.height))
        for window, part in zip(self._windows, ordered_map(measure, self._windows), strict=True):
            sums[:, window.slices[0]] += part
        return sums

    def blend_weights(self, guides: Sequence[Layer], warp: Warp) -> Floats:
        samples = []
        for window in self._windows[:: -(-len(self._windows) // _MAX_BLENDED_WINDOWS) | 1]:
            planes = [*(raster.read_floats(window, band) for raster, band in guides), self._warped(window, warp, 0)]
            samples.append(np.array([detail(plane).ravel() for plane in planes], float))
        values = np.hstack(samples)
        values = values[:, np.isfinite(values).all(axis=0)]
        return np.asarray(np.linalg.lstsq(values[:-1].T, values[-1], rcond=1e-3)[0])

    def refine(self, warp: Warp, smoothing_px: float) -> Offsets:
        # In a long strip cells widen, since every row needs some and the fit's memory grows with their number.
        least_px = sum(window.area for window in self._windows) / _FINE_CELL_PX[1] / _MAX_FINE_CELLS

        def measure(window: Window) -> Offsets:
            across = int(np.clip(window.width // 6, 8, _FINE_CELL_PX[0]))
            across = max(across, window.width // max(int(window.width / least_px), 1))
            size = np.minimum((across, _FINE_CELL_PX[1]), window[2:]).tolist()
            found = refine_cells(self._reference.read(window), self._warped(window, warp, 0), size, smoothing_px)
            return replace(found, pixel=found.pixel + np.array(window[:2])[:, None])

        parts = list(ordered_map(measure, self._windows))
        pixel, shift = np.hstack([part.pixel for part in parts]), np.hstack([part.shift for part in parts])
        return Offsets(pixel, shift + warp(*(pixel + shift)), np.concatenate([part.information for part in parts]))


def _offsets(peaks: Peaks, warp: Warp, min_score: float = _MIN_SCORE) -> Offsets:
    good = peaks.score >= min_score
    pixel, shift = peaks.pixel[:, good], peaks.shift[:, good]
    return Offsets(pixel, shift + warp(*(pixel + shift)), peaks.score[good, None, None] ** 2 * np.eye(2))


class BandPair:
    """Two bands that show the same view to within ``search_px``. A failure raises NoAnswerError with its cause alone."""

    def __init__(self, reference: Layer, moving: Layer, search_px: int, windows: Sequence[Window]) -> None:
        self._layers, self._search_px, self._size = (reference, moving), search_px, reference[0].info.size
        self._fine = _Level(reference, moving, 1, windows)
        self._stray_rows: tuple[int, int] | None = None
        # Too small for patches to outvote each other, so its middle is one patch.
        self._is_tiny = min(self._size) < _SEED_PX or np.prod(self._size) < 3 * _SEED_PX**2

    def _reduced_levels(self, first: int) -> Iterator[tuple[int, _Level]]:
        while first > 1:
            size = self._size[0] // first, self._size[1] // first
            yield first, _Level(*self._layers, first, sample_windows(size, _COARSE_PIXELS // 2, all_rows=False))
            first //= 3

    def _as_one_patch(self, warp: Warp, reach_px: int) -> Peaks:
        return self._fine.correlate(warp, self._size, int(np.clip(min(self._size) // 4, 2, reach_px)), 1)

    def _seed(self, level: _Level, reduction: int) -> Warp:
        still = Warp.shift(self._size)
        if self._is_tiny:
            found = _offsets(self._as_one_patch(still, self._search_px), still)
            if not len(found):
                raise NoAnswerError("they do not look alike")
            return fit_warp(still.shape, found)
        reach_px = -(-min(self._search_px, max(self._size) // 2) // reduction) + 2
        found = _offsets(level.correlate(still, (_SEED_PX, _SEED_PX), reach_px, _MAX_SEEDS), still)
        if len(found) >= _MIN_MATCHES:
            problem = affine_problem(found.pixel, found.pixel + found.shift)
            found = found.subset(find_consensus(problem, _SEED_MISFIT_PX * reduction, np.random.default_rng(0)))
        if len(found) < _MIN_MATCHES:
            raise NoAnswerError(f"fewer than {_MIN_MATCHES} patches agree on an offset")
        return smallest_warp([Shape(self._size, degree) for degree in (0, 1)], found)

    def rough_warp(self, is_near: bool = False) -> Warp:
        """Return a polynomial that is right to about a pixel. With ``is_near``, only the windows are searched."""
        by_area = np.ceil(np.sqrt(np.prod(self._size) / _COARSE_PIXELS))
        first = (
            1 if is_near else int(min(max(min(self._size) / _COARSE_SIDE_PX, by_area), max(min(self._size) / 128, 1)))
        )
        warp = None
        for reduction, level in self._reduced_levels(first):
            warp = warp or self._seed(level, reduction)
            if len(found := _offsets(level.correlate(warp, (_CELL_PX, _CELL_PX), _REACH_PX, _MAX_CELLS), warp)):
                warp = smallest_warp([Shape(self._size, degree) for degree in range(4)], found)
        return warp or self._seed(self._fine, 1)

    def _followed(self, warp: Warp, shapes: Sequence[Shape]) -> Warp:
        """Follow a wobble of several pixels by correlation, until Newton's steps can take over."""
        coarser = [shape for shape in shapes if (shape.row_spacing or np.inf) >= _WOBBLE_CELL_PX[1]] or shapes
        for reach_px in _WOBBLE_REACHES_PX:
            peaks = self._fine.correlate(warp, _WOBBLE_CELL_PX, reach_px, _MAX_WOBBLE_CELLS)
            if len(found := _offsets(peaks, warp)) < _MIN_MATCHES:
                break
            warp = smallest_warp(coarser, found)
            if np.quantile(np.hypot(*peaks.shift[:, peaks.score >= _MIN_SCORE]), 0.9) < _AGREEMENT_PX:
                break
        return warp

    def refined(self, warp: Warp, shapes: Sequence[Shape]) -> Warp:
        """Return the smallest of these shapes that takes the reference's pixels to the other band's, from a rough one."""
        if not self._is_tiny and any(shape.row_spacing for shape in shapes):
            warp = self._followed(warp, shapes)
        for smoothing_px, chooses in _NEWTON_STEPS:
            if not len(found := self._fine.refine(warp, smoothing_px)):
                raise NoAnswerError("they have no texture in common")
            warp = smallest_warp(shapes, found) if chooses else fit_warp(warp.shape, found)
        self._stray_rows = displaced_rows(found, warp)
        # A short burst of jitter is too small a part of a long strip to decide the shape, and passes for outliers.
        finer = [shape for shape in shapes if shape.name == "wobble" and shape.row_spacing == _BURST_SPACING_PX]
        if self._stray_rows and finer:
            pliant, shape = warp, min(finer, key=lambda shape: abs(shape.degree - warp.shape.degree))
            for smoothing_px, _ in (_NEWTON_STEPS[0], *_NEWTON_STEPS):
                pliant = fit_warp(shape, found := self._fine.refine(pliant, smoothing_px), STRAY_PX)
            if not displaced_rows(found, pliant):
                warp, self._stray_rows = pliant, None
        return warp

    def blend_weights(self, guides: Sequence[Layer], warp: Warp) -> Floats:
        """Return the weights with which these bands, which lie as the reference does, best make the other's detail."""
        return self._fine.blend_weights(guides, warp)

    def rows_left_off(self, warp: Warp) -> tuple[int, int] | None:
        """Return the first and last of the rows that the refined warp does not align, if there are any."""
        return self._stray_rows or (None if self._is_tiny else unlike_rows(self._fine.row_products(warp)))

    def agreement(self, warp: Warp) -> Agreement:
        """Match patches again after the warp, and say how near they lie."""
        if self._is_tiny:
            peaks, min_score = self._as_one_patch(warp, _REACH_PX), _MIN_LONE_SCORE
        else:
            peaks, min_score = self._fine.correlate(warp, (_CELL_PX, _CELL_PX), _REACH_PX, 4 * _MAX_CELLS), _MIN_SCORE
        matched = peaks.score >= min_score
        agrees = matched & (np.hypot(*peaks.shift) < _AGREEMENT_PX)
        if agrees.sum() < (1 if self._is_tiny else _MIN_MATCHES):
            raise NoAnswerError(f"only {agrees.sum()} of {len(agrees)} patches agree after the warp")
        is_textured = (peaks.texture > np.median(peaks.texture[:, agrees], axis=1, keepdims=True) / 4).all(axis=0)
        across, down = (peaks.pixel * _REGIONS // np.array(self._size)[:, None]).astype(int)
        if not self._is_tiny and agrees[is_textured].mean() < _MIN_AGREEING_SHARE:
            raise NoAnswerError(
                f"only {agrees.sum()} of {len(agrees)} patches agree after the warp, as chance might give"
            )
        is_lost = np.zeros(len(agrees), bool)
        for region in (across + _REGIONS * down, *(2 * peaks.pixel // _CELL_PX).astype(int)):
            tried, good = (np.bincount(region, is_textured & flags) for flags in (True, agrees))
            usual = tried * np.quantile((good / np.maximum(tried, 1))[tried > 0], 0.75)
            is_lost |= ((usual >= _MIN_USUAL_AGREEING) & (good < 0.2 * usual))[region]
        return Agreement(
            len(agrees),
            int(matched.sum()),
            int(agrees.sum()),
            rms(np.hypot(*peaks.shift[:, agrees])),
            float(is_lost[is_textured].mean()),
            float(np.median(peaks.score[is_textured])),
        )
