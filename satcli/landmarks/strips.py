"""Landmark registration of a scene that is taken line by line along an orbit, whose time and roll may be far off."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from satcli.earth.terrain import Terrain
from satcli.errors import NoAnswerError
from satcli.estimation.priors import Priors
from satcli.io.rasters.raster import Raster
from satcli.landmarks.chip_fit import LandmarkOptions
from satcli.landmarks.chips import MatcherFor
from satcli.landmarks.colours import Colours
from satcli.landmarks.finishing import Finishing
from satcli.landmarks.results import Registration
from satcli.landmarks.rivals import Candidate, Contest, follow
from satcli.landmarks.shore import FINEST_M
from satcli.landmarks.strip_search import Reach, Strip, coarse_strips
from satcli.notices import argument
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, ground_sample_m
from satcli.sensors.parameters import Parameter, PoseBounds, TrajectoryTerms
from satcli.sensors.pushbroom_errors import CLOCK, FOCAL_LENGTH, attitude_terms

# The values below are empirical choices.
# A longer picture is reduced to this many pixels, which bounds the memory.
_MAX_PIXELS = 2_500_000
_MIN_SIDE_PX = 24
# Candidates are aimed by these, and at the finer levels also bent by those, with these priors.
_AIMING = {"roll_rad": 0.4, "yaw_rad": 0.1, CLOCK: 40.0}
_BENDING = {"pitch_rad": 0.02, FOCAL_LENGTH: 3e4, **dict.fromkeys(attitude_terms(1), 2e-4)}
# The winner may then swerve by about this at the strip's ends, in each power of time, if it gains this factor by it.
_SWERVE_RAD = 0.03
_MIN_GROWTH = 1.15
_MAX_GROWTHS = 5
_OPEN_GROUPS = ("roll", "yaw", "clock", "focal_length", "drift")


def _steps(model: SensorModel, size: tuple[int, int], middle_px: tuple[float, float]) -> tuple[tuple[int, int], float]:
    """Return the reduction that makes pixels about square and no finer than the shore, and their size in metres."""
    sides_m = np.array(ground_sample_m(model, *middle_px, 0.0))
    wanted_m = max(FINEST_M, sides_m.max() / 1.2, np.sqrt(np.prod(sides_m * size) / _MAX_PIXELS))
    col_step, row_step = np.maximum(np.rint(wanted_m / sides_m), 1).astype(int).tolist()
    return (col_step, row_step), float(np.sqrt(np.prod(sides_m * (col_step, row_step))))


def _refusal(contest: Contest, reach: Reach) -> NoAnswerError:
    finding, cause = "the coastline fits nowhere", "Cloud, haze or night hides the shore, little of it is in view"
    if contest.is_tied:
        finding, cause = "the coastline fits in two places about equally well", "The shore in view is too plain"
    return NoAnswerError(
        f"{finding} ({contest.score}), within {reach.clock_s:.3g} s of the stated time and "
        f"{np.degrees(reach.roll_rad):.3g}° of the stated roll. {cause}, or the model is further off, "
        f"drifts fast or is mirrored; {argument('max_tilt_deg')} widens the roll, and bundle-adjust takes control picked by eye"
    )


def _grown(
    contest: Contest,
    parameters: Mapping[str, Parameter],
    colours: Colours,
    coarsest: int,
    pixel_m: float,
    size: tuple[int, int],
) -> Candidate:
    """Let the best candidate drift and swerve, for as long as that brings much more of the shore into line.

    A stiff model may have caught only one part of a strip whose attitude wanders.
    """
    best = contest.best
    if not (contest.is_clear or contest.is_tied):
        return best
    sigmas = _AIMING | _BENDING
    sigmas |= {
        name: _SWERVE_RAD / (best.model.duration_s / 2) ** power
        for power in (1, 2, 3)
        for name in attitude_terms(power)
    }
    pliant = [{name: replace(parameters[name], sigma=sigma) for name, sigma in sigmas.items()}]
    for _ in range(_MAX_GROWTHS):
        grown = follow([replace(best, unknowns=pliant)], colours, range(coarsest + 1, -1, -1), size, pixel_m)
        if not grown or grown[0].significance < _MIN_GROWTH * best.significance:
            break
        best = grown[0]
    return best


def register_strip(
    model: SensorModel,
    raster: Raster,
    band: int | None,
    reach: Reach,
    terrain: Terrain | None,
    options: LandmarkOptions,
    matcher_for: MatcherFor,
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
    unknowns = [
        {name: replace(parameters[name], sigma=sigma) for name, sigma in sigmas.items()}
        for sigmas in (_AIMING, _AIMING | _BENDING)
    ]
    candidates, cell_m = coarse_strips(
        Strip(model, size, middle_px, steps, pixel_m), colours.planes, unknowns, reach, terrain
    )
    coarsest = int(np.log2(min(1.3 * cell_m / pixel_m, max(min(colours.brightness.shape) / _MIN_SIDE_PX, 1))))
    if not (followed := follow(candidates, colours, range(coarsest, -1, -1), size, pixel_m)):
        raise NoAnswerError("no usable coastline is in view at any time and roll within reach")
    contest = Contest.of(followed, size)
    contest = replace(contest, best=_grown(contest, parameters, colours, coarsest, pixel_m, size))
    if not contest.is_clear:
        raise _refusal(contest, reach)
    usual = {name: parameters[name] for name in model.default_unknowns(TrajectoryTerms(0, 1, False))}
    priors = Priors.of(usual, parameters, model.error_groups(size, PoseBounds()))
    finishing = Finishing(model, priors, size, colours, contest, options)
    return finishing.run(0, priors.widest(*_OPEN_GROUPS), "drift", matcher_for)
