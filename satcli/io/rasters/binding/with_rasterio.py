"""GDAL through rasterio, whose wheel bundles the library."""

import warnings
from pathlib import Path

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp

from satcli.arrays import Pixels, Window
from satcli.io.rasters.binding import DRIVERS
from satcli.io.rasters.raster import Band, EmbeddedGcp, RasterInfo

NAME = f"GDAL {rasterio.__gdal_version__} through rasterio {rasterio.__version__}"
Error = (rasterio.errors.RasterioError, rasterio.errors.CRSError, CPLE_BaseError, UnicodeError)

warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)


class Reader:
    def __init__(self, path: Path) -> None:
        # rasterio.open takes one driver's name only, and reads "https:" or "zip:" in a string as a scheme.
        with rasterio.Env():
            self._file = rasterio.io.DatasetReader(rasterio._path._UnparsedPath(str(path.absolute())), driver=DRIVERS)

    def describe(self) -> RasterInfo:
        file = self._file
        with rasterio.Env():
            gcps, gcp_crs = file.gcps
            colours = [colour.name for colour in file.colorinterp]
            columns = zip(file.scales, file.offsets, file.descriptions, file.units, colours, strict=True)
            return RasterInfo(
                cols=file.width,
                rows=file.height,
                dtype=np.dtype(file.dtypes[0].replace("complex_int16", "complex64") if file.count else "uint8"),
                bands=tuple(Band(s, o, name or "", unit or "", colour) for s, o, name, unit, colour in columns),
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

    def files(self) -> list[str]:
        with rasterio.Env():
            return list(self._file.files)

    def block_size(self) -> tuple[int, int]:
        rows, cols = self._file.block_shapes[0]
        return cols, rows

    def tiff_item(self, name: str, band: int) -> str | None:
        item: str | None = self._file.get_tag_item(name, "TIFF", bidx=band + 1)
        return item

    def read(self, window: Window, band: int | None) -> Pixels:
        with rasterio.Env():  # without it, GDAL prints its warnings from other threads
            pixels: Pixels = self._file.read(
                None if band is None else [band + 1], window=rasterio.windows.Window(*window)
            )
        return pixels


class Writer:
    def __init__(self, path: Path, info: RasterInfo, options: dict[str, str]) -> None:
        file = self._file = rasterio.open(
            path.absolute(),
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
        with rasterio.Env():
            file.update_tags(**info.tags)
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
            if info.palette:
                file.write_colormap(1, info.palette)
            elif any(band.colour != "undefined" for band in info.bands):
                file.colorinterp = [getattr(ColorInterp, band.colour, ColorInterp.undefined) for band in info.bands]

    def write(self, window: Window, pixels: Pixels) -> None:
        with rasterio.Env():
            self._file.write(pixels, window=rasterio.windows.Window(*window))

    def close(self) -> None:
        with rasterio.Env():
            self._file.close()


def copy_as_cog(source: Path, target: Path, options: dict[str, str]) -> None:
    import rasterio.shutil

    rasterio.shutil.copy(source.absolute(), target.absolute(), driver="COG", **options)
