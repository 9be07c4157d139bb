"""Steps that have run, before and as they are recorded in a sidecar."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from satcli import __version__
from satcli.io.schema import to_plain
from satcli.reports import Report
from satcli.scene.sidecar import Step, relative_to_file


@dataclass(frozen=True)
class StepCall:
    """One call of a step: its options, and every file that it read."""

    step: str
    options: Mapping[str, Any]
    inputs: tuple[Path, ...]
    folder: Path = field(default_factory=Path.cwd)
    """What its relative paths count from."""

    def record(self, output: Path) -> Step:
        """Return the record for a sidecar beside ``output``, with paths relative to that."""

        def relative(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [relative(item) for item in value]
            return relative_to_file(self.folder / value, output) if isinstance(value, Path) else value

        options = {key: relative(value) for key, value in self.options.items() if value not in (None, (), {})}
        return Step(self.step, __version__, to_plain(options), tuple(relative(self.inputs)))


@dataclass(frozen=True)
class UnsavedStep:
    """A step whose result is only in memory."""

    call: StepCall
    report: Callable[[], Report]
    """It may have pixels to compute before it can answer."""
