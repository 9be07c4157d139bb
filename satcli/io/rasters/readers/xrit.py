"""HRIT and LRIT image segments (CGMS 03): GOES-R, Meteosat, MTSAT, Himawari, COMS and GK-2A."""

import threading
from functools import lru_cache
from pathlib import Path

import numpy as np

from satcli.arrays import Pixels, Window
from satcli.errors import BadInputError
from satcli.io.rasters.calibration import CalibrationTable
from satcli.io.rasters.raster import Band, Raster, RasterInfo, choose_dataset
from satcli.io.rasters.readers import RasterReader
from satcli.io.rasters.xrit.files import (
    BZIP2,
    FileType,
    Record,
    XritFile,
    is_image_segment,
    may_be_xrit,
    read_header,
    starts_as_xrit,
)
from satcli.io.rasters.xrit.navigation import why_not_navigated
from satcli.io.rasters.xrit.pixels import choose_decoder
from satcli.io.rasters.xrit.segment import Dialect, Segment, image_name, read_segment
from satcli.io.rasters.xrit.seviri import is_seviri, read_seviri, unusable_lines
from satcli.io.rasters.xrit.stacking import stack_segments, without_copies
from satcli.io.registry import FALLBACK, Candidate
from satcli.notices import warn

# Unpacked segments are kept up to this size, but always enough of them for a window that straddles two joins.
_CACHE_BYTES = 64_000_000
_MIN_CACHED_SEGMENTS = 3


def _read_headers(path: Path) -> list[XritFile]:
    """A file whose header cannot be read may belong to any image, so it is named, but stops none of the others."""
    files, errors = [], []
    for candidate in filter(may_be_xrit, sorted(path.iterdir())) if path.is_dir() else [path]:
        try:
            if file := read_header(candidate):
                files.append(file)
        except BadInputError as error:
            errors.append(error)
    if not (files or errors or path.is_dir()):
        raise BadInputError(f"{path}: is packed with bzip2, and only xRIT is read that way; unpack it first")
    if not any(file.type == FileType.IMAGE for file in files):
        nothing = BadInputError(f"{path}: holds no xRIT image segment; name a raster, header or sidecar instead")
        raise errors[0] if errors else nothing
    for damage in errors:
        warn(f"{damage}; it is left out")
    return files


def _nodata(segment: Segment, has_gaps: bool) -> int | None:
    if is_seviri(segment):  # space and lost lines, and what the wavelet library cannot decode
        return 0
    if has_gaps or (segment.bits == 16 and segment.dialect is Dialect.ASIAN):  # JMA's own missing value is 65535
        return 0 if segment.bits == 8 else 255 if segment.bits < 8 else 65535
    return None


class XritRaster(Raster):
    """The pixels and navigation of one segment, or of a folder's, stacked from the first present to the last."""

    def __init__(self, path: Path, dataset: str | None) -> None:
        files = _read_headers(path)
        names = {file: image_name(file) for file in files if file.type == FileType.IMAGE}
        images = sorted(set(names.values()))
        matching = [image for image in images if dataset and dataset in image]
        image = choose_dataset(path, matching or images, dataset if dataset in images or not matching else None)
        segments = without_copies([read_segment(file) for file, name in names.items() if name == image])
        decoders = {segment: choose_decoder(segment) for segment in segments}

        first = segments[0]
        seviri = read_seviri(path, first, files)
        stack = stack_segments(path, segments, seviri)
        dtype = np.dtype(f"u{-(-first.bits // 8)}")
        nodata = _nodata(first, stack.has_gaps)
        table = CalibrationTable.parse(first.file.text(Record.CALIBRATION))
        tags = table.tags if table else {}
        info = RasterInfo(
            stack.cols, stack.rows, dtype, (Band(name=image),), nodata, "xRIT", tags=tags, stored_by_rows=True
        )
        super().__init__(path, info, image if len(images) > 1 else None)

        self.files = (*(segment.path for segment in segments), *seviri.files)
        self.model, self.why_no_model = stack.model, why_not_navigated(first)
        self.kelvin = table.values(first.bits) if table and table.unit == "K" else None
        self._pieces = stack.pieces

        def decode(segment: Segment) -> Pixels:
            pixels, unusable = decoders[segment](segment), unusable_lines(segment)
            return np.where(unusable[:, None], 0, pixels) if unusable.any() else pixels

        cached = max(_MIN_CACHED_SEGMENTS, _CACHE_BYTES // (first.cols * first.rows * dtype.itemsize))
        self._decode = lru_cache(maxsize=cached)(decode)
        self._lock = threading.Lock()

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (1, rows, cols), with no data where a segment is missing."""
        pixels = np.full((window.height, window.width), self.info.nodata or 0, self.info.dtype)
        for segment, first_row, place in self._pieces:
            if (shared := place.overlap(window)).area:
                with self._lock:
                    pixels[shared.within(window)] = self._decode(segment)[first_row:][shared.within(place)]
        return pixels[None]


def _recognises(file: Candidate) -> bool:
    if file.path.is_dir():
        return any(map(is_image_segment, file.path.iterdir()))
    # An SRTM tile has no header, so its first heights may look like one.
    return (file.head.startswith(BZIP2) or starts_as_xrit(file.head)) and file.suffix != ".hgt"


# This claims every bzip2 file, so only GDAL is asked later.
READER = RasterReader(
    name="xRIT",
    recognises=_recognises,
    open=lambda file, dataset: XritRaster(file.path, dataset),
    priority=FALLBACK + 1,
)
