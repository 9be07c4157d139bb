"""Arrays of latitude and longitude, as a second source against which a grid is checked."""

from itertools import product

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from satcli.arrays import apply_geotransform, wrap
from satcli.io.rasters.cf.axes import geographic_role
from satcli.io.rasters.cf.grid import Grid
from satcli.io.rasters.cf.mapping import parse_crs
from satcli.io.rasters.cf.variables import Contents, Variable, unpacked
from satcli.io.rasters.hdf import Layout, attribute_number

# Shares of each side: off the middle, where a mirrored grid agrees, and inside a full disk.
_SAMPLES = (0.2, 0.45, 0.75)
# Arrays are rounded, and some hold corners. The size of a wrong unit, sign or Earth is far larger.
MAX_MISS_PX = 0.8


def find_positions(contents: Contents, image: Variable, layout: Layout) -> tuple[Variable, Variable] | None:
    """Return the arrays of longitude and of latitude that have one value for each of an image's pixels."""
    dimensions = (image.dimensions[layout.row_axis], image.dimensions[layout.col_axis])
    found: dict[str | None, Variable] = {}
    for variable in contents.named_by(image, "coordinates") or contents.in_scope(image):
        fits = variable.shape == (layout.rows, layout.cols) and variable.dtype.kind in "uif"
        if fits and variable.dimensions == dimensions:
            found.setdefault(geographic_role(variable), variable)
    return (found["x"], found["y"]) if "x" in found and "y" in found else None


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
