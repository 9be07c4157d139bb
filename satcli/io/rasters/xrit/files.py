"""An xRIT file of any type (CGMS 03): its header records and its data, plain or inside bzip2."""

import bz2
import struct
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import IO

from satcli import limits
from satcli.errors import BadInputError
from satcli.io.text import first_bytes

PRIMARY_RECORD = b"\x00\x00\x10"
BZIP2 = b"BZh"
_PRIMARY_BYTES = 16
# The primary record, and the type and length of the next.
_START_BYTES = _PRIMARY_BYTES + 3
_MAX_DATA_BITS = 2**40


class FileType(IntEnum):
    """The types of file that are read. The last two are EUMETSAT's."""

    IMAGE = 0
    PROLOGUE = 128
    EPILOGUE = 129


class Record(IntEnum):
    """The header records that are read. From 128 on, each agency has its own."""

    PRIMARY = 0
    STRUCTURE = 1
    NAVIGATION = 2
    CALIBRATION = 3
    ANNOTATION = 4
    ANCILLARY_TEXT = 6
    KEY = 7
    SEGMENT = 128
    NOAA_PRODUCT = 129
    LINE_QUALITY = 129
    JMA_COMPENSATION = 130


def _open(path: Path) -> IO[bytes]:
    return bz2.open(path) if first_bytes(path, 3) == BZIP2 else path.open("rb")


def _truncated(path: Path) -> BadInputError:
    return BadInputError(f"{path}: the xRIT segment is truncated or damaged; get it again or remove it")


def _read(file: IO[bytes], count: int, path: Path, exactly: bool = True) -> bytes:
    if not 0 <= count <= limits.XRIT_SEGMENT_BYTES:
        raise _truncated(path)
    try:
        data = file.read(count)
    except (OSError, EOFError):
        raise _truncated(path) from None
    if exactly and len(data) != count:
        raise _truncated(path)
    return data


@dataclass(frozen=True, eq=False)
class XritFile:
    """A file whose header has been read."""

    path: Path
    header: bytes
    records: dict[int, bytes]

    @property
    def type(self) -> int:
        """What the file holds, such as ``FileType.IMAGE``."""
        return self.records[Record.PRIMARY][0]

    @property
    def data_bits(self) -> int:
        """The length of the data that the header states."""
        return int.from_bytes(self.records[Record.PRIMARY][5:])

    def text(self, record: Record) -> str:
        """Return a record as text, or "" if it is absent."""
        return self.records.get(record, b"").decode("latin-1").strip("\0 ")

    def data(self, count: int, exactly: bool = True) -> bytes:
        """Return the first ``count`` bytes after the header. Unless ``exactly``, a shorter file gives fewer."""
        with _open(self.path) as file:
            _read(file, len(self.header), self.path)
            data = _read(file, count, self.path, exactly)
            _read(file, 1, self.path, exactly=False)  # bzip2 checks its sum only on reaching the end
        return data


def starts_as_xrit(head: bytes) -> bool:
    """Return whether a file's first bytes can be xRIT's. Pixels without a header may begin 00 00 10 too."""
    if not head.startswith(PRIMARY_RECORD):
        return False
    if len(head) < _START_BYTES:
        return True
    header_bytes, data_bits, _, second_bytes = struct.unpack_from(">IQBH", head, 4)
    fits = 3 <= second_bytes <= header_bytes - _PRIMARY_BYTES
    return bool(fits and header_bytes <= limits.XRIT_SEGMENT_BYTES and data_bits < _MAX_DATA_BITS)


def may_be_xrit(path: Path) -> bool:
    """Return whether a path is a visible file that starts as xRIT or as bzip2 does."""
    if path.name.startswith(".") or path.suffix.lower() == ".hgt" or not path.is_file():
        return False
    head = first_bytes(path, _START_BYTES)
    return head.startswith(BZIP2) or starts_as_xrit(head)


def is_image_segment(path: Path) -> bool:
    """Return whether a path is a visible xRIT file of an image, looking inside bzip2."""
    try:
        if not may_be_xrit(path):
            return False
        with _open(path) as file:
            head = file.read(_START_BYTES)
    except (OSError, EOFError, BadInputError):
        return False
    return len(head) == _START_BYTES and starts_as_xrit(head) and head[3] == FileType.IMAGE


def read_header(path: Path) -> XritFile | None:
    """Return a file with its header records, or None if it is not xRIT."""
    with _open(path) as file:
        if _read(file, 3, path, exactly=False) != PRIMARY_RECORD:
            return None
        start = PRIMARY_RECORD + _read(file, _PRIMARY_BYTES - 3, path)
        header = start + _read(file, int.from_bytes(start[4:8]) - len(start), path)
    records: dict[int, bytes] = {}
    position = 0
    while position < len(header):
        kind, length = struct.unpack_from(">BH", header[position : position + 3].ljust(3, b"\0"))
        if length < 3 or position + length > len(header):
            raise BadInputError(f"{path}: the xRIT header is damaged: record {kind} has an impossible length")
        records.setdefault(kind, header[position + 3 : position + length])
        position += length
    return XritFile(path, header, records)
