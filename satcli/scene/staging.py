"""Files appear whole or not at all, and never over an input or a stranger's file."""

import fcntl
import os
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from satcli.errors import SatcliError, UsageError
from satcli.io import MARK, archive
from satcli.notices import argument
from satcli.scene.sidecar import read_sidecar, sidecar_path

_MARKED_SUFFIXES = (".tif", ".tiff", ".h5", ".hdf5", ".he5", ".nc", ".png", ".svg", ".pdf", ".vrt")
# GDAL would apply the statistics, overviews and mask of the file that was replaced.
_STALE_SUFFIXES = (".aux.xml", ".ovr", ".msk")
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


def is_own_output(path: Path) -> bool:
    """Tell whether satcli wrote this file, so that a rerun may replace it."""
    with suppress(SatcliError, OSError):
        if path.suffix.lower() == ".json":
            return bool(read_sidecar(path).steps)
        if path.suffix.lower() in _MARKED_SUFFIXES and MARK.encode() in _ends(path, 1 << 20):
            return True
        return read_sidecar(sidecar_path(path)).fingerprint == fingerprint(path)
    return False


def check_target(target: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse a target that is an input, or someone else's file unless ``overwrite`` allows that."""
    if not target.exists():
        return
    if not target.is_file():
        raise UsageError(f"{target}: is not a regular file; choose another name")
    if any(source.exists() and target.samefile(source) for source in inputs):
        raise UsageError(f"{target}: is an input, and inputs are never changed; choose another name")
    if not overwrite and not is_own_output(target):
        raise UsageError(f"{target}: exists and was not written by satcli; give {argument('overwrite')} to replace it")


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


@contextmanager
def working_folder(target: Path, purpose: str) -> Iterator[Path]:
    """Yield a hidden folder beside the target. Its name is fixed, so a rerun clears what a killed run left."""
    folder = target.with_name(f".satcli-{zlib.crc32(os.fsencode(target.name)):08x}.{purpose}")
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
def staged(target: Path, inputs: Iterable[Path] = (), overwrite: bool = False) -> Iterator[Path]:
    """Yield a path to write to. On success it becomes ``target``, along with the files written beside it.

    The old target goes first and the new one comes last, so whenever the target exists, the sidecar
    beside it is its own. Two runs that want one target take turns.
    """
    inputs = tuple(inputs)
    with working_folder(target, "part") as folder:
        check_target(target, inputs, overwrite)
        draft = folder / target.name
        yield draft
        companions = [file for file in folder.iterdir() if file.name not in (draft.name, _LOCK_NAME)]
        if sidecar_path(draft) in companions:
            check_target(sidecar_path(target), inputs, overwrite)
        if target.exists():
            for suffix in _STALE_SUFFIXES:
                target.with_name(target.name + suffix).unlink(missing_ok=True)
            if companions:
                target.unlink()
        for file in (*companions, draft):
            file.replace(target.with_name(file.name))


class Scratch:
    """A folder for a job's large working files. With none given, a temporary one lasts as long as this object."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder or Path(tempfile.mkdtemp(prefix="satcli-"))
        if folder is None:
            weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
