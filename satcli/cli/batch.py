"""Run a per-scene job over many scenes, keeping the pipeline contract."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from satcli.arrays import Report
from satcli.cli import console
from satcli.cli.sources import Destination, scene_sources
from satcli.errors import UsageError
from satcli.io.rasters.raster import SeveralDatasetsError
from satcli.io.schema import to_plain
from satcli.notices import log
from satcli.runtime import available_cores, settings
from satcli.scene.outputs import Output, require_suffix
from satcli.scene.scene import Scene, open_bare, open_scene
from satcli.scene.sidecar import sidecar_path

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
# Options that name further outputs, with the suffixes that each may have.
_SIDE_OUTPUTS = {
    "save_corrections": (".json",),
    "plot": PLOT_SUFFIXES,
    "save_points": (".csv", ".geojson", ".h5", ".hdf5"),
}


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
    jobs: int = 1
    scheduler: str | None = None
    skip_existing: bool = False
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
            found[key] = output.beside(
                Destination.of(written).file_for(
                    name, output.step + ("" if key == "plot" else key.replace("save_", "-")), _SIDE_OUTPUTS[key][0]
                )
            )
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


def plan(run: Run, scene: Scene, step: str, suffixes: tuple[str, ...] | None, options: dict[str, Any]) -> Task:
    path = Destination.of(run.output).file_for(scene.name, step, suffixes[0] if suffixes else "")
    require_suffix(path, suffixes or ("",))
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


@dataclass(frozen=True)
class _Outcome:
    path: Path | None = None
    report: Report | None = None
    status: int = 0
    message: str = ""
    warnings: tuple[str, ...] = ()


def _failure(source: str, error: Exception) -> _Outcome:
    """Jobs know arrays and not files, so their refusals get the scene's path here."""
    status, message = console.explain(error)
    return _Outcome(None, None, status, message if str(Path(source)) in message else f"{source}: {message}")


@dataclass
class Batch:
    """With no ``suffixes`` the work writes nothing, and reports on the scene itself."""

    run: Run
    step: str
    suffixes: tuple[str, ...] | None
    work: Work
    options: dict[str, Any]
    status: int = 0
    """That of the first scene that failed."""

    def _plan(self, source: str) -> Task:
        return plan(self.run, self.run.open(source), self.step, self.suffixes, self.options)

    def _do(self, source: str, task: Task | None = None) -> _Outcome:
        try:
            task = task or self._plan(source)
            return _Outcome(task.output.path if self.suffixes else Path(source), to_plain(self.work(task)))
        except Exception as error:
            return _failure(source, error)

    def _do_elsewhere(self, source: str, threads: int) -> _Outcome:
        settings.threads = threads
        with console.collected_warnings() as warnings:
            outcome = self._do(source)
        return replace(outcome, warnings=tuple(warnings))

    def _planned(self) -> Iterator[tuple[str, Task] | _Outcome]:
        """Names are claimed here, in one process, so that no two scenes can write one file."""
        claimed: dict[Path, str] = {}
        for source in scene_sources(self.run.sources, self.run.allow_empty):
            try:
                task = self._plan(source)
                outputs = [task.output] * bool(self.suffixes) + list(task.side.values())
                for output in outputs:
                    if (path := output.path.resolve()) in claimed:
                        raise UsageError(f"{output.path} would also be the output of {claimed[path]}; rename one scene")
                    claimed[path] = source
                    output.check()
                is_done = self.run.skip_existing and all(output.path.exists() for output in outputs)
                report = task.output.current_report() if is_done else None
            except Exception as error:
                lists = self.step == "info" and isinstance(error, SeveralDatasetsError)
                yield (
                    _Outcome(Path(source), {"datasets": getattr(error, "names", ())})
                    if lists
                    else _failure(source, error)
                )
            else:
                yield (source, task) if report is None else _Outcome(task.output.path, report | {"skipped": True})

    def _outcomes(self) -> Iterator[_Outcome]:
        run = self.run
        jobs = min(run.jobs or available_cores(), len(run.sources) or 4096)
        if jobs == 1 and not run.scheduler:
            return (item if isinstance(item, _Outcome) else self._do(*item) for item in self._planned())
        from satcli.cli import workers

        threads = run.threads or (1 if run.scheduler else max(available_cores() // jobs, 1))
        lanes: list[workers.Lane] = (
            workers.cluster_lanes(run.scheduler) if run.scheduler else [workers.ProcessLane() for _ in range(jobs)]
        )
        # Workers open each scene again, and its warnings come back with their results.
        log.handlers[:] = [logging.NullHandler()]
        calls = (
            item
            if isinstance(item, _Outcome)
            else (partial(self._do_elsewhere, item[0], threads), partial(_failure, item[0]))
            for item in self._planned()
        )
        return workers.on_lanes(lanes, calls)

    def results(self) -> Iterator[tuple[Path | None, Report]]:
        """Each finished scene's path and report. Failures are printed, and the rest go on."""
        with closing(self._outcomes()) as outcomes:  # type: ignore[type-var]
            for outcome in outcomes:
                for warning in outcome.warnings:
                    console.print_warning(warning)
                if outcome.report is None:
                    console.print_error(outcome.message)
                    self.status = self.status or outcome.status
                else:
                    yield outcome.path, outcome.report


def run_batch(
    step: str, suffixes: tuple[str, ...], work: Work, options: dict[str, Any], name_without_pixels: str | None = None
) -> int:
    """With ``name_without_pixels`` and no scene named, the work runs once on an empty scene."""
    run = Run.take(options)
    if name_without_pixels and not run.sources:
        destination = Destination.of(run.output)
        name = run.name or (name_without_pixels if destination.is_folder else destination.path.stem)
        task = plan(run, Scene(name, Path(name)), step, suffixes, options)
        run.finish(task.output.path, (run.skip_existing and task.output.current_report()) or work(task))
        return 0
    _require_folder(run, len(run.sources))
    batch = Batch(run, step, suffixes, work, options)
    for path, report in batch.results():
        run.finish(path, report)
    return batch.status
