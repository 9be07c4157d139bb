"""Correct a scene's model by its coastline. man/methods.md gives the method and its tests of trust."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from satcli.adjustment.consensus import Estimator, LinearProblem, affine_problem, dlt_problem, find_consensus
from satcli.adjustment.solver import Block, Solution, parameter_jacobian, solve
from satcli.arrays import Floats, Mask, Report, rms
from satcli.earth.ellipsoid import WGS84
from satcli.errors import NoAnswerError, UsageError
from satcli.matching.chips import ChipMatcher, Matcher, Matches, Tally
from satcli.sensors.base import AFFINE, Parameter, SensorModel
from satcli.sensors.dlt import fit_dlt
from satcli.sensors.footprint import footprint

_FINE_SEARCH_PX = 4
_LEAST_SITES = 6
_SIGMA_PX = 0.4
# Overlapping chips and regional errors of the coastline make neighbours' errors alike, so that
# this many matches are worth one independent measurement.
_MATCHES_PER_MEASUREMENT = 3.0


@dataclass(frozen=True)
class Settings:
    matcher: Matcher = "gradient"
    estimator: Estimator = "msac"
    reject_model: Literal["physical", "affine", "dlt"] = "physical"
    correction: str = "auto"
    chip_px: int = 21
    search_px: int = 36
    threshold_px: float = 1.0
    seed: int = 0


PAPER = Settings(matcher="sobel", reject_model="affine", correction="dlt", search_px=5, threshold_px=1.5)


@dataclass(frozen=True)
class Registration:
    model: SensorModel
    matches: Matches
    inliers: Mask
    report: Report


def _choices(model: SensorModel, correction: str) -> dict[str, dict[str, Parameter]]:
    """The sets of parameters to choose among, smallest first."""
    sets = model.corrections
    if correction not in ("auto", "dlt"):
        named = sets | model.other_corrections | {"affine": AFFINE}
        if correction not in named:
            raise UsageError(f"a {model.type} model has no correction {correction!r}; choose from {', '.join(named)}")
        sets = {correction: named[correction]}
    parameters = model.parameters()
    return {label: {name: parameters[name] for name in names} for label, names in sets.items()}


def _linear_problem(model: SensorModel, matches: Matches, settings: Settings) -> tuple[LinearProblem, int | None]:
    misses = matches.misses_px(model)
    if settings.reject_model == "affine":
        return affine_problem(matches.pixel - misses, matches.pixel), None
    if settings.reject_model == "dlt":
        return dlt_problem(WGS84.to_ecef(*matches.ground), matches.pixel), None
    parameters = model.parameters()
    unknowns = {name: parameters[name] for name in model.corrections[model.first_correction]}
    jacobian = parameter_jacobian(model, unknowns, matches.ground)
    # No parameter is expected to move the landmarks by more than the search reaches.
    reach = np.square(jacobian).sum(axis=1).mean(axis=0) / settings.search_px**2
    stiffness = np.maximum(reach, [(p.step / p.sigma) ** 2 for p in unknowns.values()]) + 1e-12
    return LinearProblem(jacobian, misses.T, stiffness), 2 if len(unknowns) <= 4 else 3


def _consensus(model: SensorModel, matches: Matches, settings: Settings, threshold_px: float) -> Mask:
    if not len(matches.score):
        return np.zeros(0, bool)
    problem, size = _linear_problem(model, matches, settings)
    rng = np.random.default_rng(settings.seed)
    return find_consensus(problem, threshold_px, rng, settings.estimator, matches.score**4, size)


def _fit(model: SensorModel, unknowns: dict[str, Parameter], matches: Matches, loss_px: float) -> Solution:
    sigma_px = _SIGMA_PX * np.sqrt(_MATCHES_PER_MEASUREMENT)
    block = Block.of_one_scene(matches.ground, matches.pixel, sigma_px)
    return solve([model], [unknowns], block, loss_px / sigma_px, tolerance=1e-5)


def _smallest_supported(
    model: SensorModel, choices: dict[str, dict[str, Parameter]], matches: Matches, loss_px: float
) -> tuple[str, Solution]:
    fits = {label: _fit(model, unknowns, matches, loss_px) for label, unknowns in choices.items()}
    # The Cauchy loss rises more slowly than the squares do, so its variance is measured, not assumed.
    variance = max(min(fit.cost for fit in fits.values()) / (2 * len(matches.score)) * _MATCHES_PER_MEASUREMENT, 0.05)

    def penalised(label: str) -> float:
        return fits[label].cost / variance + sum(p.evidence for p in choices[label].values())

    best = min(fits, key=penalised)
    return best, fits[best]


def _require_trust(model: SensorModel, wide: Matches, agree: Mask, tally: Tally, settings: Settings) -> Report:
    """Judge by the wide search, where a wrong match could have landed anywhere. A small RMS proves nothing."""
    sites = wide.subset(agree).sites(settings.chip_px)
    others = wide.subset(~agree)
    rival = others.subset(_consensus(model, others, settings, 1.5 * settings.threshold_px)).sites(settings.chip_px)
    counts = f"of {tally.chips} coastline chips, {tally.cloudy} were screened as cloud and {len(wide.score)} matched"
    if sites < _LEAST_SITES or sites < 1.5 * rival + 3:
        raise NoAnswerError(
            f"too few landmarks agree: {counts}, but only {sites} separate places agree, against {rival} for the next "
            f"best answer. The scene is cloudy or dark, or its navigation is off by more than --search {settings.search_px}"
        )
    return {"agreeing_sites": sites, "rival_sites": rival}


def register(model: SensorModel, matcher: ChipMatcher, settings: Settings, start: SensorModel | None = None) -> Registration:
    """Priors and bounds are centred on ``model``. The search begins at ``start``, if a better guess is known."""
    start, threshold_px = start or model, settings.threshold_px
    choices = _choices(model, settings.correction)
    wide, tally = matcher.match(start, settings.search_px)
    if not tally.chips:
        raise NoAnswerError("no usable coastline is in view, so there is nothing to register against")
    inliers = _consensus(start, wide, settings, threshold_px * (1.5 if settings.matcher == "gradient" else 1))
    if inliers.sum() < _LEAST_SITES:
        _require_trust(start, wide, inliers, tally, settings)
    matches = wide
    label, fit = _smallest_supported(start, choices, wide.subset(inliers), threshold_px)
    if settings.matcher == "gradient":
        # Chips drawn with the corrected model fit better, and a short search finds fainter shores.
        for reach in (2.5, 2.0):
            matches, _ = matcher.match(fit.models[0], _FINE_SEARCH_PX)
            near = matches.agree_with(fit.models[0], reach * threshold_px)
            if near.sum() >= _LEAST_SITES:
                label, fit = _smallest_supported(start, choices, matches.subset(near), threshold_px / 2)
        inliers = matches.agree_with(fit.models[0], threshold_px)
    trust = _require_trust(start, wide, wide.agree_with(fit.models[0], 3 * threshold_px), tally, settings)
    if fit.at_bound.any() and not model.fits_at_bounds:
        name = fit.names[int(fit.at_bound.argmax())][1]
        raise NoAnswerError(f"the landmarks ask for a larger change of {name} than is credible; check the navigation")
    kept, corrected = matches.subset(inliers), fit.models[0]
    report = {"chips": tally.chips, "cloudy": tally.cloudy, "matched": len(matches.score), "inliers": len(kept.score)}
    if settings.correction == "dlt":
        label, corrected = "dlt", fit_dlt(WGS84.to_ecef(*kept.ground), kept.pixel)
    report |= trust | {"correction": label} | _accuracy(model, corrected, kept)
    if settings.correction != "dlt":
        report |= _uncertainty(fit, choices[label], kept, matcher.picture.size)
    return Registration(corrected, matches, inliers, report)


def _accuracy(before: SensorModel, after: SensorModel, kept: Matches) -> Report:
    shifts, residuals = kept.misses_px(before), kept.misses_px(after)
    spread = np.sqrt(_MATCHES_PER_MEASUREMENT / len(kept.score)) * residuals.std(axis=1)
    return {
        "shift_px": np.nanmean(shifts - residuals, axis=1),
        "shift_sigma_px": spread,
        "rms_before_px": rms(np.hypot(*shifts[:, np.isfinite(shifts[0])])),
        "rms_px": rms(np.hypot(*residuals)),
    }


def _uncertainty(
    fit: Solution, unknowns: dict[str, Parameter], kept: Matches, size: tuple[int, int]
) -> Report:
    """Of the parameters, and of the corrected navigation over all the Earth in view."""
    model = fit.models[0]
    covariance: Floats = fit.covariance * (rms(kept.misses_px(model)) / _SIGMA_PX) ** 2
    area = footprint(model, size, 0.0)
    ground = np.stack([area.lon_deg, area.lat_deg, np.zeros_like(area.lon_deg)])[:, area.outline.shape[1] :: 5]
    jacobian = parameter_jacobian(model, unknowns, ground) / [p.step for p in unknowns.values()]
    sigma_px = np.sqrt(np.einsum("nij,jk,nik->n", jacobian, covariance, jacobian))
    parameters = {
        name: {"value": value, "change": value - unknowns[name].value, "sigma": sigma}
        for (_, name), value, sigma in zip(fit.names, fit.values, np.sqrt(np.diag(covariance)), strict=True)
    }
    return {"uncertainty_px": rms(sigma_px), "parameters": parameters}
