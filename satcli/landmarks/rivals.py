"""Follow candidate models down an image pyramid, and decide whether the best one clearly beats the rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from satcli.arrays import Floats, rms
from satcli.landmarks.colours import Colours
from satcli.landmarks.shore import Shore
from satcli.landmarks.sliding import slide
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

T = TypeVar("T")

# The values below are empirical choices.
# Another fit is a rival if it puts the ground further off than this share of the picture.
_RIVAL_SHARE = 0.04
# The best fit must reach a significance with a lead over its rival, by one of these pairs. Chance alone reaches about
# 30 somewhere in a wide search, since neighbouring edges are not independent.
_CLEAR_BESTS = ((42.0, 1.3), (30.0, 1.9))
_USUAL_CHANCE = 22.0
# So many candidates go on from the first level and from later ones, and take so many rounds on each.
_KEPT = (6, 3)
_ROUNDS = (5, 8)
# Once one is this significant, only a true rival could matter, and that shows within so many rounds.
_BEYOND_CHANCE = 65.0
_LATE_ROUNDS = 2
# Candidates below this share of the best are hopeless, and only a few rivals go on, to show what chance reaches.
_HOPELESS_SHARE = 0.55
# Fits within this many of a level's pixels are one.
_ALIKE_PX = 1.5


@dataclass(frozen=True)
class Candidate:
    """A model that may lay the picture on the shore, and the mixture of colours in which that shows."""

    model: SensorModel
    weights: Floats
    shore: Shore
    unknowns: Sequence[Mapping[str, Parameter]]
    """Those that slide it. On the first level it takes each set in turn, and then the last."""
    significance: float = 0.0


def apart_px(first: SensorModel, second: SensorModel, size: tuple[int, int]) -> float:
    """Return the RMS distance between two models over the middle of an image; infinite if they share no ground."""
    pixel = np.reshape(np.meshgrid(*(np.linspace(0.2, 0.8, 5) * side for side in size)), (2, -1))
    misses = np.hypot(*(np.stack(second.project(*first.locate(pixel[0], pixel[1]))) - pixel))
    return rms(misses[np.isfinite(misses)]) if np.isfinite(misses).any() else np.inf


def worth_following(
    ranked: Sequence[T], scores: Sequence[float], are_rivals: Callable[[T, T], bool], rivals: int
) -> list[T]:
    """Keep those of some ranked answers that score near the best, and in any case the first ``rivals`` of its rivals."""
    kept = []
    for each, score in zip(ranked, scores, strict=True):
        is_wanted_rival = rivals > 0 and are_rivals(ranked[0], each)
        rivals -= is_wanted_rival
        if is_wanted_rival or score > _HOPELESS_SHARE * scores[0]:
            kept.append(each)
    return kept


def _are_rivals(size: tuple[int, int], first: Candidate, second: Candidate) -> bool:
    return bool(apart_px(first.model, second.model, size) > _RIVAL_SHARE * np.sqrt(size[0] * size[1]))


def _distinct(candidates: list[Candidate], size: tuple[int, int], least_px: float, count: int) -> list[Candidate]:
    ranked: list[Candidate] = []
    for each in sorted(candidates, key=lambda each: -each.significance):
        if each.significance > 0 and all(apart_px(other.model, each.model, size) > least_px for other in ranked):
            ranked.append(each)
    scores = [each.significance * (index < count) for index, each in enumerate(ranked)]
    return worth_following(ranked, scores, partial(_are_rivals, size), 1)


def follow(
    candidates: list[Candidate], colours: Colours, halvings: range, size: tuple[int, int], pixel_m: float
) -> list[Candidate]:
    """Slide candidates onto the shore at each of the ``halvings`` of the picture, and return the best few in order.

    ``size`` is the full image's, and ``pixel_m`` the ground size of a pixel of ``colours``.
    """
    for index, times in enumerate(halvings):
        slid: list[Candidate] = []
        for each in candidates:
            level, model = colours.level(each.weights, times), each.model
            shore, is_won = (
                each.shore.coarsened(pixel_m * 2**times),
                any(one.significance > _BEYOND_CHANCE for one in slid),
            )
            for unknowns in each.unknowns[-1:] if index else each.unknowns:
                model, significance = slide(
                    level, shore, model, unknowns, _LATE_ROUNDS if is_won else _ROUNDS[index > 0]
                )
            slid.append(replace(each, model=model, significance=significance))
        candidates = _distinct(slid, size, _ALIKE_PX * max(colours.steps) * 2**times, _KEPT[index > 0])
    return candidates


@dataclass(frozen=True)
class Contest:
    """The best candidate, and the highest significance among those that put the picture elsewhere."""

    best: Candidate
    rival: float

    @staticmethod
    def of(candidates: Sequence[Candidate], size: tuple[int, int]) -> "Contest":
        """Hold the contest among candidates that are in order, best first."""
        rivals = (each.significance for each in candidates if _are_rivals(size, candidates[0], each))
        return Contest(candidates[0], max(rivals, default=0.0))

    @property
    def is_clear(self) -> bool:
        """Tell whether neither chance nor the rival could explain the best one."""
        return any(
            self.best.significance >= max(least, lead * (self.rival or _USUAL_CHANCE)) for least, lead in _CLEAR_BESTS
        )

    @property
    def is_tied(self) -> bool:
        """Tell whether the best one stands above chance, so that only its rival keeps it from being clear."""
        return self.best.significance >= _CLEAR_BESTS[0][0]

    @property
    def score(self) -> str:
        """Spell the outcome for a message."""
        return f"significance {self.best.significance:.1f} against {self.rival:.1f}"
