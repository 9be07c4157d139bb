"""Fit a scene's telemetry, and describe the orbit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Floats, norm, rms
from satcli.earth.ellipsoid import WGS84
from satcli.earth.time import after, format_time, to_datetime
from satcli.errors import UsageError
from satcli.notices import argument, warn
from satcli.orbit.elements import Elements
from satcli.orbit.motion import orbit_axes
from satcli.reports import OPTIONAL
from satcli.sensors.telemetry import FitOptions, OrbitFit, Telemetry, fit_telemetry

# A day's log is thinned to this, so that a sidecar stays a readable size.
_MAX_LISTED = 5000
_TIME_TOLERANCE_S = 0.01


@dataclass(frozen=True)
class OrbitPoint:
    """The osculating elements at one time, and for the fitted orbit the point below the satellite."""

    row: float | None = field(default=None, kw_only=True, metadata=OPTIONAL)
    time: str
    a_km: float
    e: float
    i_deg: float
    node_lon_deg: float
    arg_perigee_deg: float
    time_from_node_s: float
    sub_lon_deg: float | None = field(default=None, metadata=OPTIONAL)
    sub_lat_deg: float | None = field(default=None, metadata=OPTIONAL)
    altitude_km: float | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class OrbitResiduals:
    """The records less the fitted orbit."""

    position_rms_m: float
    position_max_m: float
    velocity_rms_m_s: float | None = field(metadata=OPTIONAL)


@dataclass(frozen=True)
class SeriesSummary:
    """The paper's power series in the elements, and how well it follows the records."""

    position_rms_m: float
    coefficients: Mapping[str, Floats]


@dataclass(frozen=True)
class OrbitSummary:
    """What was found in the telemetry, and the orbit that was fitted to it."""

    records: int
    velocity_frame: str
    velocity_frame_from: str
    duplicates: int
    outliers: list[str]
    gaps: list[list[str]]
    representation: str
    residuals: OrbitResiduals
    centre: OrbitPoint | None
    series: SeriesSummary
    attitude: str | None = field(metadata=OPTIONAL)
    at_rows: list[OrbitPoint] | None = field(metadata=OPTIONAL)
    elements: list[OrbitPoint]


def fit_orbit(telemetry: Telemetry, options: FitOptions, label: str) -> OrbitFit:
    """Fit the orbit, and a pushbroom model if there is a camera. ``label`` names the telemetry in warnings."""
    fit = fit_telemetry(telemetry, options)
    outliers, gaps = fit.findings.outliers, fit.findings.gaps
    for warning in fit.findings.warnings:
        warn(f"{label}: {warning}")
    if outliers:
        warn(f"{label}: {len(outliers)} ephemeris outliers were left out, the first at {outliers[0]}")
    if gaps:
        warn(f"{label}: the ephemeris has {len(gaps)} gaps, the first from {' to '.join(gaps[0])}")
    return fit


def residuals_m(fit: OrbitFit, of_series: bool = False) -> Floats:
    """Return the records less the fitted orbit, or less the power series, as (3, n): along the track, across it and down."""
    near, times_s = fit.near, fit.near.seconds(fit.epoch_ns)
    fitted = fit.orbit.at(times_s)[0] if fit.orbit and not of_series else fit.series.at(times_s).state()[0]
    return np.asarray(np.einsum("jin,jn->in", orbit_axes(near.position_m, near.velocity_m_s), near.position_m - fitted))


def _listed(fit: OrbitFit, times_s: Floats, elements: Elements) -> list[OrbitPoint]:
    times = [format_time(after(to_datetime(fit.epoch_ns), seconds)) for seconds in times_s]
    columns = (
        elements.a_m / 1000,
        np.abs(elements.eccentricity),
        np.degrees(elements.inclination_rad),
        np.degrees(np.angle(np.exp(1j * elements.node_rad))),
        np.degrees(np.angle(elements.eccentricity)) % 360,
        elements.time_from_node_s,
    )
    return [OrbitPoint(time, *values) for time, values in zip(times, np.transpose(columns).tolist(), strict=True)]


def _at(fit: OrbitFit, times_s: Floats) -> list[OrbitPoint]:
    """Elements of the orbit that the model uses, and the point below the satellite."""
    elements = Elements.of_state(*fit.orbit.at(times_s)) if fit.orbit else fit.series.at(times_s)
    below = zip(*WGS84.to_geodetic(elements.state()[0]), strict=True)
    return [
        replace(point, sub_lon_deg=lon, sub_lat_deg=lat, altitude_km=height / 1000)
        for point, (lon, lat, height) in zip(_listed(fit, times_s, elements), below, strict=True)
    ]


def _at_rows(fit: OrbitFit, rows: Sequence[float]) -> list[OrbitPoint]:
    if fit.model is None:
        raise UsageError(f"{argument('at_row')} needs a camera; give {argument('sensor')}")
    near_s = fit.near.seconds(fit.epoch_ns)
    times_s = fit.model.time_s(np.array(rows, float))
    if (beyond := (times_s < near_s[0] - _TIME_TOLERANCE_S) | (times_s > near_s[-1] + _TIME_TOLERANCE_S)).any():
        raise UsageError(f"{argument('at_row')} {rows[int(beyond.argmax())]:g} lies outside the telemetry")
    return [replace(point, row=row) for row, point in zip(rows, _at(fit, times_s), strict=True)]


def summarise_orbit(fit: OrbitFit, at_rows: Sequence[float] = ()) -> OrbitSummary:
    """Return the fit's figures, with the elements at each record, at the image's centre and at the given rows."""
    count = len(fit.ephemeris.times_ns)
    listed = fit.ephemeris.subset(np.arange(0, count, -(-count // _MAX_LISTED)))
    near_s = fit.near.seconds(fit.epoch_ns)
    misses_m = norm(residuals_m(fit))
    velocity_rms_m_s = rms(norm(fit.near.velocity_m_s - fit.orbit.at(near_s)[1])) if fit.orbit else None
    return OrbitSummary(
        records=count,
        velocity_frame=fit.findings.velocity_frame,
        velocity_frame_from=fit.findings.velocity_frame_from,
        duplicates=fit.findings.duplicates,
        outliers=fit.findings.outliers,
        gaps=fit.findings.gaps,
        representation=fit.representation,
        residuals=OrbitResiduals(rms(misses_m), misses_m.max(), velocity_rms_m_s),
        centre=_at(fit, np.array([fit.centre_s]))[0] if near_s[0] <= fit.centre_s <= near_s[-1] else None,
        series=SeriesSummary(rms(norm(residuals_m(fit, of_series=True))), fit.series.coefficients),
        attitude=(fit.attitude.source if fit.attitude else "none") if fit.model else None,
        at_rows=_at_rows(fit, at_rows) if at_rows else None,
        elements=_listed(fit, listed.seconds(fit.epoch_ns), Elements.of_state(listed.position_m, listed.velocity_m_s)),
    )
