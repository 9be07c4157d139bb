"""Landmark registration of a whole scene: its pixels in, and a corrected scene out."""

from dataclasses import replace

import numpy as np

from satcli.earth.terrain import Terrain
from satcli.io.point_writers import Column, Part, ground_columns
from satcli.io.raster import CachedBand
from satcli.io.scene import Scene
from satcli.matching.chips import ChipMatcher, Picture
from satcli.matching.landmarks import Registration, Settings, register
from satcli.matching.shore import shore_in_view
from satcli.radiometry.cloud import CloudRule


def register_scene(
    scene: Scene,
    settings: Settings,
    band: int = 0,
    cloud: CloudRule | None = None,
    max_cloud: float = 0.4,
    terrain: Terrain | None = None,
) -> Registration:
    model, size = scene.require_model(), scene.raster.info.size
    picture = Picture(CachedBand(scene.raster, band).read, size)
    shore = shore_in_view(model, size, settings.search_px + settings.chip_px, terrain)
    matcher = ChipMatcher(picture, shore, settings.chip_px, settings.matcher, cloud, max_cloud)
    result = register(model, matcher, settings)
    return replace(result, report=result.report | {"cloud_rule": cloud.basis if cloud else None})


def landmark_table(scene: Scene, result: Registration) -> Part:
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
