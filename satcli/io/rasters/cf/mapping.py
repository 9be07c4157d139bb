"""From a grid mapping's attributes to a CRS. pyproj gives defaults to what is missing, so that is checked first."""

import warnings
from collections.abc import Mapping
from typing import Any

from pyproj import CRS
from pyproj.exceptions import CRSError

from satcli.io.rasters.hdf import NoGeoreferencingError, attribute_numbers, attribute_text

_LON, _LAT = "longitude_of_projection_origin", "latitude_of_projection_origin"
_MERIDIAN, _POLE_MERIDIAN = "longitude_of_central_meridian", "straight_vertical_longitude_from_pole"
_PARALLEL, _HEIGHT = "standard_parallel", "perspective_point_height"
_SCALE, _MERIDIAN_SCALE = "scale_factor_at_projection_origin", "scale_factor_at_central_meridian"
_PARALLEL_OR_SCALE = f"{_PARALLEL} or {_SCALE}"
_REQUIRED = {
    "albers_conical_equal_area": (_MERIDIAN, _LAT, _PARALLEL),
    "azimuthal_equidistant": (_LON, _LAT),
    "geostationary": (_LON, _HEIGHT, "sweep_angle_axis or fixed_angle_axis"),
    "lambert_azimuthal_equal_area": (_LON, _LAT),
    "lambert_conformal_conic": (_MERIDIAN, _PARALLEL),
    "lambert_cylindrical_equal_area": (_MERIDIAN, _PARALLEL_OR_SCALE),
    "latitude_longitude": (),
    "mercator": (_LON, _PARALLEL_OR_SCALE),
    "oblique_mercator": (_LON, _LAT, _SCALE, "azimuth_of_central_line"),
    "orthographic": (_LON, _LAT),
    "polar_stereographic": (_POLE_MERIDIAN, f"{_LAT} or {_PARALLEL}", _PARALLEL_OR_SCALE),
    "rotated_latitude_longitude": ("grid_north_pole_longitude", "grid_north_pole_latitude"),
    "sinusoidal": (_LON,),
    "stereographic": (_LON, _LAT),
    "transverse_mercator": (_MERIDIAN, _LAT, _MERIDIAN_SCALE),
    "vertical_perspective": (_LON, _LAT, _HEIGHT),
}
# Other spellings that writers use, such as AWIPS's for the axes of the Earth.
_SPELLINGS = {
    "semi_major_axis": ("semi_major",),
    "semi_minor_axis": ("semi_minor",),
    _LON: (_MERIDIAN,),
    _MERIDIAN: (_LON,),
    _POLE_MERIDIAN: (_LON,),
    _MERIDIAN_SCALE: (_SCALE,),
}
_WKT_NAMES = ("crs_wkt", "spatial_ref")
_OTHER_DEFINITIONS = ("proj4", "proj4_string", "proj4_params", "proj4text", "epsg_code")
_EARTH_SIZES = ("semi_major_axis", "semi_minor_axis", "earth_radius")
_EARTH_NAMES = ("horizontal_datum_name", "reference_ellipsoid_name", "geographic_crs_name")
_EARTH_RADIUS_RANGE_M = (6.3e6, 6.4e6)
_GEOSTATIONARY_HEIGHT_RANGE_M = (35.5e6, 36.1e6)
# The largest in use, with a zone's number in front, is 64,500 km.
_MAX_FALSE_ORIGIN_M = 1e8


def _keys(attributes: Mapping[str, Any]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for name in attributes:
        numbers = attribute_numbers(attributes, name)
        is_text = not numbers or name.endswith("_name")
        keys[name] = attribute_text(attributes, name).strip() if is_text else numbers if numbers[1:] else numbers[0]
    for name, others in _SPELLINGS.items():
        if name not in keys and (found := [keys[other] for other in others if other in keys]):
            keys[name] = found[0]
    return {name: value for name, value in keys.items() if value not in ("", "unknown", "undefined")}


def _require_within(keys: dict[str, Any], name: str, limits: tuple[float, float], meaning: str) -> None:
    if name in keys and not (isinstance(keys[name], float | int) and limits[0] <= keys[name] <= limits[1]):
        raise NoGeoreferencingError(f"its grid mapping has {name} = {keys[name]}, which is not {meaning}")


def _with_earth(keys: dict[str, Any]) -> dict[str, Any]:
    """pyproj falls back on WGS 84 without a word unless the sizes come in just the forms that it expects."""
    for name in _EARTH_SIZES:
        _require_within(keys, name, _EARTH_RADIUS_RANGE_M, "the Earth's size in metres")
    if not keys.keys() & _EARTH_SIZES:
        return keys
    if not (a_m := keys.get("semi_major_axis", keys.get("earth_radius"))):
        raise NoGeoreferencingError("its grid mapping lacks semi_major_axis")
    inverse_flattening = keys.get("inverse_flattening")
    b_m = keys.get("semi_minor_axis", a_m - a_m / inverse_flattening if inverse_flattening else a_m)
    rest = {name: value for name, value in keys.items() if name not in (*_EARTH_SIZES, "inverse_flattening")}
    if "prime_meridian_name" not in keys:
        rest.setdefault("longitude_of_prime_meridian", 0.0)  # or pyproj spends a second looking up Greenwich
    sizes = {"semi_major_axis": a_m, "semi_minor_axis": b_m}
    _require_within(sizes, "semi_minor_axis", (_EARTH_RADIUS_RANGE_M[0], a_m), "the Earth's size in metres")
    return rest | ({"earth_radius": a_m} if a_m == b_m else sizes)


def _with_parallels(keys: dict[str, Any]) -> dict[str, Any]:
    kind, parallel = keys["grid_mapping_name"], keys.get(_PARALLEL)
    if kind == "polar_stereographic" and parallel and parallel * keys.get(_LAT, parallel) < 0:
        raise NoGeoreferencingError(f"its grid mapping's {_PARALLEL} and {_LAT} lie in opposite hemispheres")
    if kind not in ("albers_conical_equal_area", "lambert_conformal_conic"):
        return keys
    if isinstance(parallel, list):
        if _LAT not in keys:
            raise NoGeoreferencingError(f"its grid mapping lacks {_LAT}")
        return keys
    if keys.get(_SCALE, 1) != 1:
        raise NoGeoreferencingError(f"its conic grid mapping has a {_SCALE}, which CF does not define")
    # Given one parallel, pyproj drops a Lambert cone's origin, and makes an Albers cone cut the equator.
    return {_LAT: parallel} | keys | {_PARALLEL: [parallel, parallel]}


def states_earth(attributes: Mapping[str, Any]) -> bool:
    """Return whether a grid mapping says what ellipsoid or sphere it is on."""
    return bool(_keys(attributes).keys() & {*_EARTH_SIZES, *_EARTH_NAMES})


def defined_crs(attributes: Mapping[str, Any]) -> str:
    """Return the whole definition of a CRS that a grid mapping holds as text, or "" if its parameters are to be used."""
    has_parameters = attribute_text(attributes, "grid_mapping_name").strip() in _REQUIRED
    for name in _WKT_NAMES if has_parameters and states_earth(attributes) else (*_WKT_NAMES, *_OTHER_DEFINITIONS):
        if text := attribute_text(attributes, name).strip():
            return f"EPSG:{text}" if text.isdigit() else text
    return ""


def parse_crs(text: str) -> CRS:
    """Return the CRS of a definition, or raise ``NoGeoreferencingError``."""
    try:
        with warnings.catch_warnings(action="ignore"):  # pyproj warns of "+init=", which older files use
            return CRS.from_user_input(text)
    except CRSError:
        raise NoGeoreferencingError(f"PROJ cannot read its CRS, which begins {text[:40]!r}") from None


def crs_from_parameters(attributes: Mapping[str, Any], metres_per_unit: tuple[float, float] = (1.0, 1.0)) -> CRS:
    """Return the CRS that CF's parameters give, in metres. The false origin is in the units of x and of y."""
    keys = {name: value for name, value in _keys(attributes).items() if name not in _WKT_NAMES}
    kind = keys.get("grid_mapping_name")
    if kind not in _REQUIRED:
        raise NoGeoreferencingError(
            f"its grid mapping is {kind!r}, which CF does not define"
            if kind
            else "its grid mapping has no grid_mapping_name"
        )
    if missing := [need for need in _REQUIRED[kind] if not any(name in keys for name in need.split(" or "))]:
        raise NoGeoreferencingError(f"its {kind} grid mapping lacks {', and '.join(missing)}")
    for name, size_m in zip(("false_easting", "false_northing"), metres_per_unit, strict=True):
        limit = _MAX_FALSE_ORIGIN_M / size_m
        _require_within(keys, name, (-limit, limit), "possible in the unit of its coordinates")
        keys[name] = keys.get(name, 0.0) * size_m
    if kind == "geostationary":
        _require_within(keys, _HEIGHT, _GEOSTATIONARY_HEIGHT_RANGE_M, "that orbit's height above the equator in metres")
        _require_within(keys, _LAT, (0, 0), "on the equator")
        if not states_earth(attributes):
            raise NoGeoreferencingError("its geostationary grid mapping lacks semi_major_axis or earth_radius")
    try:
        crs = CRS.from_cf(_with_parallels(_with_earth(keys)))
        with warnings.catch_warnings(action="ignore"):
            # Not every format's well-known text holds a view's sweep, and a PROJ string does.
            return CRS.from_proj4(crs.to_proj4()) if kind == "geostationary" else CRS.from_wkt(crs.to_wkt())
    except (CRSError, KeyError, ValueError, TypeError, AttributeError):
        raise NoGeoreferencingError(f"its {kind} grid mapping has a parameter that PROJ cannot use") from None
