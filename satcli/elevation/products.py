"""What users get of a survey: the surface model with its layers and figures, and the point cloud."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from satcli.arrays import Floats, Pixels, Window, apply_geotransform
from satcli.choices import HeightReference
from satcli.elevation.cells import HEIGHT, SIGMA
from satcli.elevation.comparison import Comparison
from satcli.elevation.datum import Datum
from satcli.elevation.holes import HoleFiller
from satcli.elevation.pointing import Pointing
from satcli.elevation.survey import PairSummary, Survey
from satcli.io.las import CloudPart
from satcli.io.rasters.raster import Band, RasterInfo
from satcli.io.rasters.tiled import TiledRaster
from satcli.reports import OPTIONAL
from satcli.resampling.grid import GridSummary
from satcli.scene.derived import Derived
from satcli.sensors.mapped import model_from_georeferencing

_TILE_CELLS = 512
_SIGMA_SAMPLES = 200_000


@dataclass(frozen=True)
class SurfaceModel:
    """The report of ``stereo``. Its figures are counted on the output's cells."""

    grid: GridSummary
    """The surface model's map grid."""
    heights: HeightReference
    geoid: str | None = field(metadata=OPTIONAL)
    """These are what the heights count from, the ellipsoid or the geoid, and which geoid."""
    bands: list[str]
    """What each band of the file holds."""
    completeness: float
    """The share that was measured, of the cells that two views cover."""
    filled_fraction: float | None = field(metadata=OPTIONAL)
    """With ``--fill-holes``: the share that was interpolated."""
    height_range_m: tuple[float, float]
    """The lowest and highest heights."""
    uncertainty_m: float
    """The median standard deviation of a height against its neighbours. It leaves out any error of the whole."""
    pairs: list[PairSummary]
    """Each pair of views that was matched."""
    pointing: list[Pointing]
    """The correction of each view. The scenes' own files are not changed."""
    jitter_px: float
    """The most that the rows of a pair had to be moved within a tile, after the pointing was corrected."""
    reference: Comparison | None = field(metadata=OPTIONAL)
    """The comparison with ``--reference``."""


@dataclass(frozen=True)
class _Counts:
    measured: int
    seen: int
    extremes_m: Floats
    sigmas_m: Floats


class Products:
    """A survey, moved by any shift that is to be removed, cut to what was seen, and counted from a datum."""

    def __init__(self, found: Survey, datum: Datum, comparison: Comparison | None, keeps_extent: bool) -> None:
        self._found, self._datum, self._comparison = found, datum, comparison
        removed = comparison if comparison and comparison.removed else None
        self._shift, self._up_m = (
            np.array(removed.shift_cells if removed else (0.0, 0.0)),
            removed.shift_up_m if removed else 0,
        )
        col, row = np.subtract(found.seen[:2], np.rint(self._shift)).astype(int).tolist()
        self._window = found.grid.window if keeps_extent else Window(col, row, *found.seen[2:])
        self.grid = found.grid.part(self._window)
        self.crs = datum.crs(self.grid.crs)
        datum.require_cover(self.grid)

    def _source(self, tile: Window) -> tuple[Window, Floats]:
        """The survey's cells that are nearest a tile's, and how far each of the tile's lies beyond its own."""
        whole = np.rint(self._shift)
        col, row = (np.add(tile[:2], self._window[:2]) + whole).astype(int).tolist()
        return Window(col, row, tile.width, tile.height), self._shift - whole

    def _heights_m(self, tile: Window, filler: HoleFiller | None) -> Floats:
        source, rest = self._source(tile)
        wider = filler.read(source.grown(1)) if filler else self._found.cells.read_floats(source.grown(1), HEIGHT)
        heights_m = wider[1:-1, 1:-1].copy()
        if rest.any():
            # Each cell follows its gentler slope, so that a wall is not turned into a ramp.
            centre = wider[1:-1, 1:-1]
            for share, before, after in (
                (rest[0], wider[1:-1, :-2], wider[1:-1, 2:]),
                (rest[1], wider[:-2, 1:-1], wider[2:, 1:-1]),
            ):
                first, second = centre - before, after - centre
                slope = np.where(np.isnan(first) | (np.abs(second) < np.abs(first)), second, first)
                heights_m += np.float32(share) * np.nan_to_num(slope)
        return heights_m - np.float32(self._up_m) - self._datum.zero_m(self.grid, tile)

    def surface_model(self, has_uncertainty: bool, fills_holes: bool) -> Derived[SurfaceModel]:
        """Return the heights as a lazy raster, with a band of their uncertainty and one that marks filled cells if asked."""
        found, grid, datum = self._found, self.grid, self._datum
        filler = HoleFiller(found.cells, HEIGHT) if fills_holes else None
        bands = [
            datum.band,
            *[Band(name="uncertainty", unit="m")] * has_uncertainty,
            *[Band(name="filled")] * fills_holes,
        ]
        info = RasterInfo(
            grid.cols, grid.rows, np.dtype(np.float32), tuple(bands), np.nan, "", self.crs, grid.geotransform
        )
        counts: dict[Window, _Counts] = {}
        every = grid.window.area // _SIGMA_SAMPLES + 1

        def compute(tile: Window) -> Pixels | None:
            sigma_m = found.cells.read_floats(self._source(tile)[0], SIGMA)
            measured, seen = sigma_m >= 0, np.isfinite(sigma_m)
            if not seen.any():
                return None
            heights_m = self._heights_m(tile, None)
            known_m = heights_m[measured]
            extremes_m = np.array([known_m.min(), known_m.max()]) if known_m.size else known_m
            counts[tile] = _Counts(known_m.size, int(seen.sum()), extremes_m, sigma_m[measured][::every].copy())
            if filler:
                heights_m = np.where(seen & ~measured, self._heights_m(tile, filler), heights_m)
            layers = [np.where(measured, sigma_m, np.nan)] * has_uncertainty + [
                np.where(seen, ~measured, np.nan)
            ] * fills_holes
            return np.array([heights_m, *layers], np.float32)

        tiles = grid.window.tiles(_TILE_CELLS, _TILE_CELLS)
        raster = TiledRaster(found.cells, info, tiles, compute, "write", keeps_compression=False)

        def result() -> SurfaceModel:
            raster.complete()
            own = [counts[tile] for tile in tiles if tile in counts]
            completeness = sum(c.measured for c in own) / sum(c.seen for c in own)
            extremes_m = np.concatenate([c.extremes_m for c in own])
            return SurfaceModel(
                grid.describe(),
                "geoid" if datum.geoid else "ellipsoid",
                datum.geoid_name,
                ["height", *(band.name for band in bands[1:])],
                completeness,
                1 - completeness if fills_holes else None,
                (float(extremes_m.min()), float(extremes_m.max())),
                float(np.median(np.concatenate([c.sigmas_m for c in own]))),
                found.pairs,
                found.pointing,
                found.jitter_px,
                self._comparison,
            )

        return Derived(raster, model_from_georeferencing(grid.crs, grid.geotransform, grid.cols), result)

    def point_cloud(self) -> Iterator[CloudPart]:
        """Yield the triangulated points of every pair, wherever the surface believed that pair."""
        found = self._found
        brightest = max(float(found.spool.get(tile, slice(4, 5)).max(initial=1e-30)) for tile in found.clouds)
        for tile in found.clouds:
            col, row, height_m, sigma_m, brightness, pair = found.spool.get(tile).astype(float)
            col, row = col + tile.col - self._shift[0], row + tile.row - self._shift[1]
            if self._datum.geoid and col.size:
                height_m -= self._datum.geoid.at(*found.grid.locate(col, row))
            x, y = apply_geotransform(found.grid.geotransform, col, row)
            yield CloudPart(np.stack([x, y, height_m - self._up_m]), sigma_m, brightness / brightest, pair + 1)
