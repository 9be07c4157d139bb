"""What HDF4, HDF5 and netCDF arrays share: their shapes and the attributes that describe them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from satcli.arrays import Floats, GeoTransform, Pixels, Window
from satcli.io.rasters.raster import fits

FILL_NAMES = ("_FillValue", "no_data_value", "missing_value", "nodata")
# Coordinates stored in single precision or packed into integers are never quite evenly spaced.
_MAX_UNEVENNESS_PX = 0.05


def attribute_text(attributes: Mapping[str, Any], *names: str) -> str:
    """Return the first of the named attributes that is present, as text, or "" if none is."""
    for name in names:
        if name in attributes:
            value = np.ravel(attributes[name])
            if value.size:
                return value[0].decode(errors="replace") if isinstance(value[0], bytes) else str(value[0])
    return ""


def attribute_number(attributes: Mapping[str, Any], *names: str) -> float | None:
    """Return the first of the named attributes that holds a number, or None if none does."""
    for name in names:
        value = np.ravel(attributes.get(name, []))
        if value.size and value.dtype.kind in "uif":
            return float(value[0])
    return None


def fill_value(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> float | None:
    """Return the stored value that means no data, or None if there is none that ``dtype`` can hold."""
    fill = attribute_number(attributes, *FILL_NAMES)
    if fill is not None and fill < 0 and dtype.kind == "u":
        fill += 2 ** (8 * dtype.itemsize)
    return fill if fits(fill, dtype) else None


def is_image(shape: tuple[int, ...]) -> bool:
    """Return whether an array of this shape can be read as rows and columns, with at most one axis of bands."""
    return len(shape) == 2 or (len(shape) > 2 and 2 <= sum(side > 1 for side in shape) <= 3)


class Layout:
    """Tells from an array's shape which of its axes are bands, rows and columns."""

    def __init__(self, shape: tuple[int, ...], bands_first: bool = False) -> None:
        rank = self._rank = len(shape)
        bands_last = rank > 2 and not bands_first and shape[-1] < min(shape[-3:-1])
        self.row_axis, self.col_axis = (rank - 3, rank - 2) if bands_last else (rank - 2, rank - 1)
        others = [axis for axis in range(rank) if axis not in (self.row_axis, self.col_axis)]
        self._band_axis = max(others, key=lambda axis: shape[axis], default=None)
        self.rows, self.cols = shape[self.row_axis], shape[self.col_axis]
        self.bands = 1 if self._band_axis is None else shape[self._band_axis]

    def index(self, window: Window, band: int | None) -> tuple[slice, ...]:
        """Return the slices that cut a window from the array: every band, or only ``band``, counted from 0."""
        index = [slice(0, 1)] * self._rank
        index[self.row_axis], index[self.col_axis] = window.slices
        if self._band_axis is not None:
            index[self._band_axis] = slice(0, self.bands) if band is None else slice(band, band + 1)
        return tuple(index)

    def arrange(self, block: Pixels) -> Pixels:
        """Return a block that was cut with ``index`` as (bands, rows, cols), in the machine's byte order."""
        block = np.moveaxis(block, (self.row_axis, self.col_axis), (-2, -1))
        return np.ascontiguousarray(block.reshape(-1, *block.shape[-2:]), block.dtype.newbyteorder("="))


def geotransform_of_axes(x: Floats, y: Floats) -> GeoTransform | None:
    """Return the geotransform whose pixel centres lie at ``x`` and ``y``, or None if they are unevenly spaced."""
    if min(x.size, y.size) < 2:
        return None
    dx, dy = ((axis[-1] - axis[0]) / (axis.size - 1) for axis in (x, y))
    for axis, step in ((x, dx), (y, dy)):
        if not np.abs(axis - axis[0] - step * np.arange(axis.size)).max() < _MAX_UNEVENNESS_PX * abs(step):
            return None
    return float(x[0] - dx / 2), float(dx), 0.0, float(y[0] - dy / 2), 0.0, float(dy)
