"""The pixels of SPOT 1 to 4 in CNES's CEOS format, IMAG_nn.DAT. Never tried on a real file."""

from functools import cached_property
from pathlib import Path

import numpy as np

from satcli import limits
from satcli.arrays import Pixels, Window
from satcli.errors import BadInputError
from satcli.io import archive
from satcli.io.rasters.raster import Band, Raster, RasterInfo
from satcli.io.rasters.readers import RasterReader
from satcli.io.text import first_bytes
from satcli.io.vendors.ceos import RECORD_BYTES, Record, dimensions, leader_of

_LINE_PREFIX_BYTES = 32


class CeosRaster(Raster):
    """The 8-bit pixels of an IMAG_nn.DAT: a descriptor record, then one record for each band of each line."""

    def __init__(self, path: Path) -> None:
        leader = leader_of(path)
        if leader is None:
            raise BadInputError(f"{path}: its leader, LEAD{path.name[4:]}, must lie beside it")
        try:
            cols, rows, bands = dimensions(Record(first_bytes(leader, 3 * RECORD_BYTES), 2))
        except ValueError as error:
            raise BadInputError(f"{leader}: {error}") from None
        super().__init__(path, RasterInfo(cols, rows, np.dtype("u1"), (Band(),) * min(bands, 9999), None, "CEOS"))
        self.files = (archive.on_disk(path), archive.on_disk(leader))
        self._start = int.from_bytes(first_bytes(path, 12)[8:])
        self._record = int.from_bytes(first_bytes(path, min(self._start, limits.LINE_BYTES) + 12)[self._start + 8 :])
        if (
            self._record < _LINE_PREFIX_BYTES + cols
            or archive.size_bytes(path) < self._start + rows * bands * self._record
        ):
            raise BadInputError(
                f"{path}: is truncated, or does not hold the {cols} × {rows} pixels that its leader states"
            )

    @cached_property
    def _bytes(self) -> Pixels:
        if archive.zip_of(self.path):  # a scene is at most some 50 MB
            return np.frombuffer(first_bytes(self.path, limits.DOCUMENT_BYTES), "u1")
        return np.memmap(self.path, "u1", mode="r")

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        line_bytes = len(self.info.bands) * self._record
        lines = self._bytes[self._start + window.row * line_bytes :][: window.height * line_bytes]
        pixels = lines.reshape(window.height, -1, self._record).transpose(1, 0, 2)[:, :, _LINE_PREFIX_BYTES:]
        return np.array(pixels[slice(None) if band is None else slice(band, band + 1), :, window.slices[1]])


# This goes by the file's name, so formats that have a signature come first.
READER = RasterReader(
    name="SPOT CEOS imagery",
    recognises=lambda file: not file.path.is_dir() and leader_of(file.path) is not None,
    open=lambda file, _dataset: CeosRaster(file.path),
    priority=-10,
    reads_zips=True,
)
