"""GDAL through its own binding. Pixels go as bytes, so the package need not be built against numpy."""

from pathlib import Path

import numpy as np
from osgeo import gdal, osr

from satcli.arrays import Pixels, Window
from satcli.io.rasters.binding import DRIVERS
from satcli.io.rasters.raster import Band, EmbeddedGcp, RasterInfo

NAME = f"GDAL {gdal.__version__} through osgeo"
Error = (RuntimeError, UnicodeError)

gdal.UseExceptions()
# Failures arrive as exceptions, and warnings about vendors' odd tags would break cron's silence.
gdal.SetConfigOption("CPL_LOG", "/dev/null")

_SIGNED_BYTE = "SIGNEDBYTE"
_COLOURS = {gdal.GetColorInterpretationName(code).lower(): code for code in range(1, gdal.GCI_YCbCr_YBand)}


def _wkt(system: osr.SpatialReference | None) -> str | None:
    return system.ExportToWkt(["FORMAT=WKT2"]) if system else None


class Reader:
    def __init__(self, path: Path) -> None:
        flags = gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR
        self._file = gdal.OpenEx(str(path.absolute()), flags, allowed_drivers=DRIVERS)
        self._bands = [self._file.GetRasterBand(index + 1) for index in range(self._file.RasterCount)]
        name = gdal.GetDataTypeName(self._bands[0].DataType).lower() if self._bands else "byte"
        if name == "byte":  # before GDAL 3.7, a signed byte is a byte with a flag
            signed = self._bands and self._bands[0].GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == _SIGNED_BYTE
            name = "int8" if signed else "uint8"
        self._dtype = np.dtype("complex64" if name.startswith("c") else name)

    def describe(self) -> RasterInfo:
        file, bands = self._file, self._bands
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

    def files(self) -> list[str]:
        return list(self._file.GetFileList() or [])

    def block_size(self) -> tuple[int, int]:
        cols, rows = self._bands[0].GetBlockSize()
        return cols, rows

    def tiff_item(self, name: str, band: int) -> str | None:
        item: str | None = self._bands[band].GetMetadataItem(name, "TIFF")
        return item

    def read(self, window: Window, band: int | None) -> Pixels:
        numbers = list(range(1, len(self._bands) + 1)) if band is None else [band + 1]
        data = self._file.ReadRaster(*map(int, window), buf_type=self._bands[0].DataType, band_list=numbers)
        if data is None:
            raise RuntimeError(gdal.GetLastErrorMsg() or "the pixels cannot be read")
        return np.frombuffer(data, self._dtype).reshape(len(numbers), window.height, window.width)


class Writer:
    def __init__(self, path: Path, info: RasterInfo, options: dict[str, str]) -> None:
        kind = gdal.GetDataTypeByName("Byte" if info.dtype == np.uint8 else info.dtype.name)
        if info.dtype == np.int8 and kind == gdal.GDT_Unknown:
            kind, options = gdal.GDT_Byte, options | {"PIXELTYPE": _SIGNED_BYTE}
        file = self._file = gdal.GetDriverByName("GTiff").Create(
            str(path.absolute()),
            info.cols,
            info.rows,
            len(info.bands),
            kind,
            [f"{k}={v}" for k, v in options.items()],
        )
        if info.crs:
            file.SetProjection(info.crs)
        if info.geotransform:
            file.SetGeoTransform(info.geotransform)
        elif info.gcps:
            file.SetGCPs([gdal.GCP(p.x, p.y, p.z, p.pixel, p.line, "", p.id) for p in info.gcps], info.gcp_crs or "")
        file.SetMetadata(info.tags)
        if info.rpc:
            file.SetMetadata(info.rpc, "RPC")
        for number, band in enumerate(info.bands, start=1):
            target = file.GetRasterBand(number)
            if info.nodata is not None:
                target.SetNoDataValue(float(info.nodata))
            if (band.scale, band.offset) != (1, 0):
                target.SetScale(band.scale)
                target.SetOffset(band.offset)
            target.SetDescription(band.name)
            target.SetUnitType(band.unit)
            if info.palette:
                table = gdal.ColorTable()
                for index, colour in info.palette.items():
                    table.SetColorEntry(index, tuple(colour))
                target.SetColorTable(table)
            elif band.colour != "undefined":
                target.SetColorInterpretation(_COLOURS.get(band.colour, gdal.GCI_Undefined))

    def write(self, window: Window, pixels: Pixels) -> None:
        self._file.WriteRaster(*map(int, window), pixels.tobytes())

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.FlushCache()


def copy_as_cog(source: Path, target: Path, options: dict[str, str]) -> None:
    creation = [f"{key}={value}" for key, value in options.items()]
    gdal.GetDriverByName("COG").CreateCopy(str(target.absolute()), gdal.Open(str(source.absolute())), options=creation)
