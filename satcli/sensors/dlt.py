"""The direct linear transformation: any central projection, in 11 parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from satcli.arrays import Floats, norm
from satcli.earth.ellipsoid import WGS84
from satcli.errors import require
from satcli.sensors.base import MapGrid, RayModel


@dataclass(frozen=True, kw_only=True)
class Dlt(RayModel):
    """(w·col, w·row, w) = M · (X, Y, Z, 1), with X, Y, Z in ECEF metres less ``origin_m``.

    ``coefficients`` lists M row by row without its last element, which is 1.
    """

    type: ClassVar[str] = "dlt"

    coefficients: tuple[float, ...]
    origin_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    grid: MapGrid | None = None
    """The CRS and geotransform that the image would have with no errors, if its sensor has such a grid."""

    def __post_init__(self) -> None:
        require(len(self.coefficients) == 11, "a DLT needs 11 coefficients")
        require(np.linalg.det(self._matrix[:, :3]) != 0, "the DLT's coefficients describe no camera")

    @cached_property
    def _matrix(self) -> Floats:
        return np.append(self.coefficients, 1.0).reshape(3, 4)

    @cached_property
    def _camera(self) -> tuple[Floats, Floats]:
        """The projection centre in ECEF, and the matrix from (col, row, 1) to a forward direction."""
        inverse = np.linalg.inv(self._matrix[:, :3])
        return np.reshape(self.origin_m, (3, 1)) - inverse @ self._matrix[:, 3:], inverse

    @property
    def _full_grid(self) -> MapGrid | None:
        return self.grid

    @property
    def ceiling_m(self) -> float:
        return 0.99 * float(WGS84.to_geodetic(self._camera[0])[2][0])

    def _rays(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        # w is 1 at the origin, which lies in front of the camera, so positive w is forward.
        position, inverse = self._camera
        return position, inverse @ np.stack([col, row, np.ones_like(col)])

    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        ground = WGS84.to_ecef(lon_deg, lat_deg, height_m)
        col, row, w = self._matrix[:, :3] @ (ground - np.reshape(self.origin_m, (3, 1))) + self._matrix[:, 3:]
        w = np.where((w > 0) & WGS84.sees(self._camera[0], ground), w, np.nan)
        return col / w, row / w


def fit_dlt(ground_ecef_m: Floats, pixels: Floats) -> Dlt:
    """Fit a DLT by linear least squares to six or more points, given as (3, n) and (2, n)."""
    origin = ground_ecef_m.mean(axis=1, keepdims=True)
    span_m = norm(ground_ecef_m - origin).mean()
    local = ((ground_ecef_m - origin) / span_m).T
    homogeneous = np.column_stack([local, np.ones(len(local))])
    blank = np.zeros_like(homogeneous)
    design = np.block(
        [[homogeneous, blank, -pixels[0, :, None] * local], [blank, homogeneous, -pixels[1, :, None] * local]]
    )
    solution = np.linalg.lstsq(design, pixels.ravel(), rcond=None)[0]
    solution[[0, 1, 2, 4, 5, 6, 8, 9, 10]] /= span_m
    x, y, z = origin.ravel().tolist()
    return Dlt(coefficients=tuple(solution.tolist()), origin_m=(x, y, z))
