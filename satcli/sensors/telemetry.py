"""From a header's or a log's telemetry to a pushbroom model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.polynomial import polynomial

from satcli.arrays import Floats, Indices, extrapolate_linear, norm
from satcli.choices import AttitudeFrame, OrbitRepresentation, VelocityFrame
from satcli.earth.time import SECOND_NS, to_datetime
from satcli.errors import require
from satcli.orbit.coriolis import axes_shown
from satcli.orbit.elements import Elements, ElementSeries, fit_series
from satcli.orbit.ephemeris import GAP_FACTOR, Ephemeris, Findings, checked_ephemeris, find_gaps, in_time_order, stamps
from satcli.orbit.motion import Attitude, Orbit, as_rows
from satcli.orbit.smoothing import Arc, fit_arc, without_white_noise
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.pushbroom import ATTITUDE_AXES, Pushbroom
from satcli.sensors.scanner import Scanner

_MARGIN_S = 150.0
_CLEAN_M = 0.05
_MAX_ORBIT_GAP_S = 600.0
_MAX_NOISE_M = 500.0
# For a low orbit. It grows with the period.
_MAX_STEP_WITHOUT_VELOCITY_S = 400.0
_MAX_ATTITUDE_GAP_S = 10.0
# An image that reaches no further than this into a gap was taken at the record beside it.
_ROUNDING_S = 1e-3
# Records further than this from the image belong to another pass, and would only bend the fit.
_MAX_PASS_S = 1500
# Fewer records cannot tell noise or a spike from motion.
_MIN_NOISE_RECORDS = 12
# Fewer positions cannot bend an interpolation enough, whereas the arc uses the velocities too.
_MIN_EXACT_RECORDS = 6
# A spike is this many times the median bend, plus a floor that spares noiseless records.
_MIN_SPIKE_BENDS = 20
_SPIKE_FLOOR_RAD = 2e-5


@dataclass(frozen=True)
class AttitudeLog:
    """Timed attitude records as they were logged, before any checking or smoothing."""

    times_ns: Indices
    values: Floats
    """(3, n) roll, pitch and yaw in radians, or (4, n) quaternions with the scalar first."""
    frame: AttitudeFrame = "orbit"
    interpolation: Literal["linear", "cubic"] = "cubic"
    source: str = "angles"

    @classmethod
    def zero(cls, frame: AttitudeFrame) -> "AttitudeLog":
        """Return the log of a body that stays on the axes of that frame."""
        return cls(np.zeros(0, int), np.zeros((3, 0)), frame, source="none")


def integrate_rates(times_ns: Indices, rates_rad_s: Floats, start_ns: int, start_rad: Floats) -> tuple[Indices, Floats]:
    """Integrate rates (3, n) from the angles ``start_rad``, and return the times and the angles (3, m) in radians.

    Each rate holds over the interval that ends at its time. The result starts at ``start_ns``.
    """
    later = times_ns > start_ns
    times_ns = np.append(start_ns, times_ns[later])
    steps = rates_rad_s[:, later] * np.diff(times_ns) / SECOND_NS
    return times_ns, np.cumsum(np.column_stack([start_rad, steps]), axis=1)


@dataclass(frozen=True)
class Telemetry:
    """All that a header or a log says about one pushbroom image. With no camera it describes an orbit alone."""

    ephemeris: Ephemeris
    attitude: AttitudeLog | None = None
    camera: LineCamera | None = None
    rows: int = 0
    start_ns: int | None = None
    """The time from which ``line_times`` count; for an orbit alone, the scene's centre if it is known."""
    line_times: tuple[tuple[float, float], ...] = ()
    """Pairs of a row and its time in seconds."""
    aberration: bool = False
    refraction: bool = False
    is_processed: bool = False
    """Whether a vendor has already smoothed it."""
    is_from_header: bool = True
    """Whether the ephemeris is a header's, whose axes have yet to be checked."""
    mean_height_m: float = 0.0
    transposed: bool = False
    """Whether the image is stored with a line in each column."""
    nodata: float | None = None
    """The value of the pixels that were lost, where the camera's description says."""

    def seconds_of(self, row: Floats) -> Floats:
        """Return the times at which rows were taken, in seconds from ``start_ns``."""
        rows, seconds = np.array(self.line_times, float).T
        return extrapolate_linear(row, rows, seconds)


@dataclass(frozen=True)
class FitOptions:
    """How to represent the orbit: by interpolating its records, by one smooth arc, or by series of its elements."""

    representation: OrbitRepresentation = "auto"
    velocity_frame: VelocityFrame | None = None
    degrees: Mapping[str, int] = field(default_factory=dict)
    """The degree of the power series, by the name of an element or an attitude axis."""


@dataclass(frozen=True)
class OrbitFit:
    """The result of ``fit_telemetry``. Seconds count from ``epoch_ns``, and ``model`` is None without a camera."""

    epoch_ns: int
    centre_s: float
    ephemeris: Ephemeris
    """The checked records, with Earth-fixed velocities."""
    near: Ephemeris
    """Those that the orbit was made from."""
    findings: Findings
    representation: str
    series: ElementSeries
    orbit: Orbit | None
    attitude: AttitudeLog | None = None
    model: Pushbroom | None = None


def _near(times_s: Floats, span_s: tuple[float, float], margin_s: float, records: int) -> slice:
    """Select the records in a span, and on each side those within the margin or ``records`` more, if that is wider."""
    first, last = np.searchsorted(times_s, span_s)
    wide_first, wide_last = np.searchsorted(times_s, [span_s[0] - margin_s, span_s[1] + margin_s])
    return slice(max(min(first - records, wide_first), 0), max(last + records, wide_last))


def _require_no_gap(
    times_ns: Indices, times_s: Floats, span_s: tuple[float, float], longest_s: float, what: str
) -> None:
    steps = np.diff(times_s)
    overlaps = (times_s[1:] > span_s[0] + _ROUNDING_S) & (times_s[:-1] < span_s[1] - _ROUNDING_S)
    for index in np.flatnonzero((steps > longest_s) & overlaps):
        if what == "orbit" or steps[index] > GAP_FACTOR * np.median(steps):
            ends = " to ".join(stamps(times_ns[index : index + 2]))
            raise ValueError(f"the {what} telemetry does not cover the image: it has a gap from {ends}")


def _span_without_image(telemetry: Telemetry, times_s: Floats, epoch_ns: int) -> tuple[float, float]:
    """Return the ten minutes round the scene's centre if that is known, or else round the middle record."""
    middle_s = times_s[[(len(times_s) - 1) // 2, len(times_s) // 2]].mean()
    centre_s = middle_s if telemetry.start_ns is None else (telemetry.start_ns - epoch_ns) / SECOND_NS
    return centre_s - 300, centre_s + 300


def _records_near(ephemeris: Ephemeris, times_s: Floats, span_s: tuple[float, float]) -> Ephemeris:
    part = np.arange(len(times_s))[_near(times_s, span_s, _MARGIN_S, 4)]
    close = (times_s[part] > span_s[0] - _MAX_PASS_S) & (times_s[part] < span_s[1] + _MAX_PASS_S)
    return ephemeris.subset(part[close] if close.sum() > 1 else part)


def _automatic_representation(
    arc: Arc | None, count: int, findings: Findings, is_processed: bool
) -> OrbitRepresentation:
    is_noisy = arc and count >= _MIN_NOISE_RECORDS and (arc.noise_m > _CLEAN_M or not arc.kept.all() or findings.gaps)
    return "smooth" if (is_noisy and not is_processed) or count < _MIN_EXACT_RECORDS else "exact"


def fit_orbit_records(
    telemetry: Telemetry, options: FitOptions, span_s: tuple[float, float] | None, epoch_ns: int
) -> OrbitFit:
    """Fit the orbit over the image's first and last times, ``span_s``, which is None for an orbit alone."""
    ephemeris, findings = checked_ephemeris(telemetry.ephemeris, options.velocity_frame)
    all_times_s = ephemeris.seconds(epoch_ns)
    if telemetry.is_from_header and not options.velocity_frame:
        require(
            axes_shown(ephemeris) != "inertial", "the positions are on inertial axes, where Earth-fixed ones belong"
        )
    if span_s:
        _require_no_gap(ephemeris.times_ns, all_times_s, span_s, _MAX_ORBIT_GAP_S, "orbit")
    else:
        span_s = _span_without_image(telemetry, all_times_s, epoch_ns)
    near = _records_near(ephemeris, all_times_s, span_s)
    times_s = near.seconds(epoch_ns)

    arc = fit_arc(times_s, near.position_m, near.velocity_m_s) if len(times_s) > 1 else None
    if arc and arc.noise_m > _MAX_NOISE_M:
        findings.warnings.append(f"the positions scatter by {arc.noise_m:,.0f} m about any orbit; check their times")
    if arc and not near.has_velocity:
        if (step_s := np.median(np.diff(times_s))) > _MAX_STEP_WITHOUT_VELOCITY_S * (
            norm(near.position_m[:, 0]) / 7e6
        ) ** 1.5:
            findings.warnings.append(
                f"positions {step_s:.0f} s apart, with no velocities, may be interpolated kilometres wrong; add either"
            )
        near = ephemeris = replace(near, velocity_m_s=arc.at(times_s)[1])
    chosen = options.representation
    if chosen == "auto":
        chosen = _automatic_representation(arc, len(times_s), findings, telemetry.is_processed)
    if arc and chosen != "exact" and not arc.kept.all():
        findings.outliers = sorted(findings.outliers + stamps(near.times_ns[~arc.kept]))
        ephemeris = ephemeris.subset(~np.isin(ephemeris.times_ns, near.times_ns[~arc.kept]))
        near = near.subset(arc.kept)

    centre_s = float(np.mean(span_s))
    elements = Elements.of_state(near.position_m, near.velocity_m_s)
    require((np.abs(elements.eccentricity) < 1).all(), "the records describe no closed orbit; check their units")
    series = ElementSeries.fit(near.seconds(epoch_ns), elements, centre_s, options.degrees)
    orbit = None
    if arc and chosen == "exact":
        orbit = Orbit(as_rows(times_s, near.position_m, near.velocity_m_s))
    elif arc:
        even_s = np.linspace(times_s[0], times_s[-1], max(int(np.ptp(times_s) / 5), 12))
        state = arc.at(even_s) if chosen == "smooth" else series.at(even_s).state()
        orbit = Orbit(as_rows(even_s, *state))
    return OrbitFit(epoch_ns, centre_s, ephemeris, near, findings, chosen, series, orbit)


def fit_attitude(
    log: AttitudeLog, fit: OrbitFit, span_s: tuple[float, float], options: FitOptions, smooth: bool
) -> Attitude:
    """Return the attitude over the image's first and last times. What is repaired is added to the fit's findings."""
    if log.source == "none":
        assert fit.orbit
        return Attitude(as_rows(fit.orbit.table[0, [0, -1]], np.zeros((3, 2))), log.frame)
    order = in_time_order(log.times_ns, log.values, "attitude")
    times_s = (log.times_ns[order] - fit.epoch_ns) / SECOND_NS
    _require_no_gap(log.times_ns[order], times_s, span_s, _MAX_ATTITUDE_GAP_S, "attitude")
    near = _near(times_s, span_s, 3.0, 3)
    if gaps := find_gaps(log.times_ns[order][near]):
        fit.findings.warnings.append(f"the attitude has {len(gaps)} gaps, the first from {' to '.join(gaps[0])}")
    logged = Attitude(
        as_rows(times_s[near], log.values[:, order][:, near]), log.frame, "linear" if gaps else log.interpolation
    )
    times_s, values = logged.table[0], logged.table[1:]
    if smooth and (spikes := _spikes(times_s, values)).any():
        first = stamps(log.times_ns[order][near][spikes])[0]
        fit.findings.warnings.append(
            f"{spikes.sum()} attitude records are outliers and were left out, the first at {first}"
        )
        times_s, values = times_s[~spikes], values[:, ~spikes]
    if fit.representation == "series" and len(values) == 3:
        since_s = times_s - fit.centre_s
        series = [
            fit_series(since_s, v, options.degrees.get(name, 2)) for name, v in zip(ATTITUDE_AXES, values, strict=True)
        ]
        values = np.stack([polynomial.polyval(since_s, coefficients) for coefficients in series])
    elif smooth:
        values = np.stack([without_white_noise(times_s, axis) for axis in values])
    return replace(logged, records=as_rows(times_s, values))


def _spikes(times_s: Floats, values: Floats) -> np.ndarray:
    """Flag the single records that lie far off the line through their neighbours."""
    if len(times_s) < _MIN_NOISE_RECORDS:
        return np.zeros(len(times_s), bool)
    share = (times_s[1:-1] - times_s[:-2]) / (times_s[2:] - times_s[:-2])
    bends = np.abs(values[:, 1:-1] - values[:, :-2] - share * (values[:, 2:] - values[:, :-2])).max(axis=0)
    bend = np.pad(bends, 2)
    # A spike bends both neighbours half as much, which a step or the start of a slew does not.
    sides = np.stack([bend[:-2], bend[2:]]) / np.maximum(bend[1:-1], 1e-300)
    is_large = bend[1:-1] > _MIN_SPIKE_BENDS * np.median(bends) + _SPIKE_FLOOR_RAD
    return np.asarray(is_large & (np.abs(sides - 0.5) < 0.2).all(axis=0))


def fit_telemetry(telemetry: Telemetry, options: FitOptions | None = None) -> OrbitFit:
    """Check the telemetry, fit its orbit and attitude, and build the pushbroom model if it has a camera.

    Raises ValueError if it is faulty or does not cover the image. The caller adds the file's name.
    """
    options = options or FitOptions()
    require(len(telemetry.ephemeris.times_ns), "the ephemeris has no records")
    start_ns = int(telemetry.ephemeris.times_ns.min()) if telemetry.start_ns is None else telemetry.start_ns
    epoch_ns = start_ns // SECOND_NS * SECOND_NS
    if telemetry.camera is None:
        return fit_orbit_records(telemetry, options, None, epoch_ns)
    rows, seconds = np.array(telemetry.line_times, float).T
    offset_s = (start_ns - epoch_ns) / SECOND_NS
    require(len(rows) > 1 and np.ptp(rows) > 0 and np.ptp(seconds) > 0, "the line period is zero")
    ends_s = offset_s + telemetry.seconds_of(np.array([0.0, telemetry.rows - 1]))
    span_s = float(ends_s.min()), float(ends_s.max())
    fit = fit_orbit_records(telemetry, options, span_s, epoch_ns)
    require(fit.orbit, "the orbit telemetry does not cover the image: it has one record")
    assert fit.orbit
    log = telemetry.attitude
    smooth = not telemetry.is_processed and options.representation != "exact"
    attitude = fit_attitude(log or AttitudeLog.zero("orbit"), fit, span_s, options, smooth)
    model = (Scanner if telemetry.camera.scan_angles_deg else Pushbroom)(
        epoch=to_datetime(epoch_ns),
        rows=telemetry.rows,
        line_times=as_rows(rows, seconds + offset_s),
        camera=telemetry.camera,
        aberration=telemetry.aberration,
        refraction=telemetry.refraction,
        mean_height_m=telemetry.mean_height_m,
        transposed=telemetry.transposed,
        orbit=fit.orbit,
        attitude=attitude,
    )
    return replace(fit, attitude=log, model=model)
