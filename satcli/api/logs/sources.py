"""The logs that a user gives, and the report of how they were read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from satcli.arrays import Indices
from satcli.choices import (
    EphemerisFrame,
    LoggedAttitudeFrame,
    QuaternionOrder,
    QuaternionSense,
    TimeScale,
    VelocityFrame,
)
from satcli.earth.time import SECOND_NS
from satcli.errors import UsageError
from satcli.io.tables.logs.clocks import Clock
from satcli.notices import argument
from satcli.orbit.ephemeris import stamps
from satcli.orbit.frames import INERTIAL_FRAMES
from satcli.reports import MERGED, OPTIONAL

# No time scale is further from UTC than this.
_MAX_SCALE_OFFSET_NS = 70 * SECOND_NS


@dataclass(frozen=True, kw_only=True)
class LogSources:
    """The files of orbit and attitude, and what the user says of how to read them."""

    ephemeris: Path | None = None
    tle: Path | None = None
    satellite: str | None = None
    ephemeris_frame: EphemerisFrame | None = None
    velocity_frame: VelocityFrame | None = None
    attitude: Path | str | None = None
    """A table, or "none"."""
    attitude_frame: LoggedAttitudeFrame | None = None
    quaternion_order: QuaternionOrder | None = None
    quaternion_sense: QuaternionSense | None = None
    start_attitude_deg: Sequence[float] | None = None
    time_scale: TimeScale | None = None
    ut1_utc_s: float | None = None

    def __post_init__(self) -> None:
        if self.ephemeris and self.tle:
            raise UsageError(f"give {argument('ephemeris')} or {argument('tle')}, not both")
        for keyword in ("satellite", "ephemeris_frame"):
            if getattr(self, keyword) and not self.orbit_file:
                raise UsageError(f"{argument(keyword)} needs {argument('ephemeris')} or {argument('tle')}")
        of_table = {"quaternion_order": self.quaternion_order, "quaternion_sense": self.quaternion_sense}
        for keyword, value in (of_table | {"attitude_frame": self.attitude_frame in INERTIAL_FRAMES}).items():
            if value and not isinstance(self.attitude, Path):
                raise UsageError(f"{argument(keyword)} describes a table; give one with {argument('attitude')}")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the sources out of a public function's arguments."""
        return cls(**{own.name: arguments[own.name] for own in fields(cls) if own.name in arguments})

    @property
    def orbit_file(self) -> Path | None:
        """The ephemeris or the two-line elements."""
        return self.ephemeris or self.tle

    @property
    def labels(self) -> list[str]:
        """The files' names, for a message."""
        return list(dict.fromkeys(str(file) for file in (self.orbit_file, self.attitude) if isinstance(file, Path)))


@dataclass(frozen=True)
class Exposure:
    """When an image was taken, in UTC. A log may fall short of it by ``slack_ns``."""

    first_ns: int
    last_ns: int
    slack_ns: int

    @property
    def middle_ns(self) -> int:
        """The time half way through."""
        return (self.first_ns + self.last_ns) // 2

    def seconds(self, epoch_ns: int) -> tuple[float, float]:
        """Return the first and last time in seconds from an epoch."""
        return (self.first_ns - epoch_ns) / SECOND_NS, (self.last_ns - epoch_ns) / SECOND_NS

    def require_within(self, times_ns: Indices, what: str, clock: Clock | None = None) -> None:
        """Raise ValueError unless these records span the image."""
        short_ns = max(times_ns.min() - self.first_ns, self.last_ns - times_ns.max())
        if short_ns > self.slack_ns:
            start, end, first, last = stamps([times_ns.min(), times_ns.max(), self.first_ns, self.last_ns])
            may_be_scale = clock and clock.scale.source == "default" and short_ns < _MAX_SCALE_OFFSET_NS
            raise ValueError(
                f"the {what} telemetry does not cover the image: it runs from {start} to {end}, the image from {first} to {last}"
                + (f"; if its clock is not on UTC, give {argument('time_scale')}" if may_be_scale else "")
            )


@dataclass(frozen=True)
class TimeReading:
    """How times were written. Each key that ends in "_from" is "given", "file", "detected" or "default"."""

    time_form: str
    time_scale: str
    time_scale_from: str
    """These are how times were written, their scale, such as utc or gps, and how that was known."""

    @classmethod
    def of(cls, clock: Clock) -> Self:
        """Describe a table's clock."""
        return cls(clock.form, *clock.scale)


@dataclass(frozen=True)
class EphemerisReading:
    """How the orbit was read."""

    form: str
    """The kind of file, such as a table or a TLE."""
    frame: str
    frame_from: str
    """These are the positions' reference frame, and how that was known."""
    axes_shown: str | None = field(default=None, metadata=OPTIONAL)
    """What the motion itself shows: "earth-fixed", "inertial", "either" or "neither"."""
    time: TimeReading | None = field(default=None, metadata=MERGED)
    age_days: float | None = field(default=None, metadata=OPTIONAL)
    """The time between the TLE's epoch and the image."""


@dataclass(frozen=True)
class AttitudeReading:
    """How the attitude was read."""

    form: str
    """Whether it is ``angles``, ``rates`` or ``quaternions``."""
    frame: str
    frame_from: str
    """These are the axes that it is given on, and how that was known."""
    quaternion_order: str | None = field(default=None, metadata=OPTIONAL)
    quaternion_order_from: str | None = field(default=None, metadata=OPTIONAL)
    """These are where the scalar stands, and how that was known."""
    quaternion_sense: str | None = field(default=None, metadata=OPTIONAL)
    quaternion_sense_from: str | None = field(default=None, metadata=OPTIONAL)
    """These are which way the quaternions turn a vector, and how that was known."""
    time: TimeReading | None = field(default=None, metadata=MERGED)


@dataclass(frozen=True)
class ImageTime:
    """The time that was given for the image, in UTC, and how it was read."""

    utc: str
    """The time, converted to UTC."""
    time: TimeReading = field(metadata=MERGED)


@dataclass(frozen=True)
class LogReading:
    """How each of the logs that were given was read."""

    ephemeris: EphemerisReading | None = field(metadata=OPTIONAL)
    """How the orbit was read. A key that ends in ``_from`` is given, file, detected or default."""
    attitude: AttitudeReading | None = field(metadata=OPTIONAL)
    """How the attitude was read."""
    image_time: ImageTime | None = field(metadata=OPTIONAL)
    """How the image's time was read."""
