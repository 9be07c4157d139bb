"""Fit under the usual priors, and then under whichever classes of error the residuals ask for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from satcli.estimation.evidence import Verdict, weigh
from satcli.estimation.noise import Noise, SourceErrors, measure_noise
from satcli.estimation.observations import Block
from satcli.estimation.priors import Classes, Priors
from satcli.estimation.solver import Solution
from satcli.estimation.uncertainty import ErrorBudget
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

Fitter = Callable[[Sequence[SensorModel], list[dict[str, Parameter]]], tuple[Solution, Block]]
"""Fits models from a start, and returns the solution with the observations that it kept."""

_MAX_ROUNDS = 6


@dataclass(frozen=True)
class ClassifiedFit:
    """A solution under the classes of error that suit it, and what is left in doubt."""

    priors: Sequence[Priors]
    classes: Sequence[Classes]
    solution: Solution
    block: Block
    noise: Noise
    verdict: Verdict

    @cached_property
    def unknowns(self) -> list[dict[str, Parameter]]:
        """Return each scene's free parameters, with the priors that they were fitted under."""
        return [own.unknowns(classes) for own, classes in zip(self.priors, self.classes, strict=True)]

    def changed_priors(self, scene: int) -> dict[str, float]:
        """Return the standard deviations that one scene's parameters were given instead of their usual ones."""
        usual = self.priors[scene].parameters
        return {name: p.sigma for name, p in self.unknowns[scene].items() if p.sigma != usual[name].sigma}

    def budget(self, scene: int, shared_m: float = 0.0) -> ErrorBudget:
        """Return the doubts about one scene's model. ``shared_m`` is the error that all its control has in common."""
        first = sum(len(own.parameters) for own in self.priors[:scene])
        own = slice(first, first + len(self.priors[scene].parameters))
        model, covariance = self.solution.models[scene], self.verdict.covariance[own, own]
        return ErrorBudget(model, self.priors[scene].parameters, covariance, self.noise.coherent_px[scene], shared_m)


def assessed(
    priors: Sequence[Priors], classes: Sequence[Classes], solution: Solution, block: Block, source: SourceErrors
) -> ClassifiedFit:
    """Weigh a solution as it stands."""
    noise = measure_noise(solution, block, source)
    return ClassifiedFit(priors, classes, solution, block, noise, weigh(priors, classes, solution, block, noise))


def _held_again(model: SensorModel, priors: Priors, unknowns: dict[str, Parameter]) -> SensorModel:
    """A parameter that an earlier class freed goes back to where it was."""
    now = model.parameters()
    held = {
        name: p.value for name, p in priors.parameters.items() if name not in unknowns and p.value != now[name].value
    }
    return model.with_values(held) if held else model


def fit_and_classify(
    priors: Sequence[Priors],
    models: Sequence[SensorModel],
    fitter: Fitter,
    classes: Sequence[Classes],
    source: SourceErrors,
) -> ClassifiedFit:
    """Fit and weigh by turns, from these models and classes, until the residuals ask for nothing new."""
    unknowns = [own.unknowns(each) for own, each in zip(priors, classes, strict=True)]
    tried = []
    while True:
        fit = assessed(priors, classes, *fitter(list(map(_held_again, models, priors, unknowns)), unknowns), source)
        tried.append(unknowns)
        classes, models = fit.verdict.classes, fit.solution.models
        unknowns = [own.unknowns(each) for own, each in zip(priors, classes, strict=True)]
        if unknowns in tried or len(tried) == _MAX_ROUNDS or not np.isfinite(fit.verdict.covariance).all():
            return fit
