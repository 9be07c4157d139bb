"""Join pairs' matches into tie points that run through as many views as see them."""

from collections.abc import Sequence

import numpy as np

from satcli.arrays import Floats, Indices
from satcli.elevation.links import Link, image_pair
from satcli.elevation.views import View
from satcli.estimation.observations import Block
from satcli.matching.image_pair import MatchOptions

# The values below are empirical choices.
_MAX_FOLLOWED = 150
_SIGMA_PX = 0.3


def _followed(views: Sequence[View], link: Link, tracks: list[dict[int, Floats]]) -> None:
    """Carry tracks that are in one of the link's views into the other."""
    for own, other, known, found in (
        (link.first, link.second, link.pixel, link.found),
        (link.second, link.first, link.found, link.pixel),
    ):
        low, high = known.min(axis=1), known.max(axis=1)
        lacking = [t for t in tracks if own in t and other not in t and ((t[own] >= low) & (t[own] <= high)).all()]
        if lacking := lacking[:: -(-len(lacking) // _MAX_FOLLOWED) or 1]:
            pair = image_pair(views[own], views[other], link.terrain, MatchOptions())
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
