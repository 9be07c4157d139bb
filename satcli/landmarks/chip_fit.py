"""Correct a scene's model by its coastline. man/methods.md gives the method and its tests of trust."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from satcli.adjustment.bundle_report import parameter_report
from satcli.arrays import Mask, Report, rms
from satcli.earth.ellipsoid import WGS84
from satcli.errors import NoAnswerError, UsageError
from satcli.estimation.consensus import Estimator, LinearProblem, affine_problem, dlt_problem, find_consensus
from satcli.estimation.solver import Block, Solution, parameter_jacobian, solve
from satcli.landmarks import policy
from satcli.landmarks.chips import ChipMatcher, Matcher, Matches, Tally
from satcli.notices import argument
from satcli.sensors.base import SensorModel
from satcli.sensors.dlt import fit_dlt
from satcli.sensors.footprint import footprint
from satcli.sensors.parameters import Parameter

_FINE_SEARCH_PX = 4
_MIN_SITES = 6
_SIGMA_PX = 0.4
# Overlapping chips and regional errors of the coastline make neighbours' errors alike, so that
# this many matches are worth one independent measurement.
_MATCHES_PER_MEASUREMENT = 3.0
# What a further parameter must explain, in variances. One that is physical and well measured here can do
# little harm, so Akaike's rule is enough; any other must stand out by five standard deviations.
_WEAK_EVIDENCE, _STRONG_EVIDENCE = 2.0, 25.0


@dataclass(frozen=True)
class LandmarkOptions:
    matcher: Matcher = "gradient"
    estimator: Estimator = "msac"
    reject_model: Literal["physical", "affine", "dlt"] = "physical"
    correction: str = "auto"
    chip_px: int = 21
    search_px: int = 36
    threshold_px: float = 1.0
    seed: int = 0


PAPER = LandmarkOptions(matcher="sobel", reject_model="affine", correction="dlt", search_px=5, threshold_px=1.5)


@dataclass(frozen=True)
class Registration:
    model: SensorModel
    matches: Matches
    inliers: Mask
    report: Report


def _choices(model: SensorModel, correction: str, parameters: dict[str, Parameter]) -> dict[str, dict[str, Parameter]]:
    """The sets of parameters to choose among, smallest first."""
    sets = model.corrections
    if correction not in ("auto", "dlt"):
        named = model.named_corrections
        if correction not in named:
            raise UsageError(f"a {model.type} model has no correction {correction!r}; choose from {', '.join(named)}")
        sets = {correction: named[correction]}
    return {label: {name: parameters[name] for name in names} for label, names in sets.items()}


def _linear_problem(model: SensorModel, matches: Matches, options: LandmarkOptions) -> tuple[LinearProblem, int | None]:
    misses = matches.misses_px(model)
    if options.reject_model == "affine":
        return affine_problem(matches.pixel - misses, matches.pixel), None
    if options.reject_model == "dlt":
        return dlt_problem(WGS84.to_ecef(*matches.ground), matches.pixel), None
    parameters = model.parameters()
    unknowns = {name: parameters[name] for name in policy.screening_parameters(model)}
    jacobian = parameter_jacobian(model, unknowns, matches.ground)
    # No parameter is expected to move the landmarks by more than the search reaches.
    reach = np.square(jacobian).sum(axis=1).mean(axis=0) / options.search_px**2
    stiffness = np.maximum(reach, [(p.step / p.sigma) ** 2 for p in unknowns.values()]) + 1e-12
    return LinearProblem(jacobian, misses.T, stiffness), 2 if len(unknowns) <= 4 else 3


def _consensus(model: SensorModel, matches: Matches, options: LandmarkOptions, threshold_px: float) -> Mask:
    if not len(matches.score):
        return np.zeros(0, bool)
    problem, size = _linear_problem(model, matches, options)
    rng = np.random.default_rng(options.seed)
    return find_consensus(problem, threshold_px, rng, options.estimator, matches.score**4, size)


def _fit(model: SensorModel, unknowns: dict[str, Parameter], matches: Matches, loss_px: float) -> Solution:
    sigma_px = _SIGMA_PX * np.sqrt(_MATCHES_PER_MEASUREMENT)
    block = Block.of_one_scene(matches.ground, matches.pixel, sigma_px / np.sqrt(matches.weight))
    return solve([model], [unknowns], block, loss_px / sigma_px * np.sqrt(matches.weight), tolerance=1e-5)


def _smallest_supported(
    model: SensorModel, choices: dict[str, dict[str, Parameter]], matches: Matches, loss_px: float
) -> tuple[str, Solution]:
    fits = {label: _fit(model, unknowns, matches, loss_px) for label, unknowns in choices.items()}
    # Under the Cauchy loss a real error raises the cost by about half of what it adds to the squares.
    variance = max(
        min(fit.cost for fit in fits.values()) / (2 * matches.weight.sum()) * _MATCHES_PER_MEASUREMENT / 2,
        0.03,
    )

    def penalised(label: str) -> float:
        priors = np.array([parameter.sigma for parameter in choices[label].values()])
        looseness = np.where(np.isfinite(priors), np.sqrt(np.diag(fits[label].covariance)) / priors, 1)
        least = [0 if name in policy.usual_errors(model) else _WEAK_EVIDENCE for name in choices[label]]
        evidence = least + np.interp(looseness, (1 / 9, 1 / 5), (0, _STRONG_EVIDENCE))
        return float(fits[label].cost / variance + evidence.sum())

    best = min(fits, key=penalised)
    return best, fits[best]


def _support(model: SensorModel, wide: Matches, options: LandmarkOptions) -> tuple[int, int]:
    """Separate places that agree with the model, and with the best other answer.

    They are counted in the wide search, where a wrong match could have landed anywhere. A small RMS proves nothing.
    """
    agree, near = (wide.agree_with(model, times * options.threshold_px) for times in (1.5, 3))
    others = wide.subset(~near)
    rival = others.subset(_consensus(model, others, options, 1.5 * options.threshold_px))
    return wide.subset(agree).sites(options.chip_px), rival.sites(options.chip_px)


def _is_clear(sites: int, rival: int) -> bool:
    return sites >= max(_MIN_SITES, 1.6 * rival + 3)


def _refusal(tally: Tally, matched: int, finding: str, options: LandmarkOptions) -> NoAnswerError:
    cloud = f"{tally.cloudy} were screened as cloud and " if tally.cloudy else ""
    return NoAnswerError(
        f"too few landmarks agree: of {tally.chips} coastline chips, {cloud}{matched} matched, but {finding}. The "
        f"scene is cloudy or dark, or its navigation is off by more than the {options.search_px} px of {argument('search_px')}"
    )


def _wide_search(start: SensorModel, matcher: ChipMatcher, options: LandmarkOptions) -> tuple[Matches, Mask, Tally]:
    """Most scenes need only a sample of the chips to show the way; a cloudy one needs them all."""
    is_fine = options.matcher == "gradient"
    for max_chips in (700, 2600) if is_fine else (2600,):
        wide, tally = matcher.match(start, options.search_px, max_chips)
        wide = wide.sure
        inliers = _consensus(start, wide, options, options.threshold_px * (1.5 if is_fine else 1))
        if wide.subset(inliers).sites(options.chip_px) >= 20:
            break
    if not tally.chips:
        raise NoAnswerError("no usable coastline is in view, so there is nothing to register against")
    if inliers.sum() < _MIN_SITES:
        raise _refusal(tally, len(wide.score), f"only {inliers.sum()} agree", options)
    return wide, inliers, tally


def register(
    model: SensorModel,
    matcher: ChipMatcher,
    options: LandmarkOptions,
    start: SensorModel | None = None,
    parameters: dict[str, Parameter] | None = None,
) -> Registration:
    """Priors and bounds are centred on ``model``. The search begins at ``start``, if a better guess is known."""
    start, threshold_px = start or model, options.threshold_px
    choices = _choices(model, options.correction, parameters or model.parameters())
    wide, inliers, tally = _wide_search(start, matcher, options)
    matches = wide
    label, fit = _smallest_supported(start, choices, wide.subset(inliers), threshold_px)
    if options.matcher == "gradient":
        # Chips drawn with the corrected model fit better, and a short search finds fainter shores.
        for _ in range(4):
            drawn_with = fit.models[0]
            matches, tally = matcher.match(drawn_with, _FINE_SEARCH_PX)
            for reach in (3, 2.5):
                near = matches.agree_with(fit.models[0], reach * threshold_px)
                if near.sum() >= _MIN_SITES:
                    label, fit = _smallest_supported(start, choices, matches.subset(near), threshold_px / 2)
            matches = matches.sure
            inliers = matches.agree_with(fit.models[0], threshold_px)
            if (
                inliers.sum() < _MIN_SITES
                or rms(matches.misses_px(drawn_with) - matches.misses_px(fit.models[0])) < 0.2
            ):
                break
        if inliers.sum() < max(_MIN_SITES, 0.3 * len(inliers)):
            raise _refusal(tally, len(inliers), f"only {inliers.sum()} agree with the best answer", options)
    corrected, kept = fit.models[0], matches.subset(inliers)
    sites, rival = _support(corrected, wide, options)
    if not _is_clear(sites, rival) and sites > rival and options.matcher == "gradient":
        # With few landmarks it matters where the chips fall, so the verdict should not rest on a poor start.
        sites, rival = _support(corrected, matcher.match(corrected, options.search_px)[0].sure, options)
    if not _is_clear(sites, rival):
        finding = f"only {sites} separate places agree, against {rival} for the next best answer"
        raise _refusal(tally, len(wide.score), finding, options)
    if fit.at_bound.any() and not policy.may_end_on_bounds(model):
        name = fit.names[int(fit.at_bound.argmax())][1]
        raise NoAnswerError(f"the landmarks ask for a larger change of {name} than is credible; check the navigation")

    report: Report = {
        "chips": tally.chips,
        "cloudy": tally.cloudy,
        "matched": len(inliers),
        "inliers": len(kept.score),
    }
    report |= {"agreeing_sites": sites, "rival_sites": rival}
    if options.correction == "dlt":
        corrected = fit_dlt(WGS84.to_ecef(*kept.ground), kept.pixel)
        report |= {"correction": "dlt"} | _accuracy(model, corrected, kept)
    else:
        report |= {"correction": label} | _accuracy(model, corrected, kept)
        measured = replace(fit, covariance=fit.covariance * (report["rms_px"] / _SIGMA_PX) ** 2)
        report |= uncertainty(model, measured, choices[label], matcher.picture.size)
    return Registration(corrected, matches, inliers, report)


def _accuracy(before: SensorModel, after: SensorModel, kept: Matches) -> Report:
    shifts, residuals = kept.misses_px(before), kept.misses_px(after)
    spread = np.sqrt(_MATCHES_PER_MEASUREMENT / len(kept.score)) * residuals.std(axis=1)
    return {
        "shift_px": None if before.missing else np.nanmean(shifts - residuals, axis=1),
        "shift_sigma_px": spread,
        "rms_before_px": None if before.missing else rms(np.hypot(*shifts[:, np.isfinite(shifts[0])])),
        "rms_px": rms(np.hypot(*residuals)),
    }


def uncertainty(before: SensorModel, fit: Solution, unknowns: dict[str, Parameter], size: tuple[int, int]) -> Report:
    """Of the parameters, and of the corrected navigation over all the Earth in view."""
    model, covariance = fit.models[0], fit.covariance
    area = footprint(model, size, 0.0)
    ground = np.stack([area.lon_deg, area.lat_deg, np.zeros_like(area.lon_deg)])[:, area.outline.shape[1] :: 5]
    jacobian = parameter_jacobian(model, unknowns, ground) / [p.step for p in unknowns.values()]
    sigma_px = np.sqrt(np.einsum("nij,jk,nik->n", jacobian, covariance, jacobian))
    start = np.array([before.parameters()[name].value for name in unknowns])
    return {"uncertainty_px": rms(sigma_px)} | parameter_report(list(unknowns), fit.values, start, covariance)
