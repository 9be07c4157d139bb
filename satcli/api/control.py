"""Read an adjustment's control, tie and check points into WGS 84."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from satcli.api.point_tables import IN_MEMORY_LABEL, PointsInput, read_observations
from satcli.earth.terrain import Terrain
from satcli.errors import BadInputError, UsageError
from satcli.estimation.blocks import NamedBlock, points_of
from satcli.io.tables.control import Observations, Request
from satcli.io.tables.control_formats import in_wgs84, joined
from satcli.notices import argument, warn
from satcli.scene.control import embedded_control
from satcli.scene.scene import Scene


@dataclass(frozen=True)
class PointReader:
    """Reads tables for these scenes. The CRS, height reference and sigmas serve where a table states none."""

    scenes: Sequence[Scene]
    terrain: Terrain
    """Gives a height to control that has none."""
    crs: str | None = None
    heights: str | None = None
    geoid: Path | None = None
    sigma_px: float = 0.5
    sigma_m: float = 0.0

    files_with_crs: list[bool] = field(default_factory=list)
    """For each table of ground positions that was read, whether it or the user named its CRS."""

    def _placed(self, found: Observations) -> Observations:
        self.files_with_crs.append(bool(self.crs or found.stated.crs))
        found = in_wgs84(found, self.crs, self.heights, self.geoid)
        lon, lat, height = found.ground
        if (flat := np.isfinite(lon) & np.isnan(height)).any():
            height[flat] = self.terrain.heights(lon[flat], lat[flat])
            if np.isnan(height[flat]).any():
                raise BadInputError(
                    f"{found.label}: some points have no height, and the DEM has none there; add {argument('height_m')}"
                )
            if self.terrain.dem is None:
                warn(
                    f"{found.label}: {flat.sum()} points have no height and are put at {height[flat][0]:g} m; "
                    f"{argument('dem')} is better"
                )
        return found

    def _read(self, points: PointsInput, needs_ground: bool = True) -> Observations:
        return read_observations(points, self.scenes, Request(self.crs, needs_ground))

    def control(self, gcps: Sequence[PointsInput], ties: Sequence[PointsInput]) -> NamedBlock:
        """Return the control and tie points as one block. With no ``gcps``, the rasters' own control is used."""
        found = [self._read(points) for points in gcps]
        if not gcps:
            found = [embedded_control(scene) for scene in self.scenes if scene.has_pixels and scene.raster.info.gcps]
        parts = [self._placed(part) for part in found]
        for part in parts:
            if part.ids and np.isnan(part.ground[0]).all():
                raise BadInputError(
                    f"{part.label}: has no lon,lat or x,y columns; tie points go after {argument('ties')}"
                )
        for points in ties:
            part = self._read(points, needs_ground=False)
            parts.append(replace(part, ground=np.full_like(part.ground, np.nan)))
        if not parts:
            raise UsageError(
                f"give {argument('gcps')} or {argument('ties')}; the scenes have no control points of their own"
            )
        # Two files may both count their points from 1, which does not make them the same points.
        taken: dict[str, bytes] = {}
        for index, part in enumerate(parts):
            places = {name: part.ground[:, row].tobytes() for row, name in enumerate(part.ids)}
            clashes = {
                n for n, place in places.items() if n in taken and (taken[n] != place or np.isnan(part.ground).all())
            }
            prefix = Path(part.label).stem if part.label != IN_MEMORY_LABEL else f"table {index + 1}"
            parts[index] = replace(part, ids=[f"{prefix}:{n}" if n in clashes else n for n in part.ids])
            taken = places | taken
        return points_of(joined(parts), self.scenes, self.sigma_px, self.sigma_m)

    def check(self, points: PointsInput) -> NamedBlock:
        """Return check points as a block of their own."""
        return points_of(self._placed(self._read(points)), self.scenes, self.sigma_px)
