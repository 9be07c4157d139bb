"""Correct a scene's model by its coastline. man/refining.md gives the method and its tests of trust."""

from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Mask, rms
from satcli.choices import Estimator, Matcher, RejectModel
from satcli.earth.ellipsoid import WGS84
from satcli.errors import NoAnswerError, UsageError
from satcli.estimation.classifying import assessed
from satcli.estimation.consensus import LinearProblem, affine_problem, dlt_problem, find_consensus
from satcli.estimation.derivatives import Derivatives
from satcli.estimation.noise import SourceErrors
from satcli.estimation.observations import Block
from satcli.estimation.priors import Priors
from satcli.estimation.solver import Solution, solve
from satcli.landmarks import policy
from satcli.landmarks.chips import ChipMatcher, Matches, Tally
from satcli.landmarks.results import Registration, neighbourhood_px, registration_of
from satcli.landmarks.shore_errors import Landmarks
from satcli.notices import argument
from satcli.sensors.base import SensorModel
from satcli.sensors.dlt import fit_dlt
from satcli.sensors.parameters import Parameter, PoseBounds

# The values below are empirical choices.
# The wide search tries the smaller number of chips first, and stops there if this many places agree.
_SAMPLE_CHIPS = 700
_MAX_CHIPS = 2600
_AMPLE_SITES = 20
# Chips are then drawn again and sought nearby, until the model moves by less than this.
_FINE_SEARCH_PX = 4
_MAX_FINE_ROUNDS = 4
_SETTLED_PX = 0.2
# An answer needs this many separate places, this share of the matches, and this lead over the next best.
_MIN_SITES = 6
_MIN_INLIER_SHARE = 0.3
_MIN_LEAD_FACTOR = 1.6
_MIN_LEAD_SITES = 3
# The error of one match in each axis, and the least variance, in its squares, that a good fit may claim.
_SIGMA_PX = 0.4
_MIN_VARIANCE = 0.03
# Overlapping chips and regional errors of the coastline make neighbours' errors alike, so that
# this many matches are worth one independent measurement.
_MATCHES_PER_MEASUREMENT = 3.0
# What a further parameter must explain, in variances. One that is physical and well measured here can do
# little harm, so Akaike's rule is enough; any other must stand out by five standard deviations.
_WEAK_EVIDENCE = 2.0
_STRONG_EVIDENCE = 25.0
# A parameter is well measured below the first share of its prior, and poorly above the second.
_MEASURED_SHARES = (1 / 9, 1 / 5)


@dataclass(frozen=True)
class LandmarkOptions:
    """How chips are matched and what is fitted to them. The fields are ``satcli.register_landmarks``'s arguments."""

    matcher: Matcher = "gradient"
    estimator: Estimator = "msac"
    reject_model: RejectModel = "physical"
    correction: str = "auto"
    chip_px: int = 21
    search_px: int = 36
    threshold_px: float = 1.0
    seed: int = 0


PAPER = LandmarkOptions(matcher="sobel", reject_model="affine", correction="dlt", search_px=5, threshold_px=1.5)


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
    jacobian = Derivatives(model, matches.ground).by_parameters(unknowns)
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


def chip_landmarks(model: SensorModel, matches: Matches, loss_px: float, pixel_px: float = 1.0) -> Landmarks:
    """Return chips that were matched on pixels of ``pixel_px`` as observations for a robust fit."""
    return Landmarks.of(
        model, matches, pixel_px * _SIGMA_PX * np.sqrt(_MATCHES_PER_MEASUREMENT / matches.weight), loss_px
    )


def _fit(model: SensorModel, unknowns: dict[str, Parameter], matches: Matches, loss_px: float) -> Solution:
    sigma_px = _SIGMA_PX * np.sqrt(_MATCHES_PER_MEASUREMENT / matches.weight)
    block = Block.of_one_scene(matches.ground, matches.pixel, sigma_px)
    return solve([model], [unknowns], block, loss_px / sigma_px, tolerance=1e-5)


def misfit(model: SensorModel, matches: Matches, options: LandmarkOptions) -> float:
    """Return how many of the matches a model leaves unexplained after its usual corrections, counting near misses in part."""
    if (inliers := _consensus(model, matches, options, 1.5 * options.threshold_px)).sum() < _MIN_SITES:
        return float(len(inliers))
    parameters = model.parameters()
    unknowns = {name: parameters[name] for name in policy.screening_parameters(model)}
    fitted = _fit(model, unknowns, matches.subset(inliers), options.threshold_px / 2).models[0]
    return float(np.fmin(np.square(matches.misses_px(fitted) / options.threshold_px).sum(axis=0), 1).sum())


def _smallest_supported(
    model: SensorModel, choices: dict[str, dict[str, Parameter]], matches: Matches, loss_px: float
) -> tuple[str, Solution]:
    fits = {label: _fit(model, unknowns, matches, loss_px) for label, unknowns in choices.items()}
    # Under the Cauchy loss a real error raises the cost by about half of what it adds to the squares.
    variance = max(
        min(fit.cost for fit in fits.values()) / (2 * matches.weight.sum()) * _MATCHES_PER_MEASUREMENT / 2,
        _MIN_VARIANCE,
    )

    def penalised(label: str) -> float:
        priors = np.array([parameter.sigma for parameter in choices[label].values()])
        looseness = np.where(np.isfinite(priors), np.sqrt(np.diag(fits[label].covariance)) / priors, 1)
        least = [0 if name in policy.usual_errors(model) else _WEAK_EVIDENCE for name in choices[label]]
        evidence = least + np.interp(looseness, _MEASURED_SHARES, (0, _STRONG_EVIDENCE))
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
    return sites >= max(_MIN_SITES, _MIN_LEAD_FACTOR * rival + _MIN_LEAD_SITES)


def _refusal(tally: Tally, matched: int, finding: str, options: LandmarkOptions) -> NoAnswerError:
    cloud = f"{tally.cloudy} were screened as cloud and " if tally.cloudy else ""
    return NoAnswerError(
        f"too few landmarks agree: of {tally.chips} coastline chips, {cloud}{matched} matched, but {finding}. The "
        f"scene is cloudy or dark, or its navigation is off by more than the {options.search_px} px of {argument('search_px')}"
    )


@dataclass(frozen=True)
class WideSearch:
    """The chips that were found anywhere within the search's reach, and those that agree on one correction."""

    matches: Matches
    inliers: Mask
    tally: Tally

    def sites(self, options: LandmarkOptions) -> int:
        """Count the separate places among those that agree."""
        return self.matches.subset(self.inliers).sites(options.chip_px)


def search_widely(
    start: SensorModel,
    matcher: ChipMatcher,
    options: LandmarkOptions,
    counts: tuple[int, ...] = (_SAMPLE_CHIPS, _MAX_CHIPS),
) -> WideSearch:
    """Seek ever more chips, up to each of ``counts``. Most scenes need only a sample; a cloudy one needs them all."""
    is_fine = options.matcher == "gradient"
    for max_chips in counts if is_fine else counts[-1:]:
        matches, tally = matcher.match(start, options.search_px, max_chips)
        threshold_px = options.threshold_px * (1.5 if is_fine else 1)
        wide = WideSearch(matches.sure, _consensus(start, matches.sure, options, threshold_px), tally)
        if wide.sites(options) >= _AMPLE_SITES:
            break
    if not tally.chips:
        raise NoAnswerError("no usable coastline is in view, so there is nothing to register against")
    if wide.inliers.sum() < _MIN_SITES:
        raise _refusal(tally, len(wide.inliers), f"only {wide.inliers.sum()} agree", options)
    return wide


def aimed(start: SensorModel, wide: WideSearch, options: LandmarkOptions) -> SensorModel:
    """Return the model with its usual errors fitted to the chips that agree."""
    parameters = start.parameters()
    unknowns = {name: parameters[name] for name in policy.screening_parameters(start)}
    return _fit(start, unknowns, wide.matches.subset(wide.inliers), options.threshold_px).models[0]


@dataclass(frozen=True)
class _Round:
    """One round of matching, and the correction that was chosen from it."""

    matches: Matches
    inliers: Mask
    tally: Tally
    fitted: Matches
    correction: str
    fit: Solution


def _refined(
    first: _Round,
    start: SensorModel,
    choices: dict[str, dict[str, Parameter]],
    matcher: ChipMatcher,
    options: LandmarkOptions,
) -> _Round:
    """Chips drawn with the corrected model fit better, and a short search finds fainter shores."""
    fitted, correction, fit = first.fitted, first.correction, first.fit
    for _ in range(_MAX_FINE_ROUNDS):
        drawn_with = fit.models[0]
        matches, tally = matcher.match(drawn_with, _FINE_SEARCH_PX)
        for thresholds in (3, 2.5):
            near = matches.agree_with(fit.models[0], thresholds * options.threshold_px)
            if near.sum() >= _MIN_SITES:
                fitted = matches.subset(near)
                correction, fit = _smallest_supported(start, choices, fitted, options.threshold_px / 2)
        matches = matches.sure
        inliers = matches.agree_with(fit.models[0], options.threshold_px)
        if inliers.sum() < _MIN_SITES:
            break
        if rms(matches.misses_px(drawn_with) - matches.misses_px(fit.models[0])) < _SETTLED_PX:
            break
    if inliers.sum() < max(_MIN_SITES, _MIN_INLIER_SHARE * len(inliers)):
        raise _refusal(tally, len(inliers), f"only {inliers.sum()} agree with the best answer", options)
    return _Round(matches, inliers, tally, fitted, correction, fit)


def _require_support(last: _Round, wide: Matches, matcher: ChipMatcher, options: LandmarkOptions) -> tuple[int, int]:
    """Refuse an answer that does not clearly beat the next best, or that ends on a bound."""
    model = last.fit.models[0]
    sites, rival = _support(model, wide, options)
    if not _is_clear(sites, rival) and sites > rival and options.matcher == "gradient":
        # With few landmarks it matters where the chips fall, so the verdict should not rest on a poor start.
        sites, rival = _support(model, matcher.match(model, options.search_px)[0].sure, options)
    if not _is_clear(sites, rival):
        finding = f"only {sites} separate places agree, against {rival} for the next best answer"
        raise _refusal(last.tally, len(wide.score), finding, options)
    if last.fit.at_bound.any() and not policy.may_end_on_bounds(model):
        name = last.fit.names[int(last.fit.at_bound.argmax())][1]
        raise NoAnswerError(f"the landmarks ask for a larger change of {name} than is credible; check the navigation")
    return sites, rival


def _as_dlt(result: Registration, given: SensorModel, size: tuple[int, int]) -> Registration:
    """Fit the paper's DLT to the inliers. Its error is the physical model's, and its own distance from that."""
    kept, summary = result.matches.subset(result.inliers), result.summary
    model = replace(fit_dlt(WGS84.to_ecef(*kept.ground), kept.pixel), grid=given.native_grid(size))
    uncertainty = summary.uncertainty and summary.uncertainty.with_difference(result.model, model, size)
    rms_px = rms(np.hypot(*kept.misses_px(model)))
    summary = replace(summary, correction="dlt", rms_px=rms_px, uncertainty=uncertainty, parameters=None)
    return Registration(model, result.matches, result.inliers, summary, None)


def register(
    model: SensorModel,
    matcher: ChipMatcher,
    options: LandmarkOptions,
    parameters: dict[str, Parameter] | None = None,
    wide: WideSearch | None = None,
) -> Registration:
    """Fit the smallest correction that the coastline chips support, or refuse if too few agree.

    Priors and bounds are ``parameters``, by default the model's. ``wide`` is the first search, if that has been made.
    """
    parameters, size = parameters or model.parameters(), matcher.picture.size
    choices = _choices(model, options.correction, parameters)
    wide = wide or search_widely(model, matcher, options)
    agreeing = wide.matches.subset(wide.inliers)
    first = _smallest_supported(model, choices, agreeing, options.threshold_px)
    last = _Round(wide.matches, wide.inliers, wide.tally, agreeing, *first)
    if options.matcher == "gradient":
        last = _refined(last, model, choices, matcher, options)
    sites, rival = _require_support(last, wide.matches, matcher, options)
    priors = Priors.of(choices[last.correction], parameters, model.error_groups(size, PoseBounds()), adjustable=())
    landmarks = chip_landmarks(last.fit.models[0], last.fitted, options.threshold_px)
    source = SourceErrors(max(neighbourhood_px(size), options.chip_px), landmarks.least_scale)
    fit = assessed([priors], [{}], last.fit, landmarks.block, source)
    result = registration_of(model, fit, last.matches, last.inliers, size, last.correction)
    counts = replace(
        result.summary, chips=last.tally.chips, cloudy=last.tally.cloudy, agreeing_sites=sites, rival_sites=rival
    )
    result = replace(result, summary=counts)
    return _as_dlt(result, model, size) if options.correction == "dlt" else result
