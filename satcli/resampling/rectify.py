"""Resample a scene onto a map grid."""

from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Pixels, Window
from satcli.choices import Resampling
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.errors import BadInputError, NoAnswerError, UsageError
from satcli.io.rasters.raster import RasterInfo, fits
from satcli.io.rasters.tiled import TiledRaster
from satcli.notices import argument, warn
from satcli.reports import MERGED, OPTIONAL
from satcli.resampling.grid import Grid, GridSummary
from satcli.resampling.mapping import SourceMapping
from satcli.resampling.sampler import Sampler
from satcli.scene.derived import Derived
from satcli.scene.scene import Scene
from satcli.sensors.mapped import model_from_georeferencing

# GDAL's block cache holds a source up to this size whole, so the order of the tiles does not matter.
_MAX_CACHED_SOURCE_BYTES = 48e6
_NOTICEABLE_VOID_FRACTION = 0.001


@dataclass(frozen=True)
class Rectification:
    """The grid of a map, and how much of it was filled."""

    grid: GridSummary = field(metadata=MERGED)
    resampling: Resampling
    nodata: float | None
    terrain: TerrainSource
    valid_fraction: float
    moved_off_nodata_px: int
    dem_void_fraction: float | None = field(metadata=OPTIONAL)


def output_nodata(info: RasterInfo, asked: float | None = None) -> float:
    """Return the no-data value asked for, the source's own, or else the lowest value of the type."""
    if asked is not None and not fits(asked, info.dtype):
        raise UsageError(f"{argument('nodata')} {asked:g} does not fit the data type {info.dtype}")
    if asked is not None or info.nodata is not None:
        return float(info.nodata or 0 if asked is None else asked)
    return np.nan if info.dtype.kind == "f" else float(np.iinfo(info.dtype).min)


def _tile_side(info: RasterInfo, grid: Grid, terrain: Terrain) -> int:
    """Large tiles spread Python's overhead; many bands or per-pixel heights need the memory instead."""
    pixel_bytes = len(info.bands) * info.dtype.itemsize
    side = 1024 if pixel_bytes <= 8 else 512 if pixel_bytes <= 64 else 256
    if terrain.dem is not None:
        col, row = terrain.dem.cell(*grid.locate(grid.cols / 2 + np.array([0, 1]), np.array(grid.rows / 2)))
        if not np.hypot(np.diff(col), np.diff(row))[0] < 1 / 24:
            side = min(side, 512)
    return side


def _in_reading_order(tiles: list[Window], mapping: SourceMapping) -> list[Window]:
    """By source row, so that a file stored in rows is decoded once however the map turns it."""
    col, row = np.array([(t.col + t.width / 2, t.row + t.height / 2) for t in tiles]).T
    _, source_row = mapping.model.project(*mapping.grid.locate(col, row), mapping.model.default_height_m)
    return [tiles[index] for index in np.argsort(source_row, kind="stable")]


def rectify_scene(
    scene: Scene, grid: Grid, terrain: Terrain, method: Resampling | None = None, nodata: float | None = None
) -> Derived[Rectification]:
    """Return the scene on the grid, as a lazy raster. The default kernel is cubic, or nearest for a palette."""
    raster = scene.raster
    kernel = method or ("nearest" if raster.info.palette else "cubic")
    info = replace(
        raster.info,
        cols=grid.cols,
        rows=grid.rows,
        nodata=output_nodata(raster.info, nodata),
        crs=grid.crs,
        geotransform=grid.geotransform,
        rpc={},
        gcps=(),
    )
    mapping = SourceMapping(scene.require_model(), raster.info.size, grid, terrain)
    sampler = Sampler(raster, info, kernel)
    side = _tile_side(info, grid, terrain)
    tiles = grid.window.tiles(side, side)
    source_bytes = raster.info.window.area * info.dtype.itemsize * len(info.bands)
    if raster.info.stored_by_rows and source_bytes > _MAX_CACHED_SOURCE_BYTES:
        tiles = _in_reading_order(tiles, mapping)
    counts: dict[Window, tuple[float, float, float]] = {}

    def compute(window: Window) -> Pixels | None:
        if (tile_map := mapping.tile(window)) is None:
            return None
        tile = sampler.tile(tile_map)
        counts[window] = tile.valid_px / len(info.bands), tile_map.void_px, tile.moved_px if tile.valid_px else 0
        return tile.pixels if tile.valid_px else None

    mapped = TiledRaster(raster, info, tiles, compute, "rectify", keeps_compression=False)

    def result() -> Rectification:
        mapped.complete()
        valid_px, void_px, moved_px = np.sum([counts.get(tile, (0, 0, 0)) for tile in tiles], axis=0).tolist()
        _require_pixels(scene, terrain, valid_px, void_px)
        found = Rectification(
            grid.describe(),
            kernel,
            info.nodata,
            terrain.description,
            valid_fraction=valid_px / grid.window.area,
            moved_off_nodata_px=int(moved_px),
            dem_void_fraction=void_px / (void_px + valid_px) if terrain.dem else None,
        )
        _warn_of_losses(scene, found)
        return found

    return Derived(mapped, model_from_georeferencing(grid.crs, grid.geotransform, grid.cols), result)


def _require_pixels(scene: Scene, terrain: Terrain, valid_px: float, void_px: float) -> None:
    if not valid_px and void_px:
        raise BadInputError(
            f"{terrain.description.dem}: has no heights under {scene.path}; use a DEM that covers the scene"
        )
    if not valid_px:
        raise NoAnswerError(
            "no valid pixel falls on the output grid; "
            f"check {argument('res')} and {argument('bounds')}, which are in the CRS's units"
        )


def _warn_of_losses(scene: Scene, found: Rectification) -> None:
    if (found.dem_void_fraction or 0) > _NOTICEABLE_VOID_FRACTION:
        warn(
            f"{found.terrain.dem}: has no height for {found.dem_void_fraction:.1%} of {scene.name}, which is left as "
            f"no data; {argument('height_m')} fills such places"
        )
    if found.moved_off_nodata_px and found.resampling == "nearest":
        warn(
            f"{scene.name}: {found.moved_off_nodata_px:,} valid values equal the no-data value {found.nodata:g} and "
            f"were moved by one; choose another with {argument('nodata')}"
        )
