"""Landmark registration of a whole scene: its pixels in, and a corrected scene out."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from satcli.arrays import Floats
from satcli.earth.terrain import Terrain
from satcli.errors import NoAnswerError
from satcli.estimation.doubts import warn_of_bounds, warn_of_gross_changes, warn_of_poor_cover
from satcli.io.rasters.raster import ArrayRaster, CachedBand
from satcli.io.tables.control import SHARED_ERROR
from satcli.io.tables.point_writers import Column, PointColumns, ground_columns
from satcli.landmarks.chip_fit import LandmarkOptions, register
from satcli.landmarks.chips import ChipMatcher, MatcherFor, Picture
from satcli.landmarks.passes import register_pass
from satcli.landmarks.results import Registration, Shift, fitted_parameters
from satcli.landmarks.shore import FINEST_M, shore_in_view
from satcli.landmarks.shore_errors import SHARED_ERROR_M
from satcli.landmarks.stations import LONGITUDE, register_station
from satcli.landmarks.strip_search import Reach
from satcli.landmarks.strips import register_strip
from satcli.resampling.sampler import read_reduced
from satcli.scene.cloud import CloudRule
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, pixel_size_m
from satcli.sensors.frame import Frame
from satcli.sensors.parameters import PoseBounds
from satcli.sensors.pushbroom_errors import CLOCK
from satcli.sensors.scanner import Scanner

# The share of cloud at which the MTSAT paper drops a chip.
MAX_CLOUD = 0.4
_MIN_SIGMA_PX = 0.05


def _reduction(scene: Scene) -> int:
    model = scene.require_model()
    return max(int(FINEST_M / pixel_size_m(model, *footprint(model, scene.require_size(), 0.0).centre_px, 0.0)), 1)


def _by_chips(scene: Scene, band: int, options: LandmarkOptions, matcher_for: MatcherFor) -> Registration:
    model, raster, factor = scene.require_model(), scene.raster, _reduction(scene)
    start = model
    if factor > 1:
        raster, band = ArrayRaster(read_reduced(raster, raster.info.window, (factor, factor), band)), 0
        start = model.cropped(0, 0, factor)
        options = replace(options, search_px=max(options.search_px // factor, LandmarkOptions.search_px))
    matcher_at = partial(matcher_for, Picture(CachedBand(raster, band).read, raster.info.size))
    if LONGITUDE in model.parameters():
        result = register_station(scene.name, start, raster.info.size, matcher_at, options)
    else:
        result = register(start, matcher_at(start), options)
    return result if factor == 1 else _enlarged(result, model, factor)


def register_scene(
    scene: Scene,
    options: LandmarkOptions,
    band: int | None = None,
    cloud: CloudRule | None = None,
    max_cloud: float = MAX_CLOUD,
    terrain: Terrain | None = None,
    bounds: PoseBounds | None = None,
    reach: Reach | None = None,
) -> Registration:
    """Correct a scene's model by its coastline. ``band`` counts from 0, and ``terrain`` gives lakes their height.

    ``bounds`` limit the search for a frame's pose, and ``reach`` that for a strip's time and roll.
    """
    model, raster = scene.require_model(partial=True), scene.raster

    def matcher_for(picture: Picture, start: SensorModel) -> ChipMatcher:
        shore = shore_in_view(start, picture.size, options.search_px + options.chip_px, terrain)
        return ChipMatcher(picture, shore, options.chip_px, options.matcher, cloud, max_cloud)

    # A frame's attitude may be anything, and the search for it is written in that model's own geometry.
    if isinstance(model, Frame):
        from satcli.landmarks.frames import register_frame

        result = register_frame(model, raster, band, bounds or PoseBounds(), terrain, options, matcher_for)
    elif isinstance(model, Scanner) and options.matcher == "gradient" and options.correction not in ("dlt", "affine"):
        result = register_pass(scene.name, model, raster, band or 0, (reach or Reach()).clock_s, options, matcher_for)
    elif CLOCK in model.parameters() and (options.correction, options.matcher, cloud) == ("auto", "gradient", None):
        try:
            result = register_strip(model, raster, band, reach or Reach(), terrain, options, matcher_for)
        except NoAnswerError as refusal:
            # A few capes between clouds may be too little for the whole shore, and enough for chips.
            try:
                result = _by_chips(scene, band or 0, options, matcher_for)
            except NoAnswerError:
                raise refusal from None
    else:
        result = _by_chips(scene, band or 0, options, matcher_for)
    warn_of_bounds(scene.name, result.at_bound, model.field_of_regard is not None)
    warn_of_gross_changes(scene.name, model, result.model)
    warn_of_poor_cover(
        scene.name, model, result.summary.changed_priors, result.matches.pixel[:, result.inliers], scene.size
    )
    return replace(result, summary=replace(result.summary, cloud_rule=cloud.basis if cloud else None))


def _enlarged(small: Registration, original: SensorModel, factor: int) -> Registration:
    """Restate a registration of the reduced image in the scene's own pixels."""
    summary, covariance, model = small.summary, small.covariance, small.model.cropped(0, 0, 1 / factor)
    parameters = None
    if summary.parameters and covariance is not None:
        model = replace(model, crop=original.crop)
        names = list(summary.parameters.parameters)
        jacobian = _enlargement_jacobian(small.model, names, factor)
        covariance = jacobian @ covariance @ jacobian.T
        parameters = fitted_parameters(original, model, names, covariance)

    def larger(pixels: Any) -> Any:
        return pixels if pixels is None else pixels * factor

    shift = summary.shift
    summary = replace(
        summary,
        shift=shift and Shift(larger(shift.shift_px), larger(shift.shift_sigma_px), larger(shift.rms_before_px)),
        rms_px=larger(summary.rms_px),
        uncertainty=summary.uncertainty and summary.uncertainty.enlarged(factor),
        parameters=parameters,
        reduction=factor,
    )
    matches = replace(small.matches, pixel=(small.matches.pixel + 0.5) * factor - 0.5)
    return Registration(model, matches, small.inliers, summary, covariance, small.at_bound)


def _enlargement_jacobian(small: SensorModel, names: list[str], factor: int) -> Floats:
    """How each parameter of the enlarged model follows each of the reduced one's."""

    def enlarged(model: SensorModel) -> Floats:
        parameters = model.cropped(0, 0, 1 / factor).parameters()
        return np.array([parameters[name].value for name in names])

    own = small.parameters()
    stepped = [enlarged(small.with_values({name: own[name].value + own[name].step})) for name in names]
    return np.asarray((stepped - enlarged(small)).T / [own[name].step for name in names])


def landmark_table(scene: Scene, result: Registration) -> PointColumns:
    """Return the inliers as a table of control points."""
    kept = result.matches.subset(result.inliers)
    count = len(kept.score)
    misses = kept.misses_px(result.model)
    return [
        Column("id", [f"{scene.name}_L{index + 1}" for index in range(count)]),
        Column("image", [scene.name] * count),
        Column("col", kept.pixel[0], 3),
        Column("row", kept.pixel[1], 3),
        *ground_columns(*kept.ground),
        Column("sigma_px", np.full(count, max(float(misses.std()), _MIN_SIGMA_PX)), 3),
        Column("score", kept.score, 3),
        Column("residual_px", np.hypot(*misses), 3),
        Column(SHARED_ERROR, np.full(count, SHARED_ERROR_M), 1),
    ]
