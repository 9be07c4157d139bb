"""Landmarks for a weather satellite's scanner, whose attitude is good and whose clock may be a minute off."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from satcli.earth.time import after, format_time
from satcli.errors import NoAnswerError
from satcli.io.rasters.raster import ArrayRaster, CachedBand, Raster
from satcli.landmarks.chip_fit import LandmarkOptions, aimed, register, search_widely
from satcli.landmarks.chips import MatcherFor, Picture
from satcli.landmarks.results import Registration, restated
from satcli.notices import argument, warn
from satcli.resampling.sampler import read_reduced
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, ground_sample_m
from satcli.sensors.pushbroom_errors import CLOCK
from satcli.sensors.scanner import Scanner

# The values below are empirical choices.
# Times are tried on pixels of about this size, this many of the search's reaches apart, with this many chips each.
_TRIAL_PIXEL_M = 3000.0
_STEP_REACHES = 1.4
_TRIAL_CHIPS = 500
_GROUND_SPEED_M_S = 6600.0
# No other time is tried once this many places agree. Among several trials chance finds more, so the last needs this many.
_AMPLE_SITES = 16
_MIN_SITES = 9
_MAX_FOLLOWED = 3


def _starts(
    model: SensorModel, raster: Raster, band: int, reach_s: float, options: LandmarkOptions, matcher_for: MatcherFor
) -> list[SensorModel]:
    """Return the models on which most chips agree, best first."""
    size = raster.info.size
    sides_m = np.array(ground_sample_m(model, *footprint(model, size, 0.0).centre_px, 0.0))
    steps = np.maximum(np.rint(_TRIAL_PIXEL_M / sides_m), 1).astype(int)
    small = ArrayRaster(read_reduced(raster, raster.info.window, (int(steps[0]), int(steps[1])), band))
    picture = Picture(small.read_floats, small.info.size)
    step_s = _STEP_REACHES * options.search_px * (sides_m * steps).min() / _GROUND_SPEED_M_S
    count, found = int(reach_s / step_s + 0.5), []
    for offset_s in sorted(step_s * np.arange(-count, count + 1), key=abs):
        start = model.with_values({CLOCK: model.parameters()[CLOCK].value + offset_s}).cropped(0, 0, *steps.tolist())
        try:
            wide = search_widely(start, matcher_for(picture, start), options, (_TRIAL_CHIPS,))
        except NoAnswerError:
            continue
        fitted = aimed(start, wide, options).parameters()
        values = {name: fitted[name].value for name in model.corrections["attitude"]}
        found.append((wide.sites(options), model.with_values(values)))
        if found[-1][0] >= _AMPLE_SITES:
            break
    return [start for _, start in sorted(found, key=lambda each: -each[0])[:_MAX_FOLLOWED]]


def _best(starts: list[SensorModel], finish: Callable[[SensorModel], Registration]) -> Registration | None:
    for start in starts:
        try:
            result = finish(start)
        except NoAnswerError:
            continue
        if (result.summary.agreeing_sites or 0) >= _MIN_SITES:
            return result
    return None


def register_pass(
    name: str,
    model: Scanner,
    raster: Raster,
    band: int,
    reach_s: float,
    options: LandmarkOptions,
    matcher_for: MatcherFor,
) -> Registration:
    """Find a pass's time, within ``reach_s``, with its roll and yaw. If none fits, try the picture turned round."""
    picture = Picture(CachedBand(raster, band).read, raster.info.size)
    for convention, given in ((None, model), *model.other_conventions.items()):
        starts = _starts(given, raster, band, reach_s, options, matcher_for)
        if result := _best(starts, lambda start: register(start, matcher_for(picture, start), options)):
            if convention:
                warn(f"{name}: the coastline fits only with the picture {convention}, so the model now has that")
            result = restated(result, given)
            offset_s = result.model.parameters()[CLOCK].value
            began = after(given.epoch, float(given.time_s(np.array([0.0, given.rows - 1])).min()) + offset_s)
            change_s = offset_s - given.parameters()[CLOCK].value
            summary = replace(result.summary, clock_offset_s=change_s, first_line_time=format_time(began))
            return replace(result, summary=replace(summary, convention=convention))
    raise NoAnswerError(
        f"the coastline fits at no time within {reach_s:g} s of the stated one. Cloud or night hides the shore, or little "
        f"of it is in view; otherwise check the satellite, the time's zone and the channel ({argument('band')})"
    )
