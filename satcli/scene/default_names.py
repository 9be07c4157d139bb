"""A default name comes from the scene's name alone, so two inputs can ask for the same one."""

import os
from pathlib import Path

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


def _is_among(subject: Subject, inputs: tuple[str, ...], output: Path) -> bool:
    path = relative_to_file(subject.path, output)
    return any(Path(read).is_relative_to(path) for read in inputs)


def _spelled(origins: tuple[Origin, ...], output: Path) -> str:
    return " and ".join(
        os.path.relpath(_place(origin.path, output)) + (f" ({origin.dataset})" if origin.dataset else "")
        for origin in origins[:4]
    )


def warn_of_another_input(output: Path, earlier: Step, subjects: tuple[Subject, ...]) -> None:
    """Warn that the output of another input is about to be replaced."""
    old, new = earlier.made_from, tuple(subject.record(output) for subject in subjects)
    if not old:  # an earlier release recorded only the files that it read
        if not (earlier.inputs and new):
            return
        old = (Origin(earlier.inputs[0], dataset=earlier.options.get("dataset")),)
        if _is_same_dataset(old[0], new[0]) and all(_is_among(subject, earlier.inputs, output) for subject in subjects):
            return
    elif len(old) == len(new) and all(any(_is_same_input(was, now, output) for was in old) for now in new):
        return
    warn(
        f"{output}: is the output of another input, {_spelled(old, output)}, and is replaced; to keep both, give "
        f"{argument('path')} a file or give a {argument('name')}; {argument('overwrite')} ends this warning"
    )
