"""Open a raster with whichever module of ``readers/`` recognises it."""

from pathlib import Path

from satcli.errors import BadInputError, UsageError
from satcli.io import archive
from satcli.io.rasters import readers
from satcli.io.rasters.raster import Raster
from satcli.io.registry import FALLBACK, Candidate, find_reader


def open_raster(path: Path, dataset: str | None = None) -> Raster:
    """Open a raster file, or a folder that holds one image. ``dataset`` chooses among several images."""
    file = Candidate(path)
    if not path.is_dir():
        if path.exists() and not path.is_file():
            raise UsageError(f"{path}: is a pipe or device, but a raster must be a file")
        if not file.head:
            raise BadInputError(f"{path}: is empty")
    reader = find_reader(readers.__name__, readers.RasterReader, file)
    if reader is None:  # GDAL takes any file
        raise BadInputError(f"{path}: is a folder, but a raster is needed")
    if (zipped := archive.zip_of(path)) and not reader.reads_zips:
        raise BadInputError(f"{path}: {reader.name} cannot be read inside a zip; unzip {zipped.name} first")
    return reader.open(file, dataset)


def is_one_raster(container: Path) -> bool:
    """Tell whether a folder's or zip's files make up one image, as xRIT segments and a packed SRTM tile do."""
    if archive.zip_of(container):
        return False
    reader = find_reader(readers.__name__, readers.RasterReader, Candidate(container))
    return reader is not None and reader.priority != FALLBACK
