"""Choose the output's grid, cut it into tiles, and give each its pairs and its range of heights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Floats, Window, norm, wrap
from satcli.earth.ellipsoid import WGS84
from satcli.earth.terrain import Terrain
from satcli.elevation.links import MIN_CONVERGENCE_DEG, Link, Search
from satcli.elevation.pairs import PairGeometry, shared_ground
from satcli.elevation.pointing import Alignment
from satcli.elevation.tiles import Range, TilePair, TileWork
from satcli.elevation.views import View
from satcli.errors import NoAnswerError, UsageError
from satcli.notices import argument
from satcli.resampling.grid import Bounds, Grid, choose_grid
from satcli.sensors.footprint import is_inside

# The values below are empirical choices.
_TILE_PX = 600
_MAX_TILE_CELLS = 1000
_RIM_PX = 5
# Matching finer than this share of a cell would add nothing to the cell's mean.
_MAX_SAMPLES_A_CELL = 32
_NEAREST_TIES = 16
# The rough search reaches this much parallax below and above the nearest ties, though no more metres than these.
_MARGINS_PX = np.array([110, 170])
_MARGINS_M = np.array([400, 600])
# Where that finds little, it reaches this much further than all the ties.
_WIDEST_PX = 600
_WIDEST_M = 2500
_MAX_PAIRS = 10
_PATTERN_SHARE = 0.4
# Wider angles fix heights no better, since they hide more ground and change more of its look.
_BEST_ANGLE_DEG = 25.0


@dataclass(frozen=True)
class Pair:
    """Two corrected views, with their geometry in the middle of their tie points."""

    first: View
    second: View
    link: Link
    geometry: PairGeometry
    pattern_contrast: float
    """Below this contrast, ground that lies on the same pixel in both views is taken for the sensor's own pattern."""
    places: Floats
    """(lon_deg, lat_deg) of points all over the ground that they may share."""

    @staticmethod
    def of(views: Sequence[View], link: Link) -> "Pair":
        """Describe a link between these views."""
        first, second = views[link.first], views[link.second]
        middle = np.hypot(*(link.pixel - link.pixel.mean(axis=1, keepdims=True))).argmin()
        level_m = float(np.median(link.height_m))
        lon, lat = first.model.locate(link.pixel[0, middle], link.pixel[1, middle], level_m)
        geometry = PairGeometry.at(first, second, float(lon), float(lat), level_m)
        margin_px = min(*first.size, *second.size) / 8
        places = shared_ground(first, second, np.percentile(link.height_m, [0, 50, 100]), margin_px).reshape(2, -1)
        places = np.hstack([places, first.model.locate(link.pixel[0], link.pixel[1], link.height_m)])
        elsewhere = link.pixel[:, np.hypot(*(link.found - link.pixel)) > 1]
        contrast = (
            np.median(first.contrast(elsewhere[:, :: elsewhere.shape[1] // 30 + 1])) if elsewhere.shape[1] > 10 else 0
        )
        return Pair(first, second, link, geometry, _PATTERN_SHARE * float(contrast), places[:, np.isfinite(places[0])])

    @property
    def merit(self) -> float:
        """A rank among pairs, from how well they match and from their angle."""
        ratio = self.geometry.convergence_deg / _BEST_ANGLE_DEG
        return min(self.link.success, 1) * float(np.sqrt(min(ratio, 1 / ratio))) / self.geometry.sample_m


@dataclass(frozen=True)
class GridRequest:
    """What the user said of the grid, as for ``rectify``."""

    crs: str | None = None
    res: tuple[float, float] | None = None
    bounds: Bounds | None = None
    like: Grid | None = None

    @property
    def fixes_extent(self) -> bool:
        """Whether the grid's edges were given."""
        return bool(self.bounds or self.like)


def _cells_under(grid: Grid, pair: Pair) -> Window:
    col, row = grid.cell(pair.places[0], pair.places[1])
    known = np.isfinite(col)
    if not known.any():
        return Window(0, 0, 0, 0)
    box = Window.around(col[known], row[known])
    return box.grown(max(box[2:]) // 16 + 1)


def surface_grid(pairs: Sequence[Pair], request: GridRequest) -> Grid:
    """Return the grid. Unless its edges were given, it covers all that the pairs may share, with room to spare."""
    best = max(pairs, key=lambda pair: pair.merit)
    view = best.first if best.geometry.first_leads else best.second
    level = Terrain(float(np.median(best.link.height_m)))
    grid = choose_grid(view.scene, level, request.crs, request.res, request.bounds, request.like)
    extent_m = float(norm(np.ptp(WGS84.to_ecef(best.places[0], best.places[1], 0.0), axis=1)))
    if request.res and not min(cell_size_m(grid)) < extent_m / 2:
        raise UsageError(
            f"{argument('res')} makes one cell about as large as the views' overlap; it is in the CRS's units"
        )
    if request.fixes_extent:
        return grid
    if (enlargement := best.geometry.sample_m / np.sqrt(np.prod(cell_size_m(grid)))) > 1.3 and not request.res:
        side = float(f"{grid.resolution[0] * enlargement:.2g}")
        grid = choose_grid(view.scene, level, request.crs, (side, side))
    boxes = np.array([_cells_under(grid, pair) for pair in pairs])
    first, last = boxes[:, :2].min(axis=0), (boxes[:, :2] + boxes[:, 2:]).max(axis=0)
    return grid.part(Window(*first.tolist(), *(last - first).tolist()))


def cell_size_m(grid: Grid, window: Window | None = None) -> tuple[float, float]:
    """Return the width and height on the ground of the cell in the middle of a window, or of the grid."""
    col, row, width, height = window or grid.window
    lon, lat = grid.locate(col + width / 2 + np.array([0, 0.1, 0]), row + height / 2 + np.array([0, 0, 0.1]))
    corners = WGS84.to_ecef(lon, lat, 0.0)
    across_m, down_m = 10 * norm(corners[:, 1:] - corners[:, :1])
    return float(across_m), float(down_m)


class _Ground:
    """What the tie points, and a DEM if there is one, say of the heights under each tile."""

    def __init__(self, ties: Floats, search: Search) -> None:
        self._ties = ties
        self._ecef_m, self._heights_m = WGS84.to_ecef(ties[0], ties[1], 0.0), ties[2]
        self._terrain, self._limits_m = search.terrain, search.limits_m or (-np.inf, np.inf)
        self._above_dem_m = ties[2] - (search.terrain.heights(ties[0], ties[1]) if search.terrain else np.nan)

    def near(self, lon_deg: Floats, lat_deg: Floats) -> tuple[Range, Floats]:
        """The heights of a tile and its nearest ties, given places spread over it."""
        places_m = WGS84.to_ecef(lon_deg, lat_deg, 0.0)
        centre_m = np.nanmean(places_m, axis=1, keepdims=True)
        distance_m = norm(self._ecef_m - centre_m)
        count = max(_NEAREST_TIES, int((distance_m < np.nanmax(norm(places_m - centre_m))).sum()))
        nearest = np.argsort(distance_m)[:count]
        dem_m = self._terrain.heights(lon_deg, lat_deg) if self._terrain else np.array(np.nan)
        if np.isfinite(dem_m).all() and np.isfinite(above_m := self._above_dem_m[nearest]).all():
            low, level, high = np.percentile(dem_m, [0, 50, 100]) + np.percentile(above_m, [0, 50, 100])
        else:
            low, level, high = np.percentile(self._heights_m[nearest], [0, 50, 100])
        return (float(low), float(level), float(high)), self._ties[:, nearest]

    def ranges(self, near_m: Range, per_px_m: float, ceiling_m: float) -> tuple[Range, Range]:
        """The range to search first, and the widest."""
        if np.isfinite(self._limits_m).all():
            own = (self._limits_m[0], near_m[1], min(self._limits_m[1], near_m[2] + (ceiling_m - near_m[2]) / 2))
            if own[2] - own[0] < _WIDEST_PX * per_px_m:
                return own, own
        below_m, above_m = np.minimum(np.minimum(_MARGINS_PX * per_px_m, _MARGINS_M), (ceiling_m - near_m[1]) / 6)
        further_m = min(_WIDEST_PX * per_px_m, _WIDEST_M)
        low_m, level_m, high_m = near_m
        # Parallax grows without bound towards a low camera.
        top_m = min(self._limits_m[1], high_m + (ceiling_m - high_m) / 4)
        all_m = min(low_m, self._heights_m.min()), max(high_m, self._heights_m.max())
        first, widest = (
            (float(max(low, self._limits_m[0])), level_m, float(min(high, top_m)))
            for low, high in ((low_m - below_m, high_m + above_m), (all_m[0] - further_m, all_m[1] + further_m))
        )
        return first, widest


def _tile_side(cells: int, cell_m: float, sample_m: float) -> int:
    """Divide a side of the grid evenly, since a sliver costs nearly as much as a tile."""
    usual = min(_TILE_PX * max(sample_m, cell_m / _MAX_SAMPLES_A_CELL) / cell_m, _MAX_TILE_CELLS)
    return -(-cells // max(int(cells / usual + 0.7), 1))


def _tile_pair(
    index: int, pair: Pair, places: Floats, near_m: Range, ground: _Ground, cell_m: float
) -> TilePair | None:
    """The pair as it sees a tile, if it does. Under a frame camera its geometry changes from tile to tile."""
    views, heights_m = (pair.first, pair.second), np.linspace(near_m[0], near_m[2], 3)[:, None]
    # The margin stands for the ground between the places.
    both = np.all(
        [is_inside(v.model.project(places[0], places[1], heights_m), v.size, _TILE_PX / 8) for v in views], axis=0
    )
    if not both.any():
        return None
    lon_deg, lat_deg = np.median(places[:, both.any(axis=0)], axis=1).tolist()
    geometry = PairGeometry.at(*views, lon_deg, lat_deg, near_m[1])
    if not geometry.convergence_deg >= MIN_CONVERGENCE_DEG / 2:
        return None
    geometry = replace(geometry, sample_m=max(geometry.sample_m, cell_m / _MAX_SAMPLES_A_CELL))
    left, right = views if pair.geometry.first_leads else views[::-1]
    ranges = ground.ranges(near_m, geometry.height_per_px_m, min(view.model.ceiling_m for view in views))
    return TilePair(index, left, right, geometry.sample_m, geometry.height_per_px_m, pair.pattern_contrast, *ranges)


def plan_tiles(
    grid: Grid, pairs: Sequence[Pair], alignment: Alignment, search: Search, keeps_points: bool
) -> list[TileWork]:
    """Return the work for each tile that some pair may see."""
    boxes = [_cells_under(grid, pair).overlap(grid.window) for pair in pairs]
    if not any(box.area for box in boxes):
        raise off_the_grid()
    ranked = sorted(range(len(pairs)), key=lambda index: -pairs[index].merit)
    sample_m = min(pair.geometry.sample_m for pair in pairs)
    across_m, down_m = cell_size_m(grid, max(boxes, key=lambda box: box.area))
    width, height = _tile_side(grid.cols, across_m, sample_m), _tile_side(grid.rows, down_m, sample_m)
    rim = int(np.clip(_RIM_PX * sample_m / min(across_m, down_m), 1, min(width, height) / 2 + 1))
    limits_m = search.limits_m or (-np.inf, np.inf)
    ground, work = _Ground(alignment.ground, search), []
    for window in grid.window.tiles(width, height):
        if not (near := [index for index in ranked if boxes[index].overlap(window).area]):
            continue
        places = np.reshape(grid.part(window).spread(9), (2, -1))
        if not np.isfinite(places).all():
            continue
        places[0] = wrap(places[0], places[0, 0])
        cell_m, (near_m, ties) = cell_size_m(grid, window), ground.near(places[0], places[1])
        seeing = [own for k in near if (own := _tile_pair(k, pairs[k], places, near_m, ground, min(cell_m)))]
        if seeing:
            work.append(
                TileWork(
                    grid, window, window.grown(rim), cell_m, tuple(seeing[:_MAX_PAIRS]), ties, limits_m, keeps_points
                )
            )
    if not work:
        raise off_the_grid()
    return work


def off_the_grid() -> NoAnswerError:
    """Return the refusal of a grid that lies where the views do not overlap."""
    return NoAnswerError(
        f"the views do not overlap on the output grid; check {argument('bounds')}, which are in the CRS's units, "
        f"or {argument('like')}"
    )
