"""Landmark registration of a whole scene: its pixels in, and a corrected scene out."""

from dataclasses import replace
from typing import Any

import numpy as np

from satcli.arrays import Floats
from satcli.earth.terrain import Terrain
from satcli.io.rasters.raster import ArrayRaster, CachedBand
from satcli.io.tables.point_writers import Column, PointColumns, ground_columns
from satcli.landmarks.chip_fit import LandmarkOptions, register
from satcli.landmarks.chips import ChipMatcher, Picture
from satcli.landmarks.results import Registration, Shift, fitted_parameters
from satcli.landmarks.shore import shore_in_view
from satcli.resampling.sampler import read_reduced
from satcli.scene.cloud import CloudRule
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, pixel_size_m
from satcli.sensors.frame import Frame
from satcli.sensors.parameters import PoseBounds

# GSHHG's shore is good to about a kilometre, so finer pixels are averaged to this size first.
_FINEST_M = 250.0
# The share of cloud at which the MTSAT paper drops a chip.
MAX_CLOUD = 0.4
_MIN_SIGMA_PX = 0.05


def _reduction(scene: Scene) -> int:
    model = scene.require_model()
    return max(int(_FINEST_M / pixel_size_m(model, *footprint(model, scene.require_size(), 0.0).centre_px, 0.0)), 1)


def register_scene(
    scene: Scene,
    options: LandmarkOptions,
    band: int | None = None,
    cloud: CloudRule | None = None,
    max_cloud: float = MAX_CLOUD,
    terrain: Terrain | None = None,
    bounds: PoseBounds | None = None,
) -> Registration:
    """Correct a scene's model by its coastline. ``band`` counts from 0, and ``terrain`` gives lakes their height."""
    model, raster = scene.require_model(partial=True), scene.raster

    def matcher_for(picture: Picture, start: SensorModel) -> ChipMatcher:
        shore = shore_in_view(start, picture.size, options.search_px + options.chip_px, terrain)
        return ChipMatcher(picture, shore, options.chip_px, options.matcher, cloud, max_cloud)

    # A frame's attitude may be anything, and the search for it is written in that model's own geometry.
    if isinstance(model, Frame):
        from satcli.landmarks.frames import register_frame

        result = register_frame(model, raster, band, bounds or PoseBounds(), options, matcher_for)
    elif (factor := _reduction(scene)) == 1:
        result = register(
            model, matcher_for(Picture(CachedBand(raster, band or 0).read, raster.info.size), model), options
        )
    else:
        small = ArrayRaster(read_reduced(raster, raster.info.window, (factor, factor), band or 0))
        start = model.cropped(0, 0, factor)
        options = replace(options, search_px=max(options.search_px // factor, LandmarkOptions.search_px))
        matcher = matcher_for(Picture(CachedBand(small).read, small.info.size), start)
        result = _enlarged(register(start, matcher, options), model, factor)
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
        uncertainty_px=larger(summary.uncertainty_px),
        parameters=parameters,
        reduction=factor,
    )
    matches = replace(small.matches, pixel=(small.matches.pixel + 0.5) * factor - 0.5)
    return Registration(model, matches, small.inliers, summary, covariance)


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
    ]
