"""Where an array's pixels lie, from its grid mapping and its coordinates."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from satcli.arrays import GeoTransform, wrap
from satcli.io.rasters.cf.axes import MAX_UNEVENNESS_PX, Axis, Unit, geographic_role, parse_unit
from satcli.io.rasters.cf.mapping import crs_from_parameters, defined_crs, parse_crs, states_earth
from satcli.io.rasters.cf.variables import Contents, Variable, short_name
from satcli.io.rasters.hdf import NoGeoreferencingError, attribute_numbers, attribute_text
from satcli.sensors.mapped import view_parameters

_DEGREE = Unit(math.pi / 180, is_angle=True)
_SAME_LONGITUDE_DEG = 1e-4
_NO_EARTH = "its grid mapping gives no size of the Earth, so WGS 84 is used; on a sphere, pixels lie up to 20 km away"
_NOT_IN_MTG_ORDER = (
    "its x is taken to grow westwards, as MTG's does, but is not in MTG's order; "
    "if its sign was changed, the image is mirrored"
)


class Grid(NamedTuple):
    """A CRS and a geotransform, for the rows in the order in which they are stored."""

    crs: str
    geotransform: GeoTransform
    doubts: tuple[str, ...] = ()
    """Clauses to warn with, unless the file's own latitudes and longitudes confirm the grid."""


def upside_down(geotransform: GeoTransform, rows: int) -> GeoTransform:
    """Return the geotransform of the same ground, with the rows in reverse order."""
    x0, x_col, x_row, y0, y_col, y_row = geotransform
    return x0 + rows * x_row, x_col, 0.0 - x_row, y0 + rows * y_row, y_col, 0.0 - y_row


def _find_mapping(contents: Contents, image: Variable, axes: list[Axis]) -> Variable | None:
    text = attribute_text(image.attributes, "grid_mapping").strip()
    if not text:
        if not axes or any(geographic_role(axis.variable) or not axis.role for axis in axes):
            return None
        # Projection coordinates mean nothing by themselves, so a file's only mapping is theirs.
        found = [variable for variable in contents.in_scope(image) if "grid_mapping_name" in variable.attributes]
        return found[0] if len(found) == 1 else None
    # The long form is "mapping: x y other_mapping: lat lon".
    words = re.split(r"([^\s:]+)\s*:", text)
    lists = dict(zip(words[1::2], words[2::2], strict=True))
    coordinates = {name: {word.split("/")[-1] for word in listed.split()} for name, listed in lists.items()}
    fitting = [name for name, listed in coordinates.items() if listed >= {axis.name for axis in axes}]
    if coordinates and not fitting:
        raise NoGeoreferencingError(f"its grid_mapping, {text!r}, names no mapping for its own axes")
    name = fitting[0] if fitting else text
    if (mapping := contents.find(name, image)) is None:
        raise NoGeoreferencingError(f"its grid mapping {name!r} is not in the file")
    return mapping


def _stated_geotransform(attributes: Mapping[str, Any], name: str) -> GeoTransform | None:
    numbers = attribute_numbers(attributes, name)
    if len(numbers) != 6:
        return None
    x0, x_col, x_row, y0, y_col, y_row = map(float, numbers)
    return x0, x_col, x_row, y0, y_col, y_row


def _lies_on(geotransform: GeoTransform, cols: Axis, rows: Axis) -> bool:
    """Whether the coordinates are those of a geotransform, leaving its rotation aside."""
    x0, x_col, _, y0, _, y_row = geotransform
    return all(
        np.abs(corner + step * (np.arange(axis.values.size) + 0.5) - axis.values).max() <= MAX_UNEVENNESS_PX * abs(step)
        for axis, corner, step in ((cols, x0, x_col), (rows, y0, y_row))
    )


def _rotated(stated: GeoTransform, cols: Axis, rows: Axis) -> GeoTransform:
    """GDAL writes coordinates for a rotated map as if it were not rotated, and mostly turns its rows over."""
    x0, x_col, _, y0, _, y_row = stated
    if _lies_on(stated, cols, rows):
        return stated
    if _lies_on(upside_down((x0, x_col, 0.0, y0, 0.0, y_row), rows.values.size), cols, rows):
        return upside_down(stated, rows.values.size)
    raise NoGeoreferencingError("its GeoTransform is rotated, and its coordinates no longer belong to that")


def _unit(axis: Axis, implied: Unit | None) -> Unit:
    unit = parse_unit(axis.unit_text) if axis.unit_text else _DEGREE if geographic_role(axis.variable) else implied
    if unit is None:
        known = f"are in {axis.unit_text!r}, which is no known length or angle" if axis.unit_text else "have no units"
        raise NoGeoreferencingError(f"its coordinates {axis.name!r} {known}")
    return unit


def _unit_of(crs: CRS) -> Unit:
    return Unit(crs.axis_info[0].unit_conversion_factor, crs.is_geographic)


def _scale(axis: Axis, unit: Unit, crs: CRS) -> float:
    """The CRS's units in one of an axis's."""
    own, view = _unit_of(crs), view_parameters(crs)
    is_true_geographic = crs.is_geographic and not crs.is_derived
    if not geographic_role(axis.variable) or is_true_geographic:
        if unit.is_angle == own.is_angle:
            return 1.0 if math.isclose(unit.size, own.size, rel_tol=1e-12) else unit.size / own.size
        if view:
            return unit.size * float(view["h"]) / own.size
    raise NoGeoreferencingError(
        f"its coordinates {axis.name!r} are in {axis.unit_text!r}, which does not suit its grid mapping"
    )


def _crs(mapping: Variable | None, x: Axis, y: Axis) -> tuple[str, tuple[float, float], list[str]]:
    """The CRS, its units in one of x's and in one of y's, and any doubts."""
    doubts = []
    if mapping is None:
        if not (geographic_role(x.variable) and geographic_role(y.variable)):
            raise NoGeoreferencingError(f"no grid_mapping says what projection its {x.name!r} and {y.name!r} are in")
        text, crs = "EPSG:4326", parse_crs("EPSG:4326")
    elif text := defined_crs(mapping.attributes):
        crs = parse_crs(text)
        if not (crs.is_geographic or crs.is_projected):
            raise NoGeoreferencingError(f"its CRS, {crs.name!r}, is neither geographic nor projected")
        doubts += _disagreements(mapping, crs)
    else:
        crs = crs_from_parameters(mapping.attributes)
        if crs.is_projected:
            x_m, y_m = (_scale(axis, _unit(axis, None), crs) for axis in (x, y))
            crs = crs if x_m == y_m == 1 else crs_from_parameters(mapping.attributes, (x_m, y_m))
            if not states_earth(mapping.attributes):
                doubts.append(_NO_EARTH)
    # A whole definition states its own unit. A view's coordinates may be angles all the same.
    implied = _unit_of(crs) if (text or crs.is_geographic) and not view_parameters(crs) else None
    x_scale, y_scale = (_scale(axis, _unit(axis, implied), crs) for axis in (x, y))
    return text or crs.srs, (x_scale, y_scale), doubts


def _disagreements(mapping: Variable, crs: CRS) -> list[str]:
    """Older well-known text cannot hold a sweep, so a view that is stated twice is compared."""
    view = view_parameters(crs)
    sweep = attribute_text(mapping.attributes, "sweep_angle_axis").strip().lower()
    lon_deg = attribute_numbers(mapping.attributes, "longitude_of_projection_origin")
    if view and sweep not in ("", view["sweep"]):
        return [f"its crs_wkt, which is used, has sweep {view['sweep']}, but its sweep_angle_axis is {sweep}"]
    if view and lon_deg and abs(wrap(lon_deg[0] - view["lon_0"])) > _SAME_LONGITUDE_DEG:
        return [f"its crs_wkt, which is used, has longitude {view['lon_0']:g}, but its parameters say {lon_deg[0]:g}"]
    return []


def _x_sign(contents: Contents, mapping: Variable | None, x: Axis, doubts: list[str]) -> int:
    """Meteosat Third Generation counts its scan angle towards the west, and no attribute says so."""
    if re.fullmatch(r"degrees?[_ ]?w(est)?", x.unit_text.lower()):
        return -1
    if mapping is None:
        return 1
    is_angle = bool((unit := parse_unit(x.unit_text)) and unit.is_angle)
    is_view = attribute_text(mapping.attributes, "grid_mapping_name") == "geostationary"
    is_named = short_name(mapping) == "mtg_geos_projection"
    if is_named and not is_angle:
        raise NoGeoreferencingError(
            "MTG's x grows westwards, but this file's is no longer an angle, so its sense is unknown"
        )
    if not (
        is_named or (is_view and is_angle and re.match(r"MT[IS]\d", attribute_text(contents.attributes, "platform")))
    ):
        return 1
    if x.values[-1] > x.values[0]:
        doubts.append(_NOT_IN_MTG_ORDER)
    return -1


def _from_axes(contents: Contents, mapping: Variable | None, cols: Axis, rows: Axis) -> Grid:
    if cols.role and cols.role == rows.role:
        raise NoGeoreferencingError(f"its coordinates {rows.name!r} and {cols.name!r} are both {cols.role}")
    is_transposed = cols.role == "y" or rows.role == "x"
    x, y = (rows, cols) if is_transposed else (cols, rows)
    crs, (x_scale, y_scale), doubts = _crs(mapping, x, y)
    stated = _stated_geotransform(mapping.attributes, "GeoTransform") if mapping else None
    if stated and (stated[2] or stated[4]):
        return Grid(crs, _rotated(stated, cols, rows), tuple(doubts))
    x_scale *= _x_sign(contents, mapping, x, doubts)
    first_x, dx = (value * x_scale for value in x.first_and_step())
    first_y, dy = (value * y_scale for value in y.first_and_step())
    x0, y0 = first_x - dx / 2, first_y - dy / 2
    return Grid(crs, (x0, 0.0, dx, y0, dy, 0.0) if is_transposed else (x0, dx, 0.0, y0, 0.0, dy), tuple(doubts))


def read_grid(contents: Contents, image: Variable, cols: Axis | None, rows: Axis | None) -> Grid | None:
    """Return an array's grid, or None if it claims none. One that cannot be read raises ``NoGeoreferencingError``."""
    mapping = _find_mapping(contents, image, [cols, rows] if cols and rows else [])
    if mapping is None and attribute_text(image.attributes, "crs_wkt"):
        mapping = image
    crs = defined_crs(mapping.attributes) if mapping else ""
    # Tools that cut an array bring its coordinates along, but leave its attributes as they were.
    stated = _stated_geotransform(image.attributes, "geotransform")
    if crs and stated and (not (cols and rows) or _lies_on(stated, cols, rows)):
        return Grid(crs, stated)
    if cols and rows and (mapping or cols.role or rows.role):
        return _from_axes(contents, mapping, cols, rows)
    if mapping is None:
        return None
    if stated := stated or _stated_geotransform(mapping.attributes, "GeoTransform"):
        return Grid(crs or crs_from_parameters(mapping.attributes).srs, stated)
    raise NoGeoreferencingError("it has a grid mapping, but no x and y coordinates")
