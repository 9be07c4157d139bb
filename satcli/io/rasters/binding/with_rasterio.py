"""GDAL through rasterio, whose wheel bundles the library."""

import ctypes
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.session import DummySession

from satcli.arrays import Mask, Pixels, Window
from satcli.io.archive import gdal_path
from satcli.io.rasters.binding import drivers_for, options_for_opening, thread_options
from satcli.io.rasters.raster import BAND_MASKS, BAND_TAG_DOMAINS, SHARED_MASK, Band, EmbeddedGcp, RasterInfo

NAME = f"GDAL {rasterio.__gdal_version__} through rasterio {rasterio.__version__}"
Error = (rasterio.errors.RasterioError, rasterio.errors.CRSError, CPLE_BaseError, UnicodeError)

# Raw images have no geotransform. The filter covers this module's calls alone; catch_warnings is not thread-safe.
warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning, module=re.escape(__name__) + "$")

# On the main thread rasterio.Env sets options for every thread, and elsewhere it leaves copies of the host's behind.
# So they are set in GDAL itself, whose functions are reached through an extension module that is linked to it.
_GDAL = ctypes.PyDLL(rasterio._env.__file__)
_GDAL.CPLGetThreadLocalConfigOption.restype = ctypes.c_char_p
_GDAL.CPLSetThreadLocalConfigOption.restype = None


def _get_option(key: str) -> str | None:
    value = _GDAL.CPLGetThreadLocalConfigOption(key.encode(), None)
    return None if value is None else os.fsdecode(value)


def _set_option(key: str, value: str | None) -> None:
    _GDAL.CPLSetThreadLocalConfigOption(key.encode(), None if value is None else os.fsencode(value))


@contextmanager
def _calling_gdal(more: dict[str, str] | None = None) -> Iterator[None]:
    """Apply satcli's options, inside an Env, which registers the drivers and keeps GDAL from printing warnings."""
    env = nullcontext() if rasterio.env.hasenv() else rasterio.Env(session=DummySession())
    with env, thread_options(_get_option, _set_option, more):
        yield


def _local(path: Path) -> Any:
    """Keep rasterio from reading "https:" or "zip:" in a file's name as a scheme."""
    return rasterio._path._UnparsedPath(gdal_path(path))


class Reader:
    """An open raster file, for one thread at a time. Its failures are among ``Error``."""

    def __init__(self, path: Path, alone: bool = False, drivers: list[str] | None = None) -> None:
        with _calling_gdal(options_for_opening(path, alone)):  # rasterio.open would take one driver's name only
            self._file = rasterio.io.DatasetReader(_local(path), driver=drivers or drivers_for(path))

    def describe(self) -> RasterInfo:
        """Return the raster's size, bands, georeferencing and tags."""
        file = self._file
        with _calling_gdal():
            gcps, gcp_crs = file.gcps
            colours = [colour.name for colour in file.colorinterp]
            tags = [
                {domain: found for domain in BAND_TAG_DOMAINS if (found := file.tags(number, ns=domain or None))}
                for number in file.indexes
            ]
            columns = zip(file.scales, file.offsets, file.descriptions, file.units, colours, tags, strict=True)
            return RasterInfo(
                cols=file.width,
                rows=file.height,
                dtype=np.dtype(file.dtypes[0].replace("complex_int16", "complex64") if file.count else "uint8"),
                bands=tuple(Band(s, o, name or "", unit or "", *rest) for s, o, name, unit, *rest in columns),
                nodata=file.nodata if file.count else None,
                format=file.driver,
                crs=file.crs.to_wkt() if file.crs else None,
                geotransform=None if file.transform.is_identity else file.transform.to_gdal(),
                rpc=file.tags(ns="RPC"),
                gcps=tuple(EmbeddedGcp(p.id, p.col, p.row, p.x, p.y, p.z or 0.0) for p in gcps),
                gcp_crs=gcp_crs.to_wkt() if gcp_crs else None,
                palette=file.colormap(1) if colours[:1] == ["palette"] else {},
                tags=file.tags(),
                stored_by_rows=bool(file.count) and file.block_shapes[0][1] == file.width,
            )

    def geolocation(self) -> dict[str, str]:
        """Return the metadata that names arrays of latitude and longitude."""
        with _calling_gdal():
            return dict(self._file.tags(ns="GEOLOCATION"))

    def files(self) -> list[str]:
        """Return the names of the files that make up the raster, with its own first."""
        with _calling_gdal():
            return list(self._file.files)

    def mask_kind(self) -> str | None:
        """Say what GDAL's masks add to the first band's no-data value and any alpha band: nothing, or their kind."""
        with _calling_gdal():
            flags = [list(band) for band in self._file.mask_flag_enums]
        if any(MaskFlags.per_dataset in band and MaskFlags.alpha not in band for band in flags):
            return SHARED_MASK
        return BAND_MASKS if [] in flags or len(set(map(repr, self._file.nodatavals))) > 1 else None

    def read_mask(self, window: Window, band: int | None) -> Pixels:
        """Return GDAL's mask of a window, which is 0 for no data, as ``read`` returns the pixels."""
        with _calling_gdal():
            mask: Pixels = self._file.read_masks(
                None if band is None else [band + 1], window=rasterio.windows.Window(*window)
            )
        return mask

    def block_size(self) -> tuple[int, int]:
        """Return the columns and rows of the blocks in which the file stores its pixels."""
        rows, cols = self._file.block_shapes[0]
        return cols, rows

    def tiff_items(self, names: list[str], band: int) -> list[str | None]:
        """Return items of GDAL's TIFF metadata, such as BLOCK_OFFSET_0_0, for a band counted from 0."""
        with _calling_gdal():
            return [self._file.get_tag_item(name, "TIFF", bidx=band + 1) for name in names]

    def read(self, window: Window, band: int | None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        with _calling_gdal():
            pixels: Pixels = self._file.read(
                None if band is None else [band + 1], window=rasterio.windows.Window(*window)
            )
        return pixels


def _update_tags(file: Any, band_number: int, domain: str, tags: dict[str, str]) -> None:
    """rasterio takes tags as keywords, so it cannot write two names that are keywords of its own."""
    file.update_tags(band_number, domain or None, **{k: v for k, v in tags.items() if k not in ("bidx", "ns")})


class Writer:
    """A new GeoTIFF, described by ``info`` and made with GDAL's creation ``options``."""

    def __init__(self, path: Path, info: RasterInfo, options: dict[str, str]) -> None:
        with _calling_gdal():
            self._file = rasterio.io.DatasetWriter(
                _local(path),
                "w",
                driver="GTiff",
                width=info.cols,
                height=info.rows,
                count=len(info.bands),
                dtype=info.dtype,
                nodata=info.nodata,
                crs=info.crs,
                transform=rasterio.Affine.from_gdal(*info.geotransform) if info.geotransform else None,
                **options,
            )
            self._describe(info)

    def _describe(self, info: RasterInfo) -> None:
        file = self._file
        _update_tags(file, 0, "", info.tags)
        if info.rpc:
            file.update_tags(ns="RPC", **info.rpc)
        if info.gcps and not info.geotransform:
            points = [rasterio.control.GroundControlPoint(p.line, p.pixel, p.x, p.y, p.z, p.id) for p in info.gcps]
            file.gcps = (points, rasterio.CRS.from_wkt(info.gcp_crs) if info.gcp_crs else rasterio.CRS())
        if any((band.scale, band.offset) != (1, 0) for band in info.bands):
            file.scales = [band.scale for band in info.bands]
            file.offsets = [band.offset for band in info.bands]
        file.descriptions = [band.name for band in info.bands]
        file.units = [band.unit for band in info.bands]
        for number, band in enumerate(info.bands, start=1):
            for domain, tags in band.tags.items():
                _update_tags(file, number, domain, tags)
        if info.palette:
            file.write_colormap(1, info.palette)
        elif any(band.colour != "undefined" for band in info.bands):
            file.colorinterp = [getattr(ColorInterp, band.colour, ColorInterp.undefined) for band in info.bands]

    def write(self, window: Window, pixels: Pixels) -> None:
        """Write pixels, as (bands, rows, cols), into a window."""
        with _calling_gdal():
            self._file.write(pixels, window=rasterio.windows.Window(*window))

    def write_mask(self, window: Window, valid: Mask) -> None:
        """Mark which pixels of a window are data, in a mask that all bands share."""
        with _calling_gdal():
            self._file.write_mask(valid, window=rasterio.windows.Window(*window))

    def close(self) -> None:
        """Write what is still cached, and close the file."""
        with _calling_gdal():
            self._file.close()


def copy_as_cog(source: Path, target: Path, options: dict[str, str]) -> None:
    """Copy a raster into a cloud-optimised GeoTIFF, with the creation options of GDAL's COG driver."""
    import rasterio.shutil

    with _calling_gdal():
        rasterio.shutil.copy(source.absolute(), target.absolute(), driver="COG", **options)
