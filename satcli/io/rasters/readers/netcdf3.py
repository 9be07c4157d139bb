"""Classic netCDF, with 32-bit or 64-bit offsets or 64-bit data. What its arrays mean is in ``cf/``.

SciPy's reader knows only the first two, and lets a file's attributes overwrite its own fields.
"""

import math
import os
import threading
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from satcli import limits
from satcli.arrays import Pixels
from satcli.errors import BadInputError
from satcli.io.rasters.cf.axes import Axis
from satcli.io.rasters.cf.image import CfRaster
from satcli.io.rasters.cf.variables import DEFAULT_FILLS, Contents
from satcli.io.rasters.hdf import is_image
from satcli.io.rasters.readers import RasterReader

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_DTYPES = dict(enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), start=1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12


class _File:
    """An open file that any thread may read from."""

    def __init__(self, path: Path) -> None:
        self._path, self._stream, self._lock = path, path.open("rb"), threading.Lock()
        weakref.finalize(self, self._stream.close)
        self.size = os.fstat(self._stream.fileno()).st_size

    def damaged(self, cause: object) -> BadInputError:
        return BadInputError(f"{self._path}: the netCDF file is damaged or truncated ({cause})")

    def read(self, offset: int, count: int) -> bytes:
        with self._lock:
            self._stream.seek(offset)
            data = self._stream.read(count)
        if len(data) != count:
            raise self.damaged("it ends too soon")
        return data


@dataclass
class _ClassicVariable:
    file: _File
    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: Mapping[str, Any]
    dtype: np.dtype[Any]
    offset: int
    is_record: bool
    """Whether the first dimension can grow, in which case its slabs alternate with those of the other such arrays."""
    slab_stride: int = 0

    @property
    def slab_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    @property
    def unwritten_value(self) -> float | None:
        return DEFAULT_FILLS.get(self.dtype.str[1:])

    def read(self, index: tuple[slice, ...]) -> Pixels:
        rank = len(self.shape)
        strides = [self.slab_stride, *(math.prod(self.shape[k:]) * self.dtype.itemsize for k in range(2, rank + 1))]
        values = np.empty([part.stop - part.start for part in index], self.dtype)
        # Each read takes a run of whole rows, which lie together unless the rows are the records.
        outer = max(rank - 2, int(self.is_record))
        run = (values.shape[outer], *self.shape[outer + 1 :]) if outer < rank else ()
        for place in product(*map(range, values.shape[:outer])):
            first = [part.start + step for part, step in zip(index, (*place, 0), strict=False)]
            offset = self.offset + sum(int(k) * stride for k, stride in zip(first, strides, strict=False))
            data = np.frombuffer(self.file.read(offset, math.prod(run) * self.dtype.itemsize), self.dtype)
            values[place] = data.reshape(run)[(slice(None), *index[outer + 1 :])[: len(run)]]
        return values


class _Header:
    """Reads a header's fields in order."""

    def __init__(self, file: _File) -> None:
        self._file, self._position = file, 0
        version = self._take(4)[3]
        self._count_bytes, self._offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def _take(self, count: int) -> bytes:
        if self._position + count > min(self._file.size, limits.DOCUMENT_BYTES):
            raise ValueError("its header does not end")
        data = self._file.read(self._position, count)
        self._position += count + -count % 4
        return data

    def _count(self) -> int:
        return int.from_bytes(self._take(self._count_bytes))

    def _name(self) -> str:
        if not (length := self._count()):
            raise ValueError("a name is empty")
        return self._take(length).decode(errors="replace")

    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(_DTYPES[int.from_bytes(self._take(4))])

    def _list(self, tag: int) -> range:
        if int.from_bytes(self._take(4)) not in (0, tag):
            raise ValueError("its header is out of order")
        return range(self._count())

    def _attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {}
        for _ in self._list(_ATTRIBUTES):
            name, dtype = self._name(), self._dtype()
            data = self._take(self._count() * dtype.itemsize)
            attributes[name] = data.rstrip(b"\0") if dtype.kind == "S" else np.frombuffer(data, dtype)
        return attributes

    def _variable(self, dimensions: list[tuple[str, int]], records: int) -> _ClassicVariable:
        name, rank = self._name(), self._count()
        if rank > limits.NESTING_DEPTH:
            raise ValueError(f"{name[:40]} has {rank} dimensions")
        own = [dimensions[self._count()] for _ in range(rank)]
        attributes, dtype = self._attributes(), self._dtype()
        self._count()  # the array's size, which overflows for a large one
        offset = int.from_bytes(self._take(self._offset_bytes))
        names, shape = tuple(label for label, _ in own), tuple(length or records for _, length in own)
        return _ClassicVariable(self._file, name, names, shape, attributes, dtype, offset, bool(own and not own[0][1]))

    def contents(self) -> Contents:
        records = self._count()
        dimensions = [(self._name(), self._count()) for _ in self._list(_DIMENSIONS)]
        attributes = self._attributes()
        variables = [self._variable(dimensions, records) for _ in self._list(_VARIABLES)]
        slabs = [variable.slab_bytes for variable in variables if variable.is_record]
        record_bytes = slabs[0] if len(slabs) == 1 else sum(slab + -slab % 4 for slab in slabs)
        for variable in variables:
            variable.slab_stride = record_bytes if variable.is_record else variable.slab_bytes
            count = variable.shape[0] if variable.shape else 1
            if count and variable.offset + (count - 1) * variable.slab_stride + variable.slab_bytes > self._file.size:
                raise ValueError(f"it ends before {variable.name[:40]} does")
        return Contents("netCDF", {variable.name: variable for variable in variables}, attributes)


class Netcdf3Raster(CfRaster):
    """One array of a classic netCDF file, with its rows in the order in which GDAL shows them."""

    def __init__(self, path: Path, dataset: str | None) -> None:
        file = _File(path)
        try:
            contents = _Header(file).contents()
            super().__init__(path, contents, dataset, stored_by_rows=True)
        except (ValueError, TypeError, LookupError) as error:
            raise file.damaged(error) from None
        self._is_alone = sum(is_image(variable.shape) for variable in contents.variables.values()) == 1

    def _is_turned_over(self, rows: Axis | None) -> bool:
        # GDAL takes the first row for the southernmost, unless a labelled y says otherwise.
        if rows is None or not (rows.variable.attributes or rows.name.lower().startswith("lat")):
            return True
        return rows.role != "x" and rows.values.size > 1 and bool(rows.values[0] < rows.values[-1])

    def gdal_name(self, path: str) -> str:
        """Return GDAL's name for this array, in a file at ``path``."""
        return path if self._is_alone else f'NETCDF:"{path}":{self.dataset}'


READER = RasterReader(
    name="netCDF-3",
    recognises=lambda file: file.head.startswith(_SIGNATURES),
    open=lambda file, dataset: Netcdf3Raster(file.path, dataset),
)
