"""Resample a scene onto a map grid."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from satcli.arrays import Floats, Pixels, Window, norm
from satcli.choices import Resampling
from satcli.earth.crs import projection, warn_of_unknown_datum
from satcli.earth.ellipsoid import WGS84
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.errors import NoAnswerError, UsageError
from satcli.io.rasters.raster import Raster, RasterInfo, fits
from satcli.io.rasters.tiled import TiledRaster
from satcli.notices import argument, warn
from satcli.reports import MERGED, OPTIONAL
from satcli.resampling.grid import Grid, GridSummary, could_be_degrees, degrees_advice
from satcli.resampling.lattice import Lattice
from satcli.resampling.mapping import SourceMapping
from satcli.resampling.occlusion import hidden_ground
from satcli.resampling.sampler import Sampler, Tile
from satcli.scene.derived import Derived
from satcli.scene.ground_check import no_heights_error
from satcli.scene.scene import Scene
from satcli.sensors.footprint import is_inside
from satcli.sensors.mapped import model_from_georeferencing

# GDAL's block cache holds a source up to this size whole, so the order of the tiles does not matter.
_MAX_CACHED_SOURCE_BYTES = 48e6
_NOTICEABLE_VOID_FRACTION = 0.001
# A user who names a value that fills this much of the scene probably means that it is empty there too.
_PADDING_SHARE = 0.01
_DROP_M = 100.0


@dataclass(frozen=True)
class Displacement:
    """How far a map on level ground puts things from their place."""

    displacement_m_per_m: float
    """With no DEM: how far a point is misplaced for each metre that it lies off the level used. The median."""
    max_displacement_m: float | None = field(metadata=OPTIONAL)
    """How far a point is misplaced if it lies at the highest or lowest height that the model was made for."""


@dataclass(frozen=True)
class Rectification:
    """The grid of a map, and how much of it was filled."""

    grid: GridSummary = field(metadata=MERGED)
    resampling: Resampling
    nodata: float | None
    """These are the kernel, and the map's no-data value."""
    terrain: TerrainSource
    """The ground that the scene was laid on."""
    valid_fraction: float
    """The share of the map that holds data."""
    moved_off_nodata_px: int
    """How many valid values equalled the no-data value, and were moved by one."""
    dem_void_fraction: float | None = field(metadata=OPTIONAL)
    """The share of the mapped scene where the DEM has no height, filled or not."""
    hidden_fraction: float | None = field(metadata=OPTIONAL)
    """With ``--hide-occluded``: the share of the otherwise valid pixels that was left empty."""
    displacement: Displacement | None = field(metadata=MERGED)


class _Counts(NamedTuple):
    """Output pixels of one tile, or of all."""

    valid_px: float = 0.0
    moved_px: float = 0.0
    hidden_px: float = 0.0
    void_px: float = 0.0
    covered_px: float = 0.0

    @property
    def void_fraction(self) -> float:
        return self.void_px / max(self.void_px + self.covered_px, 1)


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


def map_info(info: RasterInfo, grid: Grid, nodata: float | None) -> RasterInfo:
    """Describe a raster's bands on a grid, with the no-data value asked for or else the usual one."""
    place = {"cols": grid.cols, "rows": grid.rows, "crs": grid.crs, "geotransform": grid.geotransform}
    return replace(info, **place, nodata=output_nodata(info, nodata), rpc={}, gcps=())  # type: ignore[arg-type]


class Rectifier:
    """Makes windows of one scene's map, and counts what they lose. ``info`` describes the map, as ``map_info`` does."""

    def __init__(
        self,
        scene: Scene,
        raster: Raster,
        info: RasterInfo,
        terrain: Terrain,
        method: Resampling | None,
        hide_occluded: bool,
    ) -> None:
        if hide_occluded and terrain.dem is None:
            raise UsageError(
                f"{argument('hide_occluded')} needs a surface that can hide things; give {argument('dem')}"
            )
        assert info.crs and info.geotransform
        model, grid = scene.require_model(), Grid(info.crs, info.geotransform, *info.size)
        self._scene, self._source, self._info, self._hides = scene, raster.info, info, hide_occluded
        # A cubic would reach into the next scan, whose rows lie elsewhere.
        self.kernel = method or ("nearest" if raster.info.palette else "bilinear" if model.has_seams else "cubic")
        self.mapping = SourceMapping(model, raster.info.size, grid, terrain)
        self._sampler = Sampler(raster, info, self.kernel)
        # Rays and searches take far more memory than pixels.
        self.tile_side = min(_tile_side(info, grid, terrain), 512 if hide_occluded or model.is_rough else 1024)
        self.seen = _places_seen(self.mapping)
        self._counts: dict[Window, _Counts] = {}

    def displacement(self) -> Displacement | None:
        """Return how far level ground misplaces relief, or None if there is a DEM."""
        return None if self.mapping.terrain.dem else _displacement(self.mapping, self.seen)

    def pixels(self, window: Window, is_counted: bool = True) -> tuple[Pixels, Lattice] | None:
        """Return a window of the map with its positions in the scene, or None if it holds no data."""
        if (tile_map := self.mapping.tile(window)) is None:
            return None
        tile, bands = self._sampler.tile(tile_map), len(self._info.bands)
        hidden = _empty_hidden(tile, self.mapping, self._info) if self._hides and tile.valid_px else 0
        valid_px = (tile.valid_px - hidden) / bands
        if is_counted:
            moved_px = tile.moved_px if valid_px else 0
            self._counts[window] = _Counts(valid_px, moved_px, hidden / bands, tile_map.void_px, tile_map.covered_px)
        return (tile.pixels, tile_map.positions) if valid_px else None

    def counts(self, window: Window | None = None) -> _Counts:
        """Return what became of the pixels of one window, or of all so far."""
        windows = [window] if window else sorted(self._counts)
        return _Counts(*np.sum([_Counts(), *(self._counts.get(each, _Counts()) for each in windows)], axis=0).tolist())

    def warn_of_datums(self) -> None:
        """Warn if the map's datum, or the scene's own, has no known shift."""
        _warn_of_datums(self._scene, self.mapping.grid, self.seen)

    def require_heights(self) -> None:
        """Refuse a DEM that had no height anywhere under the windows made so far."""
        if (total := self.counts()).void_px and not total.covered_px:
            raise no_heights_error(self.mapping.terrain, self._scene.path)

    def warn_of_losses(self, is_nodata_asked: bool) -> None:
        """Warn of ground that had no height, and of values that met the no-data value."""
        total, terrain, name = self.counts(), self.mapping.terrain.description, self._scene.name
        if total.void_fraction > _NOTICEABLE_VOID_FRACTION and terrain.void_height_m is None:
            warn(
                f"{terrain.dem}: has no height for {total.void_fraction:.1%} of {name}, which is left as "
                f"no data; {argument('height_m')} fills such places"
            )
        is_many = total.moved_px > _PADDING_SHARE * total.valid_px * len(self._info.bands)
        if (is_nodata_asked and self._source.nodata is None and is_many) or (
            total.moved_px and self.kernel == "nearest"
        ):
            warn(
                f"{name}: {total.moved_px:,.0f} valid values equal the no-data value {self._info.nodata:g} and "
                f"were moved by one; choose another with {argument('nodata')}, or if they are padding, "
                f"give {argument('src_nodata')} {self._info.nodata:g}"
            )


def rectify_scene(
    scene: Scene,
    grid: Grid,
    terrain: Terrain,
    method: Resampling | None = None,
    nodata: float | None = None,
    hide_occluded: bool = False,
) -> Derived[Rectification]:
    """Return the scene on the grid, as a lazy raster. The default kernel is cubic, or nearest for a palette."""
    raster = scene.raster
    info = map_info(raster.info, grid, nodata)
    rectifier = Rectifier(scene, raster, info, terrain, method, hide_occluded)
    tiles, mapping = grid.window.tiles(rectifier.tile_side, rectifier.tile_side), rectifier.mapping
    source_bytes = raster.info.window.area * info.dtype.itemsize * len(info.bands)
    if raster.info.stored_by_rows and source_bytes > _MAX_CACHED_SOURCE_BYTES:
        tiles = _in_reading_order(tiles, mapping)
    if not rectifier.seen.size and not any(mapping.tile(tile) for tile in tiles):
        raise empty_error(grid)
    rectifier.warn_of_datums()

    def compute(window: Window) -> Pixels | None:
        return found[0] if (found := rectifier.pixels(window)) else None

    mapped = TiledRaster(raster, info, tiles, compute, "rectify", keeps_compression=False)

    def result() -> Rectification:
        mapped.complete()
        rectifier.require_heights()
        if not (total := rectifier.counts()).valid_px + total.hidden_px:
            raise empty_error(grid)
        rectifier.warn_of_losses(is_nodata_asked=nodata is not None)
        return Rectification(
            grid.describe(),
            rectifier.kernel,
            info.nodata,
            terrain.description,
            valid_fraction=total.valid_px / grid.window.area,
            moved_off_nodata_px=int(total.moved_px),
            dem_void_fraction=total.void_fraction if terrain.dem else None,
            hidden_fraction=total.hidden_px / (total.hidden_px + total.valid_px) if hide_occluded else None,
            displacement=rectifier.displacement(),
        )

    return Derived(mapped, model_from_georeferencing(grid.crs, grid.geotransform, grid.cols), result)


def _empty_hidden(tile: Tile, mapping: SourceMapping, info: RasterInfo) -> int:
    """Set a tile's hidden pixels to no data, and return how many values that took away, over all bands."""
    valid = info.valid(tile.pixels)
    hidden = hidden_ground(mapping, tile.window, np.asarray(valid.any(axis=0)))
    tile.pixels[:, hidden] = info.nodata
    return int(np.count_nonzero(valid[:, hidden]))


def _level_m(mapping: SourceMapping) -> float:
    return mapping.model.default_height_m if mapping.terrain.height_m is None else mapping.terrain.height_m


def _places_seen(mapping: SourceMapping) -> Floats:
    """Return the longitudes and latitudes (2, n) of places spread over the grid that the image shows."""
    lon, lat = mapping.grid.spread(15)
    return np.stack([lon, lat])[:, is_inside(mapping.model.project(lon, lat, _level_m(mapping)), mapping.size)]


def _displacement(mapping: SourceMapping, seen: Floats) -> Displacement:
    model, level_m = mapping.model, _level_m(mapping)
    # A scene that is small on the grid may lie between the places.
    col, row = model.project(seen[0], seen[1], level_m) if seen.size else np.divide(mapping.size, 2)[:, None]
    upper, lower = (WGS84.to_ecef(*model.locate(col, row, level_m - drop), level_m) for drop in (0, _DROP_M))
    per_m = round(float(np.median(norm(upper - lower))) / _DROP_M, 4)
    heights_m = model.height_range_m
    return Displacement(per_m, round(per_m * max(abs(end - level_m) for end in heights_m), 1) if heights_m else None)


def _warn_of_datums(scene: Scene, grid: Grid, seen: Floats) -> None:
    """Between two maps on one datum its shift cancels, known or not."""
    target = projection(grid.crs)
    own = projection(crs) if (crs := scene.require_model().native_crs) else None
    if own and own.crs.datum == target.crs.datum and own.crs.is_bound == target.crs.is_bound:
        return
    lon, lat = seen if seen.size else grid.spread(1)
    warn_of_unknown_datum(target, lon, lat, "the map")
    if own:
        warn_of_unknown_datum(own, lon, lat, str(scene.path))


def empty_error(grid: Grid) -> NoAnswerError:
    """Return the refusal of a grid on which nothing falls."""
    system = projection(grid.crs)
    advice = f"check {argument('res')} and {argument('bounds')}, which are in the CRS's units"
    # The last row and column may reach past the bounds that were asked for.
    west, _, _, north = grid.bounds
    is_degrees = could_be_degrees((west, north, west, north), system)
    return NoAnswerError(f"no valid pixel falls on the output grid; {degrees_advice(system) if is_degrees else advice}")
