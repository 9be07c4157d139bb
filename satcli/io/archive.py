"""Files inside a zip, read in place. A member's path is the zip's with its own name added: delivery.zip/a/b.tif.

Each function here takes a member or an ordinary file alike.
"""

import os
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path, PurePosixPath

from satcli import limits
from satcli.errors import BadInputError
from satcli.io.stamps import Stamp, stamp_of

GDAL_PREFIX = "/vsizip/"
_ENCRYPTED = 1
_MAX_LINKS = 40


def is_zip(path: Path) -> bool:
    """Tell whether this is a zip file on disk."""
    return path.suffix.lower() == ".zip" and path.is_file()


def zip_of(path: Path) -> Path | None:
    """Return the zip that a path leads into, or None for an ordinary path."""
    return next((parent for parent in path.parents if is_zip(parent)), None) if ".zip" in str(path).lower() else None


def _member_name(archive: Path, member: zipfile.ZipInfo) -> str:
    name = PurePosixPath(member.filename.replace("\\", "/"))
    if name.is_absolute() or ".." in name.parts or ":" in "".join(name.parts[:1])[1:2]:
        raise BadInputError(f"{archive}: its member {member.filename[:80]!r} names a path outside the archive")
    if stat.S_ISLNK(member.external_attr >> 16):
        raise BadInputError(f"{archive}: its member {member.filename[:80]!r} is a link, which could lead outside it")
    return str(name)


@lru_cache(maxsize=16)
def _index(archive: Path, _absolute: Path, _stamp: Stamp | None) -> dict[str, zipfile.ZipInfo]:
    try:
        with zipfile.ZipFile(archive) as file:
            members = file.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise BadInputError(f"{archive}: is a damaged or truncated zip ({error}); get the file again") from None
    if len(members) > limits.ZIP_MEMBERS or sum(member.file_size for member in members) > limits.ZIP_BYTES:
        raise BadInputError(
            f"{archive}: is beyond the limits for a zip ({limits.ZIP_MEMBERS:,} members, "
            f"{limits.ZIP_BYTES:,} bytes unpacked); unzip what you need"
        )
    index: dict[str, zipfile.ZipInfo] = {}
    for member in members:
        name = _member_name(archive, member)
        if not member.filename.endswith(("/", "\\")) and index.setdefault(name, member) is not member:
            raise BadInputError(f"{archive}: holds {name} twice; unzip it and keep one")
    return index


def _members(archive: Path) -> dict[str, zipfile.ZipInfo]:
    return _index(archive, archive.absolute(), stamp_of(archive))


def member_of(path: Path) -> zipfile.ZipInfo | None:
    """Return the zip's entry for a member, or None if the path names none."""
    archive = zip_of(path)
    return _members(archive).get(os.path.normpath(path.relative_to(archive))) if archive else None


def is_deflated(path: Path) -> bool:
    """Tell whether this is a member that has to be unpacked from its start."""
    return (member := member_of(path)) is not None and member.compress_type != zipfile.ZIP_STORED


def is_file(path: Path) -> bool:
    """Tell whether there is such a file, on disk or in a zip."""
    return member_of(path) is not None if zip_of(path) else path.is_file()


def exists(path: Path) -> bool:
    """Tell whether there is such a file or folder on disk, or such a file in a zip."""
    return member_of(path) is not None if zip_of(path) else path.exists()


def is_container(path: Path) -> bool:
    """Tell whether this is a folder, a zip, or a folder in a zip."""
    return path.is_dir() or is_zip(path) or (zip_of(path) is not None and any(files_under(path)))


def walk(folder: Path, on_error: Callable[[OSError], None] | None = None) -> Iterator[list[Path]]:
    """Yield the files of a folder on disk, and then of each folder under it that is not hidden. Links are followed once."""
    seen = set()
    for parent, folders, names in os.walk(folder, onerror=on_error, followlinks=True):
        is_new = (real := os.path.realpath(parent)) not in seen
        seen.add(real)
        folders[:] = sorted(name for name in folders if is_new and not name.startswith("."))
        yield [Path(parent, name) for name in sorted(names) if is_new]


def files_under(folder: Path, deep: bool = True) -> Iterator[Path]:
    """Yield the files of a folder or zip in order of name, and with ``deep`` those of its folders too."""
    if archive := folder if is_zip(folder) else zip_of(folder):
        paths = (archive / name for name in sorted(_members(archive)))
        yield from (path for path in paths if (folder in path.parents if deep else path.parent == folder))
        return
    for files in islice(walk(folder), None if deep else 1):
        yield from files


def size_bytes(path: Path) -> int:
    """Return a file's size, unpacked."""
    return member.file_size if (member := member_of(path)) else path.stat().st_size


def on_disk(path: Path) -> Path:
    """Return the file on disk that holds these bytes: the zip for a member, and else the path itself."""
    return zip_of(path) or path


def _require_readable(path: Path) -> zipfile.ZipInfo:
    if (member := member_of(path)) is None:
        raise BadInputError(f"{path}: no such file")
    if member.flag_bits & _ENCRYPTED:
        raise BadInputError(f"{path}: is encrypted; unzip it first")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise BadInputError(f"{path}: is packed by a method other than deflate; unzip it first")
    return member


def read_member(path: Path, count: int) -> bytes:
    """Return the first ``count`` bytes of a zip's member."""
    member = _require_readable(path)
    try:
        with zipfile.ZipFile(on_disk(path)) as archive, archive.open(member) as file:
            return file.read(count)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise BadInputError(f"{path}: is damaged in its zip ({error}); get the file again") from None


def gdal_path(path: Path) -> str:
    """Return the absolute name by which GDAL opens a file."""
    if archive := zip_of(path):
        return f"{GDAL_PREFIX}{archive.absolute()}/{os.path.normpath(path.relative_to(archive))}"
    return str(path.absolute())


def from_gdal_path(name: str) -> Path:
    """Return the path of a file that GDAL names, in a zip or not."""
    if not name.startswith(GDAL_PREFIX):
        return Path(name)
    inner = name.removeprefix(GDAL_PREFIX)
    return Path(inner[1:].replace("}", "", 1) if inner.startswith("{") else inner)


def link_chain(path: Path) -> list[Path]:
    """Return a path, and then each path that it leads to as a symbolic link. Its companions may lie beside any."""
    chain = [path]
    while chain[-1].is_symlink() and len(chain) < _MAX_LINKS:
        chain.append(chain[-1].parent / chain[-1].readlink())
    return chain
