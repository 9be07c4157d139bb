"""The output grid: what the user asks for, and sensible defaults for the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from satcli import limits
from satcli.arrays import Floats, GeoTransform, Window, apply_geotransform, dot, invert_geotransform, unit
from satcli.earth.crs import Projection, projection, utm_code
from satcli.earth.ellipsoid import WGS84
from satcli.earth.terrain import Terrain
from satcli.errors import BadInputError, NoAnswerError, UsageError
from satcli.notices import argument
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import Footprint, footprint

Bounds = tuple[float, float, float, float]

# Nobody wants a map that spans fewer of the scene's pixels than this.
_FEWEST_SCENE_PIXELS = 4
# That of 100°, which is more than any one viewpoint sees.
_FAR_COSINE = -0.17


@dataclass(frozen=True)
class GridSummary:
    """A grid in the terms in which users ask for one."""

    crs: str
    res: tuple[float, float]
    bounds: Bounds
    """These are the map's CRS, its pixel size as x and y, and its west, south, east and north edges, in the CRS's units."""
    cols: int
    rows: int
    """These are its size in pixels."""


@dataclass(frozen=True)
class Grid:
    """The pixels of a map: a CRS, GDAL's geotransform and a size."""

    crs: str
    geotransform: GeoTransform
    cols: int
    rows: int

    @property
    def window(self) -> Window:
        """All the grid's pixels."""
        return Window(0, 0, self.cols, self.rows)

    @property
    def bounds(self) -> Bounds:
        """West, south, east and north edges, in the CRS's units."""
        x, y = apply_geotransform(self.geotransform, [[-0.5, self.cols - 0.5]], [[-0.5], [self.rows - 0.5]])
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def resolution(self) -> tuple[float, float]:
        """A pixel's width and height, in the CRS's units."""
        _, x_col, x_row, _, y_col, y_row = self.geotransform
        return math.hypot(x_col, y_col), math.hypot(x_row, y_row)

    def locate(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        """Return the (lon_deg, lat_deg) of pixels."""
        return projection(self.crs).to_lonlat(*apply_geotransform(self.geotransform, col, row))

    def cell(self, lon_deg: Floats, lat_deg: Floats) -> tuple[Floats, Floats]:
        """Return the fractional (col, row) of WGS 84 positions."""
        west, _, east, _ = self.bounds
        x, y = projection(self.crs).from_lonlat(lon_deg, lat_deg, near_x=(west + east) / 2)
        return invert_geotransform(self.geotransform, x, y)

    def part(self, window: Window) -> "Grid":
        """Return the grid of a window of these pixels, which may reach beyond them."""
        x, y = apply_geotransform(self.geotransform, window.col - 0.5, window.row - 0.5)
        _, x_col, x_row, _, y_col, y_row = self.geotransform
        return Grid(self.crs, (float(x), x_col, x_row, float(y), y_col, y_row), window.width, window.height)

    def spread(self, count: int) -> tuple[Floats, Floats]:
        """Return the (lon_deg, lat_deg) of ``count`` × ``count`` places, evenly over the grid."""
        shares = (np.arange(count) + 0.5) / count
        return self.locate(*np.meshgrid(shares * self.cols - 0.5, shares * self.rows - 0.5))

    def north_up(self) -> "Grid":
        """Return the same pixels with north at the top and west at the left."""
        (west, _, _, north), (dx, dy) = self.bounds, self.resolution
        return Grid(self.crs, (west, dx, 0.0, north, 0.0, -dy), self.cols, self.rows)

    def describe(self) -> GridSummary:
        """Return the grid as a report gives it."""
        return GridSummary(projection(self.crs).label, self.resolution, self.bounds, self.cols, self.rows)


def own_grid(scene: Scene) -> Grid | None:
    """Return the grid that a map already has, or the ideal fixed grid of a geostationary scene."""
    native = scene.model.native_grid(scene.require_size()) if scene.model else None
    return Grid(*native, *scene.require_size()) if native else None


def grid_like(scene: Scene) -> Grid:
    """Return a map's grid, for another map to copy."""
    info = scene.raster.info if scene.has_pixels else None
    grid = Grid(info.crs, info.geotransform, *info.size) if info and info.crs and info.geotransform else own_grid(scene)
    if grid is None:
        raise BadInputError(f"{scene.path}: is not a map, so it has no grid to copy; rectify it first")
    return grid


def suitable_crs(area: Footprint) -> str:
    """Choose UTM for a scene that fits about one zone, polar stereographic near a pole, else equal-area."""
    west, south, east, north = area.bounds_deg
    lon, lat = area.centre_deg
    if east - west <= 12 and south >= -80 and north <= 84:
        return utm_code(lon, lat)
    if south >= 60 or north <= -60:
        return "EPSG:3995" if lat > 0 else "EPSG:3031"
    # An equal-area map about the centre folds a long pass round its rim.
    is_long = (
        dot(unit(WGS84.to_ecef(area.lon_deg, area.lat_deg, 0.0)), unit(WGS84.to_ecef(lon, lat, 0.0))).min()
        < _FAR_COSINE
    )
    if is_long or (east - west > 350 and north - south > 160):
        return "EPSG:4326"
    return f"+proj=laea +lat_0={lat:.1f} +lon_0={lon:.1f} +datum=WGS84 +units=m +type=crs"


def natural_resolution(model: SensorModel, area: Footprint, system: Projection, height_m: float) -> float:
    """Return the side of a square with the area of the central pixel, to two figures."""
    for col, row in (area.centre_px, *area.pixels.T[::-37]):
        lon, lat = model.locate(col + np.array([0, 0.25, 0]), row + np.array([0, 0, 0.25]), height_m)
        x, y = system.from_lonlat(lon, lat, near_x=float(system.from_lonlat(lon[0], lat[0])[0]))
        side = 4 * math.sqrt(abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])))
        if side > 0:
            return float(f"{side:.2g}")
    raise NoAnswerError(f"the scene lies outside what {system.label} can show; choose another {argument('crs')}")


def natural_bounds(model: SensorModel, area: Footprint, system: Projection, terrain: Terrain) -> Bounds:
    """Return the edges of a scene on its terrain, in the CRS's units."""
    lon, lat = area.lon_deg, area.lat_deg
    if terrain.dem is not None:
        on_dem = model.locate_on(terrain, *area.pixels)
        hit = np.isfinite(on_dem[0])
        if hit.any():
            # A ray through a void, or past the DEM's edge, lands at about the height of the others.
            elsewhere = model.locate(area.pixels[0], area.pixels[1], np.median(on_dem[2][hit]))
            lon, lat = (np.where(hit, a, b) for a, b in zip(on_dem, elsewhere, strict=False))
    centre_x = float(system.from_lonlat(*area.centre_deg)[0])
    x, y = system.from_lonlat(lon, lat, near_x=centre_x)
    if not np.isfinite(x).any():
        raise NoAnswerError(f"the scene lies outside what {system.label} can show; choose another {argument('crs')}")
    west, east, south, north = map(float, (np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)))
    if period := system.x_period:
        if area.pole or east - west > 0.97 * period:
            west, east = -period / 2, period / 2
        elif west < -period / 2:
            west, east = west + period, east + period
        if system.crs.is_geographic and area.pole:
            south, north = (south, period / 4) if area.pole > 0 else (-period / 4, north)
        elif not system.crs.is_geographic:  # Mercator never reaches a pole
            south, north = max(south, -period / 2), min(north, period / 2)
    return west, south, east, north


def grid_over(crs: str, bounds: Bounds, res: tuple[float, float], corner: tuple[float, float] | None) -> Grid:
    """Return a grid that holds the bounds. With ``corner``, some pixel has a corner at that (x, y)."""
    west, south, east, north = bounds
    dx, dy = res
    if not (east - west) / dx * (north - south) / dy < limits.OUTPUT_PIXELS * 1e6:
        raise UsageError(f"{argument('res')} {dx:g} is far too fine; it is in the units of the CRS")
    if corner:
        x, y = corner
        west, north = x + math.floor((west - x) / dx + 1e-6) * dx, y + math.ceil((north - y) / dy - 1e-6) * dy
    cols, rows = (max(math.ceil(span - 1e-6), 1) for span in ((east - west) / dx, (north - south) / dy))
    return Grid(crs, (west, dx, 0.0, north, 0.0, -dy), cols, rows)


def _checked_bounds(bounds: Bounds, system: Projection) -> Bounds:
    west, south, east, north = bounds
    if east < west and system.x_period:  # across 180°
        east += system.x_period
    if not (west < east and south < north):
        raise UsageError(f"{argument('bounds')} must be west, south, east, north, in the units of the output's CRS")
    if system.crs.is_geographic and max(abs(south), abs(north)) > 100:
        raise UsageError(
            f"{argument('bounds')} has a latitude beyond 90°; the order is west, south, east, north, in degrees"
        )
    return west, south, east, north


def could_be_degrees(bounds: Bounds, system: Projection) -> bool:
    """Tell whether bounds in a projected CRS have the size of longitudes and latitudes."""
    west, south, east, north = map(abs, bounds)
    return not system.crs.is_geographic and max(west, east) <= 360 and max(south, north) <= 90


def degrees_advice(system: Projection) -> str:
    """Say what to do about bounds that were given in degrees."""
    return (
        f"{argument('bounds')} look like degrees, but they are in the units of the map's CRS "
        f"({system.crs.axis_info[0].unit_name}); convert them, or give {argument('crs')} EPSG:4326"
    )


def _refuse_degrees(bounds: Bounds | None, system: Projection, scene_pixel: Callable[[], float]) -> None:
    """Refuse bounds that would be ordinary as degrees, and as they stand hold next to nothing of the scene."""
    if bounds and could_be_degrees(bounds, system):
        west, south, east, north = bounds
        if east < west or max(east - west, north - south) < _FEWEST_SCENE_PIXELS * scene_pixel():
            raise UsageError(degrees_advice(system))


def choose_grid(
    scene: Scene,
    terrain: Terrain,
    crs: str | None = None,
    res: tuple[float, float] | None = None,
    bounds: Bounds | None = None,
    like: Grid | None = None,
    source_pixels: int | None = None,
) -> Grid:
    """Return the output grid. What is not given follows ``like``, the scene's own grid, or else its footprint."""
    model, size = scene.require_model(), scene.require_size()
    if like and crs:
        raise UsageError(f"{argument('like')} already gives the CRS; leave out {argument('crs')}")
    base = like or (None if crs else own_grid(scene))
    if base and not like and (base.geotransform[2] or base.geotransform[4]):
        crs, base = base.crs, None
    if base and not (res or bounds):
        grid = like or base.north_up()
    elif base:
        _refuse_degrees(bounds, projection(base.crs), lambda: max(base.resolution))
        grid = grid_over(
            base.crs,
            _checked_bounds(bounds or base.bounds, projection(base.crs)),
            res or base.resolution,
            None,
        )
    else:
        height_m = model.default_height_m if terrain.height_m is None else terrain.height_m
        area = footprint(model, size, height_m)
        system = projection(crs or suitable_crs(area))
        _refuse_degrees(bounds, system, lambda: natural_resolution(model, area, system, height_m))
        if res is None:
            res = (side := natural_resolution(model, area, system, height_m), side)
        extent = _checked_bounds(bounds, system) if bounds else natural_bounds(model, area, system, terrain)
        # On multiples of the resolution, maps of one place share their pixels.
        grid = grid_over(system.label, extent, res, None if bounds else (0.0, 0.0))
    return require_sensible_size(grid, source_pixels or size[0] * size[1])


def require_sensible_size(grid: Grid, source_pixels: int) -> Grid:
    """Return the grid, or refuse one that is out of all proportion to the pixels that fill it."""
    most = min(limits.OUTPUT_PIXELS, max(limits.OUTPUT_PIXELS_ALWAYS_ALLOWED, limits.OUTPUT_GROWTH * source_pixels))
    if grid.window.area > most or max(grid.cols, grid.rows) > limits.RASTER_SIDE_PX:
        raise UsageError(
            f"the output would be {grid.cols:,} × {grid.rows:,} pixels, beyond the limit of {most:,} for this scene; "
            f"check {argument('res')} and {argument('bounds')}, which are in {projection(grid.crs).crs.axis_info[0].unit_name}s"
        )
    return grid
