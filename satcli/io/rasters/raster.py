"""What every raster reader offers, whatever the format."""

import threading
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from satcli import limits
from satcli.arrays import Floats, GeoTransform, Mask, Pixels, Window
from satcli.errors import BadInputError, UsageError, suggest
from satcli.io import archive
from satcli.notices import argument
from satcli.sensors.base import SensorModel


class EmbeddedGcp(NamedTuple):
    """As GDAL holds it: pixel and line count from the corner."""

    id: str
    pixel: float
    line: float
    x: float
    y: float
    z: float


# The largest float32 is often tagged with six digits, which name a slightly smaller number.
_NEAR_FLOAT32_LIMIT = 3.4028e38
ALPHA, SHARED_MASK, BAND_MASKS = "alpha", "mask", "band masks"
"""What may mark empty pixels besides one no-data value. The last includes a value of its own for each band."""
BAND_TAG_DOMAINS = ("", "IMAGERY")
"""GDAL keeps a band's wavelength in either."""
ELLIPSOID_HEIGHT, SEA_LEVEL_HEIGHT = "height_above_reference_ellipsoid", "surface_altitude"
"""The CF conventions' standard names for a band of heights."""


@dataclass(frozen=True)
class Band:
    """Physical value = stored value × scale + offset."""

    scale: float = 1.0
    offset: float = 0.0
    name: str = ""
    unit: str = ""
    colour: str = "undefined"
    tags: dict[str, dict[str, str]] = field(default_factory=dict, hash=False)
    """By GDAL's metadata domain, of which the default is ""."""


@dataclass(frozen=True)
class RasterInfo:
    """All that is known of a raster without reading its pixels."""

    cols: int
    rows: int
    dtype: np.dtype[Any]
    bands: tuple[Band, ...] = (Band(),)
    nodata: float | None = None
    format: str = ""
    crs: str | None = None
    geotransform: GeoTransform | None = None
    rpc: dict[str, str] = field(default_factory=dict)
    gcps: tuple[EmbeddedGcp, ...] = ()
    gcp_crs: str | None = None
    palette: dict[int, tuple[int, ...]] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    stored_by_rows: bool = False
    """Whether reading a few columns costs as much as reading whole rows."""

    @property
    def size(self) -> tuple[int, int]:
        """(cols, rows)."""
        return self.cols, self.rows

    @property
    def window(self) -> Window:
        """The whole raster as a window."""
        return Window(0, 0, self.cols, self.rows)

    def strips(self, pixels: int = 2_000_000, multiple: int = 1) -> list[Window]:
        """Full-width windows of about that many pixels."""
        return self.window.tiles(self.cols, max(pixels // self.cols // multiple, 1) * multiple)

    def valid(self, pixels: Pixels) -> Mask:
        """Return which of these stored values are data."""
        known: Mask = np.isfinite(pixels) if pixels.dtype.kind == "f" else np.ones(pixels.shape, bool)
        if self.nodata is not None and np.isfinite(self.nodata):
            known &= pixels != self.dtype.type(self.nodata)
            if abs(self.nodata) > _NEAR_FLOAT32_LIMIT:
                known &= pixels > -_NEAR_FLOAT32_LIMIT if self.nodata < 0 else pixels < _NEAR_FLOAT32_LIMIT
        return known

    def as_floats(self, pixels: Pixels) -> Floats:
        """Stored values in the smallest float type that holds them, with NaN for no data."""
        values: Floats = pixels.astype(np.result_type(pixels.dtype, np.float32))
        if self.nodata is not None or pixels.dtype.kind == "f":
            values[~self.valid(pixels)] = np.nan
        return values

    def rounded(self, values: Floats) -> Pixels:
        """Finite values, rounded and clipped to the data type."""
        if self.dtype.kind == "f":
            return values.astype(self.dtype)
        span = np.iinfo(self.dtype)
        pixels: Pixels = np.clip(np.rint(values), span.min, span.max).astype(self.dtype)
        return pixels

    def from_floats(self, values: Floats) -> Pixels:
        """Round and clip to the data type. NaN becomes no data, and nothing else does."""
        missing = np.isnan(values)
        pixels = self.rounded(values if self.dtype.kind == "f" else np.where(missing, 0, values))
        self.avoid_nodata(pixels)
        if self.nodata is not None:
            pixels[missing] = self.nodata
        return pixels

    def avoid_nodata(self, pixels: Pixels) -> Mask | None:
        """Move values that equal no data by one step, in place, as gdalwarp does. Returns which, if any."""
        if self.nodata is None or np.isnan(self.nodata):
            return None
        nodata = self.dtype.type(self.nodata)
        clash: Mask = pixels == nodata
        if not clash.any():
            return None
        if self.dtype.kind == "f":
            pixels[clash] = np.nextafter(nodata, self.dtype.type(nodata == 0))
        else:
            pixels[clash] = nodata - 1 if nodata == np.iinfo(self.dtype).max else nodata + 1
        return clash


def fits(value: float | None, dtype: np.dtype[Any]) -> bool:
    """Whether a data type can hold a no-data value."""
    if value is None:
        return False
    if dtype.kind == "f":
        return not np.isfinite(value) or abs(value) <= float(np.finfo(dtype).max)
    return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max


class Raster(ABC):
    """Pixels that can be read by windows, from any thread."""

    def __init__(self, path: Path, info: RasterInfo, dataset: str | None = None) -> None:
        if info.dtype.kind not in "uif":
            raise BadInputError(f"{path}: pixels of type {info.dtype} are not supported; convert them to real numbers")
        too_large = max(info.size) > limits.RASTER_SIDE_PX or info.window.area > limits.RASTER_PIXELS
        if too_large or not 0 < len(info.bands) <= limits.RASTER_BANDS or min(info.size) < 1:
            raise BadInputError(
                f"{path}: {info.cols} × {info.rows} pixels in {len(info.bands)} bands is empty or beyond the limits "
                f"({limits.RASTER_SIDE_PX:,} a side, {limits.RASTER_PIXELS:,} in all, {limits.RASTER_BANDS} bands)"
            )
        self.path, self.info, self.dataset = path, info, dataset
        self._stored_bytes = archive.size_bytes(path) if info.format == "GTiff" and archive.is_file(path) else 0
        self.files: tuple[Path, ...] = (archive.on_disk(path),)
        """Every file on disk that the pixels and their description come from."""
        self.model: SensorModel | None = None
        """Navigation that the format holds in a form of its own."""
        self.swath: SensorModel | None = None
        """The model from its arrays of latitude and longitude."""
        self.why_no_model: str | None = None
        """Why the navigation that the file holds could not be read."""
        self.kelvin: Floats | None = None
        """Brightness temperature by stored value, where the file has such a table."""
        self.masked_by: str | None = None
        """What marks empty pixels, besides the no-data value."""
        self.nodata_stands_in = False
        """Whether ``read`` has borrowed a value for no data, so that only ``read_exact`` shows that value as data."""

    @abstractmethod
    def read(self, window: Window, band: int | None = None) -> Pixels:
        """(bands, rows, cols) inside the raster; with ``band``, counted from 0, only that one."""

    @property
    def stored_info(self) -> RasterInfo:
        """The description without a no-data value that only stands in for a mask."""
        return replace(self.info, nodata=None) if self.nodata_stands_in else self.info

    def read_exact(self, window: Window, band: int | None = None) -> tuple[Pixels, Mask | None]:
        """The stored values as (bands, rows, cols), and which of them are data. None says that all are."""
        pixels = self.read(window, band)
        may_have_gaps = self.info.nodata is not None or self.info.dtype.kind == "f"
        return pixels, self.info.valid(pixels) if may_have_gaps else None

    def read_planes(self, window: Window, band: int | None = None) -> Floats:
        """(bands, rows, cols) inside the raster, in the smallest float type that holds them, with NaN for no data."""
        pixels, valid = self.read_exact(window, band)
        values: Floats = pixels.astype(np.result_type(pixels.dtype, np.float32))
        if valid is not None and not valid.all():
            values[~valid] = np.nan
        return values

    @property
    def is_uncompressed(self) -> bool:
        """Whether the pixels come from a plain GeoTIFF. New values for them are then written plain too, for speed."""
        size = self.info.window.area * len(self.info.bands) * self.info.dtype.itemsize
        return self._stored_bytes > size

    def blocks(self) -> Iterator[tuple[Window, Pixels]]:
        """Yield all the pixels, window by window, for a writer. Windows that hold no data may be left out."""
        strips = self.info.strips(2_000_000 // len(self.info.bands), multiple=256)
        return ((strip, self.read(strip)) for strip in strips)

    def gdal_name(self, path: str) -> str | None:
        """How GDAL would open these pixels at that path; None if it cannot."""
        return None

    def release(self) -> None:  # noqa: B027
        """Drop any pixels that are kept for later reads."""

    def embedded_rpc(self) -> dict[str, str]:
        """The RPC in the raster itself, whatever RPC files lie beside it."""
        return self.info.rpc

    def read_floats(self, window: Window, band: int = 0) -> Floats:
        """One band as (rows, cols), with NaN for no data and outside the raster."""
        part = window.overlap(self.info.window)
        if part == window:
            return np.asarray(self.read_planes(window, band)[0])
        values = np.full((window.height, window.width), np.nan, np.result_type(self.info.dtype, np.float32))
        if part.area:
            values[part.within(window)] = self.read_planes(part, band)[0]
        return values

    def sample(self, band: int = 0, count: int = 1_000_000) -> Floats:
        """About that many valid values, from rows spread over the raster."""
        info = self.info
        every = max(info.window.area // count, 1)
        strips = info.window.tiles(info.cols, 8)[:: min(every, max(info.rows // 256, 1))]
        stride = max(sum(strip.area for strip in strips) // count, 1) | 1
        values = np.concatenate([self.read_floats(strip, band).ravel()[::stride] for strip in strips])
        return np.asarray(values[np.isfinite(values)])

    def band_index(self, number: int) -> int:
        """The index of a band that the user counts from 1."""
        if not 1 <= number <= len(self.info.bands):
            raise UsageError(f"{self.path}: has no band {number}; it has {len(self.info.bands)}")
        return number - 1


class ArrayRaster(Raster):
    """An array in memory, (bands, rows, cols) or (rows, cols)."""

    def __init__(self, pixels: Pixels, nodata: float | None = None) -> None:
        self._pixels = pixels.reshape(-1, *pixels.shape[-2:])
        bands, rows, cols = self._pixels.shape
        super().__init__(Path("array"), RasterInfo(cols, rows, pixels.dtype, (Band(),) * bands, nodata))

    def read(self, window: Window, band: int | None = None) -> Pixels:
        return self._pixels[(slice(None) if band is None else slice(band, band + 1), *window.slices)].copy()


class CachedBand:
    """Many small windows of one band, served from a bounded cache of blocks."""

    _SIDE, _MAX_BYTES = 512, 64_000_000

    def __init__(self, raster: Raster, band: int = 0) -> None:
        self._raster, self._band = raster, band
        self._blocks: OrderedDict[Window, Pixels] = OrderedDict()
        self._lock = threading.Lock()
        self.size = raster.info.size

    def read(self, window: Window) -> Floats:
        """As float32, with NaN for no data and outside the raster."""
        info, side = self._raster.info, self._SIDE
        values = np.full((window.height, window.width), np.nan, np.float32)
        part = window.overlap(info.window)
        if part.area:
            for row in range(part.row // side * side, part.row + part.height, side):
                for col in range(part.col // side * side, part.col + part.width, side):
                    block = Window(col, row, side, side).overlap(info.window)
                    shared = block.overlap(part)
                    values[shared.within(window)] = info.as_floats(self._block(block)[shared.within(block)])
        return values

    def _block(self, block: Window) -> Pixels:
        with self._lock:
            if block not in self._blocks:
                self._blocks[block] = self._raster.read(block, self._band)[0]
                if len(self._blocks) * self._SIDE**2 * self._raster.info.dtype.itemsize > self._MAX_BYTES:
                    self._blocks.popitem(last=False)
            self._blocks.move_to_end(block)
            return self._blocks[block]


class SeveralDatasetsError(UsageError):
    """A file holds several images and none was chosen."""

    def __init__(self, message: str, names: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.names = names


def several_datasets(path: Path, names: list[str]) -> SeveralDatasetsError:
    """Return the error that asks the user to pick one of these images."""
    shown = ", ".join(names[: 4 if len(names[0]) < 50 else 2])
    way_out = f"pick one with {argument('dataset')} (satcli info lists them)"
    return SeveralDatasetsError(f"{path}: holds {len(names)} images, such as {shown}; {way_out}", tuple(names))


def choose_dataset(path: Path, names: list[str], wanted: str | None, usual: tuple[str, ...] = ()) -> str:
    """One of a file's images: by its full name, by the end of its name, or the only likely one."""
    if not names:
        raise BadInputError(f"{path}: holds no two-dimensional array")
    if wanted is None:
        coordinates = ("lat", "lon", "latitude", "longitude")
        likely = [name for name in names if name.rsplit("/", 1)[-1].lower() not in coordinates] or names
        matches = [name for name in names if name in usual][:1] or likely
    else:
        wanted = wanted.strip("/")
        matches = [wanted] if wanted in names else [name for name in names if name.endswith("/" + wanted)]
        if not matches:
            ends = dict.fromkeys(name.rsplit("/", 1)[-1] for name in names)
            raise BadInputError(f"{path}: has no dataset {wanted!r}; {suggest(wanted, ends)}")
    if len(matches) > 1:
        raise several_datasets(path, matches)
    return matches[0]
