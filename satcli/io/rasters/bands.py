"""Some of a raster's bands, and the bands of several rasters as one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from satcli.arrays import Mask, Pixels, Window
from satcli.errors import BadInputError
from satcli.io.rasters.masks import folded
from satcli.io.rasters.raster import BAND_MASKS, Band, Raster, RasterInfo

PICKED_NAME = "input band"

Layer = tuple[Raster, int]
"""A raster, and one of its bands counted from 0."""


def picture_bands(info: RasterInfo) -> list[int]:
    """Return the indices of the bands that are not alpha."""
    return [index for index, band in enumerate(info.bands) if band.colour != "alpha" or not index]


def layers_of(rasters: Sequence[Raster]) -> list[Layer]:
    """Return every band of these rasters but their alpha, in order."""
    return [(raster, index) for raster in rasters for index in picture_bands(raster.info)]


def joined_info(layers: Sequence[Layer]) -> RasterInfo:
    """Describe these bands as one raster of the first's size. A file that holds one band lends that its name."""
    rasters = list({id(raster): raster for raster, _ in layers}.values())
    first = rasters[0].info
    dtype = np.result_type(*(raster.info.dtype for raster in rasters))

    def band(raster: Raster, index: int) -> Band:
        own = raster.info.bands[index]
        if len(rasters) > 1 and len(raster.info.bands) == 1:
            return replace(own, name=own.name or raster.path.stem, colour=own.colour.replace("gray", "undefined"))
        return replace(own, colour="undefined") if own.colour == "alpha" else own

    # What one file says of itself, such as its table of kelvin, need not hold for the others.
    tags = {key: text for key, text in first.tags.items() if all(r.info.tags.get(key) == text for r in rasters)}
    nodata = next((raster.info.nodata for raster in rasters if raster.info.nodata is not None), None)
    return replace(
        first,
        dtype=dtype,
        bands=tuple(band(*layer) for layer in layers),
        nodata=nodata,
        tags=tags,
        palette=first.palette if len(layers) == 1 and not layers[0][1] else {},
        stored_by_rows=any(raster.info.stored_by_rows for raster in rasters),
    )


class BandStack(Raster):
    """Bands of one size from one or more rasters."""

    def __init__(self, layers: Sequence[Layer], path: Path | None = None) -> None:
        first = layers[0][0]
        for raster, _ in layers:
            if raster.info.size != first.info.size:
                raise BadInputError(
                    f"{raster.path}: has {raster.info.cols} × {raster.info.rows} pixels, but {first.path.name} has "
                    f"{first.info.cols} × {first.info.rows}; bring the bands together with satcli align-bands"
                )
        super().__init__(path or first.path, joined_info(layers), first.dataset)
        self._layers = list(layers)
        self.files = tuple(dict.fromkeys([*self.files, *(file for raster, _ in layers for file in raster.files)]))
        is_one = all(raster is first for raster, _ in layers)
        self.kelvin = first.kelvin if is_one else None
        self.masked_by = first.masked_by if is_one else BAND_MASKS
        self.nodata_stands_in = any(raster.nodata_stands_in for raster, _ in layers)

    @property
    def is_uncompressed(self) -> bool:
        return all(raster.is_uncompressed for raster, _ in self._layers)

    def release(self) -> None:
        for raster, _ in self._layers:
            raster.release()

    def read_exact(self, window: Window, band: int | None = None) -> tuple[Pixels, Mask | None]:
        parts: list[tuple[Pixels, Mask | None]] = []
        for raster, group in groupby(self._layers if band is None else [self._layers[band]], lambda layer: layer[0]):
            indices = [index for _, index in group]
            if indices == list(range(len(raster.info.bands))):
                parts.append(raster.read_exact(window))
            else:
                parts += [raster.read_exact(window, index) for index in indices]
        pixels = np.concatenate([values for values, _ in parts], dtype=self.info.dtype)
        if all(valid is None for _, valid in parts):
            return pixels, None
        return pixels, np.concatenate([np.ones(v.shape, bool) if valid is None else valid for v, valid in parts])

    def read(self, window: Window, band: int | None = None) -> Pixels:
        pixels, valid = self.read_exact(window, band)
        return pixels if valid is None or self.info.nodata is None else folded(self.info, pixels, valid)


def picked_bands(raster: Raster, indices: Sequence[int]) -> Raster:
    """Return the bands that a user chose. One that has no name is named after its old place, which would be lost."""
    if (picked := with_bands(raster, indices)) is not raster:
        bands = zip(picked.info.bands, indices, strict=True)
        named = tuple(replace(band, name=band.name or f"{PICKED_NAME} {index + 1}") for band, index in bands)
        picked.info = replace(picked.info, bands=named)
    return picked


def with_bands(raster: Raster, indices: Sequence[int]) -> Raster:
    """Return a raster that has only these bands, counted from 0, in this order."""
    if list(indices) == list(range(len(raster.info.bands))):
        return raster
    return BandStack([(raster, index) for index in indices])
