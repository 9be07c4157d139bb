"""Landmark registration of a whole scene: its pixels in, and a corrected scene out."""

from dataclasses import replace

import numpy as np

from satcli.earth.terrain import Terrain
from satcli.io.rasters.raster import ArrayRaster, CachedBand
from satcli.io.tables.point_writers import Column, PointColumns, ground_columns
from satcli.landmarks.chip_fit import LandmarkOptions, Registration, register
from satcli.landmarks.chips import ChipMatcher, Picture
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


def _reduction(scene: Scene) -> int:
    model = scene.require_model()
    return max(int(_FINEST_M / pixel_size_m(model, *footprint(model, scene.require_size(), 0.0).centre_px, 0.0)), 1)


def register_scene(
    scene: Scene,
    options: LandmarkOptions,
    band: int | None = None,
    cloud: CloudRule | None = None,
    max_cloud: float = 0.4,
    terrain: Terrain | None = None,
    bounds: PoseBounds | None = None,
) -> Registration:
    model, raster = scene.require_model(partial=True), scene.raster

    def matcher_for(picture: Picture, start: SensorModel) -> ChipMatcher:
        shore = shore_in_view(start, picture.size, options.search_px + options.chip_px, terrain)
        return ChipMatcher(picture, shore, options.chip_px, options.matcher, cloud, max_cloud)

    if isinstance(model, Frame):
        from satcli.landmarks.frames import register_frame

        result = register_frame(model, raster, band, bounds or PoseBounds(), options, matcher_for)
    elif (factor := _reduction(scene)) == 1:
        result = register(
            model, matcher_for(Picture(CachedBand(raster, band or 0).read, raster.info.size), model), options
        )
    else:
        small, start = (
            ArrayRaster(read_reduced(raster, raster.info.window, (factor, factor), band or 0)),
            model.cropped(0, 0, factor),
        )
        options = replace(options, search_px=max(options.search_px // factor, LandmarkOptions.search_px))
        result = _enlarged(
            register(start, matcher_for(Picture(CachedBand(small).read, small.info.size), start), options), factor
        )
    return replace(result, report=result.report | {"cloud_rule": cloud.basis if cloud else None})


def _enlarged(result: Registration, factor: int) -> Registration:
    """Back in the scene's own pixels."""
    first = 0.5 / factor - 0.5
    matches = replace(result.matches, pixel=(result.matches.pixel - first) * factor)
    report = {key: value * factor if key.endswith("_px") else value for key, value in result.report.items()}
    return Registration(result.model.cropped(0, 0, 1 / factor), matches, result.inliers, report | {"reduction": factor})


def landmark_table(scene: Scene, result: Registration) -> PointColumns:
    """The inliers, as control points."""
    kept = result.matches.subset(result.inliers)
    count = len(kept.score)
    misses = kept.misses_px(result.model)
    return [
        Column("id", [f"{scene.name}_L{index + 1}" for index in range(count)]),
        Column("image", [scene.name] * count),
        Column("col", kept.pixel[0], 3),
        Column("row", kept.pixel[1], 3),
        *ground_columns(*kept.ground),
        Column("sigma_px", np.full(count, max(float(misses.std()), 0.05)), 3),
        Column("score", kept.score, 3),
        Column("residual_px", np.hypot(*misses), 3),
    ]
