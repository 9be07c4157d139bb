"""A radiometer whose mirror sweeps across the track, on a weather satellite that is held level."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from satcli.arrays import Floats, Mask
from satcli.errors import require
from satcli.sensors.parameters import ErrorGroups, Parameter, PoseBounds, TrajectoryTerms
from satcli.sensors.pushbroom import Pushbroom
from satcli.sensors.pushbroom_errors import CLOCK, ERROR_GROUPS, FOCAL_LENGTH, LINE_PERIOD, attitude_terms

_AIMED = (CLOCK, "roll_rad", "yaw_rad")
# A station's clock may be a minute off. Meteor-M looks 2° aside, and Metop steers its yaw by up to 4°. The pitch is held
# far better, and would otherwise take the blame for the clock.
_SIGMAS = {CLOCK: 30.0, "roll_rad": 0.02, "yaw_rad": 0.03, "pitch_rad": 2e-3}


@dataclass(frozen=True, kw_only=True)
class Scanner(Pushbroom):
    """It has a pushbroom's geometry, with a camera of scan angles, and other usual errors: above all, its clock."""

    type: ClassVar[str] = "scanner"
    corrections: ClassVar[dict[str, tuple[str, ...]]] = {
        "shift": _AIMED[:2],
        "attitude": _AIMED,
        "scale": (*_AIMED, "pitch_rad", FOCAL_LENGTH),
        "drift": (*_AIMED, "pitch_rad", FOCAL_LENGTH, LINE_PERIOD, *attitude_terms(1)),
    }

    lost_rows: tuple[tuple[int, int], ...] = ()
    """The first and last of each run of lines that hold only noise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.camera.scan_angles_deg, "a scanner's camera needs scan_angles_deg")
        require((np.diff(np.ravel(self.lost_rows)) >= 0).all(), "lost_rows must be pairs in rising order")

    @property
    def may_bend(self) -> bool:
        return False

    @property
    def has_blanks(self) -> bool:
        return bool(self.lost_rows or self.camera.picture_cols)

    def _holds_picture(self, col: Floats, row: Floats) -> Mask:
        col, row = (row, col) if self.transposed else (col, row)
        first, last = self.camera.picture_cols or (-np.inf, np.inf)
        edges = np.add(np.reshape(self.lost_rows, (-1, 2)), [-0.5, 0.5]).ravel()
        return np.asarray((col > first - 0.5) & (col < last + 0.5) & (np.searchsorted(edges, row) % 2 == 0))

    def turned(self) -> Self:
        """Return the model of the same picture turned half round within its own columns."""
        times = tuple((self.rows - 1 - row, time_s) for row, time_s in self.line_times[::-1])
        return replace(self, line_times=times, camera=self.camera.reversed())

    @property
    def other_conventions(self) -> dict[str, Self]:
        return {"turned half round": self.turned()}

    def parameters(self) -> dict[str, Parameter]:
        own = super().parameters()
        sigmas = _SIGMAS | {LINE_PERIOD: 300.0, FOCAL_LENGTH: 5e3}
        return own | {name: replace(own[name], sigma=sigma) for name, sigma in sigmas.items()}

    def default_unknowns(self, terms: TrajectoryTerms) -> tuple[str, ...]:
        return (*super().default_unknowns(terms), CLOCK)

    def error_groups(self, size: tuple[int, int], bounds: PoseBounds) -> ErrorGroups:
        return ERROR_GROUPS
