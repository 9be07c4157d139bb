"""What the header of one image file says, in each agency's dialect."""

import re
import struct
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from satcli.errors import BadInputError
from satcli.io.rasters.xrit.files import Record, XritFile


class Dialect(Enum):
    """Whose segment record a file has. The value is the length of its contents."""

    UNSEGMENTED = 0
    ASIAN = 4
    EUMETSAT = 10
    NOAA = 14


class Navigation(NamedTuple):
    """The navigation record, as written."""

    projection: str
    cfac: int
    lfac: int
    coff: int
    loff: int


@dataclass(frozen=True, eq=False)
class Segment:
    """Some consecutive lines of an image, or all of them."""

    file: XritFile
    bits: int
    cols: int
    rows: int
    is_flagged_compressed: bool
    navigation: Navigation | None
    dialect: Dialect
    number: int = 1
    """As the agency counts: NOAA from 0, and the others from 1."""
    first_row: int | None = 0
    """In the whole image, from 0. EUMETSAT does not say."""
    first_col: int = 0
    image_size: tuple[int, int] | None = None
    """(cols, rows) of the whole image, which only NOAA gives."""
    source: tuple[int, ...] = ()
    """What the segments of one image share: EUMETSAT's satellite and channel."""

    @property
    def path(self) -> Path:
        """The segment's file."""
        return self.file.path

    @property
    def plain_bytes(self) -> int:
        """The length of the pixels when they are not compressed."""
        return -(-self.bits * self.cols * self.rows // 8)


def image_name(file: XritFile) -> str:
    """Return the name that the segments of one channel and time share."""
    name = file.text(Record.ANNOTATION)
    if Record.SEGMENT not in file.records:
        return name
    if len(file.records[Record.SEGMENT]) == Dialect.EUMETSAT.value:
        # The last field says whether the file is compressed or encrypted.
        return re.sub(r"-[C_][E_]$", "-__", re.sub(r"-\d{6}___-", "-", name))
    return re.sub(r"_\d{2,3}(\.\w+)?$", "", name)


def _parse(file: XritFile) -> Segment:
    bits, cols, rows, compression = struct.unpack(">BHHB", file.records[Record.STRUCTURE])
    if not (1 <= bits <= 16 and cols and rows):
        raise ValueError(f"{cols} × {rows} pixels of {bits} bits are impossible")
    navigation = None
    if Record.NAVIGATION in file.records:
        name, *numbers = struct.unpack(">32s4i", file.records[Record.NAVIGATION])
        navigation = Navigation(name.split(b"\0")[0].decode("latin-1").strip(), *numbers)
    common = (file, bits, cols, rows, bool(compression), navigation)
    if Record.SEGMENT not in file.records:
        return Segment(*common, Dialect.UNSEGMENTED)
    record = file.records[Record.SEGMENT]
    if len(record) == Dialect.ASIAN.value:
        number, _, first_line = struct.unpack(">BBH", record)
        return Segment(*common, Dialect.ASIAN, number, first_line - 1)
    if len(record) == Dialect.EUMETSAT.value:
        satellite, channel, number = struct.unpack_from(">HBH", record)
        return Segment(*common, Dialect.EUMETSAT, number, None, source=(satellite, channel))
    if len(record) == Dialect.NOAA.value:
        _, number, first_col, first_row, _, all_cols, all_rows = struct.unpack(">7H", record)
        return Segment(*common, Dialect.NOAA, number, first_row, first_col, (all_cols, all_rows))
    raise BadInputError(
        f"{file.path}: its segment record (128) has an unknown layout of {len(record) + 3} bytes, so its place in "
        "the image is unknown; convert it with its agency's software or with satpy"
    )


def read_segment(file: XritFile) -> Segment:
    """Return what an image file's header says, or refuse one that is damaged or in an unknown dialect."""
    try:
        return _parse(file)
    except (KeyError, ValueError, struct.error) as error:
        cause = f"record {int(error.args[0])} is missing" if isinstance(error, KeyError) else error
        raise BadInputError(f"{file.path}: the xRIT header is damaged: {cause}") from None
