"""Call a public function on many scenes, keeping the pipeline contract."""

import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from satcli.api.naming import output_paths
from satcli.cli import console, signals
from satcli.cli.invocation import Invocation
from satcli.cli.sources import scene_sources
from satcli.errors import UsageError
from satcli.notices import log, spelling_as_flags
from satcli.reports import Report
from satcli.runtime import available_cores, settings
from satcli.scene.scene import Scene

_MAX_JOBS = 4096


@dataclass(frozen=True)
class Finished:
    """One scene's output, or the scene itself where the command writes nothing, and its report."""

    path: Path
    report: Report


@dataclass(frozen=True)
class _Outcome:
    finished: Finished | None
    status: int = 0
    message: str = ""
    warnings: tuple[str, ...] = ()


def _failure(source: str, error: Exception) -> _Outcome:
    """Jobs know arrays and not files, so their refusals get the scene's path here."""
    status, message = console.explain(error)
    return _Outcome(None, status, message if str(Path(source)) in message else f"{source}: {message}")


@dataclass
class Batch:
    """A call that has a ``path`` is given each scene open. One that writes nothing is given its source."""

    run: Invocation
    call: partial[Any]

    @property
    def _writes(self) -> bool:
        return "path" in self.call.keywords

    def _do(self, source: str, scene: Scene | None = None) -> _Outcome:
        try:
            result = self.call((scene or self.run.open(source)) if self._writes else source)
            return _Outcome(Finished(result.path if self._writes else Path(source), result.report))
        except Exception as error:
            return _failure(source, error)

    def _do_elsewhere(self, source: str, threads: int) -> _Outcome:
        settings.threads = threads
        with console.collected_warnings() as warnings, spelling_as_flags(self.run.flags):
            outcome = self._do(source)
        return replace(outcome, warnings=tuple(warnings))

    def _planned(self) -> Iterator[tuple[str, Scene | None] | _Outcome]:
        """Names are claimed here, in one process, so that no two scenes can write one file."""
        claimed: dict[Path, str] = {}
        for source in scene_sources(self.run.sources, self.run.allow_empty):
            try:
                scene = self.run.open(source) if self._writes else None
                for path in output_paths(self.run.step, scene.name, self.call.keywords).values() if scene else ():
                    if path.resolve() in claimed:
                        other = claimed[path.resolve()]
                        raise UsageError(
                            f"{path} would also be the output of {other}; rename one scene, or run each with its own -o FILE"
                        )
                    claimed[path.resolve()] = source
            except Exception as error:
                yield _failure(source, error)
            else:
                yield source, scene

    def _one_by_one(self) -> Iterator[_Outcome]:
        for item in self._planned():
            yield item if isinstance(item, _Outcome) else self._do(*item)
            signals.release()  # its path has been printed

    def _outcomes(self) -> Iterator[_Outcome]:
        run = self.run
        jobs = min(run.jobs or available_cores(), len(run.sources) or _MAX_JOBS)
        if jobs == 1 and not run.scheduler:
            return self._one_by_one()
        from satcli.cli import cluster, workers

        threads = run.threads or (1 if run.scheduler else max(available_cores() // jobs, 1))
        pool = cluster.Cluster(run.scheduler) if run.scheduler else workers.Processes(jobs)
        # Workers open each scene again, and its warnings come back with their results.
        log.handlers[:] = [logging.NullHandler()]
        calls = (
            item
            if isinstance(item, _Outcome)
            else workers.Task(partial(self._do_elsewhere, item[0], threads), partial(_failure, item[0]))
            for item in self._planned()
        )
        return workers.on_workers(pool, calls)

    def results(self) -> Iterator[Finished]:
        """Yield each scene as it finishes. Failures are printed and set the run's status, and the rest go on."""
        with closing(self._outcomes()) as outcomes:  # type: ignore[type-var]
            for outcome in outcomes:
                for warning in outcome.warnings:
                    console.print_warning(warning)
                if outcome.finished:
                    yield outcome.finished
                else:
                    console.print_error(outcome.message)
                    self.run.status = self.run.status or outcome.status
