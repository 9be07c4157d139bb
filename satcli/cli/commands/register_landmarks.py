from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task


def work(task: Task) -> Report:
    from satcli.cli.terrain import terrain_from
    from satcli.landmarks.chip_fit import PAPER, LandmarkOptions
    from satcli.landmarks.registration import landmark_table, register_scene
    from satcli.scene.cloud import cloud_rule
    from satcli.sensors.parameters import PoseBounds

    scene, options = task.scene, task.options
    is_paper = options["method"] == "paper"
    settings = shared.fill(LandmarkOptions, options, PAPER if is_paper else None)
    band = options["band"] and scene.raster.band_index(options["band"])
    screens = is_paper or any(options[key] is not None for key in ("max_cloud", "cloud_threshold", "cloud_is"))
    cloud = cloud_rule(scene.raster, band or 0, options["cloud_threshold"], options["cloud_is"]) if screens else None
    terrain = terrain_from(options, scene.require_model(partial=True))
    result = register_scene(
        scene, settings, band, cloud, options["max_cloud"] or 0.4, terrain, shared.fill(PoseBounds, options)
    )
    if "save_points" in task.side:
        task.side["save_points"].write_points([landmark_table(scene, result)], result.report)
    if "plot" in task.side:
        from satcli.plots.landmarks import plot_landmarks

        plot_landmarks(scene, result, task.side["plot"])
    task.output.write_model(replace(scene, model=result.model), result.report)
    return result.report


@shared.subcommand("register-landmarks")
@click.option(
    "--method",
    type=click.Choice(["default", "paper"]),
    default="default",
    help="Starting values for the options below; paper is sobel, affine rejection, a DLT, a 5 px search and cloud screening.",
)
@click.option(
    "--matcher",
    type=click.Choice(["gradient", "sobel"]),
    help="Gradient vectors with sub-pixel peaks, or ZNCC of the Sobel magnitude.  [default: gradient]",
)
@click.option(
    "--estimator", type=click.Choice(["msac", "ransac"]), help="How wrong matches are found.  [default: msac]"
)
@click.option(
    "--reject-model",
    type=click.Choice(["physical", "affine", "dlt"]),
    help="The model under which they are found.  [default: physical]",
)
@shared.correction(
    "shift, rotation, longitude, scale, attitude, affine or dlt.  [default: the smallest that is supported]"
)
@shared.search("36, and at least 9 km")
@shared.chip
@click.option(
    "--threshold",
    "threshold_px",
    type=shared.POSITIVE,
    metavar="PX",
    help="The largest residual of an inlier.  [default: 1]",
)
@click.option(
    "--max-cloud",
    type=shared.Number(0, 1, min_open=True),
    metavar="FRACTION",
    help="Drop chips with this much cloud.  [default: 0.4 once any cloud option is given]",
)
@shared.cloud
@shared.pose_bounds
@shared.band
@shared.terrain
@shared.seed
@click.option(
    "--save-points",
    type=shared.PATH,
    metavar="PATH",
    help="Write the landmarks as a control table, or into this folder.",
)
@shared.plot
@shared.batch
def command(**options: Any) -> int:
    """Correct scenes' navigation by their coastline.

    Writes a sidecar with the corrected model, which points to the same pixels. Exits 4 when too few
    landmarks agree. A frame camera needs no yaw. A DEM serves only to give lakes their height.

    \b
    Example:
      satcli register-landmarks sample_data/disk.tif --plot out/landmarks.png -o out/
    """
    from satcli.cli.batch import run_batch

    return run_batch("register-landmarks", (".json",), work, options)
