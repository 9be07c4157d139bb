"""HRIT and LRIT image segments (CGMS 03): MTSAT, Meteosat, Himawari, COMS and GK-2A."""

import bz2
import re
import struct
import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO

import numpy as np

from satcli import limits
from satcli.arrays import Floats, Pixels, Window
from satcli.errors import BadInputError
from satcli.io.rasters.raster import Band, Raster, RasterInfo, choose_dataset
from satcli.io.rasters.readers import RasterReader
from satcli.io.registry import FALLBACK, Candidate
from satcli.io.text import first_bytes
from satcli.notices import warn
from satcli.sensors.geostationary import CGMS_EARTH, Geostationary

_PRIMARY_RECORD = b"\x00\x00\x10"
_BZIP2 = b"BZh"
# Unpacked segments are kept up to this size, but always enough of them for a window that straddles two joins.
_CACHE_BYTES = 64_000_000
_MIN_CACHED_SEGMENTS = 3


@dataclass(frozen=True)
class _Segment:
    path: Path
    image: str
    """The name that the segments of one channel and time share."""
    number: int
    header_bytes: int
    bits: int
    cols: int
    rows: int
    sub_lon_deg: float
    col_step_rad: float
    row_step_rad: float
    centre_col: float
    centre_row: float
    """The sub-satellite point, from this segment's first pixel."""
    calibration: str


def _is_xrit(head: bytes) -> bool:
    return head.startswith((_PRIMARY_RECORD, _BZIP2))


def _open(path: Path) -> IO[bytes]:
    return bz2.open(path) if first_bytes(path, 3) == _BZIP2 else path.open("rb")


def _read_exactly(file: IO[bytes], count: int, path: Path) -> bytes:
    try:
        data = file.read(count) if 0 <= count <= limits.XRIT_SEGMENT_BYTES else b""
    except (OSError, EOFError):
        data = b""
    if len(data) != count:
        raise BadInputError(f"{path}: the xRIT segment is truncated or damaged; get it again or remove it")
    return data


def _records(path: Path) -> tuple[dict[int, bytes], int] | None:
    """The header records of an image segment by type, and their length; None for any other file."""
    with _open(path) as file:
        start = _read_exactly(file, 8, path)
        if not start.startswith(_PRIMARY_RECORD) or start[3] != 0:
            return None
        header = start + _read_exactly(file, int.from_bytes(start[4:]) - 8, path)
    records = {}
    position = 0
    while position < len(header):
        kind, length = struct.unpack_from(">BH", header, position)
        if length < 3 or position + length > len(header):
            raise ValueError(f"record {kind} has an impossible length")
        records[kind] = header[position + 3 : position + length]
        position += length
    return records, len(header)


def _parse(path: Path, records: dict[int, bytes], header_bytes: int) -> _Segment:
    bits, cols, rows, compression = struct.unpack(">BHHB", records[1])
    if compression:
        raise BadInputError(f"{path}: its pixels are wavelet- or JPEG-compressed; run xRITDecompress on it first")
    if any(records.get(7, b"")):
        raise BadInputError(f"{path}: its pixels are encrypted; decrypt it with your station's key first")
    if not (1 <= bits <= 16 and cols and rows) or bits * cols * rows > int.from_bytes(records[0][5:]):
        raise ValueError("the image's size does not fit its data")
    name, cfac, lfac, coff, loff = struct.unpack(">32s4i", records[2])
    longitude = re.match(rb"\s*GEOS\(\s*([-+]?[\d.]+)\s*\)", name, re.IGNORECASE)
    if not longitude or not cfac or not lfac:
        raise ValueError("its navigation is not a GEOS projection")
    image = records.get(4, b"").decode("latin-1").strip("\0 ")
    identification = records.get(128, b"")
    number = 1
    first_line = 1
    if len(identification) == 10:  # EUMETSAT: LOFF counts from this segment's first line
        number = int.from_bytes(identification[3:5])
        image = re.sub(r"-\d{6}___-", "-", image)
    elif len(identification) == 4:
        number, _, first_line = struct.unpack(">BBH", identification)
        image = re.sub(r"_\d{2,3}(\.\w+)?$", "", image)
    finer = records.get(130, b"").decode("latin-1")
    coff, loff = (
        np.mean([float(value) for value in re.findall(rf"{key}:=\s*([-\d.]+)", finer)] or [whole])
        for key, whole in (("COFF", coff), ("LOFF", loff))
    )
    origin = 1
    if cfac > 0 > lfac:  # Korean files are north-up despite the sign, and count from 0
        lfac = -lfac
        origin = 0
    return _Segment(
        path, image, number, header_bytes, bits, cols, rows, float(longitude[1]),
        float(np.radians(65536 / cfac)), float(np.radians(65536 / lfac)),
        float(coff - origin), float(loff - origin - (first_line - 1)), records.get(3, b"").decode("latin-1"),
    )  # fmt: skip


def _segment(path: Path) -> _Segment | None:
    try:
        found = _records(path)
        return _parse(path, *found) if found else None
    except (KeyError, ValueError, struct.error) as error:
        cause = f"record {error} is missing" if isinstance(error, KeyError) else error
        raise BadInputError(f"{path}: the xRIT header is damaged: {cause}") from None


def _unpack(segment: _Segment) -> Pixels:
    count = segment.cols * segment.rows
    bits = segment.bits
    with _open(segment.path) as file:
        _read_exactly(file, segment.header_bytes, segment.path)
        data = np.frombuffer(_read_exactly(file, -(-count * bits // 8), segment.path), np.uint8)
        try:
            file.read(1)  # bzip2 checks its sum only on reaching the end
        except (OSError, EOFError):
            raise BadInputError(f"{segment.path}: the bzip2 stream is truncated or damaged; get it again") from None
    if bits in (8, 16):
        return data.view(f">u{bits // 8}").astype(f"u{bits // 8}").reshape(segment.rows, segment.cols)
    # Eight pixels fill a whole number of bytes, and each spans three bytes at most.
    groups = np.pad(np.pad(data, (0, -data.size % bits)).reshape(-1, bits), ((0, 0), (0, 2)))
    pixels = np.empty((len(groups), 8), np.uint8 if bits < 8 else np.uint16)
    for index in range(8):
        byte, skip = divmod(index * bits, 8)
        high, middle, low = (groups[:, byte + k].astype(np.uint32) for k in range(3))
        pixels[:, index] = (high << 16 | middle << 8 | low) >> (24 - skip - bits) & (1 << bits) - 1
    return pixels.ravel()[:count].reshape(segment.rows, segment.cols)


def _kelvin(segment: _Segment) -> Floats | None:
    table = np.array(re.findall(r"(?<![\w$])(\d{1,5}):=\s*(\d+(?:\.\d*)?)", segment.calibration), float)
    if len(table) < 2 or "kelvin" not in segment.calibration.lower():
        return None
    return np.asarray(np.interp(np.arange(2**segment.bits), *table[table[:, 0].argsort()].T))


class XritRaster(Raster):
    """The pixels and navigation of one segment, or of a folder's, stacked from the first present to the last."""

    def __init__(self, path: Path, dataset: str | None) -> None:
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        files = [file for file in files if file.is_file() and not file.name.startswith(".")]
        found = [segment for file in files if _is_xrit(first_bytes(file, 3)) and (segment := _segment(file))]
        if not found:
            raise BadInputError(f"{path}: holds no xRIT image segment; name a raster, header or sidecar instead")
        images = sorted({segment.image for segment in found})
        matching = [image for image in images if dataset and dataset in image]
        image = choose_dataset(path, matching or images, dataset if dataset in images or not matching else None)
        segments = sorted({s.number: s for s in found if s.image == image}.values(), key=lambda s: s.number)

        first = segments[0]
        centre_col = max(segment.centre_col for segment in segments)
        self._places = {
            s: Window(round(centre_col - s.centre_col), (s.number - first.number) * first.rows, s.cols, s.rows)
            for s in segments
        }
        for s, place in self._places.items():
            alike = (s.bits, s.sub_lon_deg, s.col_step_rad) == (
                first.bits,
                first.sub_lon_deg,
                first.col_step_rad,
            )
            if not alike or abs(place.row + s.centre_row - first.centre_row) > first.rows / 4:
                raise BadInputError(f"{s.path}: its navigation does not continue that of {first.path.name}")
        cols = max(place.col + place.width for place in self._places.values())
        rows = max(place.row + place.height for place in self._places.values())
        if missing := sorted(set(range(first.number, segments[-1].number)) - {s.number for s in segments}):
            warn(f"{path}: segments {', '.join(map(str, missing[:20]))} are missing, and read as no data")
        has_gaps = sum(place.area for place in self._places.values()) < cols * rows
        dtype = np.dtype(f"u{-(-first.bits // 8)}")
        nodata = (0 if first.bits == 8 else np.iinfo(dtype).max) if has_gaps else None
        info = RasterInfo(cols, rows, dtype, (Band(name=image),), nodata, "xRIT", stored_by_rows=True)
        super().__init__(path, info, image if len(images) > 1 else None)

        self.files = tuple(segment.path for segment in segments)
        self.kelvin = _kelvin(first)
        try:
            self.model = Geostationary(
                sub_lon_deg=first.sub_lon_deg,
                sweep="y",
                step_rad=first.col_step_rad,
                row_step_rad=None if first.row_step_rad == first.col_step_rad else first.row_step_rad,
                centre_col=centre_col,
                centre_row=first.centre_row,
                **CGMS_EARTH,
            )
        except ValueError as error:
            raise BadInputError(f"{first.path}: the xRIT navigation is damaged: {error}") from None
        segment_bytes = first.cols * first.rows * dtype.itemsize
        self._unpack = lru_cache(maxsize=max(_MIN_CACHED_SEGMENTS, _CACHE_BYTES // segment_bytes))(_unpack)
        self._lock = threading.Lock()

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (1, rows, cols), with no data where a segment is missing."""
        pixels = np.full((window.height, window.width), self.info.nodata or 0, self.info.dtype)
        for segment, place in self._places.items():
            if (shared := place.overlap(window)).area:
                with self._lock:
                    pixels[shared.within(window)] = self._unpack(segment)[shared.within(place)]
        return pixels[None]


def _recognises(file: Candidate) -> bool:
    # An SRTM tile has no header, so its first heights may look like one.
    return file.path.is_dir() or (_is_xrit(file.head) and file.suffix != ".hgt")


# This claims every folder and every bzip2 file, so only GDAL is asked later.
READER = RasterReader(
    name="xRIT",
    recognises=_recognises,
    open=lambda file, dataset: XritRaster(file.path, dataset),
    priority=FALLBACK + 1,
)
