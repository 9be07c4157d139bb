"""The warnings that any fit of a model may draw."""

from collections.abc import Collection, Sequence

import numpy as np

from satcli.arrays import Floats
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
_MIN_COVER = 0.5
_MAX_GAP_SHARE = 0.65


def warn_of_bounds(label: str, held: Sequence[str], is_pose: bool) -> None:
    """Warn of the parameters in ``held``, which ended on a bound. Only a frame's bounds can be widened."""
    if held:
        way_out = f"which {widening_options()} widen" if is_pose else "so check the model"
        warn(f"{label}: {', '.join(held[:4])} stopped at a bound, {way_out}")


def warn_of_gross_changes(name: str, before: SensorModel, after: SensorModel) -> None:
    """Warn where a fit found a model to be further off than its instrument could be."""
    old, new = before.parameters(), after.parameters()
    for key, (limit, factor, unit, what, cause) in _GROSS_CHANGES.items():
        # A model that expects its clock to be far off, as a scanner does, has no mistake to warn of.
        limit = max(limit, 3 * old[key].sigma) if key == "clock_offset_s" and key in old else limit
        if key in old and key in new and abs(change := new[key].value - old[key].value) > limit:
            amount = f"{change * factor:+.1f}{' ' * (unit == 's')}{unit}"
            warn(f"{name}: its {what} was corrected by {amount}, which is more than a usual error; check {cause}")


def _covered_share(places_px: Floats, side_px: int) -> float:
    """The share of a side that lies among some places, leaving out any gap of most of it."""
    gaps = np.diff(np.sort(np.clip(places_px / side_px, 0, 1)))
    return float(gaps[gaps < _MAX_GAP_SHARE].sum())


def warn_of_poor_cover(
    name: str, given: SensorModel, widened: Collection[str], pixel: Floats, size: tuple[int, int] | None
) -> None:
    """Warn if points (2, n) leave much of an image to a model that may bend there, as one may whose priors were widened."""
    if not (size and pixel.size and (given.may_bend or (given.duration_s and widened))):
        return
    share, lines = min(zip(map(_covered_share, pixel, size), ("columns", "rows"), strict=True))
    if share < _MIN_COVER:
        warn(
            f"{name}: the points cover only {share:.0%} of its {lines}. Elsewhere an unsteady attitude or a lens's "
            "distortion may make the error several times the stated uncertainty; add points there"
        )
