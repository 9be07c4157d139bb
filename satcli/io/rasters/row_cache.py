"""Serve windows from a file that can only be read forwards cheaply, such as a deflated member of a zip."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from satcli.arrays import Pixels, Window
from satcli.errors import BadInputError
from satcli.io.rasters.raster import RasterInfo
from satcli.runtime import settings

_MIN_STRIP_ROWS = 64
_MAX_BYTES = 2_000_000_000
# Threads work on neighbouring windows, which start at different rows where the map is turned.
_WINDOWS_KEPT = 1.2
# Unpacking cannot be shared among threads, so this much of the next windows is unpacked while they work.
_WINDOWS_AHEAD = 0.4


@cache
def _unpacker(_process: int) -> ThreadPoolExecutor:
    """One thread serves every file, since each further one keeps freed memory of its own. A fork needs a new one."""
    return ThreadPoolExecutor(1)


class RowCache:
    """Reads whole rows, and keeps about as many as the tallest window needs, so that each is unpacked once."""

    def __init__(self, read: Callable[[Window], Pixels], info: RasterInfo, block_rows: int) -> None:
        self._read, self._info = read, info
        self._strip_rows = -(-_MIN_STRIP_ROWS // block_rows) * block_rows
        self._max_strips = _MAX_BYTES // (self._strip_rows * info.cols * len(info.bands) * info.dtype.itemsize)
        self._capacity = 2
        self._strips: dict[Window, Pixels] = {}
        self._reading = threading.Lock()
        self._next_row = 0
        self._failure: BadInputError | None = None

    def _strip_at(self, row: int) -> Window:
        return Window(0, row, self._info.cols, self._strip_rows).overlap(self._info.window)

    def _strip(self, strip: Window) -> Pixels:
        if (pixels := self._strips.get(strip)) is not None:
            return pixels
        with self._reading:
            if strip not in self._strips:
                if len(self._strips) >= self._capacity:
                    del self._strips[max(self._strips, key=lambda kept: abs(kept.row - strip.row))]
                try:
                    self._strips[strip] = self._read(strip)
                except BadInputError as error:  # GDAL may tell of damage only once, and to the unpacker
                    self._failure = error
            if self._failure:
                raise self._failure
            return self._strips[strip]

    def clear(self) -> bool:
        """Forget the rows that are kept, and tell whether there were any."""
        if not self._strips:
            return False
        with self._reading:
            self._strips = {}
        return True

    def read(self, window: Window, band: int | None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        info, height = self._info, self._strip_rows
        rows = range(window.row // height * height, window.row + window.height, height)
        self._capacity = max(self._capacity, min(round((_WINDOWS_KEPT + _WINDOWS_AHEAD) * len(rows)), self._max_strips))
        bands = slice(None) if band is None else slice(band, band + 1)
        result = np.empty((len(info.bands[bands]), window.height, window.width), info.dtype)
        for row in rows:
            strip = self._strip_at(row)
            shared = strip.overlap(window)
            result[:, *shared.within(window)] = self._strip(strip)[bands, *shared.within(strip)]
        if settings.threads > 1 and self._capacity < self._max_strips:
            first = rows[-1] + height
            last = min(first + round(_WINDOWS_AHEAD * len(rows)) * height, info.rows)
            for row in range(max(first, self._next_row), last, height):
                _unpacker(os.getpid()).submit(self._strip, self._strip_at(row))
            self._next_row = max(self._next_row, last)
        return result
