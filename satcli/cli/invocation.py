"""The options that say how a command runs and have no bearing on its results, and what it does with them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import satcli
from satcli.cli import console
from satcli.runtime import settings, workers

if TYPE_CHECKING:
    from satcli.choices import ModelKind
    from satcli.cli.batch import Finished


@dataclass
class Invocation:
    """Every command gets one as its argument ``run``."""

    step: str
    flags: dict[str, str]
    """The command's flags by keyword, with which messages spell arguments."""
    sources: tuple[str, ...] = ()
    dataset: str | None = None
    name: str | None = None
    model: ModelKind | None = None
    src_nodata: float | None = None
    allow_empty: bool = False
    output: str | None = None
    overwrite: bool = False
    skip_existing: bool = False
    strict: bool = False
    as_json: bool = False
    verbose: bool = False
    threads: int | None = None
    jobs: int = 1
    scheduler: str | None = None
    status: int = field(default=0, init=False)
    """That of the first scene that failed."""

    @staticmethod
    def take(step: str, flags: dict[str, str], options: dict[str, Any]) -> Invocation:
        """Remove these options from a command's, and start the console."""
        taken = {own.name: options.pop(own.name) for own in fields(Invocation) if own.name in options}
        taken["verbose"] = console.start(taken.get("verbose", False))
        run = Invocation(step, flags, **taken)
        settings.threads = run.threads or settings.threads
        return run

    def open(self, source: str) -> satcli.Scene:
        """Open one scene as the options say. The function that is given it says what speaks against its model."""
        from satcli.scene.opening import open_scene

        return open_scene(source, dataset=self.dataset, name=self.name, model=self.model, src_nodata=self.src_nodata)

    def all_scenes(self) -> list[satcli.Scene]:
        """Open every scene, for a command that works on them together. There are none only with --allow-empty."""
        from satcli.cli.sources import scene_sources

        return [self.open(source) for source in scene_sources(self.sources, self.allow_empty)]

    def writing(self, call: Callable[..., Any]) -> partial[Any]:
        """Give a public function the arguments that say where and how it writes."""
        path = self.output or "."
        return partial(call, path=path, overwrite=self.overwrite, skip_existing=self.skip_existing, strict=self.strict)

    def results(self, call: partial[Any]) -> Iterator[Finished]:
        """Call a function on each scene, and yield what finishes. Failures are printed, and the rest go on."""
        from satcli.cli.batch import Batch

        return Batch(self, call).results()

    def each(self, call: partial[Any]) -> None:
        """Call a public function on each scene, and print each output."""
        from satcli.api.naming import require_folder

        require_folder(self.output, len(self.sources))
        for finished in self.results(self.writing(call)):
            self.finish(finished.path, finished.report)

    @contextmanager
    def sharing_tiles(self) -> Iterator[None]:
        """Inside the block, the tiles of one output go to the processes or the cluster that the options name."""
        if self.jobs == 1 and not self.scheduler:
            yield
            return
        from satcli.cli.tiles import share_out

        token = workers.set(partial(share_out, self.jobs, self.scheduler))
        try:
            yield
        finally:
            workers.reset(token)

    def together(self, call: Callable[..., Any]) -> None:
        """Call a public function on all the scenes at once, and print its one output."""
        if scenes := self.all_scenes():
            result = self.writing(call)(scenes)
            self.finish(result.path, result.report)

    def once(self, call: partial[Any]) -> None:
        """Call a public function with no scene, and print its output."""
        result = self.writing(call)()
        self.finish(result.path, result.report)

    def finish(self, path: Path | None, report: dict[str, Any]) -> None:
        """Print one finished output, with its summary on a terminal."""
        if self.verbose:
            console.print_summary(self.step, str(path or self.step), report)
        console.print_result(path, report, self.as_json)

    def show(self, path: Path | None, report: dict[str, Any]) -> None:
        """Print a report that is the command's whole result. If a program reads it, a person gets a summary too."""
        if self.verbose and (self.as_json or not console.is_terminal()):
            console.print_summary(self.step, str(path or "design"), report)
        console.print_report(self.step, path, report, self.as_json)
