"""One validity mask, whatever its source. Jobs see it as the raster's no-data value."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from satcli.arrays import Mask, Pixels, Window
from satcli.errors import UsageError
from satcli.io.rasters.raster import ALPHA, BAND_MASKS, Raster, RasterInfo, fits
from satcli.notices import argument

ReadMask = Callable[[Window, int | None], Mask]
"""Tells which pixels of a window are data, for one band or all, in a shape that broadcasts to (bands, rows, cols)."""


def _alpha_bands(info: RasterInfo) -> list[int]:
    return [index for index, band in enumerate(info.bands) if band.colour == "alpha" and index]


class _View(Raster):
    """Another raster's file and navigation, with other values."""

    def __init__(self, source: Raster, info: RasterInfo) -> None:
        super().__init__(source.path, info, source.dataset)
        self._source = source
        self.files, self.model, self.kelvin = source.files, source.model, source.kelvin
        self.why_no_model, self.masked_by, self.swath = source.why_no_model, source.masked_by, source.swath

    @property
    def is_uncompressed(self) -> bool:
        return self._source.is_uncompressed

    def gdal_name(self, path: str) -> str | None:
        return self._source.gdal_name(path)

    def release(self) -> None:
        self._source.release()

    def embedded_rpc(self) -> dict[str, str]:
        return self._source.embedded_rpc()


class MaskedRaster(_View):
    """A raster that is also empty where ``read_mask`` says so, and where it holds ``nodata``."""

    def __init__(self, source: Raster, read_mask: ReadMask | None = None, nodata: float | None = None) -> None:
        own, dtype = source.stored_info.nodata, source.info.dtype
        stated = own if nodata is None else nodata
        spare = np.nan if dtype.kind == "f" else float(np.iinfo(dtype).min)
        self._stated, self._alphas = replace(source.info, nodata=stated), _alpha_bands(source.info)
        if self._alphas and stated != spare:  # an alpha band needs every value but 0 for itself
            stated = None
        super().__init__(source, replace(source.info, nodata=spare if stated is None else stated))
        self.nodata_stands_in = stated is None and dtype.kind != "f"
        self._read_mask = read_mask

    def read_exact(self, window: Window, band: int | None = None) -> tuple[Pixels, Mask]:
        if band is not None and band in self._alphas:
            every, valid = self.read_exact(window)
            return every[band : band + 1], valid[band : band + 1]
        pixels, known = self._source.read_exact(window, band)
        valid = self._stated.valid(pixels)
        if known is not None:
            valid &= known
        if self._alphas and band is None:
            valid[self._alphas] = np.delete(valid, self._alphas, axis=0).any(axis=0)
        if self._read_mask:
            valid &= self._read_mask(window, band)
        return pixels, valid

    def read(self, window: Window, band: int | None = None) -> Pixels:
        return folded(self.info, *self.read_exact(window, band))


def folded(info: RasterInfo, pixels: Pixels, valid: Mask) -> Pixels:
    """Return a copy that holds the no-data value where it is not valid, and nowhere else."""
    pixels = pixels.copy()
    info.avoid_nodata(pixels)
    pixels[~valid] = info.nodata
    return pixels


def with_own_masks(raster: Raster, read_mask: ReadMask | None) -> Raster:
    """Return a raster that is empty wherever its mask band, or any alpha band, is 0."""
    alphas = _alpha_bands(raster.info)
    if not (alphas or read_mask):
        return raster

    def combined(window: Window, band: int | None) -> Mask:
        valid: Mask = read_mask(window, band) if read_mask else np.ones((1, 1, 1), bool)
        for alpha in alphas:
            valid = valid & (raster.read(window, alpha) > 0)
        return valid

    masked = MaskedRaster(raster, combined)
    masked.masked_by = raster.masked_by or ALPHA
    return masked


def with_nodata(raster: Raster, nodata: float | None) -> Raster:
    """Return a raster in which that value is no data too."""
    if nodata is None or (nodata == raster.info.nodata and not raster.nodata_stands_in):
        return raster
    if not fits(nodata, raster.info.dtype):
        raise UsageError(f"{argument('src_nodata')} {nodata:g} does not fit the {raster.info.dtype} of {raster.path}")
    return MaskedRaster(raster, nodata=nodata)


class _Retouched(_View):
    def __init__(self, changed: Raster, original: Raster) -> None:
        super().__init__(changed, changed.info)
        self._original, self.masked_by, self.nodata_stands_in = original, original.masked_by, True

    def read(self, window: Window, band: int | None = None) -> Pixels:
        return self._source.read(window, band)

    def read_exact(self, window: Window, band: int | None = None) -> tuple[Pixels, Mask]:
        changed = self.read(window, band)
        stored, valid = self._original.read_exact(window, band)
        assert valid is not None
        return np.where(changed == folded(self.info, stored, valid), stored, changed), self.info.valid(changed)


def keeping_mask(changed: Raster, original: Raster) -> Raster:
    """Return a job's new values for a raster, in which the pixels that it left alone keep their stored values."""
    return _Retouched(changed, original) if original.nodata_stands_in else changed


def _masked_blocks(raster: Raster) -> Iterator[tuple[Window, Pixels]]:
    for strip in raster.info.strips(2_000_000 // len(raster.info.bands), multiple=256):
        pixels, valid = raster.read_exact(strip)
        yield strip, np.ma.MaskedArray(pixels, False if valid is None else ~valid)


def stored_form(raster: Raster, can_hold_mask: bool) -> tuple[RasterInfo, Iterator[tuple[Window, Pixels]]]:
    """Return what a writer needs. Where every value may be data, a file that can hold a mask gets masked arrays."""
    if raster.nodata_stands_in and can_hold_mask and raster.masked_by != BAND_MASKS:
        return raster.stored_info, _masked_blocks(raster)
    return raster.info, raster.blocks()
