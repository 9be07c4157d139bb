"""How a model's pixels follow its parameters and the ground. The derivatives are numerical, so a new model needs none."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from satcli.arrays import Floats, cross, dot
from satcli.earth.ellipsoid import WGS84, local_axes
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

# Far above rounding, and small enough for any model to be linear.
_POINT_STEP_M = 0.5
_PIXEL_STEP = 0.1


def moved(ground: Floats, east_north_up_m: Floats) -> Floats:
    """Return ground points (3, n) of longitude, latitude and height, moved by metres east, north and up (3, n)."""
    axes = local_axes(ground[0], ground[1])
    return np.stack(WGS84.to_geodetic(WGS84.to_ecef(*ground) + np.einsum("kin,kn->in", axes, east_north_up_m)))


def offsets_m(ground: Floats, reference: Floats) -> Floats:
    """Return the metres east, north and up (3, n) from reference points to ground points, both (lon, lat, height)."""
    ecef_m = WGS84.to_ecef(*ground) - WGS84.to_ecef(*reference)
    return np.asarray(np.einsum("kin,in->kn", local_axes(*reference[:2]), ecef_m))


class Derivatives:
    """Of one model at ground points (3, n). ``pixel`` (2, n) is where it projects them, if that is known already.

    A model that projects by a search is differentiated along its rays instead, which is several times faster.
    The derivatives of a point that the model cannot see are 0.
    """

    def __init__(self, model: SensorModel, ground: Floats, pixel: Floats | None = None) -> None:
        self._model, self._ground = model, ground
        self._pixel = np.stack(model.project(*ground)) if pixel is None else pixel

    def _traced(self, model: SensorModel, offsets: Floats) -> Floats:
        """ECEF (3, k, n) of the pixels at their heights, after k offsets (3, k) of column, row and height."""
        col, row, height_m = np.vstack([self._pixel, self._ground[2]])[:, None] + offsets[:, :, None]
        return WGS84.to_ecef(*model.locate(col, row, height_m), height_m)

    @cached_property
    def _frame(self) -> tuple[Floats, Floats]:
        """Where the rays end, and the pixels (2, 3, n) by which a point there moves for each metre of ECEF."""
        steps = np.diag([_PIXEL_STEP, _PIXEL_STEP, _POINT_STEP_M])
        here, *others = self._traced(self._model, np.column_stack([np.zeros(3), steps])).swapaxes(0, 1)
        by_col, by_row, along_ray = (other - here for other in others)
        normals = np.array([cross(by_row, along_ray), cross(along_ray, by_col)])
        return here, _PIXEL_STEP * normals / dot(by_col, normals[0])

    def _moved_px(self, other: SensorModel) -> Floats:
        if not other.projects_by_search:
            return np.asarray(other.project(*self._ground) - self._pixel)
        here, to_pixels = self._frame
        return np.asarray((to_pixels * (here - self._traced(other, np.zeros((3, 1)))[:, 0])).sum(axis=1))

    def by_parameters(self, unknowns: Mapping[str, Parameter]) -> Floats:
        """Return the pixels moved by one ``step`` of each parameter, as (points, 2, parameters)."""
        model, jacobian = self._model, np.zeros((len(unknowns), *self._pixel.shape))
        shifts_m = model.ray_shifts_m(unknowns, self._pixel, self._ground)
        now = model.parameters() if len(shifts_m) < len(unknowns) else {}
        for index, (name, parameter) in enumerate(unknowns.items()):
            if name in shifts_m:
                jacobian[index] = -parameter.step * (self._frame[1] * shifts_m[name]).sum(axis=1)
            else:
                jacobian[index] = self._moved_px(model.with_values({name: now[name].value + parameter.step}))
        return np.nan_to_num(jacobian.T.copy(), copy=False)

    def by_point(self) -> Floats:
        """Return the pixels moved when a point moves a metre east, north and up, as (points, 2, 3)."""
        if self._model.projects_by_search:
            return np.asarray(np.nan_to_num(np.einsum("kin,jin->nkj", self._frame[1], local_axes(*self._ground[:2]))))
        count = self._ground.shape[1]
        nudged = moved(np.tile(self._ground, 3), _POINT_STEP_M * np.repeat(np.eye(3), count, axis=1))
        shifts = np.reshape(self._model.project(*nudged), (2, 3, count)) - self._pixel[:, None]
        return np.nan_to_num(shifts.transpose(2, 0, 1) / _POINT_STEP_M)
