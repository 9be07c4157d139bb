"""The pixels of SPOT 1 to 4 in CNES's CEOS format, IMAG_nn.DAT. Never tried on a real file."""

from pathlib import Path

import numpy as np

from satcli.arrays import Pixels, Window
from satcli.errors import BadInputError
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
        self.files = (path, leader)
        self._start = int.from_bytes(first_bytes(path, 12)[8:])
        with path.open("rb") as file:
            file.seek(self._start + 8)
            self._record = int.from_bytes(file.read(4))
        if self._record < _LINE_PREFIX_BYTES + cols or path.stat().st_size < self._start + rows * bands * self._record:
            raise BadInputError(
                f"{path}: is truncated, or does not hold the {cols} × {rows} pixels that its leader states"
            )

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        line_bytes = len(self.info.bands) * self._record
        lines = np.fromfile(self.path, "u1", window.height * line_bytes, offset=self._start + window.row * line_bytes)
        pixels = lines.reshape(window.height, -1, self._record).transpose(1, 0, 2)[:, :, _LINE_PREFIX_BYTES:]
        return np.ascontiguousarray(pixels[slice(None) if band is None else slice(band, band + 1), :, window.slices[1]])


# This goes by the file's name, so formats that have a signature come first.
READER = RasterReader(
    name="SPOT CEOS imagery",
    recognises=lambda file: not file.path.is_dir() and leader_of(file.path) is not None,
    open=lambda file, _dataset: CeosRaster(file.path),
    priority=-10,
)
