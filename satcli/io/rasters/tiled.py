"""A raster that is computed tile by tile when it is read, so that jobs compose without files."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Pixels, Window
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.runtime import ordered_map

_CACHE_BYTES = 128_000_000


class TiledRaster(Raster):
    """``compute`` gives one of ``tiles`` as (bands, rows, cols), or None if it is all no data.

    It may be called from any thread, and more than once for a tile, so a job that counts keeps a count for each tile.
    ``source`` lends its path to messages, and ``label`` names the progress bar.
    """

    def __init__(
        self,
        source: Raster,
        info: RasterInfo,
        tiles: Sequence[Window],
        compute: Callable[[Window], Pixels | None],
        label: str,
        keeps_compression: bool = True,
    ) -> None:
        super().__init__(source.path, info)
        self.files = source.files
        self._is_uncompressed = keeps_compression and source.is_uncompressed
        self._tiles, self._compute, self._label = tiles, compute, label
        self._edges = np.array([(t.col, t.row, t.col + t.width, t.row + t.height) for t in tiles]).T
        self._computed: set[Window] = set()
        self._cache: OrderedDict[Window, Pixels | None] = OrderedDict()
        self._tile_locks = {tile: threading.Lock() for tile in tiles}
        self._cache_lock = threading.Lock()
        # A reader of whole rows needs two rows of tiles at once.
        tile_bytes = max(tile.area for tile in tiles) * len(info.bands) * info.dtype.itemsize
        self._capacity = max(_CACHE_BYTES // tile_bytes, 2 * sum(tile.row == 0 for tile in tiles))

    @property
    def is_uncompressed(self) -> bool:
        return self._is_uncompressed

    def _fresh(self, tile: Window) -> Pixels | None:
        pixels = self._compute(tile)
        self._computed.add(tile)
        return pixels

    def _cached(self, tile: Window) -> Pixels | None:
        with self._tile_locks[tile]:
            with self._cache_lock:
                if tile in self._cache:
                    self._cache.move_to_end(tile)
                    return self._cache[tile]
            pixels = self._fresh(tile)
            with self._cache_lock:
                self._cache[tile] = pixels
                if len(self._cache) > self._capacity:
                    self._cache.popitem(last=False)
            return pixels

    def read(self, window: Window, band: int | None = None) -> Pixels:
        bands = slice(None) if band is None else slice(band, band + 1)
        shape = len(self.info.bands[bands]), window.height, window.width
        result = np.full(shape, self.info.nodata or 0, self.info.dtype)
        left, top, right, bottom = self._edges
        across = (left < window.col + window.width) & (right > window.col)
        for index in np.flatnonzero(across & (top < window.row + window.height) & (bottom > window.row)):
            tile = self._tiles[int(index)]
            if (pixels := self._cached(tile)) is not None:
                shared = tile.overlap(window)
                result[:, *shared.within(window)] = pixels[bands, *shared.within(tile)]
        return result

    def blocks(self) -> Iterator[tuple[Window, Pixels]]:
        computed = ordered_map(lambda tile: (tile, self._fresh(tile)), self._tiles, self._label)
        return ((tile, pixels) for tile, pixels in computed if pixels is not None)

    def complete(self) -> None:
        """Compute every tile that nobody has read yet, so that the job's counts cover the whole raster."""
        for _ in ordered_map(self._fresh, [tile for tile in self._tiles if tile not in self._computed], self._label):
            pass


class ComputedBand(Raster):
    """One float32 band of (cols, rows), each window of which is computed when it is read. NaN is no data."""

    def __init__(self, size: tuple[int, int], compute: Callable[[Window], Floats]) -> None:
        super().__init__(Path("computed"), RasterInfo(*size, np.dtype("f4")))
        self._compute = compute

    def read(self, window: Window, band: int | None = None) -> Pixels:
        return np.array(self._compute(window), np.float32).reshape(1, window.height, window.width)


class LastRead(Raster):
    """A raster's first band as floats, for one thread. What lies within the window last read is not read again."""

    def __init__(self, source: Raster) -> None:
        super().__init__(source.path, source.info)
        self._source, self._place, self._values = source, Window(0, 0, 0, 0), np.zeros((0, 0), np.float32)

    def read(self, window: Window, band: int | None = None) -> Pixels:
        return self._source.read(window, band)

    def read_floats(self, window: Window, band: int = 0) -> Floats:
        if self._place.overlap(window) != window:
            self._place, self._values = window, self._source.read_floats(window)
        return self._values[window.within(self._place)]
