"""Which scenes a command is given, and where their outputs go."""

import json
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from satcli.errors import BadInputError, UsageError
from satcli.io.text import line_batches


def _path_in(line: str) -> str:
    if not line.lstrip().startswith("{") or os.path.exists(line):
        return line if os.path.exists(line) else line.strip()
    try:
        path = json.loads(line)["path"]
    except (ValueError, KeyError, RecursionError):
        path = None
    if not isinstance(path, str):
        raise BadInputError(f'standard input: {line[:60]!r} is neither a path nor a --json line with a "path"')
    return path


def _piped() -> Iterator[str]:
    if sys.stdin is None:
        return
    if sys.stdin.isatty():
        raise UsageError("name a scene, or pipe paths to standard input (see --help)")
    for lines in line_batches(sys.stdin.buffer, "standard input"):
        yield from (_path_in(line.rstrip("\r\n")) for line in lines if line.strip())


def scene_sources(arguments: tuple[str, ...], allow_empty: bool = False) -> Iterator[str]:
    """The arguments, or else each line of standard input as soon as it arrives."""
    empty = True
    for source in _piped() if arguments in ((), ("-",)) else arguments:
        empty = False
        yield source
    if empty and not allow_empty:
        raise BadInputError(
            "standard input names no scene; an earlier stage may have failed (--allow-empty accepts this)"
        )


@dataclass(frozen=True)
class Destination:
    """What -o or --plot names: one file, or a folder of files named after their scenes."""

    path: Path
    is_folder: bool

    @staticmethod
    def of(written: str | Path | None) -> "Destination":
        path = Path(written or ".")
        return Destination(path, str(written).endswith("/") or path.is_dir() or not path.suffix)

    def file_for(self, name: str, step: str, suffix: str) -> Path:
        return self.path / f"{name}.{step}{suffix}" if self.is_folder else self.path
