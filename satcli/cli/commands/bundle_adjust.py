from dataclasses import replace
from typing import Any

import click

from satcli.cli import options as shared


@shared.subcommand("bundle-adjust")
@shared.file(
    "--gcps",
    "Control: our CSV, QGIS, ASP, OpenDroneMap, ENVI or GeoJSON. May be repeated.  [default: the rasters' own]",
    multiple=True,
)
@shared.file("--ties", "Tie points, as match prints them. May be repeated.", multiple=True)
@shared.file("--check", "Points that take no part, and measure the result.")
@shared.crs("The CRS of the control and check points.  [default: the file's, else WGS 84]", "--gcp-crs")
@click.option(
    "--gcp-heights",
    type=click.Choice(["ellipsoid", "geoid"]),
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
    help="Pushbroom: the same for attitude.  [default: 1, or 0 with --no-priors]",
)
@click.option("--fit-line-period", is_flag=True, help="Pushbroom: adjust the line period too.")
@click.option(
    "--priors/--no-priors", default=True, help="Hold weak parameters still; --no-priors is the paper's free model."
)
@click.option(
    "--prior",
    multiple=True,
    metavar="NAME=SIGMA",
    callback=shared.positive_pairs,
    help="A parameter's standard deviation beforehand. May be repeated.",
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
@shared.plot
@shared.joint
def command(**options: Any) -> None:
    """Refine scenes' models together, from control and tie points.

    Writes a sidecar for each scene. Any mix of models may take part. The terrain options serve only control that has no heights.

    \b
    Example:
      satcli bundle-adjust sample_data/left.json sample_data/right.json --gcps sample_data/control.csv \\
        --check sample_data/check.csv --plot out/adjustment.png -o out/adjusted/ -v
    """
    from satcli.adjustment.bundle import adjust
    from satcli.adjustment.bundle_report import check_points, scene_reports
    from satcli.api.control import PointReader
    from satcli.cli.batch import Run, joint_outputs
    from satcli.cli.terrain import terrain_from
    from satcli.estimation.unknowns import AdjustmentOptions, choose_unknowns
    from satcli.sensors.parameters import PoseBounds

    run = Run.take(options)
    if not (scenes := run.all_scenes()):
        return
    outputs = joint_outputs(run, scenes, "bundle-adjust", options)
    side = run.side_outputs_of(outputs[0], scenes[0].name)
    models = {scene.name: scene.require_model(partial=True) for scene in scenes}
    terrain = terrain_from(options, models[scenes[0].name])
    reader = PointReader(
        scenes, terrain, *(options[key] for key in ("gcp_crs", "gcp_heights", "geoid", "sigma_px", "sigma_m"))
    )
    points, check = (
        reader.control(options["gcps"], options["ties"]),
        options["check"] and reader.check(options["check"]),
    )
    freedom = replace(shared.fill(AdjustmentOptions, options), bounds=shared.fill(PoseBounds, options))
    result = adjust(scenes, choose_unknowns(models, freedom), points, options["reject"])
    checked = check_points(result, check) if check else None
    if "plot" in side:
        from satcli.plots.adjustment import plot_adjustment

        plot_adjustment(result, checked, side["plot"])
    for scene, model, output, report in zip(
        scenes, result.solution.models, outputs, scene_reports(result, checked), strict=True
    ):
        output.write_model(replace(scene, model=model), report)
        run.finish(output.path, report)
