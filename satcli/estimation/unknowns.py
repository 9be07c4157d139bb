"""Which parameters of each scene an adjustment frees, and what is believed of them beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np

from satcli.errors import UsageError, suggest
from satcli.estimation.priors import Priors
from satcli.notices import argument
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import SHIFT, PoseBounds, TrajectoryTerms

# With ties alone, maps move as little as they can. This is what an RPC is given.
_UNCONTROLLED_SHIFT_PX = 100.0
_GROUPS = {
    "position": ("along_*", "across_*", "down_*", "lat_deg", "lon_deg", "height_m", "sub_lon_deg", "clock_offset_s"),
    "attitude": ("roll_*", "pitch_*", "yaw_*"),
}


@dataclass(frozen=True)
class AdjustmentOptions:
    """Which parameters are freed, and with what priors. The fields are ``satcli.bundle_adjust``'s arguments."""

    correction: str | None = None
    position_degree: int = 1
    attitude_degree: int | None = None
    """By default 1, or more if the residuals ask; without priors, the paper's 0."""
    fit_line_period: bool = False
    priors: bool = True
    prior: Mapping[str, float] = field(default_factory=dict)
    fix: Sequence[str] = ()
    bounds: PoseBounds = field(default_factory=PoseBounds)
    has_control: bool = True
    """It is no argument. Without control, something else must keep the block from drifting."""


def _names(model: SensorModel, options: AdjustmentOptions) -> tuple[str, ...]:
    if options.correction in model.named_corrections:
        return model.named_corrections[str(options.correction)]
    attitude_degree = int(options.priors) if options.attitude_degree is None else options.attitude_degree
    return model.default_unknowns(TrajectoryTerms(options.position_degree, attitude_degree, options.fit_line_period))


def _matches(pattern: str, scene: str, name: str) -> bool:
    """A pattern is a parameter's name, a group or a wildcard, optionally after a scene's name and a colon."""
    owner, _, wanted = pattern.rpartition(":")
    return owner in ("", scene) and any(fnmatchcase(name, each) for each in _GROUPS.get(wanted, (wanted,)))


def _priors_of(scene: str, model: SensorModel, size: tuple[int, int], options: AdjustmentOptions) -> Priors:
    parameters, now = model.bounded(options.bounds), model.parameters()
    for name in [name for name in parameters if any(_matches(pattern, scene, name) for pattern in options.fix)]:
        del parameters[name]
    # A prior frees a parameter that it names in full, whereas a wildcard means those that are free already.
    named = [name for pattern in options.prior if _matches(pattern, scene, name := pattern.rpartition(":")[2])]
    free, pinned = {}, set()
    for name in (name for name in (*_names(model, options), *named) if name in parameters):
        free[name] = replace(parameters[name], sigma=parameters[name].sigma if options.priors else np.inf)
        if name in SHIFT and options.priors and not options.has_control:
            free[name] = replace(free[name], sigma=min(free[name].sigma, _UNCONTROLLED_SHIFT_PX))
        for sigma in [sigma for pattern, sigma in options.prior.items() if _matches(pattern, scene, name)]:
            free[name] = replace(free[name], value=now[name].value, sigma=sigma)
            pinned.add(name)
    adjustable = set(parameters) if options.priors and options.correction not in model.named_corrections else set()
    if options.attitude_degree is not None:
        adjustable -= set(model.default_unknowns(TrajectoryTerms(-1, 3, False)))
    if options.position_degree < 0:
        adjustable = {name for name in adjustable if not _matches("position", scene, name)}
    # A scene whose every usual parameter is fixed is meant to stay as it is.
    return Priors.of(free, parameters, model.error_groups(size, options.bounds) if free else {}, pinned, adjustable)


def choose_priors(
    models: Mapping[str, SensorModel], sizes: Mapping[str, tuple[int, int]], options: AdjustmentOptions
) -> list[Priors]:
    """Return what may be wrong with each model, and what the options let an adjustment change, in the order of ``models``."""
    known = {name: None for model in models.values() for name in model.named_corrections}
    if options.correction and options.correction not in known:
        raise UsageError(
            f"{argument('correction')} {options.correction} suits none of the scenes; {suggest(options.correction, known)}"
        )
    free = replace(options, fix=()) if options.fix else options
    unfixed = {scene: _priors_of(scene, model, sizes[scene], free) for scene, model in models.items()}
    for pattern in (*options.fix, *options.prior):
        offered = {s: own.parameters if pattern in options.fix else own.unknowns() for s, own in unfixed.items()}
        if not any(_matches(pattern, scene, name) for scene, names in offered.items() for name in names):
            names = dict.fromkeys(name for own in unfixed.values() for name in own.parameters)
            raise UsageError(
                f"{pattern!r} names no parameter of this adjustment; {suggest(pattern, [*names, *_GROUPS])}"
            )
    priors = [
        _priors_of(scene, model, sizes[scene], options) if options.fix else unfixed[scene]
        for scene, model in models.items()
    ]
    if not any(own.unknowns() for own in priors):
        raise UsageError(f"{argument('fix')} leaves nothing to adjust")
    return priors


def widening_options() -> str:
    """Name, for a message, the arguments that widen the bounds of a pose."""
    return f"{argument('max_tilt_deg')}, {argument('max_offset_deg')} and {argument('max_height_change_km')}"
