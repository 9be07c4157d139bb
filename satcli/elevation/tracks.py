"""Tie points that run through as many views as see them, found with no knowledge of the ground's height."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from satcli.arrays import Floats, Indices, wrap
from satcli.earth.terrain import Terrain
from satcli.elevation.pairs import PairGeometry, carried, possible_levels_m, shared_ground, tie_heights_m
from satcli.elevation.views import View
from satcli.errors import NoAnswerError
from satcli.estimation.solver import Block
from satcli.matching.image_pair import ImagePair, MatchImage, MatchOptions
from satcli.notices import argument
from satcli.runtime import ordered_map

# At this angle a fifth of a pixel is already eight pixels' width of height.
MIN_CONVERGENCE_DEG = 1.5
# The values below are empirical choices.
_PIXELS_PER_TIE = 300**2
_TIES = (200, 1500)
_MIN_TIES = 12
_MAX_FOLLOWED = 150
_NEAR_PX = 40
_SIGMA_PX = 0.3
# Further heights are tried this many pixels of parallax apart, or this share of the picture.
_LEVEL_STEP_PX = 600
_LEVEL_STEP_SHARE = 0.4
_MAX_LEVELS = 8


@dataclass(frozen=True)
class Search:
    """What is known beforehand of the ground and of the models' errors."""

    terrain: Terrain | None = None
    limits_m: tuple[float, float] | None = None
    reach_px: int = MatchOptions.search_px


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


def _image_pair(first: View, second: View, terrain: Terrain, options: MatchOptions) -> ImagePair:
    images = (MatchImage.of(view.scene, 0) for view in (first, second))
    return ImagePair(next(images), next(images), terrain, options, terrain.dem is not None)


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

    area_px = overlaps.max() * np.prod(first.size)
    count = int(np.clip(area_px / _PIXELS_PER_TIE, *_TIES))
    options = MatchOptions(count, height_range_m=search.limits_m)
    trials = [replace(search.terrain, height_m=start_m)] if search.terrain else []
    # A height at which the pictures barely touch is a poor first guess.
    ample = np.where(overlaps >= overlaps.max() / 8, overlaps, 0) if overlaps.any() else known.any(axis=1) * 1.0
    trials += map(Terrain, _trial_levels(first, second, levels_m, ample, start_m))
    # Most models are good, and a narrow search is several times quicker.
    near = [(trials[0], _NEAR_PX)] if search.reach_px > _NEAR_PX else []
    for terrain, reach_px in [*near, *((each, search.reach_px) for each in trials)]:
        assert terrain.height_m is not None
        pixel, found, _ = _image_pair(first, second, terrain, replace(options, search_px=reach_px)).match()
        height_m = tie_heights_m(first, second, pixel, found, terrain.height_m) if pixel.size else np.zeros(0)
        good = (height_m >= levels_m[0]) & (height_m <= levels_m[-1])
        if good.sum() >= _MIN_TIES:
            return Link(*pair, pixel[:, good], found[:, good], height_m[good], terrain, float(good.sum() / count))
    if not np.isfinite(shared_ground(first, second, start_m)).any() and (low_m or high_m):
        return Failure(
            *pair, 2, f"{both} do not overlap at their stated heights, and nothing in them matches at others"
        )
    hints = f"the models within {argument('search_px')} pixels of each other"
    hints += f", and the ground within {argument('height_range_m')}" if search.limits_m else ""
    return Failure(
        *pair, 3,
        f"nothing in {both} matches: they have too little texture in common, as over water, cloud or snow, "
        f"or show different ground; otherwise check that each has its own model, with {hints}",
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


def _followed(views: Sequence[View], link: Link, tracks: list[dict[int, Floats]]) -> None:
    """Carry tracks that are in one of the link's views into the other."""
    for own, other, known, found in (
        (link.first, link.second, link.pixel, link.found),
        (link.second, link.first, link.found, link.pixel),
    ):
        low, high = known.min(axis=1), known.max(axis=1)
        lacking = [t for t in tracks if own in t and other not in t and ((t[own] >= low) & (t[own] <= high)).all()]
        if lacking := lacking[:: -(-len(lacking) // _MAX_FOLLOWED) or 1]:
            pair = _image_pair(views[own], views[other], link.terrain, MatchOptions())
            places = pair.follow(np.array([track[own] for track in lacking]).T, known, found)
            for track, place in zip(lacking, places.T, strict=True):
                if np.isfinite(place).all():
                    track[other] = place


def tie_block(views: Sequence[View], links: Sequence[Link]) -> Block:
    """Join the links' matches into a block. Points in three views are what makes the pairs' heights agree."""
    tracks: list[dict[int, Floats]] = []
    ground = []
    for link in links:
        _followed(views, link, tracks)
        tracks += [{link.first: a, link.second: b} for a, b in zip(link.pixel.T, link.found.T, strict=True)]
        ground.append([*views[link.first].model.locate(link.pixel[0], link.pixel[1], link.height_m), link.height_m])
    scene: Indices = np.array([view for track in tracks for view in track])
    point = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
    pixel = np.array([place for track in tracks for place in track.values()]).T
    return Block(scene, point, pixel, np.full(len(point), _SIGMA_PX), np.hstack(ground), np.full(len(tracks), np.inf))
