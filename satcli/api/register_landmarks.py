"""satcli.register_landmarks"""

import math
from dataclasses import replace

from satcli.api.checking import checked
from satcli.api.hints import (
    BandNumber,
    ChipSide,
    Dems,
    GroundHeight,
    InputPath,
    MaxOffset,
    MaxTilt,
    Number,
    OutputPath,
    Positive,
    PositiveFraction,
    SceneOrPath,
    SearchReach,
    Seed,
    pose_bounds,
)
from satcli.api.run import Run, overriding
from satcli.choices import CloudSide, Estimator, HeightReference, Matcher, PaperOrDefault, RejectModel
from satcli.earth.terrain import Terrain
from satcli.errors import UsageError
from satcli.io.tables.camera_writer import require_camera
from satcli.landmarks.chip_fit import PAPER, LandmarkOptions
from satcli.landmarks.registration import MAX_CLOUD, landmark_table, register_scene
from satcli.landmarks.strip_search import Reach
from satcli.notices import argument
from satcli.scene.cloud import cloud_rule
from satcli.scene.scene import Scene


@checked
def register_landmarks(
    scene: SceneOrPath,
    path: OutputPath | None = None,
    *,
    method: PaperOrDefault = "default",
    matcher: Matcher | None = None,
    estimator: Estimator | None = None,
    reject_model: RejectModel | None = None,
    correction: str | None = None,
    search_px: SearchReach | None = None,
    chip_px: ChipSide | None = None,
    threshold_px: Positive | None = None,
    max_cloud: PositiveFraction | None = None,
    cloud_threshold: Number | None = None,
    cloud_is: CloudSide | None = None,
    max_tilt_deg: MaxTilt | None = None,
    max_offset_deg: MaxOffset | None = None,
    max_height_change_km: Positive | None = None,
    band: BandNumber | None = None,
    terrain: Terrain | None = None,
    dem: Dems | None = None,
    dem_heights: HeightReference | None = None,
    geoid: InputPath | None = None,
    height_m: GroundHeight | None = None,
    seed: Seed = 0,
    save_points: OutputPath | None = None,
    save_camera: OutputPath | None = None,
    plot: OutputPath | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Correct a scene's navigation by its coastline, and return the scene with the corrected model.

    With ``path`` its sidecar is written. ``search_px`` is the largest error that chips look for. The three ``max_*``
    bounds are a frame camera's, and ``max_tilt_deg`` also bounds the error of a pushbroom's roll.
    It raises NoAnswerError when too few landmarks agree.
    """
    with Run("register-landmarks", locals()) as run:
        if done := run.existing():
            return done
        scene = run.scene
        if save_camera:
            require_camera(scene.require_model(partial=True))
            if method == "paper" or correction in ("dlt", "affine"):
                raise UsageError(
                    f"{argument('save_camera')} needs a correction of the camera, not a DLT or an affine one"
                )
        options = overriding(
            PAPER if method == "paper" else LandmarkOptions(),
            matcher=matcher,
            estimator=estimator,
            reject_model=reject_model,
            correction=correction,
            search_px=search_px,
            chip_px=chip_px,
            threshold_px=threshold_px,
            seed=seed,
        )
        bounds = pose_bounds(max_tilt_deg, max_offset_deg, max_height_change_km)
        index = scene.raster.band_index(band) if band else None
        screens = method == "paper" or (max_cloud, cloud_threshold, cloud_is) != (None, None, None)
        cloud = cloud_rule(scene.raster, index or 0, cloud_threshold, cloud_is) if screens else None
        terrain = run.terrain(scene.require_model(partial=True))
        reach = overriding(Reach(), roll_rad=max_tilt_deg and math.radians(max_tilt_deg))
        result = register_scene(scene, options, index, cloud, max_cloud or MAX_CLOUD, terrain, bounds, reach)
        report = run.conclude(result.summary)
        if output := run.side("save_points"):
            output.write_points([landmark_table(scene, result)], lambda: report)
        if output := run.side("save_camera"):
            output.write_camera(replace(scene, model=result.model), report.get("parameters") or ())
        if output := run.side("plot"):
            from satcli.plots.landmarks import plot_landmarks

            plot_landmarks(scene, result, output)
        return run.publish_model(replace(scene, model=result.model), report)
