"""From a model that lies on the shore to the final one: its class of errors, chips where they help, and its uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from satcli.arrays import rms
from satcli.errors import NoAnswerError
from satcli.estimation.classifying import ClassifiedFit, fit_and_classify
from satcli.estimation.noise import SourceErrors
from satcli.estimation.observations import Block
from satcli.estimation.priors import Classes, Priors
from satcli.estimation.solver import Solution, solve
from satcli.io.rasters.raster import ArrayRaster
from satcli.landmarks.chip_fit import LandmarkOptions, chip_landmarks, register
from satcli.landmarks.chips import MatcherFor, Matches, Picture
from satcli.landmarks.colours import Colours
from satcli.landmarks.results import PoseSearch, Registration, neighbourhood_px, registration_of
from satcli.landmarks.rivals import Contest
from satcli.landmarks.shore_errors import Landmarks
from satcli.landmarks.sliding import Level, find_edges, near_picture
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

# The values below are empirical choices. Pixels are those of the level in hand.
# An edge lies this far from the shore, and the robust loss spans this.
_EDGE_SIGMA_PX = 0.8
_LOSS_PX = 1.2
_MAX_ROUNDS = 5
_MOVED_PX = 2.5
_FIT_TOLERANCE = 1e-4
# Chips are sought from this near, and may replace the fit to the whole shore if this many places agree.
_CHIP_SEARCH_PX = 12
_MIN_CHIP_SITES = 12
# Chips have proved the more exact of the two, unless their uncertainty is this many times larger.
_CHIP_PREFERENCE = 1.5


@dataclass(frozen=True)
class Finishing:
    """A scene's given model and what may be wrong with it, with its picture and the candidate that won."""

    given: SensorModel
    priors: Priors
    size: tuple[int, int]
    colours: Colours
    contest: Contest
    options: LandmarkOptions

    def _fit(self, start: SensorModel, landmarks: Landmarks, classes: Classes) -> ClassifiedFit:
        source = SourceErrors(neighbourhood_px(self.size), landmarks.least_scale)
        return fit_and_classify([self.priors], [start], partial(_robust_fit, landmarks), [classes], source)

    def _registration(self, fit: ClassifiedFit, matches: Matches, threshold_px: float, label: str) -> Registration:
        inliers = matches.agree_with(fit.solution.models[0], threshold_px)
        return registration_of(self.given, fit, matches, inliers, self.size, label)

    def _by_shore(self, level: Level, classes: Classes, label: str) -> tuple[Registration, Classes]:
        """Fit the model to the edges along the whole shore. The candidate was fitted under about these ``classes``.

        Edges are sought near the model, and so would confirm one that is too stiff. They are sought again only when
        it has been given more freedom, or has moved.
        """
        start = self.contest.best.model
        shore, step = near_picture(level, self.contest.best.shore, start), max(level.steps)
        for _ in range(_MAX_ROUNDS):
            if not (edges := find_edges(level, shore, start)):
                raise NoAnswerError("too little coastline is in view to fit the model to")
            sigma_px, loss_px = _EDGE_SIGMA_PX * edges.block.sigma_px, _LOSS_PX * edges.pixel_px
            fit = self._fit(start, Landmarks.of(start, edges.matches, sigma_px, loss_px, edges.normal), classes)
            is_freer = not set(fit.unknowns[0]) <= set(self.priors.unknowns(classes))
            has_moved = (
                rms(edges.matches.misses_px(start) - edges.matches.misses_px(fit.solution.models[0])) > _MOVED_PX * step
            )
            start, classes = fit.solution.models[0], fit.classes[0]
            if not (is_freer or has_moved):
                break
        assert edges
        return self._registration(fit, edges.matches, 2.0 * step * self.options.threshold_px, label), classes

    def _with_chips(
        self, by_shore: Registration, classes: Classes, matcher_for: MatcherFor
    ) -> tuple[Registration, str]:
        """Return the fit to chips if enough agree and it is about as sure, or else ``by_shore``; and which it is."""
        plane, steps = self.colours.mixed(self.contest.best.weights), np.array(self.colours.steps)[:, None]
        small, step = by_shore.model.cropped(0, 0, *self.colours.steps), rms(steps)
        matcher = matcher_for(Picture(ArrayRaster(plane).read_floats, (plane.shape[1], plane.shape[0])), small)
        nearby = replace(self.options, search_px=min(self.options.search_px, _CHIP_SEARCH_PX), correction="auto")
        try:
            chips = register(small, matcher, nearby)
        except NoAnswerError:
            return by_shore, "shore"
        result, fitted_to = by_shore, "shore"
        if (chips.summary.agreeing_sites or 0) >= _MIN_CHIP_SITES:
            matches = replace(chips.matches, pixel=(chips.matches.pixel + 0.5) * steps - 0.5)
            near = matches.subset(chips.matches.agree_with(chips.model, 2.5 * nearby.threshold_px))
            landmarks = chip_landmarks(by_shore.model, near, step * nearby.threshold_px / 2, step)
            fit = self._fit(by_shore.model, landmarks, classes)
            by_chips = self._registration(fit, matches, step * nearby.threshold_px, by_shore.summary.correction)
            if by_chips.uncertainty_px < _CHIP_PREFERENCE * by_shore.uncertainty_px:
                result, fitted_to = by_chips, "chips"
        counts = {key: getattr(chips.summary, key) for key in ("chips", "cloudy", "agreeing_sites", "rival_sites")}
        return replace(result, summary=replace(result.summary, **counts)), fitted_to

    def run(self, halvings: int, classes: Classes, label: str, matcher_for: MatcherFor) -> Registration:
        """Fit the shore at so many halvings of the picture, try chips too, and call the correction ``label``."""
        best = self.contest.best
        result, classes = self._by_shore(self.colours.level(best.weights, halvings), classes, label)
        result, fitted_to = self._with_chips(result, classes, matcher_for)
        plane = self.colours.describe(best.weights)
        search = PoseSearch(fitted_to, plane, best.significance, self.contest.rival, result.model.off_nadir_deg)
        return replace(result, summary=replace(result.summary, pose_search=search))


def _robust_fit(
    landmarks: Landmarks, models: Sequence[SensorModel], unknowns: list[dict[str, Parameter]]
) -> tuple[Solution, Block]:
    block = landmarks.block
    return solve(models, unknowns, block, landmarks.loss_scale, iterations=20, tolerance=_FIT_TOLERANCE), block
