"""Choose a raster's reader by its first bytes. Readers load only when needed."""

from pathlib import Path

from satcli.errors import BadInputError, UsageError
from satcli.io.rasters.raster import Raster
from satcli.io.rasters.readers.ceos import CeosRaster
from satcli.io.rasters.readers.xrit import XritRaster, is_xrit
from satcli.io.text import first_bytes
from satcli.io.vendors.ceos import leader_of

_HDF4, _HDF5 = b"\x0e\x03\x13\x01", b"\x89HDF\r\n\x1a\n"


def open_raster(path: Path, dataset: str | None = None) -> Raster:
    if path.is_dir():
        return XritRaster(path, dataset)
    if path.exists() and not path.is_file():
        raise UsageError(f"{path}: is a pipe or device, but a raster must be a file")
    head = first_bytes(path, 2056)
    if not head:
        raise BadInputError(f"{path}: is empty")
    if head.startswith(_HDF4):
        from satcli.io.rasters.readers.hdf4 import Hdf4Raster

        return Hdf4Raster(path, dataset)
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        from satcli.io.rasters.readers.hdf5 import Hdf5Raster

        return Hdf5Raster(path, dataset)
    if leader := leader_of(path):
        return CeosRaster(path, leader)
    if is_xrit(head) and path.suffix.lower() != ".hgt":
        return XritRaster(path, dataset)
    from satcli.io.rasters.readers.gdal import GdalRaster

    return GdalRaster(path)
