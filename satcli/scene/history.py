"""Steps that have run, before and as they are recorded in a sidecar."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from satcli import __version__
from satcli.io.schema import to_plain
from satcli.io.stamps import Stamps, digest_of, sample_of
from satcli.reports import Report
from satcli.scene.sidecar import Origin, Step, relative_to_file


@dataclass(frozen=True)
class Subject:
    """A scene or table that a step works on, as opposed to a file that only serves it, such as a DEM."""

    path: Path
    pixels: Path | None = None
    dataset: str | None = None

    def record(self, output: Path) -> Origin:
        """Return the record for a sidecar beside ``output``."""

        # Links are not followed, so that latest/a.tif stays one input when the link moves on to another day.
        def as_named(path: Path) -> str:
            return Path(os.path.relpath(path, output.absolute().parent)).as_posix()

        pixels = as_named(self.pixels) if self.pixels and self.pixels != self.path else None
        return Origin(as_named(self.path), pixels, self.dataset, self._sample)

    @cached_property
    def _sample(self) -> str | None:
        return (self.pixels and sample_of(self.pixels)) or sample_of(self.path)


@dataclass(frozen=True)
class Reading:
    """What a step's inputs were when it read them."""

    files: tuple[Path, ...]
    stamps: Stamps
    choices: tuple[Mapping[str, Any], ...] = ()
    """How each scene was opened."""

    @cached_property
    def states(self) -> list[str] | None:
        """Each file's state, or None if one was replaced while the step ran."""
        return self.stamps.states(self.files)


@dataclass(frozen=True)
class StepCall:
    """One call of a step: its options, and every file that it read."""

    step: str
    options: Mapping[str, Any]
    inputs: tuple[Path, ...]
    subjects: tuple[Subject, ...] = ()
    reading: Reading | None = None
    """None where an input is in no file, so that no later run can show that it has the same."""
    folder: Path = field(default_factory=Path.cwd)
    """What its relative paths count from."""

    def record(self, output: Path) -> Step:
        """Return the record for a sidecar beside ``output``, with paths relative to that."""
        resolve = cache(os.path.realpath)

        def relative(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [relative(item) for item in value]
            return (
                relative_to_file(os.path.join(self.folder, value), output, resolve)
                if isinstance(value, Path)
                else value
            )

        options = to_plain({key: relative(value) for key, value in self.options.items() if value not in (None, (), {})})
        inputs, digest = tuple(relative(self.inputs)), None
        if self.reading and self.reading.states is not None:
            facts = [self.step, __version__, options, inputs, self.reading.states, self.reading.choices]
            digest = digest_of(json.dumps(to_plain(facts), sort_keys=True).encode())
        made_from = tuple(subject.record(output) for subject in self.subjects)
        return Step(self.step, __version__, options, inputs, made_from, digest)


@dataclass(frozen=True)
class UnsavedStep:
    """A step whose result is only in memory."""

    call: StepCall
    report: Callable[[], Report]
    """It may have pixels to compute before it can answer."""
