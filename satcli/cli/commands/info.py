from functools import partial

import satcli
from satcli.cli import console
from satcli.cli import options as shared
from satcli.cli.invocation import Invocation


@shared.subcommand("info")
@shared.scenes
@shared.reporting
@shared.parallel("Scenes")
def command(
    run: Invocation,
) -> None:
    """Describe scenes: pixels, model, footprint and ground sample distance.

    It shows which model is used, and which others there are. For a file or delivery that holds several images, it lists
    them. On a terminal it prints a few lines; into a pipe or a file, every key of the report.

    \b
    Example:
      satcli info sample_data/disk.tif
    """
    call = partial(
        satcli.info, dataset=run.dataset, name=run.name, model=run.model, src_nodata=run.src_nodata, strict=run.strict
    )
    for finished in run.results(call):
        if "datasets" in finished.report and not run.as_json:
            print(
                f"{finished.path}\n  holds several images; pick one with --dataset:",
                *finished.report["datasets"],
                sep="\n    ",
            )
        else:
            console.print_report(run.step, finished.path, finished.report, run.as_json)
