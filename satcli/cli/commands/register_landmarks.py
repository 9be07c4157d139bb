from functools import partial
from pathlib import Path

import click

import satcli
from satcli import choices
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("register-landmarks")
@click.option(
    "--method",
    type=shared.choice(choices.PaperOrDefault),
    default="default",
    help="paper sets the options below as Lee, Ahn and Oh have them: "
    "sobel, affine rejection, a DLT, a 5 px search and cloud screening.",
)
@click.option(
    "--matcher",
    type=shared.choice(choices.Matcher),
    help="Gradient vectors with sub-pixel peaks, or ZNCC of the Sobel magnitude.  [default: gradient]",
)
@click.option(
    "--estimator", type=shared.choice(choices.Estimator), help="How wrong matches are found.  [default: msac]"
)
@click.option(
    "--reject-model",
    type=shared.choice(choices.RejectModel),
    help="The model under which they are found.  [default: physical]",
)
@shared.correction(
    "shift, rotation, longitude, scale, drift, attitude, affine or dlt.  [default: the smallest that is supported]"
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
    help="Drop chips, the small pieces of shore that are matched, with this much cloud.  "
    "[default: 0.4 once any cloud option is given]",
)
@shared.cloud
@shared.pose_bounds
@shared.band("1; for a pushbroom or frame, the best mix of the bands")
@shared.terrain
@shared.seed
@click.option(
    "--save-points",
    metavar="PATH",
    help="Write the landmarks as a control table, or into this folder.",
)
@shared.save_camera
@shared.plot
@shared.batch
def command(
    run: Invocation,
    method: choices.PaperOrDefault,
    matcher: choices.Matcher | None,
    estimator: choices.Estimator | None,
    reject_model: choices.RejectModel | None,
    correction: str | None,
    search_px: int | None,
    chip_px: int | None,
    threshold_px: float | None,
    max_cloud: float | None,
    cloud_threshold: float | None,
    cloud_is: choices.CloudSide | None,
    max_tilt_deg: float | None,
    max_offset_deg: float | None,
    max_height_change_km: float | None,
    band: int | None,
    dem: tuple[Path, ...],
    dem_heights: choices.HeightReference | None,
    geoid: Path | None,
    height_m: float | None,
    seed: int,
    save_points: str | None,
    save_camera: str | None,
    plot: str | None,
) -> None:
    """Correct scenes' navigation by their coastline.

    Writes a sidecar with the corrected model, which points to the same pixels. Exits 4 when too few
    landmarks agree. A frame camera needs no yaw, and a pushbroom's time may be a minute off. The terrain
    options serve only to give lakes their height.

    The paper is Lee, Ahn and Oh, "Automated Geometric Correction based on Robust Estimation with Geostationary Weather
    Satellite Image".

    \b
    Example:
      satcli register-landmarks sample_data/disk.tif --plot out/landmarks.png -o out/
    """
    call = partial(
        satcli.register_landmarks,
        method=method,
        matcher=matcher,
        estimator=estimator,
        reject_model=reject_model,
        correction=correction,
        search_px=search_px,
        chip_px=chip_px,
        threshold_px=threshold_px,
        max_cloud=max_cloud,
        cloud_threshold=cloud_threshold,
        cloud_is=cloud_is,
        max_tilt_deg=max_tilt_deg,
        max_offset_deg=max_offset_deg,
        max_height_change_km=max_height_change_km,
        band=band,
        dem=dem,
        dem_heights=dem_heights,
        geoid=geoid,
        height_m=height_m,
        seed=seed,
        save_points=save_points,
        save_camera=save_camera,
        plot=plot,
    )
    run.each(call)
