"""Arrays of latitude and longitude, which place a swath, and are a second source against which a grid is checked."""

import math
from itertools import product
from pathlib import Path

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from satcli.arrays import apply_geotransform, wrap
from satcli.io.rasters.cf.axes import geographic_role
from satcli.io.rasters.cf.grid import Grid
from satcli.io.rasters.cf.mapping import parse_crs
from satcli.io.rasters.cf.variables import Contents, Variable, short_name, unpacked
from satcli.io.rasters.hdf import Layout, NoGeoreferencingError, attribute_number
from satcli.io.rasters.swaths import swath_of
from satcli.sensors.swath import Swath

# Shares of each side: off the middle, where a mirrored grid agrees, and inside a full disk.
_SAMPLES = (0.2, 0.45, 0.75)
# Arrays are rounded, and some hold corners. The size of a wrong unit, sign or Earth is far larger.
MAX_MISS_PX = 0.8
_NAMES = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_STATED_LATITUDES = (("geospatial_lat_min", "southernmost_latitude"), ("geospatial_lat_max", "northernmost_latitude"))


def find_positions(contents: Contents, image: Variable, layout: Layout) -> tuple[Variable, Variable] | None:
    """Return the arrays of longitude and of latitude that have one value for each of an image's pixels."""
    dimensions = (image.dimensions[layout.row_axis], image.dimensions[layout.col_axis])
    found: dict[str | None, Variable] = {}
    for variable in contents.named_by(image, "coordinates") or contents.in_scope(image):
        fits = variable.shape == (layout.rows, layout.cols) and variable.dtype.kind in "uif"
        if fits and variable.dimensions == dimensions:
            found.setdefault(geographic_role(variable), variable)
    return (found["x"], found["y"]) if "x" in found and "y" in found else None


def _named_role(variable: Variable) -> str | None:
    return _NAMES.get(short_name(variable).lower())


def _require_unswapped(contents: Contents, lon: Variable, lat: Variable) -> None:
    """Two sources are compared: the arrays' names with their units, and their values with the file's stated extent."""
    south, north = (attribute_number(contents.attributes, *names) for names in _STATED_LATITUDES)
    is_swapped = (_named_role(lon), _named_role(lat)) == ("y", "x")
    if south is not None and north is not None and not is_swapped:
        middle = (
            *(slice(0, 1) for _ in lat.shape[2:]),
            slice(lat.shape[-2] // 2, lat.shape[-2] // 2 + 1),
            slice(0, lat.shape[-1]),
        )
        lons, lats = (unpacked(array, middle).ravel() for array in (lon, lat))
        known = (np.abs(lons) <= 360) & (np.abs(lats) <= 360)
        fits = [
            np.mean(np.abs(each[known] - (south + north) / 2) < (north - south) / 2 + 1)
            for each in (lons, lats)
            if known.any()
        ]
        is_swapped = bool(fits) and fits[0] > 0.9 and fits[1] < 0.5
    if is_swapped:
        raise NoGeoreferencingError(f"its arrays {lon.name} and {lat.name} seem swapped; exchange them")


def _likeliest(contents: Contents, image: Variable, size: tuple[int, int], role: str) -> Variable | None:
    """The array that the image names, or else the nearest in the tree of groups, or else the one that fits it best."""
    named, groups = {each.name for each in contents.named_by(image, "coordinates")}, image.name.split("/")[:-1]
    ranked: dict[tuple[int, ...], list[Variable]] = {}
    for each in contents.variables.values():
        own = geographic_role(each) or (None if "standard_name" in each.attributes else _named_role(each))
        if own == role and each.dtype.kind in "uif" and len(each.shape) > 1:
            path = each.name.split("/")[:-1]
            shared = next((k for k, (a, b) in enumerate(zip(path, groups, strict=False)) if a != b), len(path))
            rank = (
                each.name in named,
                min(shared, len(groups)),
                each.shape[:-3:-1] == size,
                set(each.dimensions) <= set(image.dimensions),
                shared == len(path),
            )
            ranked.setdefault(rank, []).append(each)
    if not ranked:
        return None
    best, *others = ranked[max(ranked)]
    if others:
        raise NoGeoreferencingError(
            f"both {best.name} and {others[0].name} could place it; name one pair in its attribute 'coordinates'"
        )
    if math.prod(best.shape[:-2]) > 1:
        raise NoGeoreferencingError(f"{best.name} holds several layers of positions; cut one layer out of the file")
    return best


def find_swath(path: Path, contents: Contents, image: Variable, layout: Layout, may_turn_over: bool) -> Swath | None:
    """Return the model from an image's arrays of positions. In some formats each array's rows may be turned over."""
    size = layout.cols, layout.rows
    lon, lat = (_likeliest(contents, image, size, role) for role in "xy")
    if lon is None or lat is None:
        return None
    if lon.shape != lat.shape:
        raise NoGeoreferencingError(f"its longitudes and latitudes have the wrong shapes, {lon.shape} and {lat.shape}")
    own = (image.dimensions[layout.col_axis], image.dimensions[layout.row_axis])
    if all(own) and lat.dimensions[-2:] == own:
        raise NoGeoreferencingError("its latitudes and longitudes have the wrong shape: their rows are its columns")
    if may_turn_over and not lon.dimensions[-2] == lat.dimensions[-2] == own[1]:
        raise NoGeoreferencingError(
            "its latitudes and longitudes have the wrong shape: in netCDF-3 they must share its dimension of rows"
        )
    _require_unswapped(contents, lon, lat)
    return swath_of(path, (lon.name, lat.name), size, (lon.shape[-1], lon.shape[-2]))


def _rounding_deg(variable: Variable) -> float:
    if variable.dtype.kind == "f":
        return 180 * float(np.finfo(variable.dtype).eps)
    return abs(attribute_number(variable.attributes, "scale_factor") or 1.0)


def miss_px(grid: Grid, longitudes: Variable, latitudes: Variable) -> float | None:
    """Return how far the arrays typically lie from a grid, beyond their rounding, or None if nothing compares."""
    row, col = (np.array(list(product(_SAMPLES, repeat=2))) * longitudes.shape).astype(int).T
    cells = [(slice(r, r + 1), slice(c, c + 1)) for r, c in zip(row.tolist(), col.tolist(), strict=True)]
    lon, lat = (np.array([unpacked(array, cell).item() for cell in cells]) for array in (longitudes, latitudes))
    crs = parse_crs(grid.crs)
    try:
        to_lonlat = Transformer.from_crs(crs, crs.source_crs or crs, always_xy=True)
    except ProjError:
        return None
    # The grid's own positions at each sample, and one pixel to its right and below it.
    x, y = apply_geotransform(grid.geotransform, col + np.array([[0], [1], [0]]), row + np.array([[0], [0], [1]]))
    own_lon, own_lat = np.array(to_lonlat.transform(x, y))
    usable = np.isfinite(own_lon + own_lat).all(axis=0) & (np.abs(lon) <= 360) & (np.abs(lat) <= 90)
    if not usable.any():
        return None
    lons, lats = (np.vstack(parts)[:, usable] for parts in ((own_lon, lon), (own_lat, lat)))
    across, down, miss = np.hypot(wrap(lons[1:] - lons[0]) * np.cos(np.radians(lats[0])), lats[1:] - lats[0])
    rounding_deg = max(_rounding_deg(longitudes), _rounding_deg(latitudes))
    return float(np.median(np.maximum(miss - rounding_deg, 0) / np.maximum(across, down)))
