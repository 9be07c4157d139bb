"""Which parameters of each scene an adjustment frees, and what is believed of them beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np

from satcli.errors import UsageError, suggest
from satcli.notices import argument
from satcli.sensors.base import Parameter, SensorModel
from satcli.sensors.frame import Frame, PoseBounds
from satcli.sensors.geostationary import Geostationary
from satcli.sensors.pushbroom import LINE_PERIOD, Pushbroom, attitude_terms, position_terms

_GROUPS = {
    "position": ("along_*", "across_*", "down_*", "lat_deg", "lon_deg", "height_m", "sub_lon_deg"),
    "attitude": ("roll_*", "pitch_*", "yaw_*"),
}


@dataclass(frozen=True)
class AdjustmentOptions:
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
    if isinstance(model, Pushbroom):
        attitude_degree = int(options.priors) if options.attitude_degree is None else options.attitude_degree
        position = [name for power in range(options.position_degree + 1) for name in position_terms(power)]
        attitude = [name for power in range(attitude_degree + 1) for name in attitude_terms(power)]
        return (*position, *attitude, *[LINE_PERIOD] * options.fit_line_period)
    return model.named_corrections["attitude" if isinstance(model, Geostationary) else next(iter(model.corrections))]


def _matches(pattern: str, scene: str, name: str) -> bool:
    """A pattern is a parameter's name, a group or a wildcard, optionally after a scene's name and a colon."""
    owner, _, wanted = pattern.rpartition(":")
    return owner in ("", scene) and any(fnmatchcase(name, each) for each in _GROUPS.get(wanted, (wanted,)))


def choose_unknowns(models: Mapping[str, SensorModel], options: AdjustmentOptions) -> list[dict[str, Parameter]]:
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
        parameters = model.bounded(options.bounds) if isinstance(model, Frame) else model.parameters()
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
