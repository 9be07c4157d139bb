from __future__ import annotations

from typing import TYPE_CHECKING, Any

from satcli.cli import options as shared

if TYPE_CHECKING:
    from satcli.arrays import Report
    from satcli.cli.batch import Task


def work(task: Task) -> Report:
    from satcli.scene.describe import describe_scene

    return describe_scene(task.scene)


@shared.subcommand("info")
@shared.scenes
@shared.reporting
@shared.parallel
def command(**options: Any) -> int:
    """Describe scenes: pixels, model, footprint and ground sample distance.

    For a file that holds several images, it lists them.

    \b
    Example:
      satcli info sample_data/disk.tif
    """
    from satcli.cli import console
    from satcli.cli.batch import Batch, Run

    batch = Batch(Run.take(options), "info", None, work, options)
    for path, report in batch.results():
        if "datasets" in report and not batch.run.as_json:
            print(f"{path}\n  holds several images; pick one with --dataset:", *report["datasets"], sep="\n    ")
        else:
            console.print_report(path, report, batch.run.as_json)
    return batch.status
