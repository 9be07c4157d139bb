"""Resample a scene onto a map grid."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from satcli.arrays import Pixels, Report, Window
from satcli.earth.terrain import Terrain
from satcli.errors import BadInputError, NoAnswerError, UsageError
from satcli.io.rasters.raster import RasterInfo, fits
from satcli.notices import argument, warn
from satcli.resampling.grid import Grid
from satcli.resampling.kernels import Method
from satcli.resampling.mapping import SourceMapping
from satcli.resampling.sampler import Sampler, Tile
from satcli.runtime import ordered_map
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene
from satcli.sensors.mapped import model_from_georeferencing


def output_nodata(info: RasterInfo, asked: float | None = None) -> float:
    """The source's own, or else the lowest value of the type, since a map has corners to fill."""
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
    scene: Scene,
    output: Output,
    grid: Grid,
    terrain: Terrain,
    method: Method | None = None,
    nodata: float | None = None,
) -> Report:
    raster = scene.raster
    method = method or ("nearest" if raster.info.palette else "cubic")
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
    sampler = Sampler(raster, info, method)
    side = _tile_side(info, grid, terrain)
    tiles = grid.window.tiles(side, side)
    if raster.info.stored_by_rows and raster.info.window.area * info.dtype.itemsize * len(info.bands) > 48e6:
        tiles = _in_reading_order(tiles, mapping)
    report: Report = grid.describe() | {
        "resampling": method,
        "nodata": info.nodata,
        "terrain": terrain.description,
    }

    def make(window: Window) -> tuple[Tile | None, float]:
        tile_map = mapping.tile(window)
        return (sampler.tile(tile_map), tile_map.void_px) if tile_map else (None, 0.0)

    def blocks() -> Iterator[tuple[Window, Pixels]]:
        valid_px = moved_px = void_px = 0.0
        for tile, voids in ordered_map(make, tiles, "rectify"):
            void_px += voids
            if tile and tile.valid_px:
                valid_px, moved_px = valid_px + tile.valid_px / len(info.bands), moved_px + tile.moved_px
                yield tile.window, tile.pixels
        _account(scene, report, valid_px, void_px, int(moved_px))

    model = model_from_georeferencing(grid.crs, grid.geotransform, grid.cols)
    output.write_raster(replace(scene, model=model), info, blocks(), report)
    return report


def _account(scene: Scene, report: Report, valid_px: float, void_px: float, moved_px: int) -> None:
    dem = report["terrain"].get("dem")
    if not valid_px and void_px:
        raise BadInputError(f"{dem}: has no heights under {scene.path}; use a DEM that covers the scene")
    if not valid_px:
        raise NoAnswerError(
            "no valid pixel falls on the output grid; "
            f"check {argument('res')} and {argument('bounds')}, which are in the CRS's units"
        )
    report["valid_fraction"] = valid_px / (report["cols"] * report["rows"])
    report["moved_off_nodata_px"] = moved_px
    if dem:
        report["dem_void_fraction"] = void_px / (void_px + valid_px)
        if report["dem_void_fraction"] > 0.001:
            warn(
                f"{dem}: has no height for {report['dem_void_fraction']:.1%} of {scene.name}, which is left as "
                f"no data; {argument('height_m')} fills such places"
            )
    if moved_px and report["resampling"] == "nearest":
        warn(
            f"{scene.name}: {moved_px:,} valid values equal the no-data value {report['nodata']:g} and were moved "
            f"by one; choose another with {argument('nodata')}"
        )
