"""Carry a table of points between a scene's pixels and the ground."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from satcli.arrays import Floats, Mask
from satcli.earth.crs import projection, warn_of_unknown_datum
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.errors import BadInputError
from satcli.io.tables.ground import GroundSystem
from satcli.io.tables.heights import Heights, has_heights, heights_of
from satcli.io.tables.point_writers import Column, PointColumns, ground_columns
from satcli.io.tables.positions import MAP_AXES, GroundReader, Stated, positions_of
from satcli.io.tables.rows import Table
from satcli.notices import argument, warn
from satcli.reports import OPTIONAL
from satcli.scene.scene import Scene

# The geoid slopes by less than 1 in 1000, so each round gains three digits.
_GEOID_ROUNDS = 2


def merge_columns(table: Table, used: dict[str, Floats], results: list[Column]) -> PointColumns:
    """Return the table's own columns in their order, with results replacing their namesakes or following them."""
    fresh = {column.name: column for column in results}
    names = {index: name for name in (*used, *fresh) if (index := table.index(name)) is not None}
    columns = []
    for index, header in enumerate(table.header):
        name = names.get(index, "")
        if name in fresh:
            columns.append(fresh.pop(name))
        else:
            columns.append(Column(name, used[name]) if name else Column(header, table.stored(index)))
    return columns + list(fresh.values())


@dataclass(frozen=True)
class Conversion:
    """How many points were converted, and over what ground."""

    points: int
    no_answer: int
    """These are how many rows were read, and how many of them have no answer."""
    terrain: TerrainSource
    """The ground that was used for rows with no height of their own."""
    heights_from: Literal["dem", "table", "level"]
    """What gave the points' heights: `dem`, `table` or `level` ground."""
    first_no_answer_line: int | None = field(default=None, metadata=OPTIONAL)
    """The table's line of the first row with no answer."""


class PointConverter:
    """Converts a table part by part, and counts as it goes. ``crs`` is that of the columns x, y and z.

    ``is_chosen`` says that the user gave the terrain's height, which may then stand in for a blank one.
    """

    def __init__(
        self, scene: Scene, terrain: Terrain, is_chosen: bool, crs: str | None = None, geoid: Path | None = None
    ) -> None:
        self._model, self._terrain, self._fills_blanks = scene.require_model(), terrain, is_chosen
        self._crs, self._geoid = crs, geoid
        self._reader = GroundReader(crs, "crs", geoid=geoid)
        self._scene_label = str(scene.path)
        self.adds_degrees = False
        """Whether ``project`` writes lon and lat beside x and y, as GeoJSON needs."""
        self._so_far = Conversion(0, 0, terrain.description, "dem" if terrain.dem else "level")
        self._label, self._place, self._without_height = "", "", 0

    @cached_property
    def _system(self) -> GroundSystem | None:
        return GroundSystem(self._crs, argument("crs"), geoid=self._geoid) if self._crs else None

    def _note_heights(self, table: Table) -> None:
        level_m = None if self._fills_blanks else self._terrain.height_m
        if has_heights(table):
            if self._terrain.dem is not None:
                warn(f"{table.label}: its heights are ignored, because {argument('dem')} gives them")
            else:
                self._so_far = replace(self._so_far, heights_from="table")
        elif table.geometry and table.geometry.had_zeros and level_m:
            warn(
                f"{table.label}: every z is 0, which is taken to mean no height, so its points are put at the model's "
                f"{level_m:g} m; give {argument('height_m')} or {argument('dem')}"
            )

    def _completed(self, height_m: Floats, is_placed: Mask) -> Floats:
        """A height that the table leaves blank is unknown, unless the user chose one."""
        if self._fills_blanks:
            return np.where(np.isnan(height_m), self._terrain.height_m or 0.0, height_m)
        self._without_height += int((is_placed & np.isnan(height_m)).sum())
        return height_m

    def _count(self, table: Table, answer: Floats) -> None:
        if not self._so_far.points and len(set(table.texts("image"))) > 1:
            warn(f"{table.label}: names several images, but every row is taken to be in this one scene")
        lost = np.isnan(answer)
        so_far = self._so_far
        first = so_far.first_no_answer_line or (table.lines[int(lost.argmax())] if lost.any() else None)
        self._so_far = replace(
            so_far,
            points=so_far.points + len(lost),
            no_answer=so_far.no_answer + int(lost.sum()),
            first_no_answer_line=first,
        )
        self._label, self._place = table.label, table.place

    def _check_datum(self, lon_deg: Floats, lat_deg: Floats) -> None:
        if crs := self._model.native_crs:
            warn_of_unknown_datum(projection(crs), lon_deg, lat_deg, self._scene_label)

    def result(self) -> Conversion:
        """Return the counts of all the parts so far, and warn of points with no answer."""
        found = self._so_far
        cause = "they are blank, out of the sensor's sight or off the DEM"
        if self._without_height:
            cause = f"the height of {self._without_height} is missing; fill it in, or give {argument('height_m')}"
        if found.no_answer:
            warn(
                f"{self._label}: {found.no_answer} of {found.points} points have no answer, the first on {self._place} "
                f"{found.first_no_answer_line}: {cause}"
            )
        return found

    def _heights_under(self, table: Table, heights: Heights, col: Floats, row: Floats) -> Floats:
        """The ellipsoidal heights of pixels, whose places are needed to find the geoid there."""
        crs = table.geometry.crs if table.geometry else None
        if self._crs and heights.key == "z" and not crs:
            crs = self._crs
        system, factor = self._reader.system(table.label, crs, Stated(heights=heights.meaning))
        z = heights.values * factor
        height_m = z * system.projection.vertical_unit_m
        for _ in range(_GEOID_ROUNDS if system.has_geoid else 0):
            height_m = system.ellipsoidal_m(*self._model.locate(col, row, height_m), z)
        return self._completed(height_m, np.isfinite(col + row) & np.isnan(z))

    def locate(self, table: Table) -> PointColumns:
        """Return the table with lon, lat and height for its col and row."""
        col, row = table.numbers("col"), table.numbers("row")
        self._note_heights(table)
        if self._terrain.dem is None:
            heights = heights_of(table)
            level = np.full(len(col), self._terrain.height_m or 0.0)
            height = self._heights_under(table, heights, col, row) if heights else level
            lon, lat = self._model.locate(col, row, height)
            height = np.where(np.isnan(lon), np.nan, height)
        else:
            lon, lat, height = self._model.locate_on(self._terrain, col, row)
        self._count(table, lon)
        self._check_datum(lon, lat)
        results = ground_columns(lon, lat, height) + (self._system.columns(lon, lat, height) if self._system else [])
        return merge_columns(table, {"col": col, "row": row}, results)

    def project(self, table: Table) -> PointColumns:
        """Return the table with col and row for its ground positions."""
        self._note_heights(table)
        found = positions_of(table, self._crs, needs_heights=self._terrain.dem is None)
        if found.names in MAP_AXES and not self._crs:
            raise BadInputError(f"{table.label}: has x,y but no lon,lat; give their CRS with {argument('crs')}")
        lon, lat, own_m = self._reader.to_wgs84(table.label, found.xyz, found.stated, table.where)
        height = self._completed(own_m, np.isfinite(lon)) if found.heights else self._terrain.heights(lon, lat)
        col, row = self._model.project(lon, lat, height)
        self._count(table, col)
        self._check_datum(lon, lat)
        results = [Column("col", col, 6), Column("row", row, 6)]
        if self.adds_degrees and found.names in MAP_AXES:
            results = ground_columns(lon, lat, height) + results
        if found.names is None:  # a geometry is no column, so its place is written out
            return merge_columns(table, {}, ground_columns(lon, lat, own_m)[: 3 if found.heights else 2] + results)
        used = dict(zip(found.names, found.xyz, strict=False))
        if found.heights and found.heights.key in ("height", "z") and found.heights.meaning.unit_m in (None, 1):
            used[found.heights.key] = found.heights.values
        return merge_columns(table, used, results)
