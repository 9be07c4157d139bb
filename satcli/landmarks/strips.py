"""Landmark registration of a scene that is taken line by line along an orbit, whose time and roll may be far off."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Floats
from satcli.earth.terrain import Terrain
from satcli.errors import NoAnswerError
from satcli.estimation.priors import Priors
from satcli.io.rasters.raster import ArrayRaster, Raster
from satcli.landmarks.chip_fit import LandmarkOptions
from satcli.landmarks.chips import ChipMatcher, Picture
from satcli.landmarks.colours import Colours
from satcli.landmarks.finishing import Finishing
from satcli.landmarks.results import PoseSearch, Registration
from satcli.landmarks.rivals import distinct, halved, rival_significance
from satcli.landmarks.shore import FINEST_M, Shore
from satcli.landmarks.sliding import Level, ShoreFit, levelled_gradient, slide
from satcli.landmarks.strip_search import Candidate, Reach, Strip, coarse_strips
from satcli.notices import argument
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, ground_sample_m
from satcli.sensors.parameters import Parameter, PoseBounds, TrajectoryTerms
from satcli.sensors.pushbroom_errors import CLOCK, FOCAL_LENGTH, attitude_terms

# The values below are empirical choices.
# A longer picture is reduced to this many pixels, which bounds the memory.
_MAX_PIXELS = 2_500_000
_MIN_SIDE_PX = 24
_CANDIDATES = 8
# A candidate moves no further than this many of the search's cells.
_MARGIN_CELLS = 20
# Chance alone reaches a significance of about 30 somewhere in so wide a search.
_MIN_SIGNIFICANCE = 40.0
_MIN_LEAD = 1.35
# Candidates are aimed by these, and at the finer levels also bent by those, with these priors.
_AIMING = {"roll_rad": 0.4, "yaw_rad": 0.1, CLOCK: 40.0}
_BENDING = {"pitch_rad": 0.02, FOCAL_LENGTH: 3e4, **dict.fromkeys(attitude_terms(1), 2e-4)}
_OPEN_GROUPS = ("roll", "yaw", "clock", "focal_length", "drift")


@dataclass(frozen=True)
class _Followed:
    """A candidate on its way to the finest level, with its own mixture of colours and the shore round it."""

    fit: ShoreFit
    weights: Floats
    shore: Shore


def _steps(model: SensorModel, size: tuple[int, int], middle_px: tuple[float, float]) -> tuple[tuple[int, int], float]:
    """Return the reduction that makes pixels about square and no finer than the shore, and their size in metres."""
    sides_m = np.array(ground_sample_m(model, *middle_px, 0.0))
    wanted_m = max(FINEST_M, sides_m.max() / 1.2, np.sqrt(np.prod(sides_m * size) / _MAX_PIXELS))
    col_step, row_step = np.maximum(np.rint(wanted_m / sides_m), 1).astype(int).tolist()
    return (col_step, row_step), float(np.sqrt(np.prod(sides_m * (col_step, row_step))))


def _level(plane: Floats, steps: tuple[int, int], halvings: int) -> Level:
    for _ in range(halvings):
        plane = halved(plane)
    return Level(levelled_gradient(plane), (steps[0] << halvings, steps[1] << halvings))


def _follow(
    candidates: list[Candidate], strip: Strip, colours: Colours, shore: Shore, cell_m: float
) -> list[_Followed]:
    """Slide each candidate onto the shore, from pixels as coarse as the search's cells to the finest."""
    parameters = strip.model.parameters()

    def freed(sigmas: dict[str, float]) -> dict[str, Parameter]:
        return {name: replace(parameters[name], sigma=sigma) for name, sigma in sigmas.items()}

    coarsest = int(np.log2(min(1.3 * cell_m / strip.pixel_m, max(min(colours.planes.shape[1:]) / _MIN_SIDE_PX, 1))))
    followed = [
        _Followed(ShoreFit(each.model, 0.0), each.weights, shore.near(each.model, strip.size, _MARGIN_CELLS * cell_m))
        for each in candidates
    ]
    for halvings in range(coarsest, -1, -1):
        slid = []
        for each in followed:
            level, fit = _level(colours.mixed(each.weights), strip.steps, halvings), each.fit
            thinned = each.shore.coarsened(strip.pixel_m * 2**halvings)
            if halvings == coarsest:
                fit = slide(level, thinned, fit.model, freed(_AIMING), 4)
            slid.append(replace(each, fit=slide(level, thinned, fit.model, freed(_AIMING | _BENDING), 5)))
        least_px, count = 1.5 * max(strip.steps) * 2**halvings, 5 if halvings == coarsest else 3
        kept = distinct([each.fit for each in slid], strip.size, least_px, count)
        followed = [each for fit in kept for each in slid if each.fit is fit]
    return followed


def _refusal(best: float, rival: float, reach: Reach) -> NoAnswerError:
    finding, cause = "the coastline fits nowhere", "Cloud, haze or night hides the shore, there is little of it in view"
    if best >= _MIN_SIGNIFICANCE:
        finding, cause = (
            "the coastline fits in two places about equally well",
            "The shore in view is too plain or too little",
        )
    return NoAnswerError(
        f"{finding} (significance {best:.1f} against {rival:.1f}), within {reach.clock_s:.3g} s of the stated time and "
        f"{np.degrees(reach.roll_rad):.3g}° of the stated roll. {cause}, or the model is further off, or mirrored; "
        f"{argument('max_tilt_deg')} widens the roll, and bundle-adjust takes control picked by eye"
    )


def register_strip(
    model: SensorModel,
    raster: Raster,
    band: int | None,
    reach: Reach,
    terrain: Terrain | None,
    options: LandmarkOptions,
    matcher_for: Callable[[Picture, SensorModel], ChipMatcher],
) -> Registration:
    """Find a strip's time, roll and yaw by aligning the whole shore, and then whatever else the shore shows to be off."""
    size = raster.info.size
    middle_px = footprint(model, size, 0.0).centre_px
    steps, pixel_m = _steps(model, size, middle_px)
    if min(size[0] // steps[0], size[1] // steps[1]) < _MIN_SIDE_PX:
        raise NoAnswerError(
            f"the scene is under {_MIN_SIDE_PX * pixel_m / 1000:.0f} km across, and the coastline is too coarse for that; "
            f"use match with {argument('reference')}, or control points"
        )
    colours, parameters = Colours.read(raster, band, steps), model.parameters()
    strip = Strip(model, size, middle_px, steps, pixel_m)
    aiming = {name: replace(parameters[name], sigma=sigma) for name, sigma in _AIMING.items()}
    candidates, shore, cell_m = coarse_strips(strip, colours.planes, aiming, reach, terrain, _CANDIDATES)
    if not (followed := _follow(candidates, strip, colours, shore, cell_m)):
        raise NoAnswerError("no usable coastline is in view at any time and roll within reach")
    best, *others = followed
    rival = rival_significance(best.fit, [each.fit for each in others], size)
    if best.fit.significance < max(_MIN_SIGNIFICANCE, _MIN_LEAD * rival):
        raise _refusal(best.fit.significance, rival, reach)

    usual = {name: parameters[name] for name in model.default_unknowns(TrajectoryTerms(0, 1, False))}
    priors, plane = Priors.of(usual, parameters, model.error_groups(PoseBounds())), colours.mixed(best.weights)
    finishing = Finishing(model, priors, size, _level(plane, steps, 0), best.shore, options)
    result, classes = finishing.by_shore(best.fit.model, priors.widest(*_OPEN_GROUPS), "drift")
    matcher = matcher_for(
        Picture(ArrayRaster(plane).read_floats, plane.shape[::-1]), finishing.level.model_of(result.model)
    )
    result, fitted_to = finishing.with_chips(result, classes, matcher, result.model.parameters())
    search = PoseSearch(fitted_to, colours.describe(best.weights), best.fit.significance, rival, None)
    return replace(result, summary=replace(result.summary, pose_search=search))
