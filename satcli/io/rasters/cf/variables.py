"""A file's arrays, and how one finds another by name across groups."""

import posixpath
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from satcli.arrays import Floats, Pixels
from satcli.io.rasters.hdf import attribute_number, attribute_text


class Variable(Protocol):
    """One array of a file."""

    name: str
    """With its groups, such as "data/ir_105/x"."""
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attributes: Mapping[str, Any]

    @property
    def dimensions(self) -> tuple[str, ...]:
        """The full name of each axis's dimension, or "" where it has none."""

    @property
    def unwritten_value(self) -> float | None:
        """The value that the netCDF library leaves where nothing was written, if it leaves its default one."""

    def read(self, index: tuple[slice, ...]) -> Pixels:
        """Return the stored values that one slice an axis, with a start and a stop, cuts out."""


# The netCDF library's own fill values. Bytes have none, since every one of their values may be needed.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def short_name(variable: Variable) -> str:
    """Return a variable's name without its groups."""
    return posixpath.basename(variable.name)


def value_type(variable: Variable) -> np.dtype[Any]:
    """Return the type of a variable's values, which may be unsigned though they are stored as signed."""
    dtype, attributes = variable.dtype.newbyteorder("="), variable.attributes
    is_wide_byte = dtype.itemsize == 1 and np.size(limits := attributes.get("valid_range", ())) == 2
    is_wide_byte = is_wide_byte and np.ravel(limits).tolist() == [0, 255]
    if dtype.kind == "i" and (is_wide_byte or attribute_text(attributes, "_Unsigned").lower() == "true"):
        return np.dtype(f"u{dtype.itemsize}")
    return dtype


def unpacked(variable: Variable, index: tuple[slice, ...] | None = None) -> Floats:
    """Return physical values in double precision: all of them, or those at ``index``."""
    stored = variable.read(index or tuple(slice(0, side) for side in variable.shape)).astype(value_type(variable))
    scale, offset = (attribute_number(variable.attributes, name) for name in ("scale_factor", "add_offset"))
    return np.asarray(stored.astype(float) * (scale or 1.0) + (offset or 0.0))


@dataclass(frozen=True)
class Contents:
    """All the variables of a file by full name, and its global attributes."""

    format: str
    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]

    def find(self, name: str, user: Variable) -> Variable | None:
        """Return the variable that an attribute of ``user`` names: by a path, or in the nearest enclosing group."""
        for group in _enclosing_groups(user):
            if found := self.variables.get(posixpath.normpath(posixpath.join("/", group, name)).lstrip("/")):
                return found
        return None

    def named_by(self, user: Variable, attribute: str) -> list[Variable]:
        """Return those of the variables listed in an attribute, such as ``coordinates``, that exist."""
        names = attribute_text(user.attributes, attribute).replace(",", " ").split()
        return [found for name in names if (found := self.find(name, user))]

    def in_scope(self, user: Variable) -> list[Variable]:
        """Return the variables of a variable's own group, then those of each group that encloses it."""
        return [
            variable
            for group in _enclosing_groups(user)
            for name, variable in self.variables.items()
            if posixpath.dirname(name) == group
        ]


def _enclosing_groups(variable: Variable) -> list[str]:
    parts = variable.name.split("/")
    return ["/".join(parts[:count]) for count in reversed(range(len(parts)))]
