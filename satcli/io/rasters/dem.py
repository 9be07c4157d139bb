"""Open a DEM and its geoid as terrain."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Window
from satcli.earth.geoid import above_ellipsoid, egm96
from satcli.earth.mosaic import mosaic
from satcli.earth.surface import Surface
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.io.rasters.dem_tiles import DemTile, DemTiles, find_tiles, open_heights, shared_cells, tile_of
from satcli.io.rasters.height_units import height_unit_m
from satcli.io.rasters.raster import Raster
from satcli.io.stamps import require_unchanged
from satcli.notices import argument, warn

# Nothing on Earth is this far from sea level, so such a value is a void whose tag was lost.
_LOWEST_M, _HIGHEST_M = -9_998.0, 10_000.0
# In a smaller unit than the metre, the usual marks of a void would pass for heights.
_VOID_MARKS = (-9_999, -32_767, -32_768)
# An unpacked 1″ SRTM tile takes 26 MB, and a scene seldom touches more than four.
_MAX_OPEN_TILES = 12
_MAX_NAMES_SHOWN = 3
_MAX_IGNORED_SHOWN = 10
_MAX_OVERLAPS_COMPARED = 4
# Two files of a folder disagree if they differ by more than this. With unlike cells, trees and houses may explain more.
_SAME_HEIGHT_M, _SAME_HEIGHT_UNLIKE_CELLS_M = 2.0, 30.0


class _OpenTiles:
    """The few tiles that were read last. A file closes when nothing refers to it."""

    def __init__(self) -> None:
        self._folder = Path.cwd()
        self._rasters: OrderedDict[Path, Raster] = OrderedDict()
        self._lock = threading.Lock()

    def raster(self, tile: DemTile) -> Raster:
        with self._lock:
            if tile.path not in self._rasters:
                require_unchanged(self._folder / tile.path, tile.stamp)
                self._rasters[tile.path] = open_heights(self._folder / tile.path)
                if len(self._rasters) > _MAX_OPEN_TILES:
                    self._rasters.popitem(last=False)
            self._rasters.move_to_end(tile.path)
            return self._rasters[tile.path]


def _surface(tile: DemTile, raster: Callable[[], Raster]) -> Surface:
    grid, band = tile.grid, tile.info.bands[0]
    unit_m = height_unit_m(tile.path, band.unit, grid.projection)

    def read(window: Window) -> Floats:
        stored = raster().read_floats(window)
        heights = (stored.astype(float) * band.scale + band.offset) * unit_m
        heights[(heights < _LOWEST_M) | (heights > _HIGHEST_M)] = float("nan")
        if 0 < unit_m < 1 and tile.info.nodata is None:
            heights[np.isin(stored, _VOID_MARKS)] = float("nan")
        return np.asarray(heights)

    return replace(grid, read=read)


def open_surface(path: Path) -> Surface:
    """Open the first band of a georeferenced raster as heights in metres."""
    raster = open_heights(path)
    return _surface(tile_of(raster), lambda: raster)


def dem_files(paths: Iterable[Path]) -> tuple[Path, ...]:
    """List the files that the heights of these DEMs and folders depend on. It reads no pixels, and does not warn."""
    return find_tiles(list(paths)).files


def geoid_for(vertical_name: str | None, geoid: Path | None, label: str) -> tuple[Surface, str]:
    """The geoid under sea-level heights, and its name for the report."""
    if geoid is not None:
        return open_surface(geoid), geoid.name
    if vertical_name and "egm96" not in vertical_name.lower().replace(" ", ""):
        warn(
            f"{label}: heights are {vertical_name}; EGM96 stands in for that, and may differ by a metre or more "
            f"(give the right grid with {argument('geoid')})"
        )
    return egm96(), "EGM96"


def _reference(declared: str | None, dem_heights: str | None) -> tuple[str, str]:
    """Return what heights count from, and how that is known."""
    if declared:
        return "ellipsoid" if "ellipsoid" in declared.lower() else "geoid", "its vertical CRS"
    return dem_heights or "geoid", "--dem-heights" if dem_heights else "assumed, as for SRTM"


def _listed(words: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(words))
    more = f" and {len(distinct) - _MAX_NAMES_SHOWN} more" if len(distinct) > _MAX_NAMES_SHOWN else ""
    return ", ".join(distinct[:_MAX_NAMES_SHOWN]) + more


def _overlaps(tiles: Sequence[DemTile], surfaces: Sequence[Surface]) -> Iterator[tuple[int, int, Floats, Floats]]:
    """Yield pairs of one folder's files that cover the same ground, with longitudes and latitudes on it."""
    lon, lat = np.array([surface.projection.to_lonlat(*surface.centre) for surface in surfaces]).T
    for first, surface in enumerate(surfaces):
        col, row = surface.cell(lon, lat)
        centred_on_it = (col > 0) & (col < surface.cols - 1) & (row > 0) & (row < surface.rows - 1)
        for second in map(int, np.flatnonzero(centred_on_it)):
            is_pair = second != first and tiles[first].folder and tiles[first].folder == tiles[second].folder
            if is_pair and (shared := shared_cells(surface, surfaces[second])):
                yield first, second, *shared


def _compare_overlaps(tiles: Sequence[DemTile], surfaces: Sequence[Surface]) -> None:
    """Warn if a folder gives two answers for one place: one of the files is then probably something else."""
    for first, second, lon, lat in islice(_overlaps(tiles, surfaces), _MAX_OVERLAPS_COMPARED):
        a, b = surfaces[first], surfaces[second]
        gaps_m = np.abs([a.at(*place) - b.at(*place) for place in zip(lon[::3, None], lat[::3, None], strict=True)])
        gaps_m = gaps_m[np.isfinite(gaps_m)]
        coarser_m = max(a.cell_size_m, b.cell_size_m)
        are_alike = min(a.cell_size_m, b.cell_size_m) > 0.99 * coarser_m
        allowed_m = _SAME_HEIGHT_M if are_alike else max(_SAME_HEIGHT_UNLIKE_CELLS_M, coarser_m / 3)
        if gaps_m.size and np.median(gaps_m) > allowed_m:
            warn(
                f"{tiles[first].folder}: {tiles[first].path.name} and {tiles[second].path.name} cover the same ground "
                f"but differ by {np.median(gaps_m):.0f} m, and the finer or else the later is used; "
                f"give {argument('dem')} the files that you mean"
            )
            return


def _open_tiles(dems: Sequence[Path]) -> tuple[DemTiles, list[Surface]]:
    if len(dems) == 1 and not dems[0].is_dir():
        raster = open_heights(dems[0])
        tile = tile_of(raster)
        return DemTiles([tile], [], []), [_surface(tile, lambda: raster)]
    found, opened = find_tiles(dems), _OpenTiles()
    for message in found.warnings:
        warn(message)
    return found, [_surface(tile, partial(opened.raster, tile)) for tile in found.used]


def read_terrain(dems: Sequence[Path], height_m: float | None, dem_heights: str | None, geoid: Path | None) -> Terrain:
    """Return a constant ellipsoidal height, or DEMs as one, in which case ``height_m`` fills what they lack."""
    if not dems:
        return Terrain(height_m or 0.0, description=TerrainSource(height_m or 0.0))
    found, surfaces = _open_tiles(dems)
    label = _listed(map(str, dems))
    declared = [s.projection.vertical_name or tile.stated_datum for s, tile in zip(surfaces, found.used, strict=True)]
    references, sources = zip(*(_reference(name, dem_heights) for name in declared), strict=True)
    if dem_heights and dem_heights not in references:
        warn(
            f"{label}: its CRS says that heights are {declared[0]}, "
            f"so {argument('dem_heights')} {dem_heights} is ignored"
        )
    grid = geoid_name = None
    for name in dict.fromkeys(name for name, own in zip(declared, references, strict=True) if own == "geoid"):
        grid, geoid_name = geoid_for(name, geoid, label)
    if geoid and not grid:
        warn(f"{label}: its heights are ellipsoidal, so {argument('geoid')} is not applied to it")
    if grid and "ellipsoid" in references:
        surfaces = [
            above_ellipsoid(s, grid) if own == "geoid" else s for s, own in zip(surfaces, references, strict=True)
        ]
        grid = None
    if any(tile.folder for tile in found.used):
        _compare_overlaps(found.used, surfaces)
    description = TerrainSource(
        dem=_listed(path.resolve().name if path.is_dir() else path.name for path in dems),
        dem_heights=" and ".join(sorted(set(references))),
        dem_heights_from="; ".join(dict.fromkeys(sources)),
        geoid=geoid_name,
        void_height_m=height_m,
        dem_tiles=len(surfaces) if len(surfaces) > 1 else None,
        dem_ignored=tuple(path.name for path in found.ignored[:_MAX_IGNORED_SHOWN]) or None,
    )
    geoid_files = () if geoid is None else dem_files([geoid]) if geoid_name else (geoid,)
    return Terrain(height_m, mosaic(surfaces), grid, description, (*found.files, *geoid_files))
