"""A vendor's product in several files, read as one image through the header that lists them."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from satcli.arrays import Mask, Pixels, Window
from satcli.errors import BadInputError
from satcli.io import archive
from satcli.io.rasters.masks import folded
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.io.rasters.readers import RasterReader
from satcli.io.rasters.readers.gdal import open_with_gdal
from satcli.io.registry import Candidate
from satcli.io.vendors.headers import read_product
from satcli.io.vendors.product import Product
from satcli.sensors.crop import Crop

_Layer = list[tuple[Window, Raster]]
"""The tiles that hold the same bands, each with its place."""


def _covers(windows: list[Window], whole: Window) -> bool:
    cols = sorted({0, *(window.col for window in windows), *(window.col + window.width for window in windows)})
    rows = sorted({0, *(window.row for window in windows), *(window.row + window.height for window in windows)})
    filled = np.zeros((len(rows) - 1, len(cols) - 1), bool)
    for col, row, width, height in windows:
        filled[rows.index(row) : rows.index(row + height), cols.index(col) : cols.index(col + width)] = True
    return bool(filled.all()) and (cols[0], rows[0], cols[-1], rows[-1]) == whole


def _joined(product: Product, layers: list[_Layer]) -> RasterInfo:
    windows = [window for window, _ in layers[0]]
    cols, rows = product.size or (max(w.col + w.width for w in windows), max(w.row + w.height for w in windows))
    window, first = layers[0][0]
    for layer in layers:
        if not _covers([window for window, _ in layer], Window(0, 0, cols, rows)):
            raise BadInputError(
                f"{product.path}: its tiles do not make up the {cols} × {rows} pixels that it states; "
                "one may have been cropped or reduced"
            )
        for _, tile in layer:
            if (tile.info.dtype, len(tile.info.bands)) != (first.info.dtype, len(layer[0][1].info.bands)):
                raise BadInputError(f"{tile.path}: differs from {first.path.name} in its bands or data type")
    tiles = [tile for layer in layers for _, tile in layer]
    is_map = first.info.crs and first.info.geotransform
    return replace(
        first.info,
        cols=cols,
        rows=rows,
        bands=tuple(band for layer in layers for band in layer[0][1].info.bands),
        nodata=next((tile.info.nodata for tile in tiles if tile.info.nodata is not None), None),
        geotransform=Crop(-window.col, -window.row).geotransform(first.info.geotransform) if is_map else None,  # type: ignore[arg-type]
        rpc={},
        gcps=(),
        stored_by_rows=any(tile.info.stored_by_rows for tile in tiles),
    )


class TileSet(Raster):
    """Tiles side by side, and files of further bands on top of them."""

    def __init__(self, product: Product) -> None:
        product.require_tiles()
        self._layers: list[_Layer] = []
        for _, group in groupby(sorted(product.tiles, key=lambda tile: tile.layer), lambda tile: tile.layer):
            opened = [(tile, open_with_gdal(tile.path)) for tile in group]
            self._layers.append([(Window(tile.col, tile.row, *raster.info.size), raster) for tile, raster in opened])
        super().__init__(product.path, _joined(product, self._layers))
        self._tiles = [tile for layer in self._layers for _, tile in layer]
        self.files = tuple(dict.fromkeys([archive.on_disk(self.path), *(f for t in self._tiles for f in t.files)]))
        self.masked_by = next((tile.masked_by for tile in self._tiles if tile.masked_by), None)
        self.nodata_stands_in = any(tile.nodata_stands_in for tile in self._tiles)
        self._shares_nodata = len({repr(tile.info.nodata) for tile in self._tiles}) == 1

    @property
    def is_uncompressed(self) -> bool:
        return all(tile.is_uncompressed for tile in self._tiles)

    def gdal_name(self, path: str) -> str | None:
        """Return the header's name, where GDAL has a driver that joins its tiles."""
        if self.path.suffix.lower() != ".til" and not self.path.name.startswith("DIM_"):
            return None
        return archive.gdal_path(self.path) if archive.zip_of(self.path) else path

    def read_exact(self, window: Window, band: int | None = None) -> tuple[Pixels, Mask | None]:
        pixels = np.empty((len(self.info.bands) if band is None else 1, window.height, window.width), self.info.dtype)
        valid: Mask | None = None
        last = 0
        for layer in self._layers:
            first, last = last, last + len(layer[0][1].info.bands)
            if band is not None and not first <= band < last:
                continue
            for place, tile in layer:
                if (
                    max(place.row - window.row - window.height, window.row - place.row - place.height)
                    > window.height // 4
                ):
                    tile.release()
                elif (part := place.overlap(window)).area:
                    local = Window(part.col - place.col, part.row - place.row, part.width, part.height)
                    values, known = tile.read_exact(local, None if band is None else band - first)
                    if values.shape == pixels.shape:
                        return values, known
                    target = (slice(first, last) if band is None else slice(None), *part.within(window))
                    pixels[target] = values
                    if known is not None:
                        valid = np.ones(pixels.shape, bool) if valid is None else valid
                        valid[target] = known
        return pixels, valid

    def read(self, window: Window, band: int | None = None) -> Pixels:
        pixels, valid = self.read_exact(window, band)
        if self._shares_nodata and not self.masked_by:
            return pixels
        return folded(self.info, pixels, np.ones(pixels.shape, bool) if valid is None else valid)


def _open(file: Candidate, _dataset: str | None) -> Raster:
    product = read_product(file.path)
    if product is None:
        raise BadInputError(f"{file.path}: is not a raster, vendor header or sidecar that satcli can read")
    return TileSet(product)


READER = RasterReader(
    name="tiled product",
    recognises=lambda file: file.suffix in (".til", ".imd", ".xml", ".dim"),
    open=_open,
    priority=-20,
    reads_zips=True,
)
