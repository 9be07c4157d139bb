"""How landmarks treat a model, decided by the corrections that it offers."""

from satcli.sensors.base import SensorModel


def screening_parameters(model: SensorModel) -> tuple[str, ...]:
    """Name the parameters under which wrong matches are first sorted out: enough for any usual error, and no more."""
    preferred = ("rotation-longitude", "pose", "attitude", "shift")
    return next(model.corrections[name] for name in preferred if name in model.corrections)


def usual_errors(model: SensorModel) -> tuple[str, ...]:
    """Name the parameters that need no evidence to be fitted: a scanner's image is nearly always turned a little."""
    return ("yaw_deg",) if "rotation" in model.corrections else ("yaw_rad",) * (model.type == "scanner")


def may_end_on_bounds(model: SensorModel) -> bool:
    """Tell whether a fit may end on a bound. In a free pose, position and tilt trade against each other."""
    return "pose" in model.corrections
