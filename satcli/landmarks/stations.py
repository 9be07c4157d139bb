"""Landmark registration of a geostationary scene, whose sweep or longitude may be misstated."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from satcli.errors import NoAnswerError
from satcli.landmarks.chip_fit import LandmarkOptions, WideSearch, misfit, register, search_widely
from satcli.landmarks.chips import ChipMatcher
from satcli.landmarks.results import Registration, restated
from satcli.notices import warn
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, pixel_size_m

LONGITUDE = "sub_lon_deg"
MAX_STALE_DEG = 10.0

_METRES_PER_DEGREE = 111e3
# Longitudes are tried this many times the search's reach apart, but no further than one fit can make up.
_STEP_REACHES = 1.4
_MAX_STEP_DEG = 2.0
_MAX_STEPS = 16
# Each is tried with this few chips. Among so many trials chance finds more, so more places must agree.
_TRIAL_CHIPS = 150
_MIN_TRIAL_SITES = 6
_MIN_FINAL_SITES = 12
# Another convention must explain this share of the matches better, and this many.
_MIN_GAIN_SHARE = 0.04
_MIN_GAIN = 4.0
_WITH_LONGITUDE = {"shift": "longitude", "rotation": "rotation-longitude", "scale": "all", "drift": "all-drift"}


def _in_best_convention(
    model: SensorModel, matcher: ChipMatcher, wide: WideSearch, options: LandmarkOptions
) -> tuple[Registration, str | None]:
    """Register the model, or the same in another convention if the matches fit that clearly better, and name it."""
    own = misfit(model, wide.matches, options)
    for name, other in model.other_conventions.items():
        gain = own - misfit(other, wide.matches, options)
        if gain > max(_MIN_GAIN, _MIN_GAIN_SHARE * (len(wide.matches.score) - own)):
            return register(other, matcher, options), name
    return register(model, matcher, options, wide=wide), None


def _other_stations(model: SensorModel, size: tuple[int, int], search_px: int) -> Iterator[SensorModel]:
    reach_deg = search_px * pixel_size_m(model, *footprint(model, size, 0.0).centre_px, 0.0) / _METRES_PER_DEGREE
    step_deg = float(np.clip(_STEP_REACHES * reach_deg, MAX_STALE_DEG / _MAX_STEPS, _MAX_STEP_DEG))
    for count in range(1, int(MAX_STALE_DEG / step_deg + 0.5) + 1):
        for sign in (1, -1):
            yield model.with_values({LONGITUDE: model.parameters()[LONGITUDE].value + sign * count * step_deg})


def _from_another_station(
    model: SensorModel,
    size: tuple[int, int],
    matcher_for: Callable[[SensorModel], ChipMatcher],
    options: LandmarkOptions,
) -> tuple[Registration, str | None] | None:
    for start in _other_stations(model, size, options.search_px):
        with suppress(NoAnswerError):
            matcher = matcher_for(start)
            if search_widely(start, matcher, options, (_TRIAL_CHIPS,)).sites(options) < _MIN_TRIAL_SITES:
                continue
            first, _ = _in_best_convention(start, matcher, search_widely(start, matcher, options), options)
            # Once more from the longitude that was found, so that its prior does not hold it back.
            found = model.with_values({LONGITUDE: first.model.parameters()[LONGITUDE].value})
            matcher = matcher_for(found)
            wide = search_widely(found, matcher, options)
            result, convention = _in_best_convention(found, matcher, wide, options)
            if LONGITUDE not in model.named_corrections[result.summary.correction]:  # it was fitted, so it is reported
                named = replace(options, correction=_WITH_LONGITUDE[result.summary.correction])
                result, convention = _in_best_convention(found, matcher, wide, named)
            if (result.summary.agreeing_sites or 0) >= _MIN_FINAL_SITES:
                return restated(result, model), convention
    return None


def register_station(
    name: str,
    model: SensorModel,
    size: tuple[int, int],
    matcher_for: Callable[[SensorModel], ChipMatcher],
    options: LandmarkOptions,
) -> Registration:
    """Register a scene by chips, trying its other sweep too, and other longitudes if the stated one fails."""
    try:
        matcher = matcher_for(model)
        result, convention = _in_best_convention(model, matcher, search_widely(model, matcher, options), options)
    except NoAnswerError as error:
        is_free = options.correction == "auto" or LONGITUDE in model.named_corrections.get(options.correction, ())
        if not is_free or options.matcher != "gradient":
            raise
        if not (found := _from_another_station(model, size, matcher_for, options)):
            raise NoAnswerError(f"{error}; no other longitude within {MAX_STALE_DEG:g}° fits either") from None
        result, convention = found
    if convention:
        warn(f"{name}: the coastline fits {convention} far better than the stated one, so the model now has that")
    return replace(result, summary=replace(result.summary, convention=convention))
