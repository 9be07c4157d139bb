"""Find the reader of a file. A format is one module that defines ``READER``; man/formats.md shows how."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import TypeVar
from xml.etree.ElementTree import Element

from satcli.io.text import decode_start, first_bytes, read_xml

HEAD_BYTES = 16384
FALLBACK = -100
"""The priority of a reader that takes whatever the others leave."""


class Candidate:
    """A file or folder whose format is not yet known. Each view of it is read once, however many readers ask."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def suffix(self) -> str:
        """The name's extension in lower case, with its dot."""
        return self.path.suffix.lower()

    @cached_property
    def head(self) -> bytes:
        """The first ``HEAD_BYTES`` bytes of a file, and nothing for a folder."""
        return b"" if self.path.is_dir() else first_bytes(self.path, HEAD_BYTES)

    @cached_property
    def text(self) -> str:
        """The head, decoded well enough to search for keywords. Binary files decode too."""
        return decode_start(self.head)

    @property
    def is_xml(self) -> bool:
        """Whether the file is an XML document. A VRT does not count, since it is a raster."""
        return self.text.lstrip().startswith("<") and "<VRTDataset" not in self.text

    @property
    def is_plain_text(self) -> bool:
        """Whether the file is text other than XML."""
        return "\0" not in self.text and not self.is_xml

    @cached_property
    def xml(self) -> Element:
        """The root of the parsed document. Ask ``is_xml`` first, since anything else is refused as damaged."""
        return read_xml(self.path)


@dataclass(frozen=True, kw_only=True)
class Reader:
    """What every format declares. ``RasterReader``, ``HeaderReader`` and ``ControlReader`` add how to open it."""

    name: str
    recognises: Callable[[Candidate], bool]
    """A cheap test of whether a file is in this format. It must not import a heavy library."""
    priority: int = 0
    """Readers are asked from the highest priority down, and in the order of their modules' names within one."""


R = TypeVar("R", bound=Reader)


@cache
def _discover(package: str) -> tuple[object, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(import_module(package).__path__))
    modules = [import_module(f"{package}.{name}") for name in names]
    return tuple(module.READER for module in modules if hasattr(module, "READER"))


def readers_in(package: str, kind: type[R]) -> list[R]:
    """Return the ``READER`` of each module of a package that has one, in the order in which they are asked."""
    readers = []
    for reader in _discover(package):
        if not isinstance(reader, kind):
            raise TypeError(f"every READER in {package} must be a {kind.__name__}, but one is {reader!r}")
        readers.append(reader)
    return sorted(readers, key=lambda reader: -reader.priority)


def find_reader(package: str, kind: type[R], file: Candidate) -> R | None:
    """Return the first of a package's readers that recognises the file, or None."""
    return next((reader for reader in readers_in(package, kind) if reader.recognises(file)), None)
