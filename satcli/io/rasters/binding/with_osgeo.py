"""GDAL through its own binding. Pixels go as bytes, so the package need not be built against numpy."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, osr

from satcli.arrays import Mask, Pixels, Window
from satcli.io.archive import gdal_path
from satcli.io.rasters.binding import drivers_for, options_for_opening, thread_options
from satcli.io.rasters.raster import BAND_MASKS, BAND_TAG_DOMAINS, SHARED_MASK, Band, EmbeddedGcp, RasterInfo

NAME = f"GDAL {gdal.__version__} through osgeo"
Error = (RuntimeError, UnicodeError)

_SIGNED_BYTE = "SIGNEDBYTE"
_COLOURS = {gdal.GetColorInterpretationName(code).lower(): code for code in range(1, gdal.GCI_YCbCr_YBand)}


@contextmanager
def _calling_gdal(more: dict[str, str] | None = None) -> Iterator[None]:
    """Apply satcli's options, keep GDAL from printing, and raise if the block ends on a failure.

    Whether the binding itself raises is the host's choice for the whole process, so this works either way.
    """
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        with thread_options(gdal.GetThreadLocalConfigOption, gdal.SetThreadLocalConfigOption, more):
            gdal.ErrorReset()
            yield
            if gdal.GetLastErrorType() >= gdal.CE_Failure:
                raise _failure()
    finally:
        gdal.PopErrorHandler()


def _opening() -> AbstractContextManager[Any]:
    """From 3.7, GDAL warns on opening a file unless exceptions were chosen or declined, which a thread may do."""
    return gdal.ExceptionMgr(useExceptions=True) if hasattr(gdal, "ExceptionMgr") else nullcontext()


def _failure() -> RuntimeError:
    return RuntimeError(gdal.GetLastErrorMsg() or "GDAL gave no reason")


def _required(result: Any) -> Any:
    """Pass on a dataset or pixels, for which None means failure."""
    if result is None:
        raise _failure()
    return result


def _check(status: int | None) -> None:
    if status is not None and status >= gdal.CE_Failure:
        raise _failure()


def _wkt(system: osr.SpatialReference | None) -> str | None:
    return system.ExportToWkt(["FORMAT=WKT2"]) if system else None


class Reader:
    """An open raster file, for one thread at a time. Its failures are among ``Error``."""

    def __init__(self, path: Path, alone: bool = False, drivers: list[str] | None = None) -> None:
        flags = gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR
        with _calling_gdal(options_for_opening(path, alone)), _opening():
            self._file = _required(gdal.OpenEx(gdal_path(path), flags, allowed_drivers=drivers or drivers_for(path)))
        self._bands = [self._file.GetRasterBand(index + 1) for index in range(self._file.RasterCount)]
        name = gdal.GetDataTypeName(self._bands[0].DataType).lower() if self._bands else "byte"
        if name == "byte":  # before GDAL 3.7, a signed byte is a byte with a flag
            signed = self._bands and self._bands[0].GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == _SIGNED_BYTE
            name = "int8" if signed else "uint8"
        self._dtype = np.dtype("complex64" if name.startswith("c") else name)

    @_calling_gdal()
    def describe(self) -> RasterInfo:
        """Return the raster's size, bands, georeferencing and tags."""
        file = self._file
        bands = self._bands
        table = bands[0].GetColorTable() if bands else None
        geotransform = file.GetGeoTransform()
        return RasterInfo(
            cols=file.RasterXSize,
            rows=file.RasterYSize,
            dtype=self._dtype,
            bands=tuple(
                Band(
                    band.GetScale() or 1.0,
                    band.GetOffset() or 0.0,
                    band.GetDescription(),
                    band.GetUnitType(),
                    gdal.GetColorInterpretationName(band.GetColorInterpretation()).lower(),
                    {domain: tags for domain in BAND_TAG_DOMAINS if (tags := band.GetMetadata(domain))},
                )
                for band in bands
            ),
            nodata=bands[0].GetNoDataValue() if bands else None,
            format=file.GetDriver().ShortName,
            crs=_wkt(file.GetSpatialRef()),
            geotransform=None if geotransform == (0, 1, 0, 0, 0, 1) else geotransform,
            rpc=file.GetMetadata("RPC") or {},
            gcps=tuple(EmbeddedGcp(p.Id, p.GCPPixel, p.GCPLine, p.GCPX, p.GCPY, p.GCPZ) for p in file.GetGCPs()),
            gcp_crs=_wkt(file.GetGCPSpatialRef()),
            palette={index: table.GetColorEntry(index) for index in range(table.GetCount())} if table else {},
            tags=file.GetMetadata(),
            stored_by_rows=bool(bands) and bands[0].GetBlockSize()[0] == file.RasterXSize,
        )

    @_calling_gdal()
    def geolocation(self) -> dict[str, str]:
        """Return the metadata that names arrays of latitude and longitude."""
        return dict(self._file.GetMetadata("GEOLOCATION") or {})

    @_calling_gdal()
    def files(self) -> list[str]:
        """Return the names of the files that make up the raster, with its own first."""
        return list(self._file.GetFileList() or [])

    @_calling_gdal()
    def mask_kind(self) -> str | None:
        """Say what GDAL's masks add to the first band's no-data value and any alpha band: nothing, or their kind."""
        flags = [band.GetMaskFlags() for band in self._bands]
        if any(band & gdal.GMF_PER_DATASET and not band & gdal.GMF_ALPHA for band in flags):
            return SHARED_MASK
        return BAND_MASKS if 0 in flags or len({repr(band.GetNoDataValue()) for band in self._bands}) > 1 else None

    @_calling_gdal()
    def read_mask(self, window: Window, band: int | None) -> Pixels:
        """Return GDAL's mask of a window, which is 0 for no data, as ``read`` returns the pixels."""
        bands = self._bands if band is None else [self._bands[band]]
        planes = [_required(one.GetMaskBand().ReadRaster(*map(int, window), buf_type=gdal.GDT_Byte)) for one in bands]
        return np.frombuffer(b"".join(planes), np.uint8).reshape(len(bands), window.height, window.width)

    def block_size(self) -> tuple[int, int]:
        """Return the columns and rows of the blocks in which the file stores its pixels."""
        cols, rows = self._bands[0].GetBlockSize()
        return cols, rows

    @_calling_gdal()
    def tiff_items(self, names: list[str], band: int) -> list[str | None]:
        """Return items of GDAL's TIFF metadata, such as BLOCK_OFFSET_0_0, for a band counted from 0."""
        return [self._bands[band].GetMetadataItem(name, "TIFF") for name in names]

    @_calling_gdal()
    def read(self, window: Window, band: int | None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        numbers = list(range(1, len(self._bands) + 1)) if band is None else [band + 1]
        data = self._file.ReadRaster(*map(int, window), buf_type=self._bands[0].DataType, band_list=numbers)
        return np.frombuffer(_required(data), self._dtype).reshape(len(numbers), window.height, window.width)


def _describe_band(target: gdal.Band, band: Band, info: RasterInfo) -> None:
    if info.nodata is not None:
        _check(target.SetNoDataValue(float(info.nodata)))
    if (band.scale, band.offset) != (1, 0):
        _check(target.SetScale(band.scale))
        _check(target.SetOffset(band.offset))
    target.SetDescription(band.name)
    for domain, tags in band.tags.items():
        _check(target.SetMetadata(tags, domain))
    _check(target.SetUnitType(band.unit))
    if info.palette:
        table = gdal.ColorTable()
        for index, colour in info.palette.items():
            table.SetColorEntry(index, tuple(colour))
        _check(target.SetColorTable(table))
    elif band.colour != "undefined":
        _check(target.SetColorInterpretation(_COLOURS.get(band.colour, gdal.GCI_Undefined)))


def _as_list(options: dict[str, str]) -> list[str]:
    return [f"{key}={value}" for key, value in options.items()]


class Writer:
    """A new GeoTIFF, described by ``info`` and made with GDAL's creation ``options``."""

    @_calling_gdal()
    def __init__(self, path: Path, info: RasterInfo, options: dict[str, str]) -> None:
        kind = gdal.GetDataTypeByName("Byte" if info.dtype == np.uint8 else info.dtype.name)
        if info.dtype == np.int8 and kind == gdal.GDT_Unknown:
            kind = gdal.GDT_Byte
            options = options | {"PIXELTYPE": _SIGNED_BYTE}
        with _opening():
            driver = gdal.GetDriverByName("GTiff")
            file = _required(driver.Create(str(path.absolute()), *info.size, len(info.bands), kind, _as_list(options)))
        self._file = file
        if info.crs:
            _check(file.SetProjection(info.crs))
        if info.geotransform:
            _check(file.SetGeoTransform(info.geotransform))
        elif info.gcps:
            points = [gdal.GCP(p.x, p.y, p.z, p.pixel, p.line, "", p.id) for p in info.gcps]
            _check(file.SetGCPs(points, info.gcp_crs or ""))
        _check(file.SetMetadata(info.tags))
        if info.rpc:
            _check(file.SetMetadata(info.rpc, "RPC"))
        for number, band in enumerate(info.bands, start=1):
            _describe_band(file.GetRasterBand(number), band, info)

    @_calling_gdal()
    def write(self, window: Window, pixels: Pixels) -> None:
        """Write pixels, as (bands, rows, cols), into a window."""
        _check(self._file.WriteRaster(*map(int, window), pixels.tobytes()))

    @_calling_gdal()
    def write_mask(self, window: Window, valid: Mask) -> None:
        """Mark which pixels of a window are data, in a mask that all bands share."""
        if self._file.GetRasterBand(1).GetMaskFlags() != gdal.GMF_PER_DATASET:
            _check(self._file.CreateMaskBand(gdal.GMF_PER_DATASET))
        mask = self._file.GetRasterBand(1).GetMaskBand()
        _check(mask.WriteRaster(*map(int, window), (valid * np.uint8(255)).tobytes()))

    @_calling_gdal()
    def close(self) -> None:
        """Write what is still cached, and close the file."""
        try:
            if self._file is not None:
                _check(self._file.FlushCache())
        finally:
            self._file = None  # dropping the last reference closes it


@_calling_gdal()
def copy_as_cog(source: Path, target: Path, options: dict[str, str]) -> None:
    """Copy a raster into a cloud-optimised GeoTIFF, with the creation options of GDAL's COG driver."""
    with _opening():
        plain = _required(gdal.Open(str(source.absolute())))
        _required(gdal.GetDriverByName("COG").CreateCopy(str(target.absolute()), plain, options=_as_list(options)))


@contextmanager
def opened_layers(path: Path, drivers: list[str], encoding: str | None) -> Iterator[list[Any]]:
    """Yield the vector layers of a file, which must be read inside the block."""
    from osgeo import ogr  # noqa: F401  (without it, layers come back as bare pointers)

    with _calling_gdal(), _opening():
        open_options = [f"ENCODING={encoding}"] if encoding else []
        file = _required(gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR, drivers, open_options))
        yield [file.GetLayerByIndex(index) for index in range(file.GetLayerCount())]
