"""Which parameters of each scene an adjustment frees, and what is believed of them beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np

from satcli.errors import UsageError, suggest
from satcli.notices import argument
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter, PoseBounds, TrajectoryTerms

_GROUPS = {
    "position": ("along_*", "across_*", "down_*", "lat_deg", "lon_deg", "height_m", "sub_lon_deg"),
    "attitude": ("roll_*", "pitch_*", "yaw_*"),
}


@dataclass(frozen=True)
class AdjustmentOptions:
    """Which parameters are freed, and with what priors. The fields are ``satcli.bundle_adjust``'s arguments."""

    correction: str | None = None
    position_degree: int = 1
    attitude_degree: int | None = None
    """By default 1 with priors, and the paper's 0 without."""
    fit_line_period: bool = False
    priors: bool = True
    prior: Mapping[str, float] = field(default_factory=dict)
    fix: Sequence[str] = ()
    bounds: PoseBounds = field(default_factory=PoseBounds)


def _names(model: SensorModel, options: AdjustmentOptions) -> tuple[str, ...]:
    if options.correction in model.named_corrections:
        return model.named_corrections[str(options.correction)]
    attitude_degree = int(options.priors) if options.attitude_degree is None else options.attitude_degree
    return model.default_unknowns(TrajectoryTerms(options.position_degree, attitude_degree, options.fit_line_period))


def _matches(pattern: str, scene: str, name: str) -> bool:
    """A pattern is a parameter's name, a group or a wildcard, optionally after a scene's name and a colon."""
    owner, _, wanted = pattern.rpartition(":")
    return owner in ("", scene) and any(fnmatchcase(name, each) for each in _GROUPS.get(wanted, (wanted,)))


def choose_unknowns(models: Mapping[str, SensorModel], options: AdjustmentOptions) -> list[dict[str, Parameter]]:
    """Return the free parameters of each model, with their priors, in the order of ``models``."""
    known = {name: None for model in models.values() for name in model.named_corrections}
    if options.correction and options.correction not in known:
        raise UsageError(
            f"{argument('correction')} {options.correction} suits none of the scenes; {suggest(options.correction, known)}"
        )
    freed = {scene: _names(model, options) for scene, model in models.items()}
    for pattern in (*options.fix, *options.prior):
        if not any(_matches(pattern, scene, name) for scene, names in freed.items() for name in names):
            names = dict.fromkeys(name for names in freed.values() for name in names)
            raise UsageError(
                f"{pattern!r} names no parameter of this adjustment; {suggest(pattern, [*names, *_GROUPS])}"
            )
    unknowns = []
    for scene, model in models.items():
        parameters = model.bounded(options.bounds)
        chosen = {}
        for name in freed[scene]:
            if not any(_matches(pattern, scene, name) for pattern in options.fix):
                chosen[name] = replace(parameters[name], sigma=parameters[name].sigma if options.priors else np.inf)
                for sigma in [sigma for pattern, sigma in options.prior.items() if _matches(pattern, scene, name)]:
                    chosen[name] = replace(chosen[name], value=model.parameters()[name].value, sigma=sigma)
        unknowns.append(chosen)
    if not any(unknowns):
        raise UsageError(f"{argument('fix')} leaves nothing to adjust")
    return unknowns


def widening_options() -> str:
    """Name, for a message, the arguments that widen the bounds of a pose."""
    return f"{argument('max_tilt_deg')}, {argument('max_offset_deg')} and {argument('max_height_change_km')}"
