"""Ephemeris records as they were logged, and their checking: order, units, frame, outliers and gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Floats, Indices, Mask, norm
from satcli.choices import VelocityFrame
from satcli.earth.ellipsoid import GM_M3_S2
from satcli.earth.time import SECOND_NS, format_time, to_datetime
from satcli.errors import require
from satcli.notices import argument
from satcli.orbit.elements import Elements
from satcli.orbit.forces import central_gravity, turning_forces
from satcli.orbit.motion import spin_velocity

GAP_FACTOR = 2.5
"""An interval this many times the median one is a gap, so that one lost record is not."""

# The radii between which the positions' unit is taken to be right: from the top of the atmosphere to past the Moon.
_MIN_RADIUS_M = 6.45e6
_MAX_RADIUS_M = 5e8
# Higher up, an Earth-fixed speed may be near zero, and says nothing of its unit.
_MAX_SPEED_CHECK_RADIUS_M = 3e7
# The speed over that of a circular orbit. Escape takes √2.
_MIN_SPEED_RATIO = 0.4
_MAX_SPEED_RATIO = 1.5
# The frames are compared over this long, so that noise in the positions does not hide their difference.
_FRAME_BASELINE_S = 5
# An outlier spoils two intervals, so the typical miss is a quantile below the median.
_TYPICAL_QUANTILE = 0.3
# A miss is large beyond this many typical ones, plus a floor for clean records, plus the prediction's own error.
_MAX_TYPICAL_MISSES = 8
_MISS_FLOOR_M = 10
_PREDICTION_ERROR_M_S3 = 3e-6


@dataclass(frozen=True)
class Ephemeris:
    """Timed records of a satellite's Earth-fixed position and its velocity, each of shape (3, n).

    Velocities are on the same axes as the positions, and NaN where the log has none.
    """

    times_ns: Indices
    position_m: Floats
    velocity_m_s: Floats

    def subset(self, records: Mask | Indices) -> "Ephemeris":
        """Return the records that a mask or a list of indices selects."""
        return Ephemeris(self.times_ns[records], self.position_m[:, records], self.velocity_m_s[:, records])

    def seconds(self, epoch_ns: int) -> Floats:
        """Return each record's time in seconds from an epoch, which is given in nanoseconds since 1970."""
        return (self.times_ns - epoch_ns) / SECOND_NS

    @property
    def has_velocity(self) -> bool:
        """Return whether every record has a velocity."""
        return bool(np.isfinite(self.velocity_m_s).all())


@dataclass
class Findings:
    """What checking an ephemeris found and repaired, for the report. Times are ISO 8601 text."""

    velocity_frame: str = "earth-fixed"
    velocity_frame_from: str = "detected"
    duplicates: int = 0
    outliers: list[str] = field(default_factory=list)
    gaps: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def stamps(times_ns: Indices | Sequence[int]) -> list[str]:
    """Return times in nanoseconds since 1970 as ISO 8601 text."""
    return [format_time(to_datetime(time)) for time in times_ns]


def in_time_order(times_ns: Indices, values: Floats, what: str) -> Indices:
    """Return the index of the first record at each distinct time, in time order. ``values`` is (k, n).

    Raises ValueError, naming ``what``, if many records share a time but differ: their times have lost their fractions.
    """
    _, first, which = np.unique(times_ns, return_index=True, return_inverse=True)
    clashes = int((np.nan_to_num(values) != np.nan_to_num(values)[:, first[which]]).any(axis=0).sum())
    require(
        clashes <= max(1, len(times_ns) // 5),
        f"{clashes} {what} records differ but share a time; a spreadsheet may have dropped the fractions of seconds",
    )
    return np.asarray(first)


def find_gaps(times_ns: Indices) -> list[list[str]]:
    """Return the [start, end] as ISO 8601 text of each interval longer than ``GAP_FACTOR`` times the median one."""
    steps = np.diff(times_ns)
    if not steps.size:
        return []
    return [stamps(times_ns[i : i + 2]) for i in np.flatnonzero(steps > GAP_FACTOR * np.median(steps))]


def _in_metres(ephemeris: Ephemeris, findings: Findings) -> Ephemeris:
    """Repair a mix-up of metres and kilometres, which shows since no orbit is inside the Earth or beyond escape."""
    radius_m = float(np.median(norm(ephemeris.position_m)))
    scale = next((s for s in (1, 1e3, 1e-3) if _MIN_RADIUS_M < radius_m * s < _MAX_RADIUS_M), None)
    require(scale, f"the positions are {radius_m:.4g} m from the Earth's centre, which is no orbit in m or km")
    assert scale
    circular_m_s = np.sqrt(GM_M3_S2 / (radius_m * scale))
    speed_scale = 1.0
    if ephemeris.has_velocity and radius_m * scale < _MAX_SPEED_CHECK_RADIUS_M:
        ratio = float(np.median(norm(ephemeris.velocity_m_s))) / circular_m_s
        speed_scale = next((s for s in (1, 1e3, 1e-3) if _MIN_SPEED_RATIO < ratio * s < _MAX_SPEED_RATIO), 0.0)
        require(
            speed_scale, f"the speed is {ratio * circular_m_s:.4g} m/s, but this orbit needs about {circular_m_s:.0f}"
        )
    for what, factor in (("positions", scale), ("velocities", speed_scale)):
        if factor != 1:
            real, stated = ("km", "m") if factor > 1 else ("m", "km")
            findings.warnings.append(f"the {what} are labelled {stated} but are in {real}, and were read as {real}")
    return replace(
        ephemeris, position_m=ephemeris.position_m * scale, velocity_m_s=ephemeris.velocity_m_s * speed_scale
    )


def _closure_m(ephemeris: Ephemeris, stride: int = 1) -> tuple[Floats, Floats]:
    """Return how far each record is from where the velocities carry an earlier one, and the seconds between them."""
    position, velocity = ephemeris.position_m, ephemeris.velocity_m_s
    a, b = slice(None, -stride), slice(stride, None)
    step_s = (ephemeris.times_ns[b] - ephemeris.times_ns[a]) / SECOND_NS
    pull = central_gravity(position) + turning_forces(position, velocity)
    travelled = step_s * (velocity[:, a] + velocity[:, b]) / 2 + step_s**2 * (pull[:, a] - pull[:, b]) / 12
    return norm(position[:, b] - position[:, a] - travelled), step_s


def with_earth_fixed_velocities(ephemeris: Ephemeris, frame: str) -> Ephemeris:
    """Return the records with the rates of their positions, given velocities that are "inertial" or "earth-fixed"."""
    if frame == "earth-fixed":
        return ephemeris
    return replace(ephemeris, velocity_m_s=ephemeris.velocity_m_s - spin_velocity(ephemeris.position_m))


def _detect_frame(ephemeris: Ephemeris, findings: Findings, stated: VelocityFrame | None) -> str:
    """Return the frame in which the velocities carry each position to the next, unless one is stated."""
    readings = {frame: with_earth_fixed_velocities(ephemeris, frame) for frame in ("inertial", "earth-fixed")}
    if len(ephemeris.times_ns) == 1:
        roundness = {
            f: abs(Elements.of_state(e.position_m, e.velocity_m_s).eccentricity[0]) for f, e in readings.items()
        }
        if not stated:
            findings.velocity_frame_from = "guessed from one record, as the rounder orbit"
        return stated or min(roundness, key=roundness.__getitem__)
    spacing_s = float(np.median(np.diff(ephemeris.times_ns))) / SECOND_NS
    stride = int(np.clip(_FRAME_BASELINE_S / spacing_s, 1, max(len(ephemeris.times_ns) // 4, 1)))
    miss_m_s = {frame: float(np.median(np.divide(*_closure_m(e, stride)))) for frame, e in readings.items()}
    best, other = sorted(miss_m_s, key=miss_m_s.__getitem__)
    is_clear = miss_m_s[other] > 2 * miss_m_s[best]
    if stated and is_clear and stated != best:
        findings.warnings.append(
            f"the velocities are taken as {stated}, as asked, but the positions show them to be {best}"
        )
    require(
        stated or is_clear,
        f"the velocities miss the positions by {miss_m_s[best]:.0f} m/s in either frame; "
        f"check the times and columns, or give {argument('velocity_frame')}",
    )
    return stated or best


def _strays(ephemeris: Ephemeris) -> Mask:
    """Flag the records that fit neither neighbour, while the neighbours fit each other."""
    count = len(ephemeris.times_ns)
    if count < 4:
        return np.zeros(count, bool)
    miss_m, step_s = _closure_m(ephemeris)
    skip_m, skip_s = _closure_m(ephemeris, 2)
    typical_m = np.quantile(miss_m, _TYPICAL_QUANTILE)
    typical_s = np.median(step_s)

    def is_large(miss: Floats, span_s: Floats) -> Mask:
        noise_m = (_MAX_TYPICAL_MISSES * typical_m + _MISS_FLOOR_M) * np.maximum(span_s / typical_s, 1)
        return np.asarray(miss > noise_m + _PREDICTION_ERROR_M_S3 * span_s**3)

    broken, skip_broken = is_large(miss_m, step_s), is_large(skip_m, skip_s)
    inner = broken[:-1] & broken[1:] & ~skip_broken
    return np.concatenate([[broken[0] & ~broken[1]], inner, [broken[-1] & ~broken[-2]]])


def checked_ephemeris(logged: Ephemeris, stated_frame: VelocityFrame | None = None) -> tuple[Ephemeris, Findings]:
    """Return the ephemeris sorted, in metres, with Earth-fixed velocities and no outliers, and what was found.

    The velocities' frame is detected unless it is stated. Raises ValueError if the records describe no orbit.
    """
    require(len(logged.times_ns), "the ephemeris has no records")
    findings = Findings(velocity_frame_from="given" if stated_frame else "detected")
    ephemeris = logged.subset(in_time_order(logged.times_ns, logged.position_m, "ephemeris"))
    findings.duplicates = len(logged.times_ns) - len(ephemeris.times_ns)
    ephemeris = _in_metres(ephemeris, findings)
    ordered_ns = ephemeris.times_ns
    # A receiver with no fix logs zeros.
    ephemeris = ephemeris.subset(norm(ephemeris.position_m) > 6.3e6)
    # One that is polled faster than it fixes repeats itself. Only a geostationary satellite stands still.
    is_new = np.diff(ephemeris.position_m, prepend=np.nan).any(axis=0)
    ephemeris = ephemeris.subset(is_new | (norm(ephemeris.position_m) > _MAX_SPEED_CHECK_RADIUS_M))
    if ephemeris.has_velocity:
        findings.velocity_frame = _detect_frame(ephemeris, findings, stated_frame)
        ephemeris = with_earth_fixed_velocities(ephemeris, findings.velocity_frame)
        ephemeris = ephemeris.subset(~_strays(ephemeris))
    else:
        require(len(ephemeris.times_ns) >= 6, "an ephemeris without velocities needs at least six records")
        findings.velocity_frame_from = "derived from the positions"
    findings.outliers = stamps(np.setdiff1d(ordered_ns, ephemeris.times_ns))
    findings.gaps = find_gaps(ordered_ns)
    return ephemeris, findings
