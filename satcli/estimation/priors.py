"""What may be wrong with one scene's model, and which of that an adjustment may change."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.sensors.parameters import ErrorClass, ErrorGroups, Parameter

Classes = Mapping[str, int]
"""For each group of errors, the index of its class in ``Priors.groups``. One that is left out has its usual priors."""


@dataclass(frozen=True)
class Priors:
    """A scene's parameters, with their usual priors and the classes of error that may replace those."""

    parameters: Mapping[str, Parameter]
    """Every one that is in doubt. Those that are not free to begin with have a sigma of 0."""
    groups: ErrorGroups = field(default_factory=dict)
    """The first class of each holds the usual priors, and each class has a sigma for all of its group's parameters."""
    adjustable: frozenset[str] = frozenset()
    """Those that a fit may free. The others count only towards its uncertainty."""

    @staticmethod
    def of(
        free: Mapping[str, Parameter],
        held: Mapping[str, Parameter],
        groups: ErrorGroups,
        pinned: Collection[str] = (),
        adjustable: Collection[str] | None = None,
    ) -> "Priors":
        """Gather the free parameters, and those of ``held`` that a model's error groups may free.

        A parameter in ``pinned``, or with no prior at all, keeps what it has in every class.
        """
        parameters = {name: replace(p, sigma=0.0) for name, p in held.items()} | dict(free)
        in_doubt, spelt_out = dict(free), {}
        for group, classes in groups.items():
            named = (name for each in classes for name in each.sigmas if name in parameters and name not in pinned)
            usual = {name: parameters[name].sigma for name in named if np.isfinite(parameters[name].sigma)}
            shares = {tuple(usual.values()): 1 - sum(each.share for each in classes)}
            for each in classes:
                given = ((each.sigmas.get(name, sigma), sigma) for name, sigma in usual.items())
                sigmas = tuple(new if each.narrows else max(new, old) for new, old in given)
                shares[sigmas] = shares.get(sigmas, 0.0) + each.share
            if len(shares) > 1:
                spelt_out[group] = [
                    ErrorClass(share, dict(zip(usual, key, strict=True))) for key, share in shares.items()
                ]
                in_doubt |= {name: parameters[name] for name in usual}
        return Priors(in_doubt, spelt_out, frozenset(in_doubt if adjustable is None else {*free, *adjustable}))

    def under(self, classes: Classes) -> dict[str, Parameter]:
        """Return every parameter in doubt, with the priors of these classes."""
        sigmas = {name: s for group, index in classes.items() for name, s in self.groups[group][index].sigmas.items()}
        return {name: replace(p, sigma=sigmas.get(name, p.sigma)) for name, p in self.parameters.items()}

    def unknowns(self, classes: Classes | None = None) -> dict[str, Parameter]:
        """Return the parameters that a fit frees under these classes, with their priors."""
        return {name: p for name, p in self.under(classes or {}).items() if p.sigma and name in self.adjustable}

    def widest(self, *groups: str) -> dict[str, int]:
        """Return the classes in which these groups are loosest, among those that free the fewest parameters."""

        def looseness(each: ErrorClass) -> tuple[float, int]:
            return next(iter(each.sigmas.values())), -sum(map(bool, each.sigmas.values()))

        own = {group: self.groups[group] for group in groups if group in self.groups}
        return {group: classes.index(max(classes, key=looseness)) for group, classes in own.items()}
