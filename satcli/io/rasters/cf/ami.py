"""GK-2A's level 1B, which keeps its navigation in global attributes and its quality in each pixel's top bits."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from satcli.arrays import Pixels
from satcli.io.rasters.cf.grid import Grid
from satcli.io.rasters.cf.variables import Variable, short_name
from satcli.io.rasters.hdf import NoGeoreferencingError, attribute_number, attribute_text
from satcli.io.rasters.raster import Band

IMAGE_NAME = "image_pixel_values"
SPACE = 0x8000
"""The value of a pixel that misses the Earth. Its bit is set in a faulty pixel too."""
_MAX_COUNT_BITS = 14
_NAVIGATION = (
    "sub_longitude", "cfac", "lfac", "coff", "loff",
    "nominal_satellite_height", "earth_equatorial_radius", "earth_polar_radius",
)  # fmt: skip


def count_bits(image: Variable) -> int | None:
    """Return how many of each pixel's bits are its count, or None unless this is an image of level 1B."""
    bits = attribute_number(image.attributes, "number_of_valid_bits_per_pixel")
    is_level_1b = short_name(image) == IMAGE_NAME and image.dtype.kind in "ui" and image.dtype.itemsize == 2
    return int(bits) if is_level_1b and bits and 1 <= bits <= _MAX_COUNT_BITS else None


def counts(stored: Pixels, bits: int) -> Pixels:
    """Return the counts of good and usable pixels, and ``SPACE`` for the others."""
    return np.where(stored & SPACE, np.uint16(SPACE), stored & (1 << bits) - 1)


def radiance_band(attributes: Mapping[str, Any]) -> Band:
    """Return the band whose scale and offset give radiance, if the global attributes hold those."""
    gain, offset = (attribute_number(attributes, f"DN_to_Radiance_{name}") for name in ("Gain", "Offset"))
    return Band(gain, offset, "radiance") if gain and offset is not None else Band()


def read_navigation(attributes: Mapping[str, Any]) -> Grid:
    """Return the view that the global attributes give, or raise ``NoGeoreferencingError``."""
    projection = attribute_text(attributes, "projection_type")
    if projection.upper() not in ("", "GEOS"):
        raise NoGeoreferencingError(f"its projection_type is {projection!r}, and only GK-2A's GEOS files are placed")
    found = {name: number for name in _NAVIGATION if (number := attribute_number(attributes, name)) is not None}
    if missing := [name for name in _NAVIGATION if name not in found]:
        raise NoGeoreferencingError(f"its GK-2A navigation lacks {', '.join(missing)}")
    lon_rad, cfac, lfac, coff, loff, orbit_radius_m, a_m, b_m = found.values()
    if not (
        abs(lon_rad) <= 2 * math.pi
        and cfac > 0 > lfac
        and 6.3e6 < b_m <= a_m < 6.4e6
        and 42e6 < orbit_radius_m < 42.4e6
    ):
        raise NoGeoreferencingError(
            "its GK-2A navigation is not as KMA writes it, with sub_longitude in radians, cfac positive, "
            "lfac negative and distances in metres from the Earth's centre"
        )
    height_m = orbit_radius_m - a_m
    dx, dy = (height_m * math.radians(65536 / factor) for factor in (cfac, lfac))
    lon_deg = round(math.degrees(lon_rad), 9)
    crs = f"+proj=geos +lon_0={lon_deg} +h={height_m} +a={a_m} +b={b_m} +sweep=y +units=m +type=crs"
    # The offsets count from 1, unlike those of the same satellite's LRIT.
    return Grid(crs, ((0.5 - coff) * dx, dx, 0.0, (0.5 - loff) * dy, 0.0, dy))
