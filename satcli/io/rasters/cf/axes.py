"""Which of an array's dimensions are x and y, and in what unit their coordinates are."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from satcli.arrays import Floats
from satcli.io.rasters.cf.variables import Contents, Variable, short_name, unpacked
from satcli.io.rasters.hdf import NoGeoreferencingError, attribute_text

Role = Literal["x", "y"]

_LENGTHS_M = {
    "m|meters?|metres?": 1.0,
    "km|kilomet(er|re)s?": 1000.0,
    "ft|foot|feet|international_(foot|feet)": 0.3048,
    "us_survey_(foot|feet)|us-ft|foot_us|ftus": 1200 / 3937,
}
_ANGLES_RAD = {
    "rad|radians?": 1.0,
    "mrad|milli_?rad(ians?)?": 1e-3,
    "[uµμ]rad|micro_?rad(ians?)?": 1e-6,
    "deg|(arc_|angular_|decimal_)?degrees?|degrees?_?(east|e|north|n|west|w)": math.pi / 180,
}
_FACTOR_AND_UNIT = re.compile(r"(\d+\.?\d*(?:e[-+]?\d{1,2})?)?[\s*]*(.*)", re.DOTALL)
_LONGITUDE_UNIT = re.compile(r"degrees?[_ ]?(east|e|west|w)")
_LATITUDE_UNIT = re.compile(r"degrees?[_ ]?(north|n)")
_ROLE_NAMES: dict[Role, re.Pattern[str]] = {
    "x": re.compile(r"projection_x_(angular_)?coordinate|(grid_)?longitude|r?lon|x|xc|nx|xdim|easting"),
    "y": re.compile(r"projection_y_(angular_)?coordinate|(grid_)?latitude|r?lat|y|yc|ny|ydim|northing"),
}
# Coordinates stored in single precision or packed into integers are never quite evenly spaced.
MAX_UNEVENNESS_PX = 0.05
_MAX_ROUNDING_PX = 0.25


class Unit(NamedTuple):
    """A length in metres, or an angle in radians."""

    size: float
    is_angle: bool


def parse_unit(text: str) -> Unit | None:
    """Return a unit such as "km", "microradian" or "100 km", or None if it is no known length or angle."""
    match = _FACTOR_AND_UNIT.fullmatch(text.strip().lower())
    assert match
    factor, name = float(match[1] or 1), match[2].replace(" ", "_")
    for table in (_LENGTHS_M, _ANGLES_RAD):
        for pattern, size in table.items():
            if factor and re.fullmatch(pattern, name):
                return Unit(factor * size, table is _ANGLES_RAD)
    return None


def geographic_role(variable: Variable) -> Role | None:
    """Return "x" for true longitudes, "y" for true latitudes, and None for anything else."""
    unit, standard_name = (attribute_text(variable.attributes, key).lower() for key in ("units", "standard_name"))
    if standard_name.startswith(("grid_", "projection_")):
        return None
    name = standard_name or (short_name(variable).lower() if unit.startswith("deg") else "")
    if _LONGITUDE_UNIT.fullmatch(unit) or name in ("longitude", "lon"):
        return "x"
    return "y" if _LATITUDE_UNIT.fullmatch(unit) or name in ("latitude", "lat") else None


def _role(variable: Variable) -> Role | None:
    if found := geographic_role(variable):
        return found
    labels = [attribute_text(variable.attributes, key) for key in ("standard_name", "axis")]
    for label in (*labels, short_name(variable)):
        for role, names in _ROLE_NAMES.items():
            if names.fullmatch(label.lower()):
                return role
    return None


@dataclass(frozen=True)
class Axis:
    """The coordinates along one dimension of an array."""

    variable: Variable
    role: Role | None

    @property
    def name(self) -> str:
        """The coordinate variable's name, without its groups."""
        return short_name(self.variable)

    @property
    def unit_text(self) -> str:
        """The unit as it is written, or "" if there is none."""
        return attribute_text(self.variable.attributes, "units").strip()

    @cached_property
    def values(self) -> Floats:
        """The coordinates in their own unit. Longitudes run on through the place where they wrap."""
        values = unpacked(self.variable)
        is_longitude = geographic_role(self.variable) == "x" and np.isfinite(values).all()
        return np.unwrap(values, period=360) if is_longitude else values

    def first_and_step(self) -> tuple[float, float]:
        """Return the first coordinate and the spacing, or raise ``NoGeoreferencingError`` if there is no one spacing."""
        values = self.values
        if values.size < 2 or not np.isfinite(values).all() or values[0] == values[-1]:
            raise NoGeoreferencingError(f"its coordinates {self.name!r} give no pixel size")
        step = (values[-1] - values[0]) / (values.size - 1)
        miss_px = np.abs((values - values[0]) / step - np.arange(values.size)).max()
        dtype = self.variable.dtype
        rounding_px = float(np.finfo(dtype).eps) * np.abs(values).max() / abs(step) if dtype.kind == "f" else 0.0
        if miss_px > MAX_UNEVENNESS_PX + min(rounding_px, _MAX_ROUNDING_PX):
            raise NoGeoreferencingError(
                f"its coordinates {self.name!r} are unevenly spaced, by up to {miss_px:.2g} pixels"
            )
        return float(values[0]), float(step)


def find_axes(contents: Contents, image: Variable) -> list[Axis | None]:
    """Return the coordinates of each of an array's dimensions, where the file has them."""
    nearby = [*contents.named_by(image, "coordinates"), *contents.in_scope(image)]
    vectors = [variable for variable in nearby if len(variable.shape) == 1 and variable.dtype.kind in "uif"]
    axes: list[Axis | None] = []
    for dimension, length in zip(image.dimensions, image.shape, strict=True):
        own = contents.variables.get(dimension)
        found = [own] if own and own.shape == (length,) and own.dtype.kind in "uif" else []
        # Some products name the dimension "columns" and its coordinates "x".
        found += [v for v in vectors if dimension and (v.shape, v.dimensions) == ((length,), (dimension,)) and _role(v)]
        best = next(filter(_role, found), found[0] if found else None)
        axes.append(Axis(best, _role(best)) if best else None)
    return axes


def image_axes(axes: list[Axis | None]) -> tuple[int, int] | None:
    """Return which dimensions are the rows and the columns, if exactly one is x and one is y."""
    found = [(index, axis.role) for index, axis in enumerate(axes) if axis and axis.role]
    return (found[0][0], found[1][0]) if sorted(role for _, role in found) == ["x", "y"] else None
