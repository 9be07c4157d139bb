"""Array types, pixel windows and the few numerical helpers that every layer uses."""

from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]
Pixels = NDArray[Any]
GeoTransform = tuple[float, float, float, float, float, float]


class Window(NamedTuple):
    """A rectangle of whole pixels, given by its first column and row and its size."""

    col: int
    row: int
    width: int
    height: int

    @property
    def slices(self) -> tuple[slice, slice]:
        """Return the (row, column) slices that cut this window from an array of the whole image."""
        return slice(self.row, self.row + self.height), slice(self.col, self.col + self.width)

    @property
    def area(self) -> int:
        """Return the number of pixels in the window."""
        return self.width * self.height

    def grown(self, margin: int) -> "Window":
        """Return the window with ``margin`` pixels added on every side."""
        return Window(self.col - margin, self.row - margin, self.width + 2 * margin, self.height + 2 * margin)

    def overlap(self, other: "Window") -> "Window":
        """Return the intersection of two windows, which has no area if they do not meet."""
        col, row = max(self.col, other.col), max(self.row, other.row)
        width = min(self.col + self.width, other.col + other.width) - col
        height = min(self.row + self.height, other.row + other.height) - row
        return Window(col, row, max(width, 0), max(height, 0))

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Return the (row, column) slices that cut this window from an array that holds ``outer``."""
        return Window(self.col - outer.col, self.row - outer.row, self.width, self.height).slices

    def tiles(self, width: int, height: int) -> list["Window"]:
        """Split the window into tiles, row by row. Those on the right and at the bottom may be smaller."""
        return [
            Window(col, row, width, height).overlap(self)
            for row in range(self.row, self.row + self.height, height)
            for col in range(self.col, self.col + self.width, width)
        ]

    @staticmethod
    def around(col: Floats, row: Floats) -> "Window":
        """Return the window of the pixels that bilinear sampling at these finite positions touches."""
        left, top = int(np.floor(col.min())), int(np.floor(row.min()))
        return Window(left, top, int(np.floor(col.max())) + 2 - left, int(np.floor(row.max())) + 2 - top)


def dot(a: Floats, b: Floats) -> Floats:
    """Return the dot products of vectors of shape (3, ...), the layout of all 3-vectors in satcli."""
    product: Floats = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    return product


def cross(a: Floats, b: Floats) -> Floats:
    """Return the cross products of vectors of shape (3, ...)."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def norm(a: Floats) -> Floats:
    """Return the lengths of vectors of shape (3, ...)."""
    return np.sqrt(dot(a, a))


def unit(a: Floats) -> Floats:
    """Return vectors of shape (3, ...) scaled to a length of 1."""
    return a / norm(a)


def wrap(values: Any, centre: float = 0.0, period: float = 360.0) -> Floats:
    """Return the values moved by whole periods to lie nearest ``centre``; by default, degrees within ±180."""
    wrapped: Floats = values - period * np.rint((values - centre) / period)
    return wrapped


def rms(values: Any) -> float:
    """Return the root mean square of all the values."""
    return float(np.sqrt(np.mean(np.square(values))))


def robust_sigma(values: Any, axis: int | None = None) -> Any:
    """Estimate the standard deviation from the median absolute deviation, which outliers barely move."""
    return 1.4826 * np.median(np.abs(values - np.median(values, axis=axis, keepdims=True)), axis=axis)


def apply_geotransform(transform: GeoTransform, col: Any, row: Any) -> tuple[Floats, Floats]:
    """Return the map coordinates (x, y) of pixel positions, where (0, 0) is the centre of the first pixel.

    ``transform`` is in GDAL's order, and counts from that pixel's outer corner. ``col`` and ``row`` broadcast.
    """
    x, y = Affine.from_gdal(*transform) @ (np.add(col, 0.5), np.add(row, 0.5))
    return np.asarray(x), np.asarray(y)


def invert_geotransform(transform: GeoTransform, x: Any, y: Any) -> tuple[Floats, Floats]:
    """Return the pixel positions (col, row) of map coordinates: the inverse of ``apply_geotransform``.

    They are NaN if the transform gives pixels no area.
    """
    x0, x_col, x_row, y0, y_col, y_row = transform
    axes = Affine(x_col, x_row, 0, y_col, y_row, 0)
    inverse = Affine.scale(np.nan) if axes.is_degenerate else ~axes
    # The origin comes off first, so that large map coordinates cost no precision.
    col, row = inverse @ (x - x0, y - y0)
    return np.subtract(col, 0.5), np.subtract(row, 0.5)


def extrapolate_linear(x: Any, known_x: Floats, known_y: Floats) -> Floats:
    """Interpolate linearly at ``x``, and extend the end segments past both ends. ``known_x`` may rise or fall."""
    if known_x[0] > known_x[-1]:
        known_x, known_y = known_x[::-1], known_y[::-1]
    index = np.searchsorted(known_x[1:-1], x) if len(known_x) > 2 else 0
    slope = (known_y[1:] - known_y[:-1]) / (known_x[1:] - known_x[:-1])
    return np.asarray(known_y[index] + (x - known_x[index]) * slope[index])


def filled_with_nan(values: ArrayLike) -> Floats:
    """Return numbers as a float array, with NaN wherever a masked array hides one."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values, float)
