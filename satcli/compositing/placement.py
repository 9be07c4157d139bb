"""One grid for several scenes, and the part of it that each may cover."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from satcli.arrays import Floats, Window, invert_geotransform, unit, wrap
from satcli.earth.crs import projection
from satcli.earth.ellipsoid import WGS84
from satcli.earth.terrain import Terrain
from satcli.errors import NoAnswerError
from satcli.resampling.grid import (
    Bounds,
    Grid,
    choose_grid,
    grid_over,
    natural_bounds,
    natural_resolution,
    own_grid,
    require_sensible_size,
    suitable_crs,
)
from satcli.scene.scene import Scene
from satcli.sensors.footprint import Footprint, footprint

# Between the pixels that were traced, relief may carry a scene a little further.
_MARGIN_SHARE, _MARGIN_PX = 0.05, 4


class Placement:
    """Scenes with the ground under each."""

    def __init__(self, scenes: Sequence[Scene], terrains: Sequence[Terrain]) -> None:
        self._scenes, self._terrains = scenes, terrains
        self._heights_m = [
            scene.require_model().default_height_m if terrain.height_m is None else terrain.height_m
            for scene, terrain in zip(scenes, terrains, strict=True)
        ]
        self._areas = [
            footprint(scene.require_model(), scene.require_size(), height_m)
            for scene, height_m in zip(scenes, self._heights_m, strict=True)
        ]
        self._bounds: dict[tuple[int, str], Bounds | None] = {}

    def _union(self) -> Footprint:
        centres = np.array([area.centre_deg for area in self._areas]).T
        middle = unit(WGS84.to_ecef(centres[0], centres[1], 0.0).sum(axis=1)) * WGS84.a_m
        lon_deg, lat_deg, _ = map(float, WGS84.to_geodetic(middle))
        lon, lat = np.hstack([area.outline for area in self._areas])
        pole = next((area.pole for area in self._areas if area.pole), 0)
        return replace(
            self._areas[0], lon_deg=wrap(lon, lon_deg), lat_deg=lat, centre_deg=(lon_deg, lat_deg), pole=pole
        )

    def _bounds_of(self, index: int, crs: str) -> Bounds | None:
        """None if the CRS cannot show the scene."""
        if (index, crs) not in self._bounds:
            scene, own, system = self._scenes[index], own_grid(self._scenes[index]), projection(crs)
            try:
                self._bounds[index, crs] = (
                    own.bounds
                    if own and projection(own.crs).crs == system.crs
                    else natural_bounds(scene.require_model(), self._areas[index], system, self._terrains[index])
                )
            except NoAnswerError:
                self._bounds[index, crs] = None
        return self._bounds[index, crs]

    def _extent(self, crs: str) -> Bounds:
        shown = [bounds for index in range(len(self._scenes)) if (bounds := self._bounds_of(index, crs))]
        west, south, east, north = np.array(shown).T
        if period := projection(crs).x_period:  # the map is cut in the widest gap between the scenes
            starts = np.sort(west)
            turns: Floats = min(
                (period * np.ceil((start - west) / period - 1e-9) for start in starts),
                key=lambda turn: round(float((east + turn).max() - (west + turn).min()), 6),
            )
            west, east = west + turns, east + turns
            if east.max() - west.min() >= period:
                west, east = np.array([-period / 2]), np.array([period / 2])
            elif west.min() >= period / 2:
                west, east = west - period, east - period
        return float(west.min()), float(south.min()), float(east.max()), float(north.max())

    def _finest(self, crs: str) -> tuple[float, float]:
        system, sides = projection(crs), []
        for index, scene in enumerate(self._scenes):
            if (own := own_grid(scene)) and projection(own.crs).crs == system.crs:
                sides.append(own.resolution)
            elif self._bounds_of(index, crs):
                sides.append(
                    (natural_resolution(scene.require_model(), self._areas[index], system, self._heights_m[index]),) * 2
                )
        # A later scene must be finer by more than rounding.
        return next(side for side in sides if np.prod(side) <= np.prod(sides, axis=1).min() * (1 + 1e-6))

    def grid(self, crs: str | None, res: tuple[float, float] | None, bounds: Bounds | None, like: Grid | None) -> Grid:
        """Return the output grid. By default it holds every scene, as finely as the finest.

        Maps in one CRS keep that, and the first of the finest keeps its pixels.
        """
        first, terrain = self._scenes[0], self._terrains[0]
        pixels = sum(int(np.prod(scene.require_size())) for scene in self._scenes)
        if like or len(self._scenes) == 1:
            return choose_grid(first, terrain, crs, res, bounds, like, pixels)
        grids = [own_grid(scene) for scene in self._scenes]
        base = grids[0]
        shares_crs = base and all(own and projection(own.crs).crs == projection(base.crs).crs for own in grids)
        crs = crs or (base.crs if base and shares_crs else suitable_crs(self._union()))
        if not any(self._bounds_of(index, crs) for index in range(len(self._scenes))):
            raise NoAnswerError(f"the scenes lie outside what {projection(crs).label} can show; choose another CRS")
        res = res or self._finest(crs)
        if bounds:
            shown = next(index for index in range(len(self._scenes)) if self._bounds_of(index, crs))
            return choose_grid(self._scenes[shown], self._terrains[shown], crs, res, bounds, None, pixels)
        alike = [own for own in grids if own and projection(own.crs).crs == projection(crs).crs]
        corners = [(own.bounds[0], own.bounds[3]) for own in alike if np.allclose(own.resolution, res, 1e-6, 0)]
        corner = corners[0] if corners else (0.0, 0.0)
        return require_sensible_size(grid_over(projection(crs).label, self._extent(crs), res, corner), pixels)

    def windows(self, index: int, grid: Grid) -> list[Window]:
        """Return the parts of a grid outside which a scene has no pixel. One that spans the map's cut has two."""
        if (bounds := self._bounds_of(index, grid.crs)) is None:
            return []
        west, south, east, north = bounds
        period = projection(grid.crs).x_period
        windows = []
        for turn in (0.0, -period, period) if period else (0.0,):
            col, row = invert_geotransform(
                grid.geotransform, np.array([west, west, east, east]) + turn, np.array([south, north] * 2)
            )
            window = Window.around(*np.clip([col, row], -1e9, 1e9))
            windows.append(window.grown(_MARGIN_PX + int(_MARGIN_SHARE * max(window[2:]))).overlap(grid.window))
        return [window for window in windows if window.area]
