"""Rational polynomial coefficients (RPC00B)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from satcli.arrays import Floats, wrap
from satcli.choices import ModelKind
from satcli.errors import require
from satcli.sensors.base import SensorModel
from satcli.sensors.crop import Crop
from satcli.sensors.parameters import AFFINE, SHIFT, Parameter

# Powers of longitude, latitude and height in each term.
_POWERS = [
    (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1), (2, 0, 0), (0, 2, 0), (0, 0, 2),
    (1, 1, 1), (3, 0, 0), (1, 2, 0), (1, 0, 2), (2, 1, 0), (0, 3, 0), (0, 1, 2), (2, 0, 1), (0, 2, 1), (0, 0, 3),
]  # fmt: skip
# Far outside its domain a cubic folds back into the image, which would be a confident wrong answer.
_DOMAIN = 10.0
_TOLERANCE_PX = 1e-6


def terms(lon: Floats, lat: Floats, height: Floats) -> Floats:
    """Return the 20 RPC00B terms of normalised coordinates, as (20, n)."""
    table = np.empty((20, lon.size))
    table[1], table[2], table[3] = lon, lat, height
    return _completed(table)


def _completed(table: Floats) -> Floats:
    """Fill in a table whose linear terms are set. Each further term is a product of two earlier ones."""
    table[0] = 1.0
    np.multiply(table[1], table[2:4], out=table[4:6])
    np.multiply(table[2], table[3], out=table[6])
    np.square(table[1:4], out=table[7:10])
    np.multiply(table[4], table[3], out=table[10])
    np.multiply(table[1:4, None], table[7:10], out=table[11:].reshape(3, 3, table.shape[1]))
    return table


def _derivative(coefficients: Floats, axis: int) -> Floats:
    """Coefficients, on the first ten terms, of the derivative along longitude (0) or latitude (1)."""
    result = np.zeros((len(coefficients), 10))
    for index, powers in enumerate(_POWERS):
        if powers[axis]:
            lowered = (powers[0] - (axis == 0), powers[1] - (axis == 1), powers[2])
            result[:, _POWERS.index(lowered)] = powers[axis] * coefficients[:, index]
    return result


@dataclass(frozen=True, kw_only=True)
class Rpc(SensorModel):
    """Column and row as ratios of cubics in normalised longitude, latitude and height."""

    type: ClassVar[str] = "rpc"
    kinds: ClassVar[tuple[ModelKind, ...]] = ("rpc",)
    corrections: ClassVar[dict[str, tuple[str, ...]]] = {
        "shift": SHIFT,
        "drift": (*SHIFT, "col_per_row", "row_per_row"),
        "affine": AFFINE,
    }

    col_centre_px: float
    row_centre_px: float
    lon_centre_deg: float
    lat_centre_deg: float
    height_centre_m: float
    col_scale_px: float
    row_scale_px: float
    lon_scale_deg: float
    lat_scale_deg: float
    height_scale_m: float
    col_numerator: tuple[float, ...]
    col_denominator: tuple[float, ...]
    row_numerator: tuple[float, ...]
    row_denominator: tuple[float, ...]

    def __post_init__(self) -> None:
        polynomials = (self.col_numerator, self.col_denominator, self.row_numerator, self.row_denominator)
        require(all(len(part) == 20 for part in polynomials), "each RPC polynomial needs 20 coefficients")
        require(np.isfinite(polynomials).all(), "an RPC coefficient is not a number")
        require(all(any(part) for part in polynomials), "an RPC polynomial is all zero")
        scales = [
            self.col_scale_px,
            self.row_scale_px,
            self.lon_scale_deg,
            self.lat_scale_deg,
            self.height_scale_m,
        ]
        require(all(scales) and np.isfinite(scales).all(), "an RPC scale is zero or not a number")
        require(abs(self.lat_centre_deg) <= 90, "the RPC's latitude offset is beyond 90°")

    @cached_property
    def _coefficients(self) -> Floats:
        return np.array([self.col_numerator, self.row_numerator, self.col_denominator, self.row_denominator])

    @cached_property
    def _in_pixels(self) -> Floats:
        """With the image's offsets and scales folded into the numerators."""
        above, below = self._coefficients[:2], self._coefficients[2:]
        scales, centres = [[self.col_scale_px], [self.row_scale_px]], [[self.col_centre_px], [self.row_centre_px]]
        return np.vstack([above * scales + below * centres, below])

    @cached_property
    def _slopes(self) -> Floats:
        return np.vstack([_derivative(self._coefficients, 0), _derivative(self._coefficients, 1)])

    @property
    def default_height_m(self) -> float:
        return self.height_centre_m

    @property
    def height_range_m(self) -> tuple[float, float]:
        return self.height_centre_m - abs(self.height_scale_m), self.height_centre_m + abs(self.height_scale_m)

    @property
    def exact_rpc(self) -> "Rpc | None":
        if self.col_per_row or self.row_per_col:
            return None
        if self.crop is None and not self.is_corrected:
            return self
        crop, col_gain, row_gain = self.crop or Crop(), 1 + self.col_per_col, 1 + self.row_per_row
        col, row = crop.from_full(self.col_centre_px, self.row_centre_px)
        uncorrected: dict[str, Any] = dict.fromkeys(AFFINE, 0.0)
        return replace(
            self,
            crop=None,
            col_centre_px=float(col) * col_gain + self.col_offset_px,
            row_centre_px=float(row) * row_gain + self.row_offset_px,
            col_scale_px=self.col_scale_px * col_gain / crop.col_step,
            row_scale_px=self.row_scale_px * row_gain / crop.row_step,
            **uncorrected,
        )

    @property
    def size(self) -> tuple[int, int]:
        return round(2 * self.col_centre_px) + 1, round(2 * self.row_centre_px) + 1

    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        table = np.empty((20, lon_deg.size))
        np.subtract(lon_deg, self.lon_centre_deg, out=table[1])
        np.subtract(lat_deg, self.lat_centre_deg, out=table[2])
        np.subtract(height_m, self.height_centre_m, out=table[3])
        table[1:4] *= [[1 / self.lon_scale_deg], [1 / self.lat_scale_deg], [1 / self.height_scale_m]]
        if not -_DOMAIN / 2 < table[1:3].min() <= table[1:3].max() < _DOMAIN / 2:
            table[1] = wrap(lon_deg - self.lon_centre_deg) / self.lon_scale_deg
            table[1, table[1] ** 2 + table[2] ** 2 > _DOMAIN**2] = np.nan
        values = self._in_pixels @ _completed(table)
        values[:2] /= values[2:]
        return values[0], values[1]

    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        """Newton's method, from the answer of the linear terms alone."""
        target = np.stack(
            [(col - self.col_centre_px) / self.col_scale_px, (row - self.row_centre_px) / self.row_scale_px]
        )
        height = (height_m - self.height_centre_m) / self.height_scale_m
        linear = self._coefficients[:2, :4] / self._coefficients[2:, :1]
        lon, lat = np.linalg.pinv(linear[:, 1:3]) @ (target - linear[:, :1] - linear[:, 3:] * height)
        # Convergence is quadratic, so a step this small leaves an error far below the tolerance.
        small = np.sqrt(_TOLERANCE_PX / max(abs(self.col_scale_px), abs(self.row_scale_px)))
        for _ in range(20):
            table = terms(lon, lat, height)
            values, slopes = self._coefficients @ table, self._slopes @ table[:10]
            miss = values[:2] - target * values[2:]
            by_lon, by_lat = slopes[:2] - target * slopes[2:4], slopes[4:6] - target * slopes[6:]
            det = by_lon[0] * by_lat[1] - by_lat[0] * by_lon[1]
            lon_step = (by_lat[1] * miss[0] - by_lat[0] * miss[1]) / det
            lat_step = (by_lon[0] * miss[1] - by_lon[1] * miss[0]) / det
            lon, lat = lon - lon_step, lat - lat_step
            moving = lon_step * lon_step + lat_step * lat_step > small**2
            if not moving.any():
                break
        lon[moving | (lon * lon + lat * lat > _DOMAIN**2)] = np.nan
        return self.lon_centre_deg + self.lon_scale_deg * lon, self.lat_centre_deg + self.lat_scale_deg * lat

    def parameters(self) -> dict[str, Parameter]:
        # Vendors' RPCs are off by a bias of tens of pixels, and drift by far less.
        return {
            name: Parameter(parameter.value, parameter.step, sigma=100.0 if name in SHIFT else 1e-3)
            for name, parameter in super().parameters().items()
        }
