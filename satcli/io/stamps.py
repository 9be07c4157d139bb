"""Notice that a file has been replaced while it was in use."""

from pathlib import Path

from satcli.errors import BadInputError

Stamp = tuple[int, int]


def stamp_of(path: Path | None) -> Stamp | None:
    """Return a file's size and time of writing, or None where there is no such file."""
    if path is None or not path.is_file():
        return None
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def require_unchanged(path: Path, stamp: Stamp | None) -> None:
    """Refuse a file that is no longer the one that was stamped, since its pixels would be another scene's."""
    if stamp is not None and stamp_of(path) != stamp:
        raise BadInputError(f"{path}: has been replaced since it was opened; open it again")
