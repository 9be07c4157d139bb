"""Keep a job's arrays on disk until they are wanted, so that memory does not grow with the scene."""

import tempfile
import threading
import weakref
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Pixels, Window
from satcli.io.rasters.raster import Band, Raster, RasterInfo

_BYTES = np.dtype(np.float32).itemsize


class Spool:
    """Float32 tables by key, in a file that has no name and so is gone when the process ends, even by a kill."""

    def __init__(self, folder: Path | None = None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: dict[Hashable, tuple[int, int, int]] = {}
        self._lock = threading.Lock()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._places

    def put(self, key: Hashable, table: Floats) -> None:
        """Store a table of (rows, cols)."""
        with self._lock:
            self._places[key] = self._file.seek(0, 2), table.shape[0], table.shape[1]
            self._file.write(np.ascontiguousarray(table, np.float32).tobytes())

    def get(self, key: Hashable, rows: slice = slice(None)) -> Floats:
        """Return a table, or some of its rows."""
        start, count, cols = self._places[key]
        first, last, _ = rows.indices(count)
        with self._lock:
            self._file.seek(start + first * cols * _BYTES)
            data = self._file.read((last - first) * cols * _BYTES)
        return np.frombuffer(data, np.float32).reshape(last - first, cols)


class SpooledRaster(Raster):
    """Float32 bands that are stored tile by tile, in any order. Tiles that were never stored are NaN."""

    def __init__(self, spool: Spool, size: tuple[int, int], bands: int, tile_size: tuple[int, int]) -> None:
        super().__init__(Path("surface"), RasterInfo(*size, np.dtype(np.float32), (Band(),) * bands, np.nan))
        self._spool, self._tile_size = spool, tile_size

    def write(self, tile: Window, planes: list[Floats]) -> None:
        """Store one of the tiles into which the raster divides from its first pixel."""
        for band, plane in enumerate(planes):
            self._spool.put((tile, band), plane)

    def read(self, window: Window, band: int | None = None) -> Pixels:
        bands = range(len(self.info.bands)) if band is None else [band]
        planes = np.full((len(bands), window.height, window.width), np.nan, np.float32)
        width, height = self._tile_size
        for row in range(window.row // height * height, window.row + window.height, height):
            for col in range(window.col // width * width, window.col + window.width, width):
                tile = Window(col, row, width, height).overlap(self.info.window)
                shared = tile.overlap(window)
                rows, cols = shared.within(tile)
                for plane, index in zip(planes, bands, strict=True):
                    if (tile, index) in self._spool:
                        plane[shared.within(window)] = self._spool.get((tile, index), rows)[:, cols]
        return planes
