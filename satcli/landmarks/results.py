"""What landmark registration returns."""

from dataclasses import dataclass, field

import numpy as np

from satcli.arrays import Floats, Mask, rms
from satcli.estimation.solver import parameter_jacobian
from satcli.estimation.summaries import FittedParameters
from satcli.landmarks.chips import Matches
from satcli.reports import MERGED, OPTIONAL
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint
from satcli.sensors.parameters import Parameter


@dataclass(frozen=True)
class Shift:
    """How far the correction moved the landmarks, as (col, row). It is unknown if the model had no yaw."""

    shift_px: Floats | None
    shift_sigma_px: Floats
    rms_before_px: float | None


@dataclass(frozen=True)
class PoseSearch:
    """How a frame's pose was found, and how clearly it beat the next best."""

    fitted_to: str
    plane: str
    significance: float
    rival_significance: float
    off_nadir_deg: float | None


@dataclass(frozen=True, kw_only=True)
class LandmarkSummary:
    """The evidence for a correction, and its accuracy in the scene's own pixels."""

    chips: int | None = field(default=None, metadata=OPTIONAL)
    cloudy: int | None = field(default=None, metadata=OPTIONAL)
    matched: int
    inliers: int
    agreeing_sites: int | None = field(default=None, metadata=OPTIONAL)
    rival_sites: int | None = field(default=None, metadata=OPTIONAL)
    correction: str
    shift: Shift | None = field(default=None, metadata=MERGED)
    rms_px: float
    uncertainty_px: float | None = field(metadata=OPTIONAL)
    parameters: FittedParameters | None = field(metadata=MERGED)
    pose_search: PoseSearch | None = field(default=None, metadata=MERGED)
    reduction: int | None = field(default=None, metadata=OPTIONAL)
    cloud_rule: str | None = None


@dataclass(frozen=True)
class Registration:
    """A corrected model, with the matches that it rests on."""

    model: SensorModel
    matches: Matches
    inliers: Mask
    summary: LandmarkSummary
    covariance: Floats | None
    """Of the summary's parameters, in their order."""


def fitted_parameters(
    before: SensorModel, after: SensorModel, names: list[str], covariance: Floats
) -> FittedParameters:
    """Summarise how the named parameters changed from one model to another."""
    old, new = (np.array([model.parameters()[name].value for name in names]) for model in (before, after))
    return FittedParameters.of(names, new, old, covariance)


def uncertainty_px(
    model: SensorModel, unknowns: dict[str, Parameter], covariance: Floats, size: tuple[int, int]
) -> float:
    """Return the RMS error that the parameters' covariance implies, over all the Earth in view."""
    area = footprint(model, size, 0.0)
    ground = np.stack([area.lon_deg, area.lat_deg, np.zeros_like(area.lon_deg)])[:, area.outline.shape[1] :: 5]
    jacobian = parameter_jacobian(model, unknowns, ground) / [parameter.step for parameter in unknowns.values()]
    return rms(np.sqrt(np.einsum("nij,jk,nik->n", jacobian, covariance, jacobian)))
