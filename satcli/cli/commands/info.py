from typing import Any

from satcli.cli import options as shared


@shared.subcommand("info")
@shared.scenes
@shared.reporting
def command(**options: Any) -> int:
    """Describe scenes: pixels, model, footprint and ground sample distance.

    For a file that holds several images, it lists them.

    \b
    Example:
      satcli info sample_data/disk.tif
    """
    from satcli.cli import console
    from satcli.cli.batch import Run, named_failure
    from satcli.cli.sources import scene_sources
    from satcli.io.describe import describe_scene
    from satcli.io.raster import SeveralDatasetsError
    from satcli.io.schema import to_plain

    run, status = Run.take(options), 0
    for source in scene_sources(run.sources, run.allow_empty):
        try:
            report = to_plain(describe_scene(run.open(source)))
        except SeveralDatasetsError as error:
            report = {"datasets": list(error.names)}
        except Exception as error:
            failed, message = named_failure(error, source)
            console.print_error(message)
            status = status or failed
            continue
        if run.as_json:
            console.print_result(source, report, as_json=True)
        elif "datasets" in report:
            print(
                f"{source}\n  holds several images; pick one with --dataset:",
                *report["datasets"],
                sep="\n    ",
            )
        else:
            print(source, *console.readable(report), sep="\n", flush=True)
    return status
