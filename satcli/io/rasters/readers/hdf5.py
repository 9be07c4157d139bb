"""HDF5 and netCDF-4 files. What their arrays mean is in ``cf/``."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from satcli.arrays import Pixels
from satcli.errors import BadInputError
from satcli.io.rasters.cf.image import CfRaster
from satcli.io.rasters.cf.variables import DEFAULT_FILLS, Contents
from satcli.io.rasters.hdf import attribute_text
from satcli.io.rasters.readers import RasterReader

if TYPE_CHECKING:
    import h5py

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# A user block may come before the signature.
_SIGNATURE_OFFSETS = (0, 512, 1024, 2048)
_CHUNK_CACHE_BYTES = 32_000_000
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError)


def _damaged(path: Path, error: Exception) -> BadInputError:
    return BadInputError(f"{path}: the HDF5 file is damaged or truncated ({str(error)[:120]})")


class _Hdf5Variable:
    def __init__(self, path: Path, name: str, array: "h5py.Dataset") -> None:
        self._path, self._array = path, array
        self.name = name
        self.shape: tuple[int, ...] = array.shape or ()
        self.dtype: np.dtype[Any] = array.dtype
        self.attributes: Mapping[str, Any] = array.attrs

    @cached_property
    def dimensions(self) -> tuple[str, ...]:
        if "DIMENSION_LIST" not in self.attributes:
            return (self.name,) if len(self.shape) == 1 and self._array.is_scale else ("",) * len(self.shape)
        return tuple((axis[0].name or "").lstrip("/") if len(axis) else "" for axis in self._array.dims)

    @property
    def unwritten_value(self) -> float | None:
        fill = DEFAULT_FILLS.get(self.dtype.str[1:])
        return fill if fill is not None and self._array.fillvalue == self.dtype.type(fill) else None

    def read(self, index: tuple[slice, ...]) -> Pixels:
        try:
            return np.asarray(self._array[index])
        except _DAMAGE as error:
            raise _damaged(self._path, error) from None


def _read_contents(path: Path) -> Contents:
    import h5py

    variables: dict[str, _Hdf5Variable] = {}

    def collect(name: str, node: Any) -> None:
        is_array = isinstance(node, h5py.Dataset)
        if is_array and not (node.is_scale and "not a netCDF variable" in attribute_text(node.attrs, "NAME")):
            variables[name] = _Hdf5Variable(path, name, node)

    # Locks fail on read-only and network folders, and nothing is written here.
    file = h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)
    file.visititems(collect)
    is_netcdf = "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in v.attributes for v in variables.values())
    return Contents("netCDF-4" if is_netcdf else "HDF5", variables, file.attrs)


class Hdf5Raster(CfRaster):
    """One array of an HDF5 or netCDF-4 file. ``dataset`` is its name or its ending, or None for the likely one."""

    def __init__(self, path: Path, dataset: str | None) -> None:
        try:
            super().__init__(path, _read_contents(path), dataset)
        except PermissionError:
            raise
        except _DAMAGE as error:
            raise _damaged(path, error) from None

    def gdal_name(self, path: str) -> str:
        """Return GDAL's subdataset name for this array, in a file at ``path``."""
        return f'HDF5:"{path}"://{self.dataset}'


READER = RasterReader(
    name="HDF5",
    recognises=lambda file: any(file.head.startswith(_SIGNATURE, offset) for offset in _SIGNATURE_OFFSETS),
    open=lambda file, dataset: Hdf5Raster(file.path, dataset),
)
