"""HDF5 and netCDF-4 arrays, with CF georeferencing, which includes the navigation of GOES ABI."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from satcli.arrays import Floats, GeoTransform, Pixels, Window
from satcli.errors import BadInputError
from satcli.io.rasters.hdf import Layout, attribute_number, attribute_text, fill_value, geotransform_of_axes, is_image
from satcli.io.rasters.raster import Band, Raster, RasterInfo, choose_dataset
from satcli.io.rasters.readers import RasterReader

if TYPE_CHECKING:
    import h5py

IMAGE_NAME = "image"
BANDS_ATTRIBUTE = "satcli_bands"
RPC_ATTRIBUTE = "satcli_rpc"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# A user block may come before the signature.
_SIGNATURE_OFFSETS = (0, 512, 1024, 2048)
_CHUNK_CACHE_BYTES = 32_000_000
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError)


def _axis(array: "h5py.Dataset", axis: int) -> tuple[Floats, str] | None:
    """The coordinates along one axis, unpacked in double precision, and their unit."""
    scales = array.dims[axis].values() if "DIMENSION_LIST" in array.attrs else []
    if not scales or "not a netCDF variable" in attribute_text(scales[0].attrs, "NAME"):
        return None
    attributes = scales[0].attrs
    scale = attribute_number(attributes, "scale_factor")
    offset = attribute_number(attributes, "add_offset")
    return scales[0][:].astype(float) * (scale or 1.0) + (offset or 0.0), attribute_text(attributes, "units")


def _crs(mapping: Any) -> str:
    import pyproj

    if wkt := attribute_text(mapping, "crs_wkt", "spatial_ref"):
        return wkt
    if attribute_text(mapping, "grid_mapping_name") == "geostationary":
        names = (
            "longitude_of_projection_origin",
            "perspective_point_height",
            "semi_major_axis",
            "semi_minor_axis",
        )
        lon, height, a, b = (attribute_number(mapping, name) for name in names)
        sweep = attribute_text(mapping, "sweep_angle_axis") or "xy"[attribute_text(mapping, "fixed_angle_axis") == "x"]
        return f"+proj=geos +lon_0={lon} +h={height} +a={a} +b={b} +sweep={sweep} +units=m +type=crs"
    keys = {name: attribute_number(mapping, name) for name in mapping}
    for name, number in keys.items():
        keys[name] = attribute_text(mapping, name) if number is None else np.squeeze(mapping[name]).tolist()  # type: ignore[assignment]
    return pyproj.CRS.from_cf(keys).to_wkt()


def _georeferencing(array: "h5py.Dataset", layout: Layout) -> tuple[str | None, GeoTransform | None]:
    mapping = array.parent.get(attribute_text(array.attrs, "grid_mapping") or "?")
    crs = _crs(mapping.attrs) if mapping is not None else attribute_text(array.attrs, "crs_wkt") or None
    if "geotransform" in array.attrs:
        x0, x_col, x_row, y0, y_col, y_row = map(float, array.attrs["geotransform"])
        return crs, (x0, x_col, x_row, y0, y_col, y_row)
    x_axis, y_axis = _axis(array, layout.col_axis), _axis(array, layout.row_axis)
    if x_axis is None or y_axis is None:
        return None, None
    x, x_unit = x_axis
    y, _ = y_axis
    if crs is None and x_unit.startswith("degree") and x_unit.endswith(("east", "E")):
        crs = "EPSG:4326"
    factor = 1000.0 if x_unit == "km" else 1.0
    if mapping is not None and x_unit.startswith("rad"):
        factor = attribute_number(mapping.attrs, "perspective_point_height") or 1.0
    return (crs, geotransform_of_axes(x * factor, y * factor)) if crs else (None, None)


def _describe(array: "h5py.Dataset", layout: Layout) -> RasterInfo:
    attributes = array.attrs
    dtype = array.dtype.newbyteorder("=")
    if attribute_text(attributes, "_Unsigned").lower() == "true" and dtype.kind == "i":
        dtype = np.dtype(f"u{dtype.itemsize}")
    if BANDS_ATTRIBUTE in attributes:
        bands = tuple(Band(**band) for band in json.loads(attribute_text(attributes, BANDS_ATTRIBUTE)))
    else:
        scale = attribute_number(attributes, "scale_factor")
        offset = attribute_number(attributes, "add_offset")
        name = attribute_text(attributes, "long_name")
        unit = attribute_text(attributes, "units")
        bands = (Band(scale or 1.0, offset or 0.0, name, unit),) * layout.bands
    crs, geotransform = _georeferencing(array, layout)
    return RasterInfo(
        layout.cols,
        layout.rows,
        np.dtype("f4") if dtype == np.float16 else dtype,
        bands,
        fill_value(attributes, dtype),
        "netCDF-4" if "_NCProperties" in array.file.attrs or "_Netcdf4Dimid" in attributes else "HDF5",
        crs,
        geotransform,
        json.loads(attribute_text(attributes, RPC_ATTRIBUTE) or "{}"),
    )


class Hdf5Raster(Raster):
    """One array of an HDF5 or netCDF-4 file. ``dataset`` is its name or its ending, or None for the likely one."""

    def __init__(self, path: Path, dataset: str | None) -> None:
        import h5py

        names: list[str] = []

        def collect(name: str, node: Any) -> None:
            if isinstance(node, h5py.Dataset) and node.dtype.kind in "uif" and is_image(node.shape or ()):
                names.append(name)

        try:
            # Locks fail on read-only and network folders, and nothing is written here.
            file = h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)
            file.visititems(collect)
            name = choose_dataset(path, names, dataset, usual=(IMAGE_NAME, "CMI", "Rad"))
            self._array = file[name]
            self._layout = Layout(self._array.shape, bands_first=BANDS_ATTRIBUTE in self._array.attrs)
            info = _describe(self._array, self._layout)
        except PermissionError:
            raise
        except _DAMAGE as error:
            raise BadInputError(f"{path}: the HDF5 file is damaged or truncated ({str(error)[:120]})") from None
        super().__init__(path, info, name)

    def gdal_name(self, path: str) -> str:
        """Return GDAL's subdataset name for this array, in a file at ``path``."""
        return f'HDF5:"{path}"://{self.dataset}'

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        try:
            block = self._array[self._layout.index(window, band)]
        except _DAMAGE as error:
            raise BadInputError(f"{self.path}: the HDF5 file is damaged ({str(error)[:120]})") from None
        return self._layout.arrange(block).astype(self.info.dtype, copy=False)


READER = RasterReader(
    name="HDF5",
    recognises=lambda file: any(file.head.startswith(_SIGNATURE, offset) for offset in _SIGNATURE_OFFSETS),
    open=lambda file, dataset: Hdf5Raster(file.path, dataset),
)
