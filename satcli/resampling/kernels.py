"""Interpolate and low-pass arrays in memory, through OpenCV."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Pixels
from satcli.choices import Resampling

_DEPTHS = {"uint8": cv2.CV_8U, "uint16": cv2.CV_16U, "int16": cv2.CV_16S}
_CUBIC_SHARE = 2 / 3
# A filter has negative lobes, so dividing by a smaller weight of valid pixels would amplify instead of averaging.
_MIN_VALID_WEIGHT = 0.2


def _unbiased(position: Floats) -> Floats:
    """Shift positions to cancel the bias of OpenCV's cubic, which displaces a ramp by up to 0.048 px."""
    offset = np.rint(position)
    np.subtract(position, offset, out=offset)
    factor = np.abs(offset)
    factor -= 0.5
    factor *= offset
    return np.asarray(cv2.scaleAdd(factor, 0.75 * _CUBIC_SHARE, position, dst=factor))


def nearest(plane: Pixels, col: Floats, row: Floats) -> Pixels:
    """Return the pixel of a (rows, cols) plane nearest each float32 position, in the plane's own type."""
    # Only bits are moved, so any type can pass as one of the same size that OpenCV knows.
    bits = plane.view({1: "u1", 2: "u2", 4: "f4", 8: "f8"}[plane.itemsize])
    return np.asarray(cv2.remap(bits, col, row, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)).view(plane.dtype)


class Interpolator:
    """A sampler of planes at fixed float32 (col, row) positions, of shape (2, rows, cols).

    Past a plane's edge, its last pixel repeats.
    """

    def __init__(self, positions: Floats, method: Resampling) -> None:
        self._col, self._row = positions
        self._method = method
        self._maps = tuple(map(_unbiased, positions) if method == "cubic" else positions)

    def __call__(self, plane: Pixels, dtype: np.dtype[Any] | None = None) -> Pixels:
        """Return a float plane's values at the positions. Nearest-neighbour sampling takes any type.

        Cubic results are rounded to ``dtype`` where OpenCV can do that, and are otherwise floats.
        """
        if self._method == "nearest":
            return nearest(plane, *self._maps)
        linear = cv2.remap(plane, *self._maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        if self._method == "bilinear":
            return np.asarray(linear)
        # OpenCV's cubic (a = -0.75) sharpens. With a third of bilinear it is Keys's (a = -0.5), as in GDAL.
        cubic = cv2.remap(plane, *self._maps, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
        depth = _DEPTHS.get(dtype.name, -1) if dtype else -1
        return np.asarray(cv2.addWeighted(cubic, _CUBIC_SHARE, linear, 1 - _CUBIC_SHARE, 0, dtype=depth))

    def with_gaps(self, plane: Pixels, trust: Pixels) -> tuple[Pixels, Mask]:
        """Return the interpolated values and their validity, for a plane that is zero where it has no data.

        ``trust`` comes from ``trust_map``. Beside a gap the kernel shrinks to bilinear over the valid neighbours, so
        nothing bleeds in.
        """
        values = self(plane)
        level = nearest(trust, self._col, self._row)
        edge = level == 1
        if self._method != "nearest" and edge.any():
            col, row = self._col[edge], self._row[edge]
            total, weights = np.zeros(col.size), np.zeros(col.size)
            for at_row in (np.floor(row), np.floor(row) + 1):
                for at_col in (np.floor(col), np.floor(col) + 1):
                    index = (
                        np.clip(at_row, 0, plane.shape[0] - 1).astype(int),
                        np.clip(at_col, 0, plane.shape[1] - 1).astype(int),
                    )
                    weight = (1 - np.abs(col - at_col)) * (1 - np.abs(row - at_row)) * (trust[index] > 0)
                    total += weight * plane[index]
                    weights += weight
            values[edge] = total / np.maximum(weights, 1e-9)
        return values, level > 0


def trust_map(valid: Mask) -> Pixels:
    """Return a uint8 plane that is 0 in a gap, 1 beside one, and 2 where a whole cubic kernel fits."""
    flags = valid.view(np.uint8)
    trust: Pixels = flags + cv2.erode(flags, np.ones((5, 5), np.uint8))
    return trust


def keys_weights(distance_px: Floats) -> Floats:
    """Return Keys's cubic kernel (a = -0.5) at these distances."""
    x = np.minimum(np.abs(distance_px), 2)
    return np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, ((-0.5 * x + 2.5) * x - 4) * x + 2)


def widened_kernel(scale: float, method: Resampling) -> Floats:
    """Return the taps of an anti-aliasing filter for ``scale`` source pixels to an output pixel. They sum to 1.

    For cubic it is Keys's kernel stretched to the output's pixel, as in GDAL. For bilinear it is a Gaussian, which
    never overshoots either, and leaks less than a stretched triangle.
    """
    scale = max(scale, 1.0)
    reach = int(np.ceil(2 * scale)) - 1
    x = np.abs(np.arange(-reach, reach + 1)) / scale
    weights = keys_weights(x) if method == "cubic" else np.exp(-2 * x * x / max(1 - scale**-2, 1e-6))
    normalised: Floats = weights / weights.sum()
    return normalised


def low_pass(plane: Floats, col_kernel: Floats, row_kernel: Floats) -> Floats:
    """Return a plane filtered by a separable kernel. Its NaN gaps stay as they are, and take no part."""

    def convolve(values: Floats) -> Floats:
        return np.asarray(cv2.sepFilter2D(values, -1, col_kernel, row_kernel, borderType=cv2.BORDER_REFLECT))

    valid = np.isfinite(plane)
    if valid.all():
        return convolve(plane)
    weight = convolve(valid.astype(plane.dtype))
    filtered = convolve(np.where(valid, plane, 0)) / np.maximum(weight, _MIN_VALID_WEIGHT)
    return np.where(valid & (weight > _MIN_VALID_WEIGHT), filtered, plane)


def filled(values: Floats) -> Floats:
    """Return the values with each NaN given the nearest known value, so that a filter does not ring at a gap."""
    gaps = np.isnan(values)
    if not gaps.any() or gaps.all():
        return np.nan_to_num(values) if gaps.any() else values
    _, label = cv2.distanceTransformWithLabels(gaps.view(np.uint8), cv2.DIST_L1, 3, labelType=cv2.DIST_LABEL_PIXEL)
    return np.asarray(values[~gaps][label - 1])


@cache
def _cubic_kernel() -> tuple[Floats, Floats]:
    offsets = np.arange(-2, 2, 1 / 32)
    impulse = np.zeros((9, 9), np.float32)
    impulse[4, 4] = 1
    return offsets, Interpolator(np.array([[4 + offsets], [4 + 0 * offsets]], np.float32), "cubic")(impulse)[0]


def cubic_response(cycles_px: Floats) -> Floats:
    """Return the MTF of cubic interpolation along one axis, averaged over all positions between pixels."""
    offsets, weights = _cubic_kernel()
    return np.asarray(np.cos(2 * np.pi * cycles_px[..., None] * offsets) @ weights / weights.sum())
