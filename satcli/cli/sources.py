"""Which scenes a command is given."""

import json
import os
import sys
from collections.abc import Iterator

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
    """Yield the arguments, or else each line of standard input as soon as it arrives."""
    empty = True
    for source in _piped() if arguments in ((), ("-",)) else arguments:
        empty = False
        yield source
    if empty and not allow_empty:
        raise BadInputError(
            "standard input names no scene; an earlier stage may have failed (--allow-empty accepts this)"
        )
