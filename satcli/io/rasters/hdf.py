"""What HDF4, HDF5 and netCDF arrays share: their shapes and the attributes that describe them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from satcli.arrays import Pixels, Window

# The names in the files that satcli writes.
IMAGE_NAME = "image"
BANDS_ATTRIBUTE = "satcli_bands"
RPC_ATTRIBUTE = "satcli_rpc"
TAGS_ATTRIBUTE = "satcli_tags"


class NoGeoreferencingError(Exception):
    """A file's pixels can be read, but not placed. The message is the raster's ``why_no_model``."""


def attribute_text(attributes: Mapping[str, Any], *names: str) -> str:
    """Return the first of the named attributes that is present, as text, or "" if none is."""
    for name in names:
        if name in attributes:
            value = np.ravel(attributes[name])
            # h5py gives an empty attribute as an object of its own.
            if value.size and (value.dtype.kind != "O" or isinstance(value[0], str | bytes)):
                return value[0].decode(errors="replace") if isinstance(value[0], bytes) else str(value[0])
    return ""


def attribute_numbers(attributes: Mapping[str, Any], name: str) -> list[float]:
    """Return the numbers in an attribute, even if they are written as text. Those of an integer type stay ints."""
    value = np.ravel(attributes.get(name, []))
    if value.dtype.kind in "uif":
        return list(value.tolist())
    try:
        return [float(word) for word in attribute_text(attributes, name).replace(",", " ").split()]
    except ValueError:
        return []


def attribute_number(attributes: Mapping[str, Any], *names: str) -> float | None:
    """Return the first of the named attributes that holds a number, or None if none does."""
    return next((float(numbers[0]) for name in names if (numbers := attribute_numbers(attributes, name))), None)


def is_image(shape: tuple[int, ...]) -> bool:
    """Return whether an array of this shape can be read as rows and columns, with at most one axis of bands."""
    return len(shape) == 2 or (len(shape) > 2 and 2 <= sum(side > 1 for side in shape) <= 3)


class Layout:
    """Which of an array's axes are rows and columns: the given ``axes``, or else those that its shape suggests.

    All the others count bands, the last one fastest.
    """

    def __init__(self, shape: tuple[int, ...], bands_first: bool = False, axes: tuple[int, int] | None = None) -> None:
        rank = len(shape)
        bands_last = rank > 2 and not bands_first and shape[-1] < min(shape[-3:-1])
        self.row_axis, self.col_axis = axes or ((rank - 3, rank - 2) if bands_last else (rank - 2, rank - 1))
        self._shape = shape
        self._band_axes = [axis for axis in range(rank) if axis not in (self.row_axis, self.col_axis)]
        self.rows, self.cols = shape[self.row_axis], shape[self.col_axis]
        self.bands = math.prod(shape[axis] for axis in self._band_axes)

    def index(self, window: Window, band: int | None) -> tuple[slice, ...]:
        """Return the slices that cut a window from the array: every band, or only ``band``, counted from 0."""
        index = [slice(0, side) for side in self._shape]
        index[self.row_axis], index[self.col_axis] = window.slices
        if band is not None:
            for axis in reversed(self._band_axes):
                band, place = divmod(band, self._shape[axis])
                index[axis] = slice(place, place + 1)
        return tuple(index)

    def arrange(self, block: Pixels) -> Pixels:
        """Return a block that was cut with ``index`` as (bands, rows, cols), in the machine's byte order."""
        block = np.moveaxis(block, (self.row_axis, self.col_axis), (-2, -1))
        return np.ascontiguousarray(block.reshape(-1, *block.shape[-2:]), block.dtype.newbyteorder("="))
