"""satcli.bundle_adjust"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np

from satcli.adjustment.bundle import adjust, image_size
from satcli.adjustment.bundle_report import summarise_scenes
from satcli.adjustment.check_points import check_points
from satcli.adjustment.credibility import require_credible
from satcli.api.checking import Range, checked
from satcli.api.control import PointReader
from satcli.api.hints import (
    Crs,
    Dems,
    GroundHeight,
    InputPath,
    MaxOffset,
    MaxTilt,
    Names,
    Number,
    OutputPath,
    Positive,
    Scenes,
    as_tuple,
    crs_text,
    optional_path,
    pose_bounds,
)
from satcli.api.naming import require_folder
from satcli.api.point_tables import PointsInput
from satcli.api.run import Run
from satcli.choices import HeightReference
from satcli.earth.terrain import Terrain
from satcli.errors import UsageError
from satcli.estimation.unknowns import AdjustmentOptions, choose_priors
from satcli.io.tables.camera_writer import require_camera
from satcli.notices import argument
from satcli.scene.scene import Scene

_Degree = Annotated[int, Range(-1, 3)]
_Tables = Annotated[PointsInput | Sequence[PointsInput], as_tuple]


@checked
def bundle_adjust(
    scenes: Scenes,
    path: OutputPath | None = None,
    *,
    gcps: _Tables = (),
    ties: _Tables = (),
    check: PointsInput | None = None,
    gcp_crs: Crs | None = None,
    gcp_heights: HeightReference | None = None,
    sigma_px: Positive = 0.5,
    sigma_m: Annotated[Number, Range(0)] = 0.0,
    correction: str | None = None,
    position_degree: _Degree = 1,
    attitude_degree: _Degree | None = None,
    fit_line_period: bool = False,
    priors: bool = True,
    prior: Mapping[str, Positive] | None = None,
    fix: Names = (),
    max_tilt_deg: MaxTilt | None = None,
    max_offset_deg: MaxOffset | None = None,
    max_height_change_km: Positive | None = None,
    reject: bool = True,
    terrain: Terrain | None = None,
    dem: Dems | None = None,
    dem_heights: HeightReference | None = None,
    geoid: InputPath | None = None,
    height_m: GroundHeight | None = None,
    save_camera: OutputPath | None = None,
    plot: OutputPath | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> list[Scene]:
    """Refine the scenes' models together from control and tie points, and return the adjusted scenes in order.

    ``gcps``, ``ties`` and ``check`` are files, or tables such as ``match`` returns. With ``path``, a folder if there
    are several scenes, each gets a sidecar. ``prior`` maps parameters to standard deviations, and ``fix`` holds them.
    Other priors are widened, and further parameters freed, as far as the residuals demand. The terrain serves only
    control that has no heights.
    """
    require_folder(path, len(as_tuple(scenes)))
    if save_camera and len(as_tuple(scenes)) > 1:
        raise UsageError(f"{argument('save_camera')} saves the camera of one scene; adjust that scene alone")
    with Run("bundle-adjust", locals(), one_output_each=True) as run:
        run.require_several_scenes(1)
        if done := run.existing_scenes():
            return done
        models = {scene.name: scene.require_model(partial=True) for scene in run.scenes}
        if save_camera:
            require_camera(models[run.scene.name])
        terrain = run.terrain(models[run.scene.name])
        reader = PointReader(
            run.scenes, terrain, crs_text(gcp_crs), gcp_heights, optional_path(geoid), sigma_px, sigma_m
        )
        points = reader.control(as_tuple(gcps), as_tuple(ties))
        is_crs_stated = all(reader.files_with_crs)
        check_block = None if check is None else reader.check(check)
        bounds = pose_bounds(max_tilt_deg, max_offset_deg, max_height_change_km)
        options = AdjustmentOptions(
            correction, position_degree, attitude_degree, fit_line_period, priors, prior or {}, fix, bounds
        )
        options = replace(options, has_control=bool(np.isfinite(points.block.sigma_m).any()))
        sizes = {name: image_size(run.scenes, index, points.block) for index, name in enumerate(models)}
        result = adjust(run.scenes, choose_priors(models, sizes, options), points, reject)
        require_credible(result, reject, is_crs_stated)
        measured = check_points(result, check_block) if check_block else None
        reports = [run.conclude(summary) for summary in summarise_scenes(result, measured)]
        if camera := run.side("save_camera"):
            camera.write_camera(replace(run.scene, model=result.solution.models[0]), result.fit.unknowns[0])
        if figure := run.side("plot"):
            from satcli.plots.adjustment import plot_adjustment

            plot_adjustment(result, measured, figure)
        return [
            run.publish_model(replace(scene, model=model), report, output)
            for scene, model, report, output in zip(
                run.scenes, result.solution.models, reports, run.main_outputs, strict=True
            )
        ]
