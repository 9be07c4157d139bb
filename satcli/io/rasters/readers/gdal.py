"""Rasters that GDAL reads: GeoTIFF, JPEG 2000, PNG, JPEG, VRT and the usual DEM formats."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from satcli.arrays import Pixels, Window
from satcli.errors import BadInputError
from satcli.io.rasters.binding import binding
from satcli.io.rasters.links import require_self_contained
from satcli.io.rasters.raster import Raster, fits
from satcli.io.rasters.readers import RasterReader
from satcli.io.registry import FALLBACK
from satcli.io.stamps import require_unchanged, stamp_of
from satcli.io.text import peek_text, read_xml

_MAX_VRT_LEVELS = 8
_MAX_REASON_CHARACTERS = 160


def gdal_reason(error: BaseException) -> str:
    """Return GDAL's own words for the first cause of an error, as one short line."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split())[-_MAX_REASON_CHARACTERS:]


def _check_vrt(path: Path, level: int = 0) -> None:
    """A VRT may name only local rasters, and no code."""
    if "<VRTDataset" not in peek_text(path, 1024):
        return
    if level > _MAX_VRT_LEVELS:
        raise BadInputError(f"{path}: VRTs are nested more than {_MAX_VRT_LEVELS} deep, or in a loop")
    root = read_xml(path)
    raw = any(node.get("subClass") == "VRTRawRasterBand" for node in root)
    checked = set()
    for node in root.iter():
        tag = node.tag.lower()
        text = (node.text or "").strip()
        if tag in ("pixelfunctioncode", "pixelfunctionlanguage"):
            raise BadInputError(f"{path}: holds a pixel function, and satcli runs no code from files")
        if "://" in text and not tag.endswith(("mdi", "srs", "description")):
            raise BadInputError(f"{path}: refers to {text[:80]}, but satcli reads local files only")
        if tag in ("sourcefilename", "sourcedataset") and text not in checked:
            checked.add(text)
            relative = {key.lower(): value for key, value in node.items()}.get("relativetovrt") == "1"
            source = path.parent / text if relative else Path(text)
            if not source.is_file():
                raise BadInputError(f"{path}: its source {text[:120]} is not a local file")
            _check_vrt(source, level + 1)
            if not raw:
                _open(source)


def _open(path: Path) -> Any:
    require_self_contained(path)
    gdal = binding()
    try:
        return gdal.Reader(path)
    except gdal.Error as error:
        reason = gdal_reason(error)
        if "not recognized" in reason:
            raise BadInputError(f"{path}: is not a raster, vendor header or sidecar that satcli can read") from None
        raise BadInputError(f"{path}: is damaged or truncated ({reason})") from None


class GdalRaster(Raster):
    """A local file in one of the formats that ``binding.DRIVERS`` lists."""

    def __init__(self, path: Path) -> None:
        _check_vrt(path)
        self._file, self._stamp = path.absolute(), stamp_of(path)
        reader = _open(path)
        try:
            info = reader.describe()
            files = reader.files()
        except binding().Error as error:
            raise BadInputError(f"{path}: its metadata is damaged ({gdal_reason(error)})") from None
        super().__init__(path, replace(info, nodata=info.nodata if fits(info.nodata, info.dtype) else None))
        self.files = (path, *map(Path, files[1:]))
        # A handle serves one thread at a time. Where whole rows are decoded, threads share one and its cache.
        self._lock = threading.Lock()
        self._idle = [reader]

    def _another_handle(self) -> Any:
        require_unchanged(self._file, self._stamp)
        return _open(self._file)

    def gdal_name(self, path: str) -> str:
        """Return ``path`` unchanged, since GDAL opens this file by its plain name."""
        return path

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        try:
            if self.info.stored_by_rows:
                with self._lock:
                    pixels: Pixels = self._idle[0].read(window, band)
                return pixels
            with self._lock:
                reader = self._idle.pop() if self._idle else self._another_handle()
            pixels = reader.read(window, band)
            self._idle.append(reader)
        except binding().Error as error:
            raise BadInputError(f"{self.path}: is damaged or truncated ({gdal_reason(error)})") from None
        return np.asarray(pixels)


READER = RasterReader(
    name="GDAL",
    recognises=lambda file: not file.path.is_dir(),
    open=lambda file, _dataset: GdalRaster(file.path),
    priority=FALLBACK,
)
