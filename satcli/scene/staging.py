"""Files appear whole or not at all."""

import fcntl
import os
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from satcli.errors import SatcliError
from satcli.io import archive
from satcli.io.stamps import sample_of
from satcli.scene.sidecar import sidecar_path

_LOCK_NAME = ".lock"


def _ends(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        head = file.read(count)
        file.seek(max(len(head), path.stat().st_size - count))
        return head + file.read()


def fingerprint(path: Path) -> str:
    """Return a file's size and a checksum of its two ends, which is quick to take on a file of any size."""
    if member := archive.member_of(path):
        return f"{member.file_size}:{member.CRC:08x}"
    return f"{path.stat().st_size}:{zlib.crc32(_ends(path, 1 << 16)):08x}"


def sampled_fingerprint(path: Path) -> str:
    """Return a fingerprint that also tells apart two images that are alike at both ends, as full disks are."""
    return fingerprint(path) + (sample_of(path) or "").replace(str(archive.size_bytes(path)), "", 1)


@contextmanager
def _locked_folder(folder: Path) -> Iterator[None]:
    """An empty folder that this process alone holds. The system drops the lock if the process is killed."""
    lock = folder / _LOCK_NAME
    while True:
        folder.mkdir(exist_ok=True)
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            continue
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        # The holder that was waited for has removed the file, and a lock on that one guards nothing.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                break
        os.close(descriptor)
    try:
        _empty(folder)
        yield
    finally:
        with suppress(OSError):
            _empty(folder)
            lock.unlink()
            folder.rmdir()
        os.close(descriptor)


def _empty(folder: Path) -> None:
    for entry in folder.iterdir():
        if entry.is_dir():
            shutil.rmtree(entry)
        elif entry.name != _LOCK_NAME:
            entry.unlink()


def _hidden_folder(target: Path, purpose: str) -> Path:
    return target.with_name(f".satcli-{zlib.crc32(os.fsencode(target.name)):08x}.{purpose}")


@contextmanager
def working_folder(target: Path, purpose: str) -> Iterator[Path]:
    """Yield a hidden folder beside the target. Its name is fixed, so a rerun clears what a killed run left."""
    folder = _hidden_folder(target, purpose)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _locked_folder(folder):
            yield folder
    except OSError as error:
        if error.filename and not str(error.filename).startswith(str(folder)) and Path(error.filename).is_file():
            raise  # an input that could not be read
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())[:200]
        raise SatcliError(f"{target}: cannot be written: {cause}") from error


@contextmanager
def between_runs(target: Path) -> Iterator[None]:
    """Wait for any run that is writing the target, and hold the next one back meanwhile."""
    with working_folder(target, "part") if _hidden_folder(target, "part").is_dir() else nullcontext():
        yield


def written_beside(draft: Path) -> list[Path]:
    """Return the files that have been written beside a draft, with its sidecar first."""
    files = sorted(file for file in draft.parent.iterdir() if file.name not in (draft.name, _LOCK_NAME))
    return sorted(files, key=lambda file: file != sidecar_path(draft))


@contextmanager
def staged(target: Path, in_the_way: Callable[[Collection[str]], list[Path]]) -> Iterator[Path]:
    """Yield a path to write to. On success it becomes ``target``, along with the files written beside it.

    ``in_the_way`` is given those files' names, and returns the old files to remove, or refuses. The old target goes
    first and the new one comes last, so whenever the target exists, the sidecar beside it is its own; and that sidecar
    lists whichever companions exist. Two runs that want one target take turns.
    """
    with working_folder(target, "part") as folder:
        draft = folder / target.name
        yield draft
        companions = written_beside(draft)
        old_files = in_the_way([file.name for file in companions])
        for file in (target, *old_files) if companions else old_files:
            file.unlink(missing_ok=True)
        for file in (*companions, draft):
            file.replace(target.with_name(file.name))


class Scratch:
    """A folder for a job's large working files. With none given, a temporary one lasts as long as this object."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder or Path(tempfile.mkdtemp(prefix="satcli-"))
        if folder is None:
            weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
