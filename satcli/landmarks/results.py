"""What landmark registration returns."""

from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Floats, Mask, rms
from satcli.errors import NoAnswerError
from satcli.estimation.classifying import ClassifiedFit
from satcli.estimation.summaries import FittedParameters
from satcli.estimation.uncertainty import Uncertainty
from satcli.landmarks.chips import Matches
from satcli.landmarks.shore_errors import MATCHING_BIAS_PX, SHARED_ERROR_M
from satcli.reports import MERGED, OPTIONAL
from satcli.sensors.base import SensorModel

# As a share of the picture's side. What landmarks share over greater distances is taken for the model's fault.
_NEIGHBOURHOOD_SHARE = 0.08


@dataclass(frozen=True)
class Shift:
    """How far the correction moved the landmarks, as (col, row). It is unknown if the model had no yaw."""

    shift_px: Floats | None
    shift_sigma_px: Floats
    """These are the landmarks' mean movement as (col, row), and its standard deviation. It is null if the yaw was unknown."""
    rms_before_px: float | None
    """The inliers' RMS residual before the correction."""


@dataclass(frozen=True)
class PoseSearch:
    """How a frame's pose, or a strip's time and roll, was found, and how clearly it beat the next best."""

    fitted_to: str
    """Whether the final fit was to chips or to edges, after a search over the whole shore."""
    plane: str
    """The band, or mix of bands, in which the shore was sought."""
    significance: float
    rival_significance: float
    """These are that search's scores for this answer and for the best other one."""
    off_nadir_deg: float | None = field(metadata=OPTIONAL)
    """The fitted camera's angle from the nadir."""


@dataclass(frozen=True, kw_only=True)
class LandmarkSummary:
    """The evidence for a correction, and its accuracy in the scene's own pixels."""

    chips: int | None = field(default=None, metadata=OPTIONAL)
    cloudy: int | None = field(default=None, metadata=OPTIONAL)
    """These are how many chips, or small pieces of the shore, were in view, and how many were screened out as cloud."""
    matched: int
    inliers: int
    """These are how many landmarks were found in the image, and how many agree with the corrected model."""
    agreeing_sites: int | None = field(default=None, metadata=OPTIONAL)
    rival_sites: int | None = field(default=None, metadata=OPTIONAL)
    """These are how many separate places agree on this answer, and on the best other one."""
    correction: str
    """What was fitted, as ``--correction`` names it, or pose."""
    clock_offset_s: float | None = field(default=None, metadata=OPTIONAL)
    """What was added to a scanner's time."""
    first_line_time: str | None = field(default=None, metadata=OPTIONAL)
    """When its earliest line was then taken."""
    shift: Shift | None = field(default=None, metadata=MERGED)
    rms_px: float
    """The inliers' RMS residual after the correction."""
    uncertainty: Uncertainty | None = field(metadata=MERGED)
    parameters: FittedParameters | None = field(metadata=MERGED)
    changed_priors: dict[str, float]
    """The parameters whose prior standard deviations the residuals widened, with the new ones."""
    convention: str | None = field(default=None, metadata=OPTIONAL)
    """The convention that replaced the stated one, such as "sweep x"."""
    pose_search: PoseSearch | None = field(default=None, metadata=MERGED)
    reduction: int | None = field(default=None, metadata=OPTIONAL)
    """The factor by which fine pixels were averaged before matching."""
    cloud_rule: str | None = None
    """How cloud was told from ground, if it was screened."""


@dataclass(frozen=True)
class Registration:
    """A corrected model, with the matches that it rests on."""

    model: SensorModel
    matches: Matches
    inliers: Mask
    summary: LandmarkSummary
    covariance: Floats | None
    """Of the summary's parameters, in their order."""
    at_bound: tuple[str, ...] = ()

    @property
    def uncertainty_px(self) -> float:
        """Return the expected RMS error over the image, which is infinite if that is not known."""
        return self.summary.uncertainty.uncertainty_px if self.summary.uncertainty else np.inf


def fitted_parameters(
    before: SensorModel, after: SensorModel, names: list[str], covariance: Floats
) -> FittedParameters:
    """Summarise how the named parameters changed from one model to another."""
    old, new = (np.array([model.parameters()[name].value for name in names]) for model in (before, after))
    return FittedParameters.of(names, new, old, covariance)


def neighbourhood_px(size: tuple[int, int]) -> float:
    """Return how near two landmarks may be and still share the error of their own stretch of shore."""
    return _NEIGHBOURHOOD_SHARE * float(np.sqrt(size[0] * size[1]))


def _shift(before: SensorModel, after: SensorModel, kept: Matches, crowding: float) -> Shift:
    shifts, residuals = kept.misses_px(before), kept.misses_px(after)
    sigma_px = np.sqrt(crowding / len(kept.score)) * residuals.std(axis=1)
    if before.missing or np.isnan(shifts[0]).all():
        return Shift(None, sigma_px, None)
    return Shift(np.nanmean(shifts - residuals, axis=1), sigma_px, rms(np.hypot(*shifts[:, np.isfinite(shifts[0])])))


def registration_of(
    given: SensorModel, fit: ClassifiedFit, matches: Matches, inliers: Mask, size: tuple[int, int], correction: str
) -> Registration:
    """Summarise the fit of a given model to matches in an image of (cols, rows)."""
    if not inliers.any():
        raise NoAnswerError("no landmark agrees with the model that was fitted to them")
    model, kept, names = fit.solution.models[0], matches.subset(inliers), list(fit.unknowns[0])
    budget = fit.budget(0, SHARED_ERROR_M)
    budget = replace(budget, coherent_px=float(np.hypot(budget.coherent_px, MATCHING_BIAS_PX)))
    summary = LandmarkSummary(
        matched=len(inliers),
        inliers=len(kept.score),
        correction=correction,
        shift=_shift(given, model, kept, fit.noise.crowding),
        rms_px=rms(np.hypot(*kept.misses_px(model))),
        uncertainty=budget.over_image(size, 0.0),
        parameters=fitted_parameters(given, model, names, budget.of(names)),
        changed_priors=fit.changed_priors(0),
    )
    held = tuple(name for name, is_held in zip(names, fit.solution.at_bound, strict=True) if is_held)
    return Registration(model, matches, inliers, summary, budget.of(names), held)


def restated(result: Registration, given: SensorModel) -> Registration:
    """Return a registration with its changes counted from the model that the user gave, instead of from its start."""
    summary, kept = result.summary, result.matches.subset(result.inliers)
    assert summary.shift and summary.parameters and result.covariance is not None
    shift = replace(_shift(given, result.model, kept, 1.0), shift_sigma_px=summary.shift.shift_sigma_px)
    parameters = fitted_parameters(given, result.model, list(summary.parameters.parameters), result.covariance)
    return replace(result, summary=replace(summary, shift=shift, parameters=parameters))
