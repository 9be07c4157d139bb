"""Rasters that GDAL reads: GeoTIFF, JPEG 2000, PNG, JPEG, VRT and the usual DEM formats."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from satcli.arrays import Mask, Pixels, Window
from satcli.errors import BadInputError
from satcli.io import archive
from satcli.io.rasters.binding import binding
from satcli.io.rasters.hdf import NoGeoreferencingError
from satcli.io.rasters.links import require_self_contained
from satcli.io.rasters.masks import with_own_masks
from satcli.io.rasters.raster import BAND_MASKS, Raster, fits
from satcli.io.rasters.readers import RasterReader
from satcli.io.rasters.row_cache import RowCache
from satcli.io.rasters.swaths import swath_of_geolocation
from satcli.io.rasters.tiff_blocks import block_ends
from satcli.io.registry import FALLBACK
from satcli.io.stamps import require_unchanged, stamp_of
from satcli.io.text import peek_text, read_xml
from satcli.io.vendors.headers import heads_delivery, read_product

_MAX_VRT_LEVELS = 8
_MAX_CACHED_BLOCK_ROWS = 2048
_MAX_REASON_CHARACTERS = 160
_READ_RPC_FILES = ("GTiff", "JP2OpenJPEG", "NITF")


def gdal_reason(error: BaseException) -> str:
    """Return GDAL's own words for the first cause of an error, as one short line."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split())[-_MAX_REASON_CHARACTERS:]


def _source_of(vrt: Path, node: Element) -> Path:
    text = (node.text or "").strip()
    relative = {key.lower(): value for key, value in node.items()}.get("relativetovrt") == "1"
    source = archive.from_gdal_path(text)
    if relative and not text.startswith(archive.GDAL_PREFIX):
        source = archive.link_chain(vrt)[-1].parent / source
    if not archive.is_file(source):
        hint = "; for an array in a netCDF or HDF file, name that file itself" * text.upper().startswith(
            ("NETCDF:", "HDF")
        )
        raise BadInputError(f"{vrt}: its source {text[:120]} is not a local file{hint}")
    return source


def _checked_sources(path: Path, level: int = 0) -> list[Path]:
    """The files behind a VRT, which may name only local rasters, and no code."""
    if "<VRTDataset" not in peek_text(path, 1024):
        return []
    if level > _MAX_VRT_LEVELS:
        raise BadInputError(f"{path}: VRTs are nested more than {_MAX_VRT_LEVELS} deep, or in a loop")
    root = read_xml(path)
    raw = any(node.get("subClass") == "VRTRawRasterBand" for node in root)
    sources: dict[Path, None] = {}
    for node in root.iter():
        tag = node.tag.lower()
        text = (node.text or "").strip()
        if tag in ("pixelfunctioncode", "pixelfunctionlanguage"):
            raise BadInputError(f"{path}: holds a pixel function, and satcli runs no code from files")
        if "://" in text and not tag.endswith(("mdi", "srs", "description")):
            raise BadInputError(f"{path}: refers to {text[:80]}, but satcli reads local files only")
        if tag in ("sourcefilename", "sourcedataset"):
            sources[_source_of(path, node)] = None
    files = list(sources)
    for source in [] if raw else sources:
        # GDAL opens a vendor's header as the mosaic of its tiles, so those are checked first.
        product = read_product(source)
        if product and any(tile.path != source.parent / tile.as_named for tile in product.tiles):
            raise BadInputError(f"{path}: its source {source.name} names tiles elsewhere; open that header itself")
        for image in product.require_tiles() if product else [source]:
            files += [*_checked_sources(image, level + 1), *_files_of(_open(image))]
        if product:
            _open(source, drivers=["TIL", "DIMAP"])
    return files


def _files_of(reader: Any) -> list[Path]:
    return [archive.from_gdal_path(name) for name in reader.files()]


def _open(path: Path, alone: bool = False, drivers: list[str] | None = None) -> Any:
    require_self_contained(path)
    gdal = binding()
    try:
        return gdal.Reader(path, alone, drivers)
    except gdal.Error as error:
        reason = gdal_reason(error)
        if "not recognized" in reason:
            raise BadInputError(f"{path}: is not a raster, vendor header or sidecar that satcli can read") from None
        raise BadInputError(f"{path}: is damaged or truncated ({reason})") from None


def _with_companions(path: Path) -> Path:
    """Of a link and what it leads to, the one beside which GDAL finds most: a world file, a mask, a header."""

    def count(file: Path) -> int:
        try:
            return len(_open(file).files())
        except (BadInputError, *binding().Error):
            return 0

    chain = archive.link_chain(path)
    return max(chain, key=count) if len(chain) > 1 else path


class GdalRaster(Raster):
    """A local file in one of the formats that ``binding.DRIVERS`` lists."""

    def __init__(self, path: Path) -> None:
        behind = _checked_sources(path)
        file = _with_companions(path)
        self._file, self._stamp = file.absolute(), stamp_of(archive.on_disk(file))
        reader = _open(file)
        try:
            info = reader.describe()
            companions = _files_of(reader)[1:]
            mask_kind = reader.mask_kind()
        except binding().Error as error:
            raise BadInputError(f"{path}: its metadata is damaged ({gdal_reason(error)})") from None
        # Going back in a deflated member means unpacking it again, as with a file that is stored in rows.
        is_packed = archive.is_deflated(path)
        nodata = info.nodata if fits(info.nodata, info.dtype) and mask_kind != BAND_MASKS else None
        super().__init__(path, replace(info, nodata=nodata, stored_by_rows=info.stored_by_rows or is_packed))
        # Read past its cache, GDAL fills in the strips that a truncated TIFF lacks.
        ends = block_ends(reader, info, last_row_only=True) if is_packed and info.format == "GTiff" else []
        if max(filter(None, ends), default=0) > archive.size_bytes(path):
            raise BadInputError(f"{path}: is truncated; get the file again")
        self.masked_by = mask_kind
        try:
            self.swath = swath_of_geolocation(path, keys) if (keys := reader.geolocation()) else None
        except NoGeoreferencingError as error:
            self.why_no_model = str(error)
        headers = [file for file in behind if file.suffix.lower() in (".xml", ".til", ".dim") and heads_delivery(file)]
        if headers and not (info.rpc or info.crs or info.gcps):
            self.why_no_model = f"GDAL gave it none from {headers[0].name}, which satcli can open itself"
        self.files = tuple(dict.fromkeys(map(archive.on_disk, (path, *companions, *behind))))
        # A handle serves one thread at a time. Where whole rows are decoded, threads share one and its cache.
        self._lock = threading.Lock()
        self._idle = [reader]
        # JPEG 2000 costs far more to decode than to unpack, so only the tiles that are needed are read.
        block_rows = reader.block_size()[1]
        by_rows = is_packed and info.format != "JP2OpenJPEG" and block_rows <= _MAX_CACHED_BLOCK_ROWS
        self._rows = RowCache(self._read_from_file, self.info, block_rows) if by_rows else None

    def _another_handle(self) -> Any:
        require_unchanged(archive.on_disk(self._file), self._stamp)
        return _open(self._file)

    @contextmanager
    def _handle(self) -> Iterator[Any]:
        try:
            if self.info.stored_by_rows:
                with self._lock:
                    self._idle = self._idle or [self._another_handle()]
                    yield self._idle[0]
                return
            with self._lock:
                reader = self._idle.pop() if self._idle else self._another_handle()
            yield reader
            self._idle.append(reader)
        except binding().Error as error:
            raise BadInputError(f"{self.path}: is damaged or truncated ({gdal_reason(error)})") from None

    def gdal_name(self, path: str) -> str:
        """Return ``path`` unchanged, or for a zip's member the absolute name that GDAL needs."""
        return archive.gdal_path(self._file) if archive.zip_of(self._file) else path

    def embedded_rpc(self) -> dict[str, str]:
        """Return the RPC in the file's own tags. GDAL hides it behind an RPC file, unless it is opened alone."""
        if self.info.format not in _READ_RPC_FILES or not self.info.rpc:
            return self.info.rpc
        with suppress(BadInputError, *binding().Error):
            return dict(_open(self._file, alone=True).describe().rpc)
        return {}

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        return self._rows.read(window, band) if self._rows else self._read_from_file(window, band)

    def release(self) -> None:
        if self._rows and self._rows.clear():
            with self._lock:  # a handle holds megabytes of places from which to unpack again
                self._idle.clear()

    def _read_from_file(self, window: Window, band: int | None = None) -> Pixels:
        with self._handle() as reader:
            return np.asarray(reader.read(window, band))

    def read_mask(self, window: Window, band: int | None) -> Mask:
        """Return which pixels of a window GDAL's mask marks as data."""
        with self._handle() as reader:
            return np.asarray(reader.read_mask(window, band) > 0)


def open_with_gdal(path: Path) -> Raster:
    """Open a raster through GDAL, with its mask and alpha applied."""
    raster = GdalRaster(path)
    return with_own_masks(raster, raster.read_mask if raster.masked_by else None)


READER = RasterReader(
    name="GDAL",
    recognises=lambda file: not file.path.is_dir(),
    open=lambda file, _dataset: open_with_gdal(file.path),
    priority=FALLBACK,
    reads_zips=True,
)
