"""A scene as stereo sees it: one grey picture and a model, which can be sent to another process."""

import uuid
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from satcli.arrays import Floats, Mask, Pixels, Window
from satcli.errors import NoAnswerError
from satcli.io.rasters.masks import with_nodata
from satcli.io.rasters.raster import Band, Raster, RasterInfo
from satcli.notices import argument
from satcli.resampling.lattice import Lattice
from satcli.resampling.mapping import TileMap
from satcli.resampling.sampler import Sampler
from satcli.scene.collar import find_collar
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import is_inside

# More bands than this add reading, and no more texture.
_MAX_BANDS = 4
# Beyond this a value is an untagged mark for no data, and its square would overflow.
_LARGEST_VALUE = 1e15
_MAX_PROBED_PX = 2048
_COMPARED_SIDE_PX = 256
_MAX_REMEMBERED = 16


def local_contrast(picture: Floats) -> Floats:
    """Return the size of the steps from each pixel to those two columns and two rows on; two fewer each way."""
    return np.asarray(np.abs(picture[2:, :-2] - picture[:-2, :-2]) + np.abs(picture[:-2, 2:] - picture[:-2, :-2]))


class _Grey(Raster):
    """The mean of some bands, as float32 with NaN for no data."""

    def __init__(self, source: Raster, bands: tuple[int, ...]) -> None:
        super().__init__(source.path, RasterInfo(*source.info.size, np.dtype(np.float32), (Band(),), np.nan))
        self._source, self._bands = source, bands

    def read(self, window: Window, band: int | None = None) -> Pixels:
        planes = np.vstack([self._source.read_planes(window, index) for index in self._bands])
        if self._source.info.dtype.kind == "f":
            planes[np.abs(planes) > _LARGEST_VALUE] = np.nan
        if len(planes) == 1:
            return planes.astype(np.float32, copy=False)
        # A shadow may be black in one band, and so equal the value for no data there.
        mean = np.nansum(planes, axis=0, keepdims=True, dtype=np.float32) / len(planes)
        return np.where(np.isnan(planes).all(axis=0), np.float32(np.nan), mean)


@dataclass(frozen=True)
class _Picture:
    """How to open a view's pixels. A worker that has opened them once keeps them for its later tiles."""

    scene: Scene = field(compare=False)
    bands: tuple[int, ...]
    collar: float | None
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def grey(self) -> Raster:
        return with_nodata(_Grey(self.scene.raster, self.bands), self.collar)

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.scene.pixels_alone(), self.bands, self.collar, self.key)


@lru_cache(_MAX_REMEMBERED)
def _first_of(picture: _Picture) -> _Picture:
    return picture


def _arrived(*fields: Any) -> _Picture:
    return _first_of(_Picture(*fields))


@dataclass(frozen=True)
class View:
    """One scene's grey picture, and the model that places it."""

    name: str
    model: SensorModel
    size: tuple[int, int]
    _picture: _Picture

    @staticmethod
    def of(scene: Scene, name: str, band: int | None) -> "View":
        """Take one band, counted from 1, or else the mean of the first few. A map is refused."""
        model, raster = scene.require_model(), scene.raster
        if model.kinds in (("map",), ("gcps",), ("swath",)):
            raise NoAnswerError(
                f"{scene.path}: is placed by a map grid, control points or arrays of positions alone, which say "
                "nothing of where it was seen from; give the raw scene with its RPC or physical model "
                f"({argument('model')} chooses among several)"
            )
        pictures = [index for index, own in enumerate(raster.info.bands) if own.colour != "alpha" or not index]
        bands = (raster.band_index(band),) if band else tuple(pictures[:_MAX_BANDS])
        return View(name, model, raster.info.size, _Picture(scene, bands, find_collar(_Grey(raster, bands))))

    @property
    def scene(self) -> Scene:
        """The grey picture with the present model, as a scene."""
        return replace(self._picture.scene, model=self.model, computed=self._picture.grey)

    def has_pixels_of(self, other: "View") -> bool:
        """Tell whether two views hold one picture, by a piece at its middle that is not blank."""
        middle = Window(self.size[0] // 2, self.size[1] // 2, 1, 1).grown(_COMPARED_SIDE_PX // 2)
        own, others = (view._picture.grey.read_floats(middle) for view in (self, other))
        is_varied = np.unique(own[np.isfinite(own)]).size > 2
        return self.size == other.size and is_varied and np.array_equal(own, others, equal_nan=True)

    def contrast(self, pixel: Floats) -> Floats:
        """Return the typical step between neighbouring values round each of some pixels (2, n); 0 where there are none."""
        patches = (
            self._picture.grey.read_floats(Window(col, row, 1, 1).grown(8)) for col, row in pixel.T.astype(int).tolist()
        )
        return np.array([np.nan_to_num(local_contrast(patch).mean()) for patch in patches])

    def resampled(self, pixels: Lattice, level: Lattice | None = None) -> Floats:
        """Return the picture at these (col, row), with NaN off it. It is filtered to the scale of ``level``."""
        grey = self._picture.grey
        return np.asarray(
            Sampler(grey, replace(grey.info, nodata=np.nan), "cubic").tile(TileMap(pixels, level or pixels)).pixels[0]
        )

    def sees(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats | float) -> Mask:
        """Tell which places fall on pixels that hold data. What may hide them is not asked."""
        col, row = self.model.project(lon_deg, lat_deg, height_m)
        seen = is_inside((col, row), self.size)
        if seen.any():
            col, row, known = np.rint(col[seen]), np.rint(row[seen]), np.zeros(seen.sum(), bool)
            for part in Window.around(col, row).tiles(_MAX_PROBED_PX, _MAX_PROBED_PX):
                at_col, at_row = (col - part.col).astype(int), (row - part.row).astype(int)
                if (own := is_inside((at_col, at_row), (part.width, part.height))).any():
                    known[own] = np.isfinite(self._picture.grey.read_floats(part)[at_row[own], at_col[own]])
            seen[seen] = known
        return seen
