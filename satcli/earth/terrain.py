"""The ground: a constant height, or a DEM with its geoid. Heights are above the ellipsoid."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from satcli.arrays import Floats, Window, filled_with_nan, wrap
from satcli.earth.surface import Surface
from satcli.reports import OPTIONAL

# Maps pixels (2, n) and heights to the (lon, lat) where those pixels' rays have those heights.
RayTrack = Callable[[Floats, Floats], tuple[Floats, Floats]]

# The deepest trench and the highest summit, rounded outwards.
_MIN_HEIGHT_M = -11_000.0
_MAX_HEIGHT_M = 9_000.0
LAND_LEVELS_M = np.linspace(-500, _MAX_HEIGHT_M, 20)
"""Heights at which to try a ray. The RPC of a small scene has no answer far above or below its ground."""


@dataclass(frozen=True)
class TerrainSource:
    """Where the heights come from, for a report."""

    height_m: float | None = field(default=None, metadata=OPTIONAL)
    """The height of level ground above the ellipsoid, where there is no DEM."""
    dem: str | None = field(default=None, metadata=OPTIONAL)
    """The DEM's name."""
    dem_heights: str | None = field(default=None, metadata=OPTIONAL)
    dem_heights_from: str | None = field(default=None, metadata=OPTIONAL)
    """These are what its heights count from, the geoid or the ellipsoid, and how that was known."""
    geoid: str | None = field(default=None, metadata=OPTIONAL)
    """The geoid that was used."""
    void_height_m: float | None = field(default=None, metadata=OPTIONAL)
    """The height that fills its voids."""
    dem_tiles: int | None = field(default=None, metadata=OPTIONAL)
    """How many tiles it has."""
    dem_ignored: tuple[str, ...] | None = field(default=None, metadata=OPTIONAL)
    """The first few rasters among the tiles that were not taken for heights."""


@dataclass(frozen=True)
class Terrain:
    """The ground's height above the ellipsoid: a constant, or a DEM plus the geoid that it counts from."""

    height_m: float | None = None
    """The constant height; with a DEM, the height of its voids and surroundings."""
    dem: Surface | None = None
    geoid: Surface | None = None
    description: TerrainSource = field(default_factory=TerrainSource)
    files: tuple[Path, ...] = ()
    opening_warnings: tuple[str, ...] = ()
    opened_with: dict[str, object] = field(default_factory=dict, compare=False)
    """The arguments of ``open_terrain``, which a step records as its own."""

    def heights(self, lon_deg: ArrayLike, lat_deg: ArrayLike) -> Floats:
        """Return the ground's height above the ellipsoid in metres at each position; NaN where it is unknown."""
        lon, lat = np.broadcast_arrays(filled_with_nan(lon_deg), filled_with_nan(lat_deg))
        heights = (self.height_m or 0.0) if self.dem is None else self.heights_at(self.address(lon, lat))
        return np.where(np.isnan(lon + lat), np.nan, heights)[()]

    def address(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        """Return the DEM column, DEM row and geoid height in metres of each position, stacked as (3, ...).

        Unlike the terrain's height these are smooth in position, so callers may interpolate them.
        """
        assert self.dem is not None
        geoid_m = self.geoid.at(lon_deg, lat_deg) if self.geoid else np.zeros(np.shape(lon_deg))
        return np.stack([*self.dem.cell(lon_deg, lat_deg), geoid_m])

    def heights_at(self, address: Floats) -> Floats:
        """Return the ground's height above the ellipsoid in metres, for (3, ...) values from ``address``."""
        assert self.dem is not None
        heights: Floats = self.dem.sample(address[0], address[1]) + address[2]
        return heights if self.height_m is None else np.where(np.isnan(heights), self.height_m, heights)

    def intersect(self, track: RayTrack, col_row: Floats, ceiling_m: float) -> tuple[Floats, Floats, Floats]:
        """Return the (lon_deg, lat_deg, height_m) where each pixel's ray first meets the ground; NaN for a miss.

        ``col_row`` is (2, n), and the rays come down from ``ceiling_m``.
        """
        count = col_row.shape[1]
        height = np.full(count, self.height_m or 0.0) if self.dem is None else self._march(track, col_row, ceiling_m)
        lon, lat = track(col_row, height)
        return wrap(lon), lat, np.where(np.isnan(lon), np.nan, height)

    def _bracket(self, track: RayTrack, col_row: Floats, ceiling_m: float) -> tuple[float, float]:
        """Return the heights between which these rays must meet the DEM; NaN if they pass over none of it."""
        assert self.dem is not None
        low, high = _MIN_HEIGHT_M, min(_MAX_HEIGHT_M, ceiling_m)
        for _ in range(2):
            levels = np.array([[low], [np.clip(0.0, low, high)], [high]])
            lon, lat = track(col_row[:, None], levels)
            if np.isnan(lon).all(axis=-1).any():
                levels = np.union1d(levels, np.clip(LAND_LEVELS_M, low, high))[:, None]
                lon, lat = track(col_row[:, None], levels)
            col, row, geoid = self.address(lon, lat).reshape(3, -1)
            known = np.isfinite(col + row + geoid)
            if not known.any():
                return np.nan, np.nan
            lowest, highest = self.dem.height_range(Window.around(col[known], row[known]).grown(1))
            if np.isnan(lowest):
                return np.nan, np.nan
            low = lowest + geoid[known].min() - 1
            high = min(highest + geoid[known].max() + 1, ceiling_m)
        return low, high

    def _march(self, track: RayTrack, col_row: Floats, ceiling_m: float) -> Floats:
        """Step down each ray by half a DEM cell at most, so that a ridge hides what lies behind it."""
        assert self.dem is not None
        found = np.full(col_row.shape[1], np.nan)
        low, high = self._bracket(track, col_row, ceiling_m)
        if low < high:
            # Within the bracket a ray's address is a parabola in t, from 0 at the top to 1 at the bottom.
            top, middle, bottom = (self.address(*track(col_row, np.array(h))) for h in (high, (low + high) / 2, low))
            path = np.stack([top, 4 * middle - 3 * top - bottom, 2 * (top + bottom) - 4 * middle])
            reach = np.hypot(*(bottom - top)[:2])
            steps = int(np.clip(2 * np.nanmax(reach, initial=0), 4, 20_000))
            found = high + (low - high) * self._first_crossing(path, high, low, steps)
        return found if self.height_m is None else np.where(np.isnan(found), self.height_m, found)

    def _first_crossing(self, path: Floats, high_m: float, low_m: float, steps: int) -> Floats:
        """Return the t from 0 to 1 at which each ray first goes underground, by stepping and then bisection."""
        dem = self.dem
        assert dem is not None

        def clearance(part: Floats, t: float | Floats) -> Floats:
            col, row, geoid = part[0] + t * (part[1] + t * part[2])
            gap: Floats = high_m + (low_m - high_m) * t - geoid - dem.sample(col, row)
            return gap

        below = np.full(path.shape[2], np.nan)
        flying = np.arange(below.size)
        part = path
        for step in range(1, steps + 1):
            landed = clearance(part, step / steps) <= 0
            if landed.any():
                below[flying[landed]] = step / steps
                flying = flying[~landed]
                part = part[:, :, ~landed]
        above = below - 1 / steps
        for _ in range(12):
            middle = (above + below) / 2
            landed = clearance(path, middle) <= 0
            above, below = np.where(landed, above, middle), np.where(landed, middle, below)
        # A ray that comes out of a void already underground has no gap above, and so no answer.
        gap_above, gap_below = clearance(path, above), clearance(path, below)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(gap_above >= 0, above + (below - above) * gap_above / (gap_above - gap_below), np.nan)
