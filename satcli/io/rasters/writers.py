"""Write a raster window by window: GeoTIFF or HDF5, by the extension."""

import shutil
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from satcli.arrays import Pixels, Window
from satcli.earth.crs import projection
from satcli.errors import BadInputError, UsageError, suggest
from satcli.io import MARK
from satcli.io.rasters.binding import binding
from satcli.io.rasters.raster import RasterInfo
from satcli.io.rasters.readers.gdal import gdal_reason
from satcli.io.rasters.tiff_blocks import block_ends
from satcli.io.rasters.tiff_tiles import TILE_PX, fill_tiles
from satcli.notices import argument
from satcli.runtime import settings

GEOTIFF_SUFFIXES = (".tif", ".tiff")
HDF5_SUFFIXES = (".h5", ".hdf5", ".nc")
RASTER_SUFFIXES = GEOTIFF_SUFFIXES + HDF5_SUFFIXES
# After a failed write, this many blocks of this size are appended to make the system repeat its refusal.
_PROBE_BLOCKS = 16
_PROBE_BYTES = 1 << 16
# A COG is copied from a first file, which is left uncompressed if the disk holds it this many times.
_ROOM_FOR_PLAIN = 4

Blocks = Iterable[tuple[Window, Pixels]]

_GEOTIFF_OPTIONS = (
    "BIGTIFF", "BLOCKSIZE", "BLOCKXSIZE", "BLOCKYSIZE", "COMPRESS", "DISCARD_LSB", "ENDIANNESS", "GEOTIFF_VERSION",
    "INTERLEAVE", "JPEG_QUALITY", "LEVEL", "LZMA_PRESET", "MAX_Z_ERROR", "NBITS", "NUM_THREADS", "OVERVIEWS",
    "OVERVIEW_COUNT", "OVERVIEW_RESAMPLING", "PHOTOMETRIC", "PREDICTOR", "PROFILE", "QUALITY", "RESAMPLING",
    "SPARSE_OK", "TFW", "TILED", "WEBP_LEVEL", "WEBP_LOSSLESS", "ZLEVEL", "ZSTD_LEVEL", "ALPHA", "STATISTICS",
)  # fmt: skip
_LOWER_CASE = [option.lower() for option in _GEOTIFF_OPTIONS]
# With no other options than these, GDAL only describes the file, and satcli writes its tiles.
_PLAIN_OPTIONS = {"COMPRESS", "BIGTIFF", "TFW", "GEOTIFF_VERSION"}
_LOSSY = ("JPEG", "WEBP")
_COMPRESSIONS = (
    "NONE",
    "DEFLATE",
    "LZW",
    "ZSTD",
    "LZMA",
    "PACKBITS",
    "JPEG",
    "WEBP",
    "LERC",
    "LERC_DEFLATE",
    "LERC_ZSTD",
)


def write_raster(
    path: Path, info: RasterInfo, blocks: Blocks, options: Mapping[str, str] | None = None, cog: bool = False
) -> None:
    """Write blocks, each a window and its pixels as (bands, rows, cols), as GeoTIFF or HDF5 by the extension.

    Windows left out hold no data, and masked arrays give a GeoTIFF a mask. ``options`` are GDAL's creation options,
    and ``cog`` asks for a cloud-optimised GeoTIFF. This writes straight to ``path``, which should be a staged one.
    """
    options = {key.upper(): value for key, value in (options or {}).items()}
    if unknown := [key for key in options if key not in _GEOTIFF_OPTIONS]:
        way_out = (
            f"{argument('cog')} writes overviews" if "OVERVIEW" in unknown[0] else suggest(unknown[0], _LOWER_CASE)
        )
        raise UsageError(f"{argument('co')} {unknown[0]} is not supported as a creation option; {way_out}")
    predictors = ("YES", "NO", "STANDARD", "FLOATING_POINT") * cog + ("1", "2") + ("3",) * (info.dtype.kind == "f")
    if options.get("PREDICTOR", "1").upper() not in predictors:
        raise UsageError(
            f"{argument('co')} PREDICTOR={options['PREDICTOR']} is not supported for {info.dtype}; "
            f"choose from {', '.join(predictors)}"
        )
    compression = options["COMPRESS"] = options.get("COMPRESS", "DEFLATE").upper()
    if compression not in _COMPRESSIONS:
        raise UsageError(f"{argument('co')} COMPRESS={compression} is unknown; choose from {', '.join(_COMPRESSIONS)}")
    needed = info.window.area * len(info.bands) * info.dtype.itemsize
    if compression == "NONE" and "SPARSE_OK" not in options and needed > shutil.disk_usage(path.parent).free:
        raise OSError(f"No space left on device for the {needed / 1e6:,.1f} MB that it needs")
    if "NBITS" in options:
        blocks = _within_bits(blocks, info, options["NBITS"])
    bands = tuple(replace(b, tags={domain: _lasting(tags) for domain, tags in b.tags.items()}) for b in info.bands)
    crs = None if path.suffix.lower() in HDF5_SUFFIXES else info.crs
    with suppress(BadInputError):  # an engineering CRS, or another planet's, is passed on as it came
        crs = info.crs and projection(info.crs).full_crs.to_wkt()
    if compression in _LOSSY and info.nodata is not None:  # the value will not come back exactly, so a mask is needed
        source = info
        blocks = ((window, np.ma.MaskedArray(pixels, ~source.valid(pixels))) for window, pixels in blocks)
    info = replace(info, crs=crs, bands=bands, tags=_lasting(info.tags))
    if path.suffix.lower() in HDF5_SUFFIXES:
        from satcli.io.rasters.hdf5_writer import write_hdf5

        if cog or len(options) > 1 or compression not in ("NONE", "DEFLATE"):
            raise UsageError(
                f"HDF5 output takes only {argument('co')} COMPRESS=NONE or DEFLATE, and no {argument('cog')}"
            )
        write_hdf5(path, info, blocks, compression != "NONE")
    elif cog:
        plain = path.with_name("plain-" + path.name)
        has_room = _ROOM_FOR_PLAIN * needed < shutil.disk_usage(path.parent).free
        _write_geotiff(plain, info, blocks, {"COMPRESS": "NONE" if has_room else "DEFLATE"})
        _copy_as_cog(plain, path, info, options)
        for leftover in path.parent.glob("plain-*"):
            if leftover != path:
                leftover.unlink()
    else:
        _write_geotiff(path, info, blocks, options)


def _lasting(tags: dict[str, str]) -> dict[str, str]:
    """Statistics and no-data colours are the old pixels', and a chip's offsets are now in its RPC or sidecar."""
    return {key: value for key, value in tags.items() if not key.startswith(("STATISTICS_", "NODATA_VALUES", "ICHIP_"))}


def _within_bits(blocks: Blocks, info: RasterInfo, bits: str) -> Blocks:
    """GDAL would clip larger values without a word."""
    is_half_float = info.dtype == np.float32 and bits == "16"
    if not is_half_float and not (
        info.dtype.kind == "u" and bits.isdigit() and 0 < int(bits) <= 8 * info.dtype.itemsize
    ):
        raise UsageError(f"{argument('co')} NBITS={bits} does not suit the data type {info.dtype}")
    limit = float(np.finfo(np.float16).max) if is_half_float else 2 ** int(bits) - 1
    for window, pixels in blocks:
        if (top := np.nanmax(np.abs(np.ma.getdata(pixels)), initial=np.nan_to_num(abs(info.nodata or 0)))) > limit:
            raise UsageError(f"{argument('co')} NBITS={bits} holds values up to {limit:g}, but the image has {top:g}")
        yield window, pixels


def _copy_as_cog(plain: Path, path: Path, info: RasterInfo, options: dict[str, str]) -> None:
    gdal = binding()
    defaults = {"BIGTIFF": "IF_SAFER", "RESAMPLING": "NEAREST" if info.palette else "AVERAGE"}
    defaults["NUM_THREADS"] = str(settings.threads)
    if options["COMPRESS"] in ("DEFLATE", "LZW", "ZSTD"):
        defaults["PREDICTOR"] = "YES"
    if options["COMPRESS"] == "DEFLATE":
        defaults["LEVEL"] = "1"
    try:
        gdal.copy_as_cog(plain, path, defaults | options)
    except gdal.Error as error:
        raise OSError(gdal_reason(error)) from None
    _verify(path, info, options)


def _write_geotiff(path: Path, info: RasterInfo, blocks: Blocks, options: dict[str, str]) -> None:
    gdal = binding()
    defaults = {"TILED": "YES", "BIGTIFF": "IF_SAFER"}
    colours = [band.colour for band in info.bands]
    if not info.palette:
        defaults["PHOTOMETRIC"] = "RGB" if colours[:3] == ["red", "green", "blue"] else "MINISBLACK"
    if options["COMPRESS"] in ("DEFLATE", "LZW", "ZSTD") and "NBITS" not in options:
        defaults |= {
            "PREDICTOR": "3" if info.dtype.kind == "f" else "2",
            "NUM_THREADS": str(settings.threads),
        }
    if options["COMPRESS"] == "DEFLATE":
        defaults["ZLEVEL"] = "1"  # on imagery, level 6 is several times slower for a few per cent
    # The reader has already turned PixelIsPoint into a corner origin.
    tags = {k: v for k, v in info.tags.items() if k != "AREA_OR_POINT"}
    palette = {k: v for k, v in info.palette.items() if k <= np.iinfo(info.dtype).max} if info.palette else {}
    first = list(islice(blocks := iter(blocks), 1))
    has_mask = any(np.ma.isMaskedArray(pixels) for _, pixels in first)
    blocks = chain(first, blocks)
    is_plain = options["COMPRESS"] in ("NONE", "DEFLATE") and options.keys() <= _PLAIN_OPTIONS and not has_mask
    if is_plain := is_plain and sys.byteorder == "little":
        side = str(TILE_PX)
        defaults |= {
            "SPARSE_OK": "YES",
            "BLOCKXSIZE": side,
            "BLOCKYSIZE": side,
            "INTERLEAVE": "PIXEL",
            "NUM_THREADS": "1",
        }
    try:
        writer = gdal.Writer(
            path, replace(info, tags=tags | {"TIFFTAG_SOFTWARE": MARK}, palette=palette), defaults | options
        )
        try:
            for window, pixels in () if is_plain else blocks:
                writer.write(window, np.ma.getdata(pixels))
                if np.ma.isMaskedArray(pixels):
                    writer.write_mask(window, ~np.ma.getmaskarray(pixels).all(axis=0))
        except BaseException:
            with suppress(*gdal.Error):
                writer.close()
            raise
        writer.close()
    except gdal.Error as error:
        raise OSError(_write_failure(path) or gdal_reason(error)) from None
    _verify(path, info, (defaults if is_plain else {}) | options)
    if is_plain:
        fill_tiles(path, info, blocks, deflates=options["COMPRESS"] == "DEFLATE")


def _write_failure(path: Path) -> str:
    """The system's own reason, which GDAL does not pass on."""
    try:
        with path.open("ab", buffering=0) as file:
            for _ in range(_PROBE_BLOCKS):
                file.write(bytes(_PROBE_BYTES))
    except OSError as error:
        return error.strerror or ""
    return ""


def _verify(path: Path, info: RasterInfo, options: dict[str, str]) -> None:
    """GDAL writes its last blocks on closing, and neither binding reports a failure there."""
    gdal = binding()
    with suppress(*gdal.Error):
        reader = gdal.Reader(path)
        file_bytes = path.stat().st_size
        if "SPARSE_OK" in options or all(end and end <= file_bytes for end in block_ends(reader, info)):
            return
    raise OSError(_write_failure(path) or f"GDAL left it incomplete; check the {argument('co')} options")
