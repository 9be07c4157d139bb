"""Match two views at some hundreds of places, with no knowledge of the ground's height."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from satcli.arrays import Floats, Mask, Window, wrap
from satcli.earth.terrain import Terrain
from satcli.elevation.pairs import PairGeometry, carried, possible_levels_m, shared_ground, tie_heights_m
from satcli.elevation.views import View
from satcli.errors import NoAnswerError
from satcli.matching.image_pair import ImagePair, MatchImage, MatchOptions
from satcli.notices import argument, warn
from satcli.resampling.grid import Grid
from satcli.runtime import ordered_map
from satcli.sensors.footprint import is_inside

# At this angle a fifth of a pixel is already eight pixels' width of height.
MIN_CONVERGENCE_DEG = 1.5
# The values below are empirical choices.
_PIXELS_PER_TIE = 300**2
_TIES = (200, 1500)
_MIN_TIES = 12
_NEAR_PX = 40
# Further heights are tried this many pixels of parallax apart, or this share of the picture.
_LEVEL_STEP_PX = 600
_LEVEL_STEP_SHARE = 0.4
_MAX_LEVELS = 8
# Ties are sought this far round a wanted region, so that a small one has enough.
_REGION_MARGIN_PX = 400
# Texture is judged on this many places each way. It counts from this share of the strongest.
_TEXTURE_NODES, _MIN_TEXTURE_SHARE = 40, 0.3
# With less success than this, the rest of the picture is matched apart, this many ties' spacings from those found.
_AMPLE_SUCCESS, _APART_SPACINGS = 0.75, 1.5
# Two sets of ties are two surfaces if their rays miss each other by this much more, and they are this far apart in height.
_MOVED_PX, _ABOVE_PX = 1.2, 20.0


@dataclass(frozen=True)
class Search:
    """What is known beforehand of the ground and of the models' errors."""

    terrain: Terrain | None = None
    limits_m: tuple[float, float] | None = None
    reach_px: int = MatchOptions.search_px
    region: Grid | None = None
    """The only ground that is wanted, where the user has said."""


@dataclass(frozen=True)
class Link:
    """Two views, by their indices, and the matches between them as (2, n) pixels in each."""

    first: int
    second: int
    pixel: Floats
    found: Floats
    height_m: Floats
    terrain: Terrain
    """The ground over which they were found."""
    success: float
    """The share of the places tried that matched, which is low between seasons."""


_TIE_FIELDS = ("pixel", "found", "height_m")


@dataclass(frozen=True)
class Failure:
    """Why two views have no link. A later ``stage`` came nearer to one."""

    first: int
    second: int
    stage: int
    cause: str


def _trial_levels(first: View, second: View, levels_m: Floats, overlaps: Floats, start_m: float) -> Iterator[float]:
    """Yield heights at which the views overlap, the nearest to ``start_m`` first, and each well apart from the others."""
    centre = np.divide(first.size, 2)[:, None]
    step_px = min(_LEVEL_STEP_PX, _LEVEL_STEP_SHARE * max(second.size))
    places = carried(first, second, centre, levels_m)
    is_left = overlaps > 0
    for _ in range(_MAX_LEVELS):
        if not is_left.any():
            return
        index = int(np.where(is_left, np.abs(levels_m - start_m), np.inf).argmin())
        is_left &= np.hypot(*(places - places[:, [index]])) > step_px
        yield float(levels_m[index])


def image_pair(first: View, second: View, terrain: Terrain, options: MatchOptions) -> ImagePair:
    """Return the matcher of two views."""
    images = (MatchImage.of(view.scene, 0) for view in (first, second))
    return ImagePair(next(images), next(images), terrain, options, terrain.dem is not None)


def _textured(view: View) -> Callable[[Floats], Mask] | None:
    """Return the test for the pixels that show most detail, if they are a small part of the picture, as an island is."""
    spacing = np.divide(view.size, _TEXTURE_NODES)[:, None]
    nodes = (np.indices((_TEXTURE_NODES,) * 2).reshape(2, -1) + 0.5) * spacing
    contrast = view.contrast(nodes).reshape(_TEXTURE_NODES, -1)
    is_textured = contrast > _MIN_TEXTURE_SHARE * np.sort(contrast, None)[-5]
    if not 0 < is_textured.mean() < 0.4:
        return None
    return lambda pixel: np.asarray(is_textured[*np.minimum(pixel // spacing, _TEXTURE_NODES - 1).astype(int)])


@dataclass(frozen=True)
class _Matcher:
    """The attempts at one link."""

    first: View
    second: View
    pair: tuple[int, int]
    options: MatchOptions
    search: Search

    def _attempt(self, terrain: Terrain, reach_px: int, wanted: Callable[[Floats], Mask] | None) -> Link | None:
        assert terrain.height_m is not None
        options = replace(self.options, search_px=reach_px, wanted=wanted)
        pixel, found, _ = image_pair(self.first, self.second, terrain, options).match()
        height_m = tie_heights_m(self.first, self.second, pixel, found, terrain.height_m) if pixel.size else np.zeros(0)
        low_m, high_m = possible_levels_m(self.first, self.second, self.search.limits_m)[[0, -1]]
        good = (height_m >= low_m) & (height_m <= high_m)
        if self.search.limits_m and (~good).sum() >= max(_MIN_TIES / 2, 0.05 * len(good)):
            ends = " to ".join(f"{end:.0f}" for end in np.percentile(height_m[~good], [5, 95]))
            warn(
                f"some ground lies at about {ends} m, outside {argument('height_range_m')}; it is left empty, or may be wrong"
            )
        if good.sum() < _MIN_TIES:
            return None
        return Link(
            *self.pair, pixel[:, good], found[:, good], height_m[good], terrain, float(good.sum() / options.count)
        )

    def _in_region(self, level_m: float) -> Callable[[Floats], Mask] | None:
        if self.search.region is None:
            return None
        col, row = self.first.model.project(*self.search.region.spread(9), level_m)
        if not np.isfinite(col).all():
            return None
        box = Window.around(col, row).grown(_REGION_MARGIN_PX + int(max(np.ptp(col), np.ptp(row)) / 8))
        return lambda pixel: is_inside(pixel - np.reshape(box[:2], (2, 1)), (box.width, box.height))

    def first_link(self, trials: Sequence[Terrain]) -> Link | None:
        """Try each ground in turn, and then again on only the parts that show detail."""
        reach_px = self.search.reach_px
        # Most models are good, and a narrow search is several times quicker.
        attempts = [(trials[0], _NEAR_PX)] * (reach_px > _NEAR_PX) + [(terrain, reach_px) for terrain in trials]
        for terrain, reach in attempts:
            if link := self._attempt(terrain, reach, None):
                # A large scene's pointing drifts, so the ties that count are those near the wanted ground.
                region = self._in_region(float(np.median(link.height_m)))
                is_local = region is None or region(link.pixel).mean() > 0.5
                return link if is_local else self._attempt(terrain, reach, region) or link
        if wanted := _textured(self.first):
            return next(filter(None, (self._attempt(terrain, reach, wanted) for terrain, reach in attempts)), None)
        return None

    def _miss_px(self, link: Link) -> Floats:
        return np.asarray(
            np.nanmedian(link.found - carried(self.first, self.second, link.pixel, link.height_m), axis=1)
        )

    def on_the_ground(self, link: Link) -> Link:
        """Match what the link left out too. A drifting cloud has ties that agree with each other, and not with the ground's."""
        if link.success > _AMPLE_SUCCESS:
            return link
        apart_px = _APART_SPACINGS * np.sqrt(np.prod(np.ptp(link.pixel, axis=1)) / self.options.count)
        region = self._in_region(float(np.median(link.height_m)))

        def is_left_out(pixel: Floats) -> Mask:
            is_apart = np.all([np.hypot(*(pixel - tie[:, None])) > apart_px for tie in link.pixel.T], axis=0)
            return np.asarray(is_apart & region(pixel) if region else is_apart)

        reach_px = min(_NEAR_PX + 2 * int(np.hypot(*self._miss_px(link))), self.search.reach_px)
        reach_px = self.search.reach_px if self.search.limits_m else reach_px
        if not (rest := self._attempt(link.terrain, reach_px, is_left_out)):
            return link
        low, high = sorted((link, rest), key=lambda each: float(np.median(each.height_m)))
        low_m, high_m = float(np.median(low.height_m)), float(np.median(high.height_m))
        above_px = np.hypot(*np.subtract(*(carried(self.first, self.second, low.pixel, h) for h in (low_m, high_m))))
        if (moved_px := np.hypot(*(self._miss_px(low) - self._miss_px(high)))) < _MOVED_PX:
            pixel, found, height_m = (np.hstack([getattr(each, key) for each in (link, rest)]) for key in _TIE_FIELDS)
            return replace(link, pixel=pixel, found=found, height_m=height_m)
        if np.nanmedian(above_px) < _ABOVE_PX:
            return link
        warn(
            f"part of {self.first.name} and {self.second.name} lies {high_m - low_m:.0f} m above the rest and has moved by "
            f"{moved_px:.1f} px, as cloud does; the views are aligned on the lower part, and any height on the upper is false"
        )
        return low


def _link(views: Sequence[View], pair: tuple[int, int], search: Search) -> Link | Failure:
    first, second = (views[index] for index in pair)
    both = f"{first.name} and {second.name}"
    levels_m = possible_levels_m(first, second, search.limits_m)
    places = shared_ground(first, second, levels_m)
    overlaps = np.isfinite(places[0]).mean(axis=1)
    low_m, high_m = search.limits_m or first.model.height_range_m or second.model.height_range_m or (0, 0)
    start_m = (low_m + high_m) / 2
    if not overlaps.any():  # small pictures may miss each other by the error of their models alone
        places = shared_ground(first, second, levels_m, search.reach_px)
        if not np.isfinite(places).any():
            return Failure(*pair, 0, f"{both} do not overlap, on ground at any height")
    known = np.isfinite(places[0])
    nearest = int(np.where(known.any(axis=1), np.abs(levels_m - start_m), np.inf).argmin())
    lon, lat = places[:, nearest, known[nearest]]
    middle = float(np.median(wrap(lon, lon[0]))), float(np.median(lat)), float(levels_m[nearest])
    angle_deg = PairGeometry.at(first, second, *middle).convergence_deg
    if angle_deg < MIN_CONVERGENCE_DEG:
        return Failure(
            *pair, 1,
            f"{both} look from nearly the same direction: their rays meet at {angle_deg:.2f}°, "
            f"and heights need {MIN_CONVERGENCE_DEG:g}° or more",
        )  # fmt: skip

    count = int(np.clip(overlaps.max() * np.prod(first.size) / _PIXELS_PER_TIE, *_TIES))
    trials = [replace(search.terrain, height_m=start_m)] if search.terrain else []
    # A height at which the pictures barely touch is a poor first guess.
    ample = np.where(overlaps >= overlaps.max() / 8, overlaps, 0) if overlaps.any() else known.any(axis=1) * 1.0
    trials += map(Terrain, _trial_levels(first, second, levels_m, ample, start_m))
    matcher = _Matcher(first, second, pair, MatchOptions(count, height_range_m=search.limits_m), search)
    if link := matcher.first_link(trials):
        return matcher.on_the_ground(link)
    if not np.isfinite(shared_ground(first, second, start_m)).any() and (low_m or high_m):
        return Failure(
            *pair, 2, f"{both} do not overlap at their stated heights, and nothing in them matches at others"
        )
    hints = f"the models within {argument('search_px')} pixels of each other"
    hints += f", and the ground within {argument('height_range_m')}" if search.limits_m else ""
    return Failure(
        *pair, 3,
        f"nothing in {both} matches: they have too little texture in common, as over water, cloud or snow, overlap by "
        f"under about 80 pixels, or show different ground; otherwise check that each has its own model, with {hints}",
    )  # fmt: skip


def link_views(views: Sequence[View], search: Search) -> tuple[list[Link], list[Failure]]:
    """Match every pair of views that can give heights. If none can, refuse with the cause that came nearest."""
    pairs = list(combinations(range(len(views)), 2))
    for first, second in pairs:
        if views[first].has_pixels_of(views[second]):
            raise NoAnswerError(
                f"{views[first].name} and {views[second].name} are the same scene; heights need two views, "
                "from different directions"
            )
    results = list(ordered_map(lambda pair: _link(views, pair, search), pairs, "tie points"))
    links, failures = [r for r in results if isinstance(r, Link)], [r for r in results if isinstance(r, Failure)]
    if not links:
        raise NoAnswerError(max(failures, key=lambda failure: failure.stage).cause)
    return links, failures
