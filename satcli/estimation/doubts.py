"""The warnings that any fit of a model may draw."""

from collections.abc import Sequence

import numpy as np

from satcli.estimation.unknowns import widening_options
from satcli.notices import warn
from satcli.sensors.base import SensorModel

# Beyond these, a change is no error of the instrument but a mistake in what it was said to be. Each has its unit's
# size in the message, and what to mend.
_GROSS_CHANGES = {
    "clock_offset_s": (5.0, 1.0, "s", "time", "its first line's time, and the time scale"),
    "roll_rad": (np.radians(5), np.degrees(1), "°", "roll", "its attitude and tilt"),
    "pitch_rad": (np.radians(5), np.degrees(1), "°", "pitch", "its attitude and its first line's time"),
    "yaw_rad": (np.radians(10), np.degrees(1), "°", "yaw", "its attitude and the camera's mounting"),
    "focal_length_ppm": (1e5, 1e-4, " %", "focal length", "the camera's focal length and pitch"),
    "line_period_ppm": (2e4, 1e-4, " %", "line period", "the camera's line period"),
    "sub_lon_deg": (2.0, 1.0, "°", "longitude", "which satellite took it, and where that stood then"),
}


def warn_of_bounds(label: str, held: Sequence[str], is_pose: bool) -> None:
    """Warn of the parameters in ``held``, which ended on a bound. Only a frame's bounds can be widened."""
    if held:
        way_out = f"which {widening_options()} widen" if is_pose else "so check the model"
        warn(f"{label}: {', '.join(held[:4])} stopped at a bound, {way_out}")


def warn_of_gross_changes(name: str, before: SensorModel, after: SensorModel) -> None:
    """Warn where a fit found a model to be further off than its instrument could be."""
    old, new = before.parameters(), after.parameters()
    for key, (limit, factor, unit, what, cause) in _GROSS_CHANGES.items():
        if key in old and key in new and abs(change := new[key].value - old[key].value) > limit:
            amount = f"{change * factor:+.1f}{' ' * (unit == 's')}{unit}"
            warn(f"{name}: its {what} was corrected by {amount}, which is more than a usual error; check {cause}")
