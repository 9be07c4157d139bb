"""A default name comes from the scene's name alone, so two inputs can ask for the same one."""

import os
from pathlib import Path

from satcli.errors import UsageError
from satcli.notices import argument, warn
from satcli.scene.history import Subject
from satcli.scene.sidecar import Origin, Step, relative_to_file


def _place(recorded: str, output: Path) -> str:
    return os.path.normpath(output.absolute().parent / recorded)


def _is_same_place(first: str, second: str, output: Path) -> bool:
    return os.path.realpath(_place(first, output)) == os.path.realpath(_place(second, output))


def _is_same_dataset(old: Origin, new: Origin) -> bool:
    return None in (old.dataset, new.dataset) or old.dataset == new.dataset


def _is_same_input(old: Origin, new: Origin, output: Path) -> bool:
    """Whether it has the same path, whatever is there now, or has been moved."""
    has_moved = new.sample is not None and old.sample == new.sample and not os.path.exists(_place(old.path, output))
    return _is_same_dataset(old, new) and (has_moved or _is_same_place(old.path, new.path, output))


def _has_same_pixels(old: Origin, new: Origin, output: Path) -> bool:
    return _is_same_dataset(old, new) and _is_same_place(old.pixels or old.path, new.pixels or new.path, output)


def _is_among(subject: Subject, inputs: tuple[str, ...], output: Path) -> bool:
    path = relative_to_file(subject.path, output)
    return any(Path(read).is_relative_to(path) for read in inputs)


def _spelled(origins: tuple[Origin, ...], output: Path) -> str:
    return " and ".join(
        os.path.relpath(_place(origin.path, output)) + (f" ({origin.dataset})" if origin.dataset else "")
        for origin in origins[:4]
    )


def require_same_input(output: Path, earlier: Step, subjects: tuple[Subject, ...]) -> None:
    """Refuse to replace the output of another input, or warn if only the model is another."""
    old, new = earlier.made_from, tuple(subject.record(output) for subject in subjects)
    if not old:  # an earlier release recorded only the files that it read
        if not (earlier.inputs and new):
            return
        old = (Origin(earlier.inputs[0], dataset=earlier.options.get("dataset")),)
        if _is_same_dataset(old[0], new[0]) and all(_is_among(subject, earlier.inputs, output) for subject in subjects):
            return
    elif len(old) == len(new):
        if all(any(_is_same_input(was, now, output) for was in old) for now in new):
            return
        if all(any(_has_same_pixels(was, now, output) for was in old) for now in new):
            warn(
                f"{output}: was made from {_spelled(old, output)}, and is replaced by the result of "
                f"{_spelled(new, output)}, which has the same pixels; {argument('overwrite')} allows this in silence"
            )
            return
    raise UsageError(
        f"{output}: is the output of another input, {_spelled(old, output)}; give this one its own file with "
        f"{argument('path')} or its own {argument('name')}, or replace that with {argument('overwrite')}"
    )
