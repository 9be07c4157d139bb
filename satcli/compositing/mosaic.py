"""Put several scenes onto one grid, each resampled once."""

import threading
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from satcli.arrays import Floats, Pixels, Window
from satcli.choices import Overlap, Resampling
from satcli.compositing.balance import Balance, block_means, fit_balance, unclipped_range
from satcli.compositing.blending import Canvas, Overview
from satcli.compositing.likeness import require_alike
from satcli.compositing.placement import Placement
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.errors import UsageError
from satcli.io.rasters.bands import picture_bands, with_bands
from satcli.io.rasters.raster import Band, Raster, RasterInfo
from satcli.io.rasters.tiled import TiledRaster
from satcli.notices import argument, warn
from satcli.reports import MERGED, OPTIONAL
from satcli.resampling.grid import Grid, GridSummary
from satcli.resampling.rectify import Displacement, Rectifier, empty_error, map_info
from satcli.scene.derived import Derived
from satcli.scene.scene import Scene
from satcli.sensors.mapped import model_from_georeferencing

_BALANCE_WINDOW_PX = 256
_MAX_CLIPPED_SHARE = 0.01
_MAX_GAIN, _MAX_DIFFERENCE = 4.0, 0.08
_MAX_ALPHA_LEVELS = 64


@dataclass(frozen=True)
class MosaicOptions:
    """The fields are ``satcli.mosaic``'s arguments."""

    overlap: Overlap | None = None
    balance: bool = False
    resampling: Resampling | None = None
    nodata: float | None = None
    hide_occluded: bool = False
    keeps_sources: bool = False


@dataclass(frozen=True)
class MosaicScene:
    """One scene's part in a mosaic."""

    number: int
    """Its value in the layer of sources."""
    name: str
    path: str
    """These are its name and its file."""
    covered_fraction: float
    """The share of the grid that it covers, with its overlaps."""
    gain: list[float] | None = field(metadata=OPTIONAL)
    offset: list[float] | None = field(metadata=OPTIONAL)
    """These are its balance, for each band: balanced = gain × value + offset."""
    terrain: TerrainSource
    """The ground that it was laid on."""
    displacement: Displacement | None = field(metadata=MERGED)


@dataclass(frozen=True)
class Mosaic:
    """The grid of a mosaic, and what went into it."""

    grid: GridSummary = field(metadata=MERGED)
    overlap: Overlap
    """How overlaps were filled, as ``--overlap`` names it."""
    resampling: Resampling
    nodata: float | None
    """These are the kernel, and the mosaic's no-data value."""
    valid_fraction: float
    """The share of the grid that holds data."""
    difference_before: float | None = field(metadata=OPTIONAL)
    """The RMS difference between two scenes' unchanged blocks in their overlap, over their mean."""
    difference_after: float | None = field(metadata=OPTIONAL)
    """The same once they are balanced."""
    scenes: list[MosaicScene]
    """Each scene, in the order given."""


def _rasters(scenes: Sequence[Scene]) -> list[Raster]:
    """An alpha band is only a mask, so it is dropped unless every scene has one."""
    rasters = [scene.raster for scene in scenes]
    if len({len(raster.info.bands) for raster in rasters}) > 1:
        rasters = [with_bands(raster, picture_bands(raster.info)) for raster in rasters]
    require_alike(rasters)
    return rasters


def _touching(grid: Grid, places: Sequence[Sequence[Window]], side: int) -> dict[Window, list[int]]:
    """For each tile of that side, the scenes that may cover it, in their order."""
    scenes: dict[Window, list[int]] = defaultdict(list)
    for index, windows in enumerate(places):
        corners = {
            (col, row)
            for left, top, width, height in windows
            for row in range(top // side * side, top + height, side)
            for col in range(left // side * side, left + width, side)
        }
        for corner in sorted(corners):
            scenes[Window(*corner, side, side).overlap(grid.window)].append(index)
    return dict(scenes)


class Mosaicker:
    """Makes the mosaic, and on request the layer that says which scene gave each pixel."""

    def __init__(
        self,
        scenes: Sequence[Scene],
        terrains: Sequence[Terrain],
        placement: Placement,
        grid: Grid,
        options: MosaicOptions,
    ) -> None:
        self._scenes, self._grid, self._options = scenes, grid, options
        self._rasters = rasters = _rasters(scenes)
        first = rasters[0].info
        if first.palette and (options.balance or options.overlap == "feather"):
            raise UsageError(f"{scenes[0].path}: has a palette, whose classes can be neither feathered nor balanced")
        own_nodata = next((raster.info.nodata for raster in rasters if raster.info.nodata is not None), None)
        dtype = np.result_type(*(raster.info.dtype for raster in rasters))
        tags = {key: text for key, text in first.tags.items() if all(r.info.tags.get(key) == text for r in rasters)}
        self._info = map_info(replace(first, dtype=dtype, nodata=own_nodata, tags=tags), grid, options.nodata)
        # Balanced values are rounded only once, after their gain.
        floats = replace(self._info, dtype=np.result_type(dtype, np.float32), nodata=np.nan)
        self._rectifiers = [
            Rectifier(
                scene,
                raster,
                floats if options.balance else self._info,
                terrain,
                options.resampling,
                options.hide_occluded,
            )
            for scene, raster, terrain in zip(scenes, rasters, terrains, strict=True)
        ]
        self._overviews = [
            Overview(raster, scene.require_model()) for scene, raster in zip(scenes, rasters, strict=True)
        ]
        self._locks = [threading.Lock() for _ in scenes]
        places = [placement.windows(index, grid) for index in range(len(scenes))]
        side = min(rectifier.tile_side for rectifier in self._rectifiers)
        self._tiles, self._touching = grid.window.tiles(side, side), _touching(grid, places, side)
        self._left = Counter(index for each in self._touching.values() for index in each)
        if not self._touching:
            raise empty_error(grid)
        self._overlap: Overlap = options.overlap or ("first" if first.palette else "feather")
        self._has_views = self._overlap == "nadir" and self._check_views()
        self._balance = self._balanced(_touching(grid, places, _BALANCE_WINDOW_PX)) if options.balance else None
        self._valid_px: dict[Window, float] = {}
        self._clipped_px: dict[tuple[int, Window], float] = {}
        self._sources: dict[Window, bytes] = {}

    def _check_views(self) -> bool:
        if blind := next(
            (s for s, overview in zip(self._scenes, self._overviews, strict=True) if not overview.has_view), None
        ):
            warn(
                f"{blind.path}: does not say where it was seen from, as no map does, so {argument('overlap')} nadir takes "
                "the scene whose edge is furthest; mosaic the raw scenes for the true nadir"
            )
        return blind is None

    def _balanced(self, touching: Mapping[Window, Sequence[int]]) -> Balance:
        info = self._info

        @cache
        def ranges(index: int) -> Floats:
            return np.array([unclipped_range(self._rasters[index], band) for band in range(len(info.bands))])

        def means(index: int, window: Window) -> Floats | None:
            if (found := self._rectifiers[index].pixels(window, is_counted=False)) is None:
                return None
            return block_means(found[0], ranges(index))

        found = fit_balance(len(self._scenes), len(info.bands), touching, means)
        alphas = sorted(set(range(len(info.bands))) - set(picture_bands(info)))
        for band in alphas:
            if len(np.unique(self._rasters[0].sample(band))) > _MAX_ALPHA_LEVELS:
                warn(
                    f"{self._scenes[0].path}: band {band + 1} is tagged as alpha, so it is not balanced; if it holds "
                    f"data, retag it with gdal_translate -colorinterp_{band + 1} undefined"
                )
        found.gains[:, alphas], found.offsets[:, alphas] = 1, 0
        return found

    def _scene_pixels(self, index: int, window: Window, needs_weight: bool) -> tuple[Pixels, Floats | float] | None:
        found = self._rectifiers[index].pixels(window)
        weight: Floats | float = float(index + 1 if self._overlap == "last" else 1)
        with self._locks[index]:
            overview = self._overviews[index]
            cells = None
            if needs_weight and found and self._overlap in ("feather", "nadir"):
                cells = overview.nearness_deg if self._has_views else overview.depth_m
            self._left[index] -= 1
            if not self._left[index]:
                self._rasters[index].release()
        if not found:
            return None
        pixels, positions = found
        if self._balance:
            dtype = self._info.dtype
            pixels *= self._balance.gains[index, :, None, None].astype(pixels.dtype)
            pixels += self._balance.offsets[index, :, None, None].astype(pixels.dtype)
            if dtype.kind != "f" and (self._balance.gains[index] != 1).any():
                low, high = np.iinfo(dtype).min - 0.5, np.iinfo(dtype).max + 0.5
                self._clipped_px[index, window] = np.count_nonzero((pixels < low) | (pixels > high)) / len(pixels)
            pixels = self._info.from_floats(pixels)
        return pixels, weight if cells is None else overview.over(cells, positions)

    def _compute(self, window: Window) -> Pixels | None:
        scenes = self._touching.get(window, [])
        if len(scenes) == 1 and not self._options.keeps_sources:
            pixels = (self._scene_pixels(scenes[0], window, False) or (None,))[0]
            self._valid_px[window] = self._rectifiers[scenes[0]].counts(window).valid_px
            return pixels
        canvas = None
        for index in scenes:
            if found := self._scene_pixels(index, window, len(scenes) > 1):
                shape = window.height, window.width
                canvas = canvas or Canvas(self._info, shape, self._overlap == "feather", self._options.keeps_sources)
                canvas.add(index + 1, *found)
        if canvas is None:
            return None
        self._valid_px[window] = np.count_nonzero(self._info.valid(canvas.pixels)) / len(self._info.bands)
        if canvas.sources is not None:
            self._sources[window] = zlib.compress(canvas.sources.tobytes(), 1)
        return canvas.pixels

    def _warn_of_balance(self, balance: Balance, covered_px: Sequence[float]) -> None:
        groups = [group for group in balance.groups if any(covered_px[index] for index in group)]
        if len(groups) > 1:
            warn(
                f"{self._scenes[groups[1][0]].path}: no overlap joins it to {self._scenes[groups[0][0]].name} that is 16 "
                "pixels wide and mostly shows the same ground, so the two are not "
                f" balanced with each other; the scenes form {len(groups)} such groups"
            )
        if (balance.difference_after or 0) > _MAX_DIFFERENCE:
            warn(
                f"balanced, the overlaps still differ by {balance.difference_after:.0%} RMS, so the gains may follow cloud "
                f"or change; mask that, or leave out {argument('balance')}"
            )
        for index, (scene, gains) in enumerate(zip(self._scenes, balance.gains, strict=True)):
            clipped = sum(px for (own, _), px in self._clipped_px.items() if own == index) / max(covered_px[index], 1)
            if clipped > _MAX_CLIPPED_SHARE:
                warn(
                    f"{scene.name}: balancing takes {clipped:.1%} of its values beyond {self._info.dtype}, and they are "
                    "clipped; the first scene keeps its values, so put a duller one first"
                )
            if np.abs(np.log(gains)).max() > np.log(_MAX_GAIN):
                warn(
                    f"{scene.name}: needs a gain of {gains[np.abs(np.log(gains)).argmax()]:.3g}; is it on the others' scale?"
                )

    def _result(self, raster: TiledRaster) -> Mosaic:
        raster.complete()
        grid, balance = self._grid, self._balance
        for rectifier in self._rectifiers:
            rectifier.require_heights()
            rectifier.warn_of_datums()
            rectifier.warn_of_losses(is_nodata_asked=self._options.nodata is not None)
        covered_px = [rectifier.counts().valid_px for rectifier in self._rectifiers]
        if not any(covered_px):
            raise empty_error(grid)
        if balance:
            self._warn_of_balance(balance, covered_px)
        scenes = [
            MosaicScene(
                index + 1,
                scene.name,
                str(scene.path),
                covered_px[index] / grid.window.area,
                balance.gains[index].tolist() if balance else None,
                balance.offsets[index].tolist() if balance else None,
                self._rectifiers[index].mapping.terrain.description,
                self._rectifiers[index].displacement(),
            )
            for index, scene in enumerate(self._scenes)
        ]
        return Mosaic(
            grid.describe(),
            self._overlap,
            self._rectifiers[0].kernel,
            self._info.nodata,
            sum(self._valid_px.get(tile, 0.0) for tile in self._tiles) / grid.window.area,
            balance.difference_before if balance else None,
            balance.difference_after if balance else None,
            scenes,
        )

    def mosaic(self) -> Derived[Mosaic]:
        """Return the mosaic as a lazy raster."""
        grid = self._grid
        raster = TiledRaster(
            self._rasters[0], self._info, self._tiles, self._compute, "mosaic", keeps_compression=False
        )
        model = model_from_georeferencing(grid.crs, grid.geotransform, grid.cols)
        return Derived(raster, model, lambda: self._result(raster))

    def sources(self) -> Raster:
        """Return the number of the scene that counts most at each pixel, once the mosaic has been computed."""
        grid = self._grid
        names = {f"SCENE_{index + 1}": scene.name for index, scene in enumerate(self._scenes)}
        band = Band(name="source scene", tags={"": names})
        info = RasterInfo(
            grid.cols, grid.rows, np.dtype("u2"), (band,), 0, crs=grid.crs, geotransform=grid.geotransform
        )

        def unpack(window: Window) -> Pixels | None:
            if window not in self._sources:
                return None
            return np.frombuffer(zlib.decompress(self._sources[window]), np.uint16).reshape(
                1, window.height, window.width
            )

        return TiledRaster(self._rasters[0], info, self._tiles, unpack, "", keeps_compression=False)
