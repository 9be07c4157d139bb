"""Carry a table of points between a scene's pixels and the ground."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from satcli.arrays import Floats
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.io.tables.ground import GroundSystem
from satcli.io.tables.point_writers import Column, PointColumns, ground_columns
from satcli.io.tables.rows import Table
from satcli.notices import argument, warn
from satcli.reports import OPTIONAL
from satcli.scene.scene import Scene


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
            columns.append(Column(name, used[name]) if name else Column(header, table.cells(index)))
    return columns + list(fresh.values())


@dataclass(frozen=True)
class Conversion:
    """How many points were converted, and over what ground."""

    points: int
    no_answer: int
    terrain: TerrainSource
    first_no_answer_line: int | None = field(default=None, metadata=OPTIONAL)


class PointConverter:
    """Converts a table part by part, and counts as it goes. ``crs`` is that of the columns x, y and z."""

    def __init__(self, scene: Scene, terrain: Terrain, crs: str | None = None, geoid: Path | None = None) -> None:
        self._model, self._terrain = scene.require_model(), terrain
        self._system = GroundSystem(crs, argument("crs"), geoid=geoid) if crs else None
        self._so_far = Conversion(0, 0, terrain.description)
        self._label = ""

    def _table_heights(self, table: Table, name: str = "height") -> Floats:
        """The table's own heights, NaN where it gives none or a DEM overrules it."""
        if self._terrain.dem is None:
            return table.numbers(name)
        if table.has(name) and not self._so_far.points:
            warn(f"{table.label}: its heights are ignored, because {argument('dem')} gives them")
        return np.full(len(table.rows), np.nan)

    def _count(self, table: Table, answer: Floats) -> None:
        if not self._so_far.points and len(set(table.texts("image"))) > 1:
            warn(f"{table.label}: names several images, but every row is taken to be in this one scene")
        lost = np.isnan(answer)
        so_far = self._so_far
        first = so_far.first_no_answer_line or (table.lines[int(lost.argmax())] if lost.any() else None)
        self._so_far = Conversion(so_far.points + len(lost), so_far.no_answer + int(lost.sum()), so_far.terrain, first)
        self._label = table.label

    def result(self) -> Conversion:
        """Return the counts of all the parts so far, and warn of points with no answer."""
        found = self._so_far
        if found.no_answer:
            warn(
                f"{self._label}: {found.no_answer} of {found.points} points have no answer, the first on line "
                f"{found.first_no_answer_line}: they are blank, out of the sensor's sight or off the DEM"
            )
        return found

    def locate(self, table: Table) -> PointColumns:
        """Return the table with lon, lat and height for its col and row."""
        col, row, height = table.numbers("col"), table.numbers("row"), self._table_heights(table)
        if self._terrain.dem is None:
            height = np.where(np.isnan(height), self._terrain.height_m or 0.0, height)
            lon, lat = self._model.locate(col, row, height)
            height = np.where(np.isnan(lon), np.nan, height)
        else:
            lon, lat, height = self._model.locate_on(self._terrain, col, row)
        self._count(table, lon)
        results = ground_columns(lon, lat, height) + (self._system.columns(lon, lat, height) if self._system else [])
        return merge_columns(table, {"col": col, "row": row}, results)

    def project(self, table: Table) -> PointColumns:
        """Return the table with col and row for its ground positions."""
        system = self._system
        # With --crs the coordinates are x and y; columns named lon and lat stand in where those are absent.
        names = ("x", "y") if system and table.has("x", "y") else ("lon", "lat")
        height_name = "z" if system and table.has("z") else "height"
        x, y, height = (
            table.numbers(names[0]),
            table.numbers(names[1]),
            self._table_heights(table, height_name),
        )
        used = {names[0]: x, names[1]: y} | ({} if self._terrain.dem else {height_name: height})
        if system:
            lon, lat, height = system.to_wgs84(x, y, height)
        elif (beyond := np.abs(y) > 90).any():
            cause = (
                "are lon and lat swapped?"
                if np.abs(y[beyond]).max() <= 360
                else f"give {argument('crs')} for map coordinates"
            )
            raise table.error(int(beyond.argmax()), f"the latitude {y[beyond][0]:g} is beyond 90°; {cause}")
        else:
            lon, lat = x, y
        col, row = self._model.project(lon, lat, np.where(np.isnan(height), self._terrain.heights(lon, lat), height))
        self._count(table, col)
        return merge_columns(table, used, [Column("col", col, 6), Column("row", row, 6)])
