"""Which stored values of an HDF or netCDF array are data: its fill values and its valid range."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from satcli.arrays import Pixels
from satcli.io.rasters.hdf import attribute_numbers
from satcli.io.rasters.raster import Band, fits

# In order of precedence, without case or underscores: FY-4 writes FillValue, and GPM CodeMissingValue.
_FILL_NAMES = ("fillvalue", "nodatavalue", "missingvalue", "nodata", "codemissingvalue")
# A limit in physical units has been rounded, which must not cost the stored value that lies on it.
_LIMIT_SLACK = 0.01


def _unsigned(value: float, dtype: np.dtype[Any]) -> float:
    """Formats without unsigned attributes write 65535 as -1."""
    span = 2 ** (8 * dtype.itemsize)
    return value + span if dtype.kind == "u" and -span // 2 <= value < 0 else value


def _fills(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> list[float]:
    names = sorted(attributes, key=lambda name: name != "_FillValue")
    found = [name for wanted in _FILL_NAMES for name in names if name.lower().replace("_", "") == wanted]
    values = [_unsigned(value, dtype) for name in found for value in attribute_numbers(attributes, name)]
    return list(dict.fromkeys(float(dtype.type(value)) for value in values if fits(value, dtype)))


def _limits(attributes: Mapping[str, Any], dtype: np.dtype[Any], band: Band) -> tuple[float, float]:
    """The lowest and highest valid stored value, infinite where the type itself is the limit."""
    limits = attribute_numbers(attributes, "valid_range")
    if len(limits) != 2:
        lowest, highest = (attribute_numbers(attributes, name) for name in ("valid_min", "valid_max"))
        limits = [lowest[0] if lowest else -math.inf, highest[0] if highest else math.inf]
    low, high = limits
    if dtype.kind != "f":
        if any(isinstance(limit, float) and math.isfinite(limit) for limit in limits):
            # Real limits on packed integers are physical values.
            low, high = ((limit - band.offset) / band.scale for limit in (limits if band.scale > 0 else limits[::-1]))
            low, high = low - _LIMIT_SLACK, high + _LIMIT_SLACK
        elif high < 0:
            low, high = _unsigned(low, dtype), _unsigned(high, dtype)
    if not low < high:  # such as (0, 0), which some writers leave for "not set"
        return -math.inf, math.inf
    span = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    return low if low > float(span.min) else -math.inf, high if high < float(span.max) else math.inf


@dataclass(frozen=True)
class ValidValues:
    """The no-data value of an array, and the other stored values that are to read as it."""

    nodata: float | None
    other_fills: tuple[float, ...] = ()
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def from_attributes(
        cls, attributes: Mapping[str, Any], dtype: np.dtype[Any], band: Band, unwritten: float | None = None
    ) -> Self:
        """Return what an array's attributes say. ``unwritten`` is its fill value if they name none."""
        fills, (low, high) = _fills(attributes, dtype), _limits(attributes, dtype, band)
        if unwritten is not None and "_FillValue" not in attributes and fits(unwritten, dtype):
            fills.append(float(dtype.type(unwritten)))
        if not fills and (low, high) != (-math.inf, math.inf):
            fills = [math.nan if dtype.kind == "f" else np.iinfo(dtype).max if high < math.inf else np.iinfo(dtype).min]
        return cls(fills[0] if fills else None, tuple(fills[1:]), low, high)

    def apply(self, pixels: Pixels) -> Pixels:
        """Give every invalid pixel the no-data value, in place, and return the pixels."""
        if self.nodata is not None:
            nodata = pixels.dtype.type(self.nodata)
            for fill in self.other_fills:
                pixels[pixels == fill] = nodata
            if self.low > -math.inf:
                pixels[pixels < self.low] = nodata
            if self.high < math.inf:
                pixels[pixels > self.high] = nodata
        return pixels
