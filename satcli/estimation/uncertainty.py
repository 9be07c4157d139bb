"""A fitted model's expected error over its whole image."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, rms
from satcli.estimation.derivatives import Derivatives
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import incidence_deg, pixel_lattice, pixel_vectors_m
from satcli.sensors.parameters import Parameter

_NODES = 17
# Places keep this far inside the image, so that a derivative's step stays within the telemetry.
_INSET_PX = 2.0
# Towards the limb a pixel covers ever more ground, and its error in metres would swamp the rest.
_MAX_INCIDENCE_DEG = 70.0


@dataclass(frozen=True)
class WorstPlace:
    """The pixel at which the expected error is largest."""

    col: int
    row: int
    uncertainty_px: float
    """These are that pixel, and the expected error there."""


@dataclass(frozen=True)
class Uncertainty:
    """The expected RMS error of a model over all the Earth in its image, in pixels and on the ground."""

    uncertainty_px: float
    uncertainty_m: float
    """These are the model's expected RMS error over the whole image, in pixels and on the ground."""
    worst_place: WorstPlace
    """Where the expected error is largest."""

    def enlarged(self, factor: int) -> "Uncertainty":
        """Return the same in the pixels of an image that many times larger."""
        worst = self.worst_place
        col, row = (int((index + 0.5) * factor) for index in (worst.col, worst.row))
        return Uncertainty(
            self.uncertainty_px * factor, self.uncertainty_m, WorstPlace(col, row, worst.uncertainty_px * factor)
        )

    def with_difference(self, model: SensorModel, other: SensorModel, size: tuple[int, int]) -> "Uncertainty":
        """Return the uncertainty of another model of the same image, given that this is ``model``'s."""
        pixel = pixel_lattice(size, 2 * _NODES - 1).reshape(2, -1)
        apart_px = np.nan_to_num(np.hypot(*(np.stack(other.project(*model.locate(pixel[0], pixel[1]))) - pixel)))
        at, total_px = int(apart_px.argmax()), float(np.hypot(self.uncertainty_px, rms(apart_px[apart_px > 0])))
        col, row = np.clip(pixel[:, at], 0, np.subtract(size, 1)).astype(int).tolist()
        worst = WorstPlace(col, row, float(np.hypot(apart_px[at], self.worst_place.uncertainty_px)))
        return Uncertainty(total_px, self.uncertainty_m * total_px / self.uncertainty_px, worst)


@dataclass(frozen=True)
class ErrorBudget:
    """All that a fit leaves in doubt about one model."""

    model: SensorModel
    parameters: Mapping[str, Parameter]
    covariance: Floats
    """The parameters' mean square error, in their order and their own units."""
    coherent_px: float = 0.0
    """The RMS of what the residuals show the model not to follow."""
    shared_m: float = 0.0
    """The RMS horizontal error that all the control has in common, which no residual can show."""

    def of(self, names: list[str]) -> Floats:
        """Return the covariance of some of the parameters."""
        index = [list(self.parameters).index(name) for name in names]
        return self.covariance[np.ix_(index, index)]

    def jacobian(self, ground: Floats, pixel: Floats | None = None) -> Floats:
        """Return the pixels moved by one unit of each parameter at ground points (3, n), as (n, 2, parameters)."""
        steps = np.array([parameter.step for parameter in self.parameters.values()], float)
        return np.asarray(Derivatives(self.model, ground, pixel).by_parameters(self.parameters) / steps)

    def over_image(self, size: tuple[int, int], height_m: float) -> Uncertainty | None:
        """Return the expected error over an image of (cols, rows), on ground at that height; None if it sees no Earth."""
        inset = np.minimum(_INSET_PX, np.divide(size, 4))[:, None]
        # Cells' middles give the mean, and their corners the worst.
        lattice = pixel_lattice(size, 2 * _NODES - 1)
        pixel = np.hstack([lattice[:, 1::2, 1::2].reshape(2, -1), lattice[:, ::2, ::2].reshape(2, -1)])
        pixel = np.clip(pixel, inset, np.subtract(size, 1)[:, None] - inset)
        steps_m = pixel_vectors_m(self.model, pixel[0], pixel[1], height_m).transpose(2, 0, 1)
        seen = np.isfinite(steps_m).all(axis=(1, 2))
        if not (is_middle := np.flatnonzero(seen) < (_NODES - 1) ** 2).any():
            return None
        (col, row), metric = pixel[:, seen], steps_m[seen] @ steps_m[seen].transpose(0, 2, 1)
        ground = np.stack([*self.model.locate(col, row, height_m), np.full(len(col), height_m)])
        # A difference of two projections must not take in the error of locating, so only a search is spared.
        jacobian = self.jacobian(ground, pixel[:, seen] if self.model.projects_by_search else None)
        errors = jacobian @ self.covariance @ jacobian.transpose(0, 2, 1)
        errors += (self.coherent_px**2 * np.eye(2) + self.shared_m**2 * np.linalg.inv(metric)) / 2
        errors_px, errors_m = (np.sqrt(np.trace(each, axis1=1, axis2=2)) for each in (errors, errors @ metric))
        is_steep = is_middle & (incidence_deg(self.model, col, row, height_m) < _MAX_INCIDENCE_DEG)
        at = int(errors_px.argmax())
        worst = WorstPlace(round(col[at]), round(row[at]), errors_px[at])
        return Uncertainty(rms(errors_px[is_middle]), rms(errors_m[is_steep if is_steep.any() else is_middle]), worst)
