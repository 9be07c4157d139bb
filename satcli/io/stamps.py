"""Notice that a file has been replaced: while it was in use, or since an earlier run read it."""

import hashlib
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from satcli.errors import BadInputError

Stamp = tuple[int, int, int]

# A step reads at most this much in order to know its inputs by content, which takes about a tenth of a second.
_CONTENT_BUDGET_BYTES = 64 << 20
# What opening a file is counted as, so that a folder of many small tiles is not read through either.
_MIN_COST_BYTES = 256 << 10
_SAMPLES = 64
_SAMPLE_BYTES = 4096
_DIGEST_CHARACTERS = 16


def _status(path: Path | None) -> os.stat_result | None:
    try:
        return None if path is None else path.stat()
    except (OSError, ValueError):  # which includes a member of a zip
        return None


def stamp_of(path: Path | None) -> Stamp | None:
    """Return a file's size, time of writing and inode, or None where there is no such file."""
    status = _status(path)
    if status is None or not stat.S_ISREG(status.st_mode):
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino


def require_unchanged(path: Path, stamp: Stamp | None) -> None:
    """Refuse a file that is no longer the one that was stamped, since its pixels would be another scene's."""
    if stamp is not None and stamp_of(path) != stamp:
        raise BadInputError(f"{path}: has been replaced since it was opened; open it again")


def changed_ns(path: Path) -> int:
    """Return when a file was last written, moved or copied into its place, or 0 where there is none."""
    status = _status(path)
    return status.st_ctime_ns if status else 0


def digest_of(data: bytes) -> str:
    """Return a short digest of some bytes."""
    return hashlib.sha256(data).hexdigest()[:_DIGEST_CHARACTERS]


def _pieces(path: Path, offsets: Iterable[int], count: int) -> bytes:
    # pread leaves the position alone, which /dev/stdin may share with the step's own reader.
    with path.open("rb", buffering=0) as file:
        return b"".join(os.pread(file.fileno(), count, offset) for offset in offsets)


def sample_of(path: Path) -> str | None:
    """Return a digest of pieces from all through a file, since two full disks are alike at both ends."""
    if (stamp := stamp_of(path)) is None:
        return None
    offsets = range(0, stamp[0], max(stamp[0] // _SAMPLES, _SAMPLE_BYTES))
    return f"{stamp[0]}:{digest_of(_pieces(path, offsets, _SAMPLE_BYTES))}"


def _strict_stamp(path: Path) -> tuple[int, ...] | None:
    """With the change time too, which tells even of a copy that kept the size, the time and the inode."""
    stamp = stamp_of(path)
    return stamp and (*stamp, changed_ns(path))


class Stamps:
    """What some files were when they were first met."""

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self._stamps: dict[Path, tuple[int, ...] | None] = {}
        self.note(files)

    def note(self, files: Iterable[Path]) -> None:
        """Stamp those of the files that have not been met yet."""
        for file in map(Path.absolute, files):
            if file not in self._stamps:
                self._stamps[file] = _strict_stamp(file)

    def adopt(self, earlier: "Stamps") -> None:
        """Take over the stamps of a reader that met its files earlier."""
        self._stamps |= earlier._stamps

    def without(self, files: Iterable[Path]) -> "Stamps":
        """Return a copy that has yet to meet these files."""
        copy, dropped = Stamps(), set(map(Path.absolute, files))
        copy._stamps = {file: stamp for file, stamp in self._stamps.items() if file not in dropped}
        return copy

    def states(self, files: Iterable[Path]) -> list[str] | None:
        """Describe each file as it was when it was met, or return None if that can no longer be known.

        Small files are described by content, so that equal inputs give equal records, and the rest by their stamps.
        """
        states, budget = [], _CONTENT_BUDGET_BYTES
        for file in map(Path.absolute, files):
            stamp = self._stamps.get(file)
            if stamp is None:
                if _status(file) and not file.is_dir():  # a pipe, or a file that came later
                    return None
                states.append("")
                continue
            if (cost := max(stamp[0], _MIN_COST_BYTES)) > budget:
                states.append(str(stamp))
            else:
                budget -= cost
                try:
                    states.append(digest_of(_pieces(file, [0], stamp[0])))
                except OSError:
                    return None
            if _strict_stamp(file) != stamp:
                return None
        return states
