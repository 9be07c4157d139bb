"""SRTM tiles as they are downloaded: one .hgt file in a gzip or a zip. The name gives the place."""

import gzip
import re
import threading
import zipfile
import zlib
from pathlib import Path

import numpy as np

from satcli.arrays import Pixels, Window
from satcli.errors import BadInputError
from satcli.io.rasters.raster import Band, Raster, RasterInfo
from satcli.io.rasters.readers import RasterReader
from satcli.io.stamps import require_unchanged, stamp_of

_CORNER = re.compile(r"([ns])(\d\d)([ew])(\d\d\d)", re.IGNORECASE)
_SIZES = {2 * cols * rows: (cols, rows) for cols, rows in ((1201, 1201), (1801, 3601), (3601, 3601), (7201, 7201))}
_VOID = -32768
# An encrypted member raises RuntimeError.
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError, ValueError)


def is_packed_tile(path: Path) -> bool:
    """Tell by its name whether a file is such as N44E005.hgt.gz, N44E005.SRTMGL1.hgt.zip or NASADEM_HGT_n44e005.zip."""
    return bool(re.search(r"\.hgt\.(gz|zip)$|(^|hgt_)[ns]\d\d[ew]\d\d\d\.zip$", path.name, re.IGNORECASE))


class PackedHgt(Raster):
    """A degree of big-endian heights, which is unpacked in memory when it is first read."""

    def __init__(self, path: Path) -> None:
        self._file, self._stamp = path.absolute(), stamp_of(path)
        self._member: str | None = None
        try:
            size = self._unpacked_size(path)
        except _DAMAGE as error:
            raise BadInputError(f"{path}: is damaged or truncated ({error})") from None
        if size not in _SIZES:
            raise BadInputError(f"{path}: is truncated, or does not hold an SRTM tile of 1201² or 3601² heights")
        corner = _CORNER.search(Path(self._member or "").name) or _CORNER.search(path.name)
        if not corner:
            raise BadInputError(f"{path}: an SRTM tile is placed by its name; restore one such as N44E005.hgt.gz")
        south = int(corner[2]) * (1 if corner[1] in "Nn" else -1)
        west = int(corner[4]) * (1 if corner[3] in "Ee" else -1)
        cols, rows = _SIZES[size]
        dx, dy = 1 / (cols - 1), 1 / (rows - 1)
        geotransform = (west - dx / 2, dx, 0.0, south + 1 + dy / 2, 0.0, -dy)
        info = RasterInfo(cols, rows, np.dtype("int16"), (Band(unit="m"),), _VOID, "SRTMHGT", "EPSG:4326", geotransform)
        super().__init__(path, info)
        self._heights: Pixels | None = None
        self._lock = threading.Lock()

    def _unpacked_size(self, path: Path) -> int:
        if path.suffix.lower() == ".gz":
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 4, 0))
                return int.from_bytes(file.read(4), "little")
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if re.search(r"(^|/)[^./][^/]*\.hgt$", m.filename.lower())]
        if len(members) != 1:
            raise BadInputError(f"{path}: holds {len(members)} .hgt files rather than one; unpack it")
        self._member = members[0].filename
        return members[0].file_size

    def _unpack(self) -> Pixels:
        require_unchanged(self._file, self._stamp)
        size = 2 * self.info.window.area
        try:
            # Asking for a byte more reaches the checksum, and nothing past that is ever unpacked.
            if self._member:
                with zipfile.ZipFile(self._file) as archive, archive.open(self._member) as member:
                    data = member.read(size + 1)
            else:
                with gzip.open(self._file) as stream:
                    data = stream.read(size + 1)
            return np.frombuffer(data, ">i2").reshape(1, self.info.rows, self.info.cols)
        except _DAMAGE as error:
            raise BadInputError(f"{self.path}: is damaged or truncated ({error})") from None

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (1, rows, cols)."""
        with self._lock:
            if self._heights is None:
                self._heights = self._unpack()
        return self._heights[:, *window.slices].astype(np.int16)


READER = RasterReader(
    name="packed SRTM",
    recognises=lambda file: file.path.is_file() and is_packed_tile(file.path),
    open=lambda file, _dataset: PackedHgt(file.path),
    priority=10,
)
