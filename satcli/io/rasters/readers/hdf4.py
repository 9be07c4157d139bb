"""HDF4 scientific data sets, with the georeferencing of HDF-EOS grids."""

import re
import threading
from pathlib import Path
from typing import Any

import numpy as np

from satcli.arrays import GeoTransform, Pixels, Window
from satcli.errors import BadInputError
from satcli.io.rasters.hdf import Layout, NoGeoreferencingError, attribute_number, attribute_text, is_image
from satcli.io.rasters.raster import Band, Raster, RasterInfo, choose_dataset
from satcli.io.rasters.readers import RasterReader
from satcli.io.rasters.swaths import swath_of
from satcli.io.rasters.valid_values import ValidValues
from satcli.sensors.swath import Swath

_SIGNATURE = b"\x0e\x03\x13\x01"
_DTYPES = {3: "u1", 5: "f4", 6: "f8", 20: "i1", 21: "u1", 22: "i2", 23: "u2", 24: "i4", 25: "u4"}
# MODIS land products give a divisor under the name of the scale, and no true scale is this large.
_MIN_DIVISOR = 100
# The HDF4 library is not thread-safe.
_LOCK = threading.Lock()


def _band(attributes: dict[str, Any], is_eos: bool) -> Band:
    scale = attribute_number(attributes, "scale_factor") or 1.0
    offset = attribute_number(attributes, "add_offset", "add_off") or 0.0
    if is_eos and scale >= _MIN_DIVISOR:
        scale = 1 / scale
    if "calibrated_nt" in attributes or is_eos:  # HDF4's own rule: scale × (stored - offset)
        offset = 0.0 - scale * offset
    return Band(scale, offset, attribute_text(attributes, "long_name"), attribute_text(attributes, "units"))


def _packed_degrees(value: float) -> float:
    degrees, rest = divmod(abs(value), 1e6)
    minutes, seconds = divmod(rest, 1e3)
    return float(np.sign(value)) * (degrees + minutes / 60 + seconds / 3600)


def _sinusoidal(parameters: list[float]) -> str:
    radius_m, _, _, _, meridian, _, false_easting_m, false_northing_m = parameters[:8]
    if not radius_m:
        raise NoGeoreferencingError("its HDF-EOS grid gives no radius of the Earth")
    origin = {"lon_0": _packed_degrees(meridian), "x_0": false_easting_m, "y_0": false_northing_m}
    return f"+proj=sinu {''.join(f'+{key}={value} ' for key, value in origin.items() if value)}+R={radius_m} +units=m +type=crs"


def _eos_grid(structure: str, name: str, layout: Layout) -> tuple[str | None, GeoTransform | None]:
    """Sinusoidal and geographic grids, which are those of the MODIS products."""
    for grid in re.split(r"(?m)^\s*GROUP=GRID_\d+", structure)[1:]:
        if f'DataFieldName="{name}"' not in grid:
            continue
        keys = dict(re.findall(r"(\w+)=\(?([^)\n]*)", grid))
        kind = keys.get("Projection", "").strip()
        if kind not in ("GCTP_SNSOID", "GCTP_GEO"):
            raise NoGeoreferencingError(
                f"its HDF-EOS grid is {kind!r}, and only sinusoidal and geographic ones are placed"
            )
        if keys.get("GridOrigin", "HDFE_GD_UL").strip() != "HDFE_GD_UL":
            raise NoGeoreferencingError("its HDF-EOS grid does not start at the upper left")
        if (int(keys["XDim"]), int(keys["YDim"])) != (layout.cols, layout.rows):
            raise NoGeoreferencingError("it does not have the size of its HDF-EOS grid")
        corners = [float(part) for key in ("UpperLeftPointMtrs", "LowerRightMtrs") for part in keys[key].split(",")]
        if kind == "GCTP_SNSOID":
            crs = _sinusoidal([float(part) for part in keys["ProjParams"].split(",")])
        else:
            crs = "EPSG:4326"
            corners = [_packed_degrees(corner) for corner in corners]
        west, north, east, south = corners
        return crs, (west, (east - west) / layout.cols, 0.0, north, 0.0, (south - north) / layout.rows)
    return None, None


def _swath(path: Path, structure: str, found: dict[str, Any], name: str, layout: Layout) -> Swath | None:
    """``found`` has each array's dimensions and shape. HDF-EOS says which pixels coarser positions belong to."""
    names = {key.lower(): key for key, (_, shape, *_) in found.items() if len(shape) == 2}
    lon, lat = (names.get(long) or names.get(long[:3]) for long in ("longitude", "latitude"))
    if not (lon and lat):
        if "SwathName=" in structure:
            raise NoGeoreferencingError("it is an HDF-EOS swath with no arrays Latitude and Longitude")
        return None
    pattern = r'GeoDimension="([^"]*)"\s*DataDimension="([^"]*)"\s*Offset=(-?\d+)\s*Increment=(\d+)'
    maps = {(geo, data): (float(first), float(step)) for geo, data, first, step in re.findall(pattern, structure)}
    stated = []
    for axis, own in ((1, layout.col_axis), (0, layout.row_axis)):
        geo, data = found[lon][0][axis].partition(":")[0], found[name][0][own].partition(":")[0]
        stated.append((0.0, 1.0) if found[lon][1][axis] == found[name][1][own] else maps.get((geo, data)))
    by_cols, by_rows = stated
    nodes = found[lon][1][1], found[lon][1][0]
    return swath_of(
        path, (lon, lat), (layout.cols, layout.rows), nodes, (by_cols, by_rows) if by_cols and by_rows else None
    )


class Hdf4Raster(Raster):
    """One scientific data set of an HDF4 file. ``dataset`` names it, and may be None if there is only one."""

    def __init__(self, path: Path, dataset: str | None) -> None:
        from pyhdf.error import HDF4Error
        from pyhdf.SD import SD

        try:
            with _LOCK:
                self._file = SD(str(path))
                found = self._file.datasets()
                names = [name for name, (_, shape, kind, _) in found.items() if kind in _DTYPES and is_image(shape)]
                name = choose_dataset(path, names, dataset)
                self._array = self._file.select(name)
                attributes = self._array.attributes()
                structure = "".join(
                    text for key, text in sorted(self._file.attributes().items()) if key.startswith("StructMetadata")
                )
            layout = self._layout = Layout(tuple(found[name][1]))
            crs, geotransform, why_no_model, swath = None, None, None, None
            try:
                crs, geotransform = _eos_grid(structure, name, layout)
                swath = None if crs else _swath(path, structure, found, name, layout)
            except NoGeoreferencingError as error:
                why_no_model = str(error)
        except (HDF4Error, KeyError, ValueError, TypeError) as error:
            raise BadInputError(f"{path}: the HDF4 file is damaged or truncated ({error})") from None
        self._index = found[name][3]
        dtype = np.dtype(_DTYPES[found[name][2]])
        band = _band(attributes, bool(structure))
        self._valid = ValidValues.from_attributes(attributes, dtype, band)
        info = RasterInfo(
            layout.cols,
            layout.rows,
            dtype,
            (band,) * layout.bands,
            self._valid.nodata,
            "HDF4",
            crs,
            geotransform,
            stored_by_rows=True,
        )
        super().__init__(path, info, name)
        self.why_no_model, self.swath = why_no_model, swath

    def gdal_name(self, path: str) -> str:
        """Return GDAL's subdataset name for this array, in a file at ``path``."""
        return f'HDF4_SDS:UNKNOWN:"{path}":{self._index}'

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        from pyhdf.error import HDF4Error

        index = self._layout.index(window, band)
        try:
            with _LOCK:
                block = self._array.get([int(i.start) for i in index], [int(i.stop - i.start) for i in index])
        except (HDF4Error, ValueError) as error:
            raise BadInputError(f"{self.path}: the HDF4 file is damaged or truncated ({error})") from None
        return self._valid.apply(self._layout.arrange(block))


READER = RasterReader(
    name="HDF4",
    recognises=lambda file: file.head.startswith(_SIGNATURE),
    open=lambda file, dataset: Hdf4Raster(file.path, dataset),
)
