"""What HDF4, HDF5 and netCDF arrays share: their shapes and the attributes that describe them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from satcli.arrays import Floats, GeoTransform, Pixels, Window
from satcli.io.rasters.raster import fits

FILL_NAMES = ("_FillValue", "no_data_value", "missing_value", "nodata")


def attribute_text(attributes: Mapping[str, Any], *names: str) -> str:
    for name in names:
        if name in attributes:
            value = np.ravel(attributes[name])
            if value.size:
                return value[0].decode(errors="replace") if isinstance(value[0], bytes) else str(value[0])
    return ""


def attribute_number(attributes: Mapping[str, Any], *names: str) -> float | None:
    for name in names:
        value = np.ravel(attributes.get(name, []))
        if value.size and value.dtype.kind in "uif":
            return float(value[0])
    return None


def fill_value(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> float | None:
    fill = attribute_number(attributes, *FILL_NAMES)
    if fill is not None and fill < 0 and dtype.kind == "u":
        fill += 2 ** (8 * dtype.itemsize)
    return fill if fits(fill, dtype) else None


def is_image(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 or (len(shape) > 2 and 2 <= sum(side > 1 for side in shape) <= 3)


class Layout:
    """Which axes of an array are bands, rows and columns."""

    def __init__(self, shape: tuple[int, ...], bands_first: bool = False) -> None:
        rank = self._rank = len(shape)
        bands_last = rank > 2 and not bands_first and shape[-1] < min(shape[-3:-1])
        self.row_axis, self.col_axis = (rank - 3, rank - 2) if bands_last else (rank - 2, rank - 1)
        others = [axis for axis in range(rank) if axis not in (self.row_axis, self.col_axis)]
        self._band_axis = max(others, key=lambda axis: shape[axis], default=None)
        self.rows, self.cols = shape[self.row_axis], shape[self.col_axis]
        self.bands = 1 if self._band_axis is None else shape[self._band_axis]

    def index(self, window: Window, band: int | None) -> tuple[slice, ...]:
        index = [slice(0, 1)] * self._rank
        index[self.row_axis], index[self.col_axis] = window.slices
        if self._band_axis is not None:
            index[self._band_axis] = slice(0, self.bands) if band is None else slice(band, band + 1)
        return tuple(index)

    def arrange(self, block: Pixels) -> Pixels:
        """A block cut with ``index``, as (bands, rows, cols) in the machine's byte order."""
        block = np.moveaxis(block, (self.row_axis, self.col_axis), (-2, -1))
        return np.ascontiguousarray(block.reshape(-1, *block.shape[-2:]), block.dtype.newbyteorder("="))


def geotransform_of_axes(x: Floats, y: Floats) -> GeoTransform | None:
    """From the coordinates of pixel centres, if they are evenly spaced."""
    if min(x.size, y.size) < 2:
        return None
    dx, dy = ((axis[-1] - axis[0]) / (axis.size - 1) for axis in (x, y))
    for axis, step in ((x, dx), (y, dy)):
        if not np.abs(axis - axis[0] - step * np.arange(axis.size)).max() < 0.05 * abs(step):
            return None
    return float(x[0] - dx / 2), float(dx), 0.0, float(y[0] - dy / 2), 0.0, float(dy)
