"""Run a per-scene job over many scenes, keeping the pipeline contract."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from satcli.arrays import Report
from satcli.cli import console
from satcli.cli.sources import Destination, scene_sources
from satcli.errors import NoAnswerError, UsageError
from satcli.io.outputs import Output, require_suffix
from satcli.io.scene import Scene, open_bare, open_scene
from satcli.io.schema import to_plain
from satcli.io.sidecar import sidecar_path
from satcli.runtime import settings

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
# Options that name further outputs, with the suffixes that each may have.
_SIDE_OUTPUTS = {"plot": PLOT_SUFFIXES, "save_points": (".csv", ".geojson", ".h5", ".hdf5")}


@dataclass(frozen=True)
class Run:
    """The options that say how a command runs, and have no bearing on its results."""

    sources: tuple[str, ...] = ()
    dataset: str | None = None
    name: str | None = None
    allow_empty: bool = False
    output: str | None = None
    overwrite: bool = False
    as_json: bool = False
    verbose: bool = False
    threads: int | None = None
    side_outputs: dict[str, Path] = field(default_factory=dict)

    @staticmethod
    def take(options: dict[str, Any]) -> "Run":
        """Remove these options from a command's, and start the console."""
        taken = {key: options.pop(key) for key in list(options) if key in Run.__dataclass_fields__}
        taken["verbose"] = console.start(taken.get("verbose", False))
        side = {key: path for key in _SIDE_OUTPUTS if (path := options.pop(key, None))}
        run = Run(**taken, side_outputs=side)
        settings.threads = run.threads or settings.threads
        return run

    def open(self, source: str | Path) -> Scene:
        return open_scene(source, dataset=self.dataset, name=self.name)

    def all_scenes(self, least: int = 1) -> list[Scene]:
        """For a command that works on them together. Empty only with --allow-empty."""
        scenes = [self.open(source) for source in scene_sources(self.sources, self.allow_empty)]
        if 0 < len(scenes) < least:
            raise UsageError(f"this needs {least} or more scenes, but got {len(scenes)}")
        for name, count in Counter(scene.name for scene in scenes).most_common(1):
            if count > 1:
                raise UsageError(
                    f"{count} scenes are named {name!r}, so points cannot tell them apart; rename them with init --name"
                )
        return scenes

    def side_outputs_of(self, output: Output, name: str) -> dict[str, Output]:
        found = {}
        for key, written in self.side_outputs.items():
            found[key] = output.beside(Destination.of(written).file_for(name, output.step, _SIDE_OUTPUTS[key][0]))
            require_suffix(found[key].path, _SIDE_OUTPUTS[key])
        return found

    def finish(self, path: Path | None, report: Report) -> None:
        report = to_plain(report)
        if self.verbose:
            console.print_summary(str(path or "report"), report)
        console.print_result(path, report, self.as_json)


@dataclass(frozen=True)
class Task:
    """One scene's work."""

    scene: Scene
    output: Output
    side: dict[str, Output]

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.output.options)


Work = Callable[[Task], Report]


def plan(run: Run, scene: Scene, step: str, suffixes: tuple[str, ...], options: dict[str, Any]) -> Task:
    path = Destination.of(run.output).file_for(scene.name, step, suffixes[0])
    require_suffix(path, suffixes)
    if step == "init" and path.absolute() == sidecar_path(scene.path).absolute() and scene.sources:
        # The image's own sidecar is being made afresh, so the old one is no input.
        scene = replace(open_bare(scene.path, run.dataset), name=scene.name)
    output = Output(path, step, options, run.overwrite, (scene,))
    return Task(scene, output, run.side_outputs_of(output, scene.name))


def joint_outputs(run: Run, scenes: list[Scene], step: str, options: dict[str, Any]) -> list[Output]:
    """A sidecar for each of several scenes, all of which are inputs to every one."""
    _require_folder(run, len(scenes))
    outputs = [replace(plan(run, scene, step, (".json",), options).output, scenes=tuple(scenes)) for scene in scenes]
    for output in outputs:
        output.check()
    return outputs


def _require_folder(run: Run, count: int) -> None:
    if count > 1 and not Destination.of(run.output).is_folder:
        raise UsageError(f"-o {run.output} is one file, but there are {count} scenes; name a folder")


def named_failure(error: Exception, source: str) -> tuple[int, str]:
    """Jobs know arrays and not files, so their refusals get the scene's path here."""
    status, message = console.explain(error)
    anonymous = isinstance(error, NoAnswerError) or str(Path(source)) not in message
    return status, f"{source}: {message}" if anonymous else message


def run_batch(
    step: str, suffixes: tuple[str, ...], work: Work, options: dict[str, Any], name_without_pixels: str | None = None
) -> int:
    """Returns the exit status of the first scene that failed, or 0.

    With ``name_without_pixels`` and no scene named, the work runs once on an empty scene.
    """
    run = Run.take(options)
    if name_without_pixels and not run.sources:
        destination = Destination.of(run.output)
        name = run.name or (name_without_pixels if destination.is_folder else destination.path.stem)
        task = plan(run, Scene(name, Path(name)), step, suffixes, options)
        run.finish(task.output.path, work(task))
        return 0
    _require_folder(run, len(run.sources))
    claimed: dict[Path, str] = {}
    status = 0
    for source in scene_sources(run.sources, run.allow_empty):
        try:
            task = plan(run, run.open(source), step, suffixes, options)
            for output in (task.output, *task.side.values()):
                if output.path in claimed:
                    raise UsageError(
                        f"{output.path} would also be the output of {claimed[output.path]}; rename one scene"
                    )
                claimed[output.path] = source
                output.check()
            report = work(task)
        except Exception as error:
            failed, message = named_failure(error, source)
            console.print_error(message)
            status = status or failed
        else:
            run.finish(task.output.path, report)
    return status
