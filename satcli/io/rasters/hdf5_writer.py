"""HDF5 output that follows the CF conventions, so that it is a netCDF-4 file too."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import h5py
import numpy as np

from satcli.arrays import Pixels, Window, apply_geotransform
from satcli.earth.crs import projection
from satcli.io.rasters.hdf import BANDS_ATTRIBUTE, IMAGE_NAME, RPC_ATTRIBUTE, TAGS_ATTRIBUTE
from satcli.io.rasters.hdf5_file import new_hdf5
from satcli.io.rasters.raster import RasterInfo
from satcli.io.rasters.vrt import describe_band, describe_dataset

_CHUNK_SIDE_PX = 256
_TIFF_ONLY_TAGS = ("AREA_OR_POINT", "TIFFTAG_SOFTWARE")


def _text(value: str) -> np.bytes_:
    return np.bytes_(value.encode())  # netCDF wants fixed-length strings


def _georeference(file: h5py.File, image: h5py.Dataset, info: RasterInfo) -> None:
    assert info.crs and info.geotransform
    system = projection(info.crs)
    mapping = file.create_dataset("crs", data=np.int32(0))
    for key, value in system.crs.to_cf().items():
        mapping.attrs[key] = _text(value) if isinstance(value, str) else value
    mapping.attrs["spatial_ref"] = mapping.attrs["crs_wkt"] = _text(info.crs)
    mapping.attrs["GeoTransform"] = _text(" ".join(map(repr, info.geotransform)))
    image.attrs["grid_mapping"] = _text("crs")
    image.attrs["geotransform"] = info.geotransform
    if info.geotransform[2] or info.geotransform[4]:
        return
    x, _ = apply_geotransform(info.geotransform, np.arange(info.cols), 0)
    _, y = apply_geotransform(info.geotransform, 0, np.arange(info.rows))
    if system.crs.is_geographic:
        labels = [("longitude", "degrees_east"), ("latitude", "degrees_north")]
    else:
        unit = system.crs.axis_info[0].unit_name.replace("metre", "m")
        labels = [("projection_x_coordinate", unit), ("projection_y_coordinate", unit)]
    for name, values, axis, (standard_name, unit) in zip("xy", (x, y), (-1, -2), labels, strict=True):
        scale = file.create_dataset(name, data=values)
        scale.make_scale(name)
        scale.attrs["standard_name"] = _text(standard_name)
        scale.attrs["units"] = _text(unit)
        image.dims[image.ndim + axis].attach_scale(scale)
    if image.ndim == 3:
        bands = file.create_dataset("band", data=np.arange(1, len(info.bands) + 1, dtype=np.int32))
        bands.make_scale("band")
        image.dims[0].attach_scale(bands)


def _write_gdal_companion(path: Path, info: RasterInfo) -> None:
    """GDAL's HDF5 driver ignores CF, but it and QGIS take georeferencing from this file."""
    root = Element("PAMDataset")
    # A file with one image opens as that image; some GDAL versions then look under its subdataset name.
    for dataset in (root, SubElement(SubElement(root, "Subdataset", name=f"//{IMAGE_NAME}"), "PAMDataset")):
        describe_dataset(dataset, info)
        for number, band in enumerate(info.bands, start=1):
            describe_band(SubElement(dataset, "PAMRasterBand", band=str(number)), band, info.nodata)
    ElementTree(root).write(path.with_name(path.name + ".aux.xml"), encoding="utf-8")


def write_hdf5(path: Path, info: RasterInfo, blocks: Iterable[tuple[Window, Pixels]], compress: bool) -> None:
    """Write blocks, each a window and its pixels as (bands, rows, cols), into a new HDF5 file.

    Unless the name ends in .nc, an .aux.xml file is written beside it, from which GDAL takes the georeferencing.
    """
    leading = (len(info.bands),) if len(info.bands) > 1 else ()
    with new_hdf5(path) as file:
        file.attrs["Conventions"] = _text("CF-1.8")
        image = file.create_dataset(
            IMAGE_NAME,
            (*leading, info.rows, info.cols),
            info.dtype,
            chunks=(*(1 for _ in leading), min(_CHUNK_SIDE_PX, info.rows), min(_CHUNK_SIDE_PX, info.cols)),
            fillvalue=None if info.nodata is None else info.dtype.type(info.nodata),
            **({"compression": "gzip", "compression_opts": 1, "shuffle": True} if compress else {}),
        )
        image.attrs[BANDS_ATTRIBUTE] = json.dumps(
            [{k: v for k, v in asdict(band).items() if v != {}} for band in info.bands]
        )
        first = info.bands[0]
        if info.nodata is not None:
            image.attrs["_FillValue"] = info.dtype.type(info.nodata)
        if {(band.scale, band.offset) for band in info.bands} == {(first.scale, first.offset)} != {(1, 0)}:
            image.attrs["scale_factor"] = first.scale
            image.attrs["add_offset"] = first.offset
        if first.unit and all(band.unit == first.unit for band in info.bands):
            image.attrs["units"] = _text(first.unit)
        if tags := {key: value for key, value in info.tags.items() if key not in _TIFF_ONLY_TAGS}:
            image.attrs[TAGS_ATTRIBUTE] = json.dumps(tags)
        if info.rpc:
            image.attrs[RPC_ATTRIBUTE] = json.dumps(info.rpc)
        if info.crs and info.geotransform:
            _georeference(file, image, info)
        for window, pixels in blocks:
            image[(..., *window.slices)] = pixels if leading else pixels[0]
    if path.suffix.lower() != ".nc":
        _write_gdal_companion(path, info)
