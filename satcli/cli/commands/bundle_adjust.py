from functools import partial
from pathlib import Path

import click

import satcli
from satcli import choices
from satcli.cli import console
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation
from satcli.cli.summaries import block_summary


@shared.subcommand("bundle-adjust")
@shared.file(
    "--gcps",
    "Ground control points: a table of id,image,col,row,lon,lat,height, or from "
    "QGIS, ASP, OpenDroneMap, ENVI or GeoJSON. May be repeated.  [default: the rasters' own]",
    multiple=True,
)
@shared.file("--ties", "Tie points, as match prints them. May be repeated.", multiple=True)
@shared.file("--check", "Points that take no part, and measure the result.")
@shared.crs("The CRS of the control and check points.  [default: the file's, else WGS 84]", "--gcp-crs")
@click.option(
    "--gcp-heights",
    type=shared.choice(choices.HeightReference),
    help="What their heights count from, where the CRS does not say.  [default: ellipsoid]",
)
@shared.sigma_px
@click.option(
    "--sigma-m",
    type=shared.Number(0),
    default=0.0,
    help="The standard deviation of a control coordinate, where the table gives none.",
)
@shared.correction("shift, drift or affine for an RPC; attitude, longitude and others.  [default: the model's usual]")
@click.option(
    "--position-degree",
    type=click.IntRange(-1, 3),
    default=1,
    help="Pushbroom: the position correction's degree in time; -1 for none.",
)
@click.option(
    "--attitude-degree",
    type=click.IntRange(-1, 3),
    help="Pushbroom: the same for attitude.  [default: 1 or as the residuals ask; 0 with --no-priors]",
)
@click.option("--fit-line-period", is_flag=True, help="Pushbroom: adjust the line period too.")
@click.option(
    "--priors/--no-priors",
    default=True,
    help="Keep each parameter near its expected value unless the points say otherwise. "
    "--no-priors leaves them free, as Seo and Lim do.",
)
@click.option(
    "--prior",
    multiple=True,
    metavar="NAME=SIGMA",
    callback=shared.positive_pairs,
    help="A parameter's standard deviation beforehand, which is then not widened. May be repeated.",
)
@click.option(
    "--fix",
    multiple=True,
    metavar="[SCENE:]NAME",
    help="Hold a parameter, position, attitude or a wildcard. May be repeated.",
)
@shared.pose_bounds
@click.option("--reject/--no-reject", default=True, help="Find blunders and leave them out.")
@shared.terrain
@shared.save_camera
@shared.plot
@shared.joint
@shared.skip_existing
def command(
    run: Invocation,
    gcps: tuple[Path, ...],
    ties: tuple[Path, ...],
    check: Path | None,
    gcp_crs: str | None,
    gcp_heights: choices.HeightReference | None,
    sigma_px: float,
    sigma_m: float,
    correction: str | None,
    position_degree: int,
    attitude_degree: int | None,
    fit_line_period: bool,
    priors: bool,
    prior: dict[str, float],
    fix: tuple[str, ...],
    max_tilt_deg: float | None,
    max_offset_deg: float | None,
    max_height_change_km: float | None,
    reject: bool,
    dem: tuple[Path, ...],
    dem_heights: choices.HeightReference | None,
    geoid: Path | None,
    height_m: float | None,
    save_camera: str | None,
    plot: str | None,
) -> None:
    """Refine scenes' models together, from control and tie points.

    Writes a sidecar for each scene. Any mix of models may take part. Each parameter has a prior, the standard
    deviation by which it is expected to be off. Priors are widened, and the clock, focal length or distortion freed, as far
    as the residuals demand. The terrain options serve only control that has no heights.

    The method is after Seo and Lim, "A Study on the Analysis of Geo-Accuracy with KOMPSAT-1 EOC Pass Imagery".

    \b
    Example:
      satcli bundle-adjust sample_data/left.json sample_data/right.json --gcps sample_data/control.csv \\
        --check sample_data/check.csv --plot out/adjustment.png -o out/adjusted/ -v
    """
    call = partial(
        satcli.bundle_adjust,
        gcps=gcps,
        ties=ties,
        check=check,
        gcp_crs=gcp_crs,
        gcp_heights=gcp_heights,
        sigma_px=sigma_px,
        sigma_m=sigma_m,
        correction=correction,
        position_degree=position_degree,
        attitude_degree=attitude_degree,
        fit_line_period=fit_line_period,
        priors=priors,
        prior=prior,
        fix=fix,
        max_tilt_deg=max_tilt_deg,
        max_offset_deg=max_offset_deg,
        max_height_change_km=max_height_change_km,
        reject=reject,
        dem=dem,
        dem_heights=dem_heights,
        geoid=geoid,
        height_m=height_m,
        save_camera=save_camera,
        plot=plot,
    )
    if scenes := run.all_scenes():
        adjusted = run.writing(call)(scenes)
        if run.verbose:
            console.print_lines(block_summary([scene.name for scene in adjusted], [scene.report for scene in adjusted]))
        for scene in adjusted:
            console.print_result(scene.path, scene.report, run.as_json)
