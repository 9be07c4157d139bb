"""Find the ground positions in a table, and bring them into WGS 84 by what the file and its user each say of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from satcli.arrays import Floats
from satcli.earth.crs import Projection, projection
from satcli.earth.ellipsoid import WGS84
from satcli.errors import BadInputError
from satcli.io.tables.columns import column_key, spelling
from satcli.io.tables.ground import GroundSystem
from satcli.io.tables.heights import ELLIPSOID, SEA_LEVEL, HeightMeaning, Heights, heights_of
from satcli.io.tables.rows import Table
from satcli.notices import argument, warn

LON_LAT = ("lon", "lat")
MAP_AXES = (("x", "y"), ("x_m", "y_m"))

_LON_LAT_CRS = "EPSG:4326"
# Old datums lie up to about a kilometre from WGS 84, so a CRS that moves points further is no mere refinement.
_DATUM_SHIFT_M = 2000
# Two programs' shifts between the same datums differ by about this much.
_SAME_PLACE_M = 2
_DEGREE_M = 111_320


@dataclass(frozen=True)
class Stated:
    """What a file says of its ground coordinates."""

    crs: str | None = None
    in_degrees: bool = False
    """Whether they are longitude and latitude by their names or their format, where there is no CRS."""
    heights: HeightMeaning = field(default_factory=HeightMeaning)
    heights_are_metres: bool = False
    """Whether heights with no stated unit are metres, even on a map in feet."""
    in_metres: bool = False
    """Whether the headers of x and y say that they are metres."""


@dataclass(frozen=True)
class Positions:
    """A table's ground coordinates as (3, n), with NaN where they are not given."""

    xyz: Floats
    stated: Stated
    names: tuple[str, str] | None
    """The columns of the first two, or None if they are the geometry's."""
    heights: Heights | None


def _own_projection(stated: Stated) -> Projection | None:
    try:
        return projection(stated.crs) if stated.crs else projection(_LON_LAT_CRS) if stated.in_degrees else None
    except BadInputError:
        return None


def are_degrees(xyz: Floats, stated: Stated) -> bool:
    """Return whether a file calls its coordinates longitude and latitude, and they are small enough to be."""
    own = _own_projection(stated)
    return bool(own and own.crs.is_geographic and not (np.abs(xyz[:2]) > 360).any())


def _apart_m(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
    a, b = (WGS84.to_ecef(lon, lat, np.zeros_like(lon)) for lon, lat in (first, second))
    return np.asarray(np.linalg.norm(a - b, axis=0))


def _rounding_m(values: Floats) -> float:
    """The step of the last decimal that these degrees are written with."""
    known = values[np.isfinite(values)]
    return next((_DEGREE_M / 10**k for k in range(2, 7) if np.array_equal(known.round(k), known)), 0.0)


def _compare_with_columns(table: Table, xyz: Floats, stated: Stated) -> None:
    """A point that is moved in a GIS keeps its old attributes, and one that is retyped keeps its old geometry."""
    own = _own_projection(stated)
    if not (own and table.has(*LON_LAT)):
        return
    lon, lat = written = np.stack([table.numbers(name) for name in LON_LAT])
    reach_m = _SAME_PLACE_M + _rounding_m(written)
    agrees = _apart_m(own.to_lonlat(*xyz[:2]), (lon, lat)) <= reach_m
    agrees |= np.hypot(*(xyz[:2] - written)) * _DEGREE_M <= reach_m  # on the file's own datum
    if (differs := np.isfinite(lon + lat) & ~agrees).any():
        warn(
            f"{table.where(int(differs.argmax()))}: its geometry is used, but its lon and lat say otherwise; "
            "correct or drop them"
        )


def refuse_hemisphere_columns(table: Table) -> None:
    """Refuse angles with no sign whose hemisphere is in the next column, as GPS logs keep it."""
    for name, letters in (("lon", "EW"), ("lat", "NS")):
        after = (table.index(name) or 0) + 1
        may_be = after < len(table.header) and table.rows and len(table.rows[0][after].strip()) < 2
        cells = [cell.strip().upper() for cell in table.cells(after)] if may_be else []
        if letters[1] in cells and set(cells) <= {*letters, ""} and not (table.numbers(name) < 0).any():
            raise table.error(
                cells.index(letters[1]),
                f"the column {table.header[after]!r} seems to hold the hemisphere; give {name} its sign, or join the two",
            )


def positions_of(table: Table, crs: str | None, needs_heights: bool = True) -> Positions:
    """Return a table's geometry, else its lon and lat, else its x and y; but x and y first if the user gave a CRS."""
    axes = next((names for names in MAP_AXES if table.has(*names)), None)
    geometry, has_crs = table.geometry, crs is not None
    # Beside a geometry in degrees, x and y are the same points on the map that the user names.
    if geometry and has_crs and axes and are_degrees(geometry.xyz, Stated(geometry.crs, geometry.in_degrees)):
        geometry = None
    names = None if geometry else axes if axes and (has_crs or not table.has(*LON_LAT)) else LON_LAT
    needs_heights &= bool(geometry or axes or table.has(*LON_LAT))
    # locate writes lon, lat and height beside x, y and z, and that z is of no use without its vertical CRS.
    z_has_datum = bool(crs and projection(crs).vertical_name) or table.has(*LON_LAT)
    prefers_z = names in MAP_AXES and not (table.has(*LON_LAT, "height") and crs and not projection(crs).vertical_name)
    heights = heights_of(table, prefers_z, bool(geometry), z_has_datum) if needs_heights else None
    if names == LON_LAT and table.has(*LON_LAT):
        refuse_hemisphere_columns(table)
    z = heights.values if heights else np.full(len(table.rows), np.nan)
    meaning = heights.meaning if heights else HeightMeaning()
    is_own = bool(heights and spelling(heights.header) == "height")
    if geometry:
        stated = Stated(geometry.crs, geometry.in_degrees, meaning, is_own)
        xyz = np.stack([*geometry.xyz[:2], z])
        _compare_with_columns(table, xyz, stated)
        if not (has_crs or geometry.crs or geometry.in_degrees or (np.abs(xyz[:2]) > 360).any()):
            warn(f"{table.label}: states no CRS, so its points are taken as degrees of WGS 84; assign it one")
    else:
        assert names
        in_metres = any(column_key(name) == names[0] and spelling(name).endswith("_m") for name in table.header)
        stated = Stated(None, names == LON_LAT, meaning, is_own, in_metres)
        xyz = np.stack([*(table.numbers(name) for name in names), z])
    return Positions(xyz, stated, names, heights)


def _is_ellipsoid(datum: str) -> bool:
    return ELLIPSOID in datum.lower()


class GroundReader:
    """Brings coordinates into WGS 84. ``crs`` is the user's, given as ``keyword``, and overrides the file's.

    ``heights`` ("geoid" or "ellipsoid") overrides the file's datum of heights, and ``geoid`` names a geoid grid.
    """

    def __init__(self, crs: str | None, keyword: str, heights: str | None = None, geoid: Path | None = None) -> None:
        self._crs, self._flag, self._geoid = crs, argument(keyword), geoid
        self._datum = heights and (SEA_LEVEL if heights == "geoid" else ELLIPSOID)
        self._systems: dict[tuple[str | None, str | None], GroundSystem] = {}

    def _chosen_crs(self, label: str, xyz: Floats, stated: Stated) -> str | None:
        if not self._crs:
            return stated.crs
        given, own = projection(self._crs), _own_projection(stated)
        if own and not given.crs.is_geographic and are_degrees(xyz, stated):
            if np.isfinite(xyz[0]).any():
                warn(f"{label}: its positions are degrees, so they are read in {own.crs.name} and not in {self._flag}")
            return stated.crs
        if own and stated.crs and (_apart_m(own.to_lonlat(*xyz[:2]), given.to_lonlat(*xyz[:2])) > _DATUM_SHIFT_M).any():
            warn(f"{label}: says that it is in {own.crs.name}, but is read in {given.crs.name}, as {self._flag} says")
        return self._crs

    def _chosen_datum(self, label: str, crs: str | None, stated: Stated) -> str | None:
        """The datum of heights, where it is not the CRS's own."""
        vertical = projection(crs).vertical_name if crs else None
        datum = self._datum or stated.heights.datum
        if not (datum and vertical):
            return datum
        if _is_ellipsoid(datum) == _is_ellipsoid(vertical):
            return None
        if crs == self._crs and self._datum:
            warn(f"{label}: {self._flag} says that heights are {vertical}, so {argument('gcp_heights')} is ignored")
            return None
        if not self._datum:
            warn(f"{label}: its heights are taken above {datum}, as it says, though the CRS has {vertical}")
        return datum

    def system(self, label: str, crs: str | None, stated: Stated) -> tuple[GroundSystem, float]:
        """Return the system of coordinates in ``crs``, and the factor that brings their heights into its unit."""
        try:
            key = crs, self._chosen_datum(label, crs, stated)
        except BadInputError as error:
            raise BadInputError(f"{label}: {error}, with {self._flag}") from None
        if key not in self._systems:
            self._systems[key] = GroundSystem(crs, label, key[1], self._geoid)
        system, unit_m = self._systems[key], stated.heights.unit_m
        return system, unit_m / system.projection.vertical_unit_m if unit_m else 1.0

    def to_wgs84(self, label: str, xyz: Floats, stated: Stated, where: Callable[[int], str]) -> Floats:
        """Return (3, n) longitude, latitude and ellipsoidal height. ``where`` names a point in a message."""
        x, y, z = xyz
        crs = self._chosen_crs(label, xyz, stated)
        own = _own_projection(stated)
        if (
            crs and own and own.vertical_name and not projection(crs).vertical_name
        ):  # a flat CRS says nothing of heights
            meaning = HeightMeaning(
                stated.heights.unit_m or own.vertical_unit_m, stated.heights.datum or own.vertical_name
            )
            stated = replace(stated, heights=meaning)
        system, factor = self.system(label, crs, stated)
        plane = system.projection
        if plane.crs.is_geographic and (beyond := (np.abs(y) > (plane.x_period or 360) / 4) | (np.abs(x) > 720)).any():
            at = int(beyond.argmax())
            is_large = np.maximum(np.abs(x), np.abs(y)) > 360
            if is_large[at] and (np.isfinite(x + y) & ~is_large).sum() > is_large.sum():
                raise BadInputError(f"{where(at)}: is not in degrees, as the other points are; correct it or drop it")
            if is_large[at]:
                raise BadInputError(f"{where(at)}: its coordinates are not degrees; give their CRS with {self._flag}")
            raise BadInputError(f"{where(at)}: the latitude {y[at]:g} is beyond 90°; are lon and lat swapped?")
        axis = plane.crs.axis_info[0]
        if stated.in_metres and plane.crs.is_projected:
            x, y = x / axis.unit_conversion_factor, y / axis.unit_conversion_factor
        is_said = stated.heights.unit_m or stated.heights_are_metres or plane.vertical_name
        if not (is_said or plane.crs.is_geographic or axis.unit_conversion_factor == 1) and np.isfinite(z).any():
            warn(
                f"{label}: its map's unit is the {axis.unit_name}, but its heights state none and are taken as metres; "
                f"name their column z_m or z_ft, or give {self._flag} a vertical part"
            )
        return np.stack(system.to_wgs84(x, y, z * factor))
