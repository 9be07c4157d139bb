"""Fit a scene's telemetry, and describe the orbit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Floats, dot, norm, rms
from satcli.earth.ellipsoid import WGS84
from satcli.earth.time import after, format_time, to_datetime
from satcli.errors import UsageError
from satcli.notices import argument, warn
from satcli.orbit.elements import Elements
from satcli.orbit.ephemeris import Findings
from satcli.orbit.motion import orbit_axes, spin_velocity
from satcli.orbit.pointing import from_earth_fixed
from satcli.orbit.rotations import angles_of, compose
from satcli.reports import MERGED, OPTIONAL
from satcli.sensors.pushbroom import Pushbroom
from satcli.sensors.telemetry import FitOptions, OrbitFit, Telemetry, fit_telemetry

# A day's log is thinned to this, so that a sidecar stays a readable size.
_MAX_LISTED = 5000
_TIME_TOLERANCE_S = 0.01


@dataclass(frozen=True)
class PlaceOnOrbit:
    """The rest of the paper's Table 7. The speed is inertial, and anomalies count from the nearest perigee."""

    radius_km: float
    speed_km_s: float
    radius_dot_velocity_km2_s: float
    """These are the distance from the Earth's centre, the inertial speed, and position · velocity."""
    arg_latitude_deg: float
    """The angle along the orbit from the ascending node."""
    true_anomaly_deg: float
    eccentric_anomaly_deg: float
    mean_anomaly_deg: float
    time_from_perigee_s: float
    """These are the three anomalies and the time, from the nearest perigee."""
    node_to_perigee_s: float
    period_s: float
    """These are the time from the node to the perigee, and for one revolution."""


@dataclass(frozen=True)
class Pointing:
    """The body's angles on orbit axes, as in the paper's Table 11, and where the middle of the line then looks."""

    roll_deg: float
    pitch_deg: float
    yaw_deg: float
    """These are the satellite's attitude on the orbit axes."""
    off_nadir_deg: float
    off_track_deg: float
    """These are the middle detector's angle from the nadir, and the camera's turn from the flight direction."""


@dataclass(frozen=True)
class OrbitPoint:
    """The osculating elements at one time. The fitted orbit adds the point below, the other elements and the attitude."""

    row: float | None = field(default=None, kw_only=True, metadata=OPTIONAL)
    time: str
    """These are the image's line, and the time in UTC."""
    a_km: float
    e: float
    i_deg: float
    """These are the osculating semi-major axis, eccentricity and inclination."""
    node_lon_deg: float
    """The geographic longitude of the ascending node."""
    arg_perigee_deg: float
    time_from_node_s: float
    """These are the argument of perigee, and the time since the ascending node."""
    sub_lon_deg: float | None = field(default=None, metadata=OPTIONAL)
    sub_lat_deg: float | None = field(default=None, metadata=OPTIONAL)
    altitude_km: float | None = field(default=None, metadata=OPTIONAL)
    """These are the point below the satellite, and the height above it."""
    place: PlaceOnOrbit | None = field(default=None, metadata=MERGED)
    pointing: Pointing | None = field(default=None, metadata=MERGED)


@dataclass(frozen=True)
class OrbitResiduals:
    """The records less the fitted orbit."""

    position_rms_m: float
    position_max_m: float
    velocity_rms_m_s: float | None = field(metadata=OPTIONAL)
    """These are the RMS and largest distance, and the RMS difference of velocity."""


@dataclass(frozen=True)
class SeriesSummary:
    """The paper's power series in the elements, and how well it follows the records."""

    position_rms_m: float
    """Its RMS distance from the records."""
    coefficients: Mapping[str, Floats]
    """Each element's coefficients, the constant first."""


@dataclass(frozen=True)
class OrbitSummary:
    """What was found in the telemetry, and the orbit that was fitted to it."""

    records: int
    """How many positions the ephemeris has."""
    velocity_frame: str
    velocity_frame_from: str
    """These are whether its velocities are Earth-fixed or inertial, and how that was known."""
    duplicates: int
    """How many records repeated another's time."""
    outliers: list[str]
    """The times of the records that were left out as wild."""
    gaps: list[list[str]]
    """The times at which each gap in the records begins and ends."""
    representation: str
    """How the orbit runs between the records, as ``--orbit`` names it."""
    residuals: OrbitResiduals
    """The records near the image, less the fitted orbit."""
    centre: OrbitPoint | None
    """The satellite's state at the image's middle line, or with no image at the middle of the records."""
    series: SeriesSummary
    """The power series in the orbital elements, which ``--orbit series`` uses."""
    attitude: str | None = field(metadata=OPTIONAL)
    """Where the attitude came from: angles, rates, quaternions or none."""
    off_nadir_deg: float | None = field(metadata=OPTIONAL)
    off_track_deg: float | None = field(metadata=OPTIONAL)
    """These are the middle detector's angle from the nadir, and the camera's turn from the flight direction."""
    at_rows: list[OrbitPoint] | None = field(metadata=OPTIONAL)
    """The state at each ``--at-row``."""
    elements: list[OrbitPoint]
    """The elements at each record, thinned to 5000."""


def fit_orbit(telemetry: Telemetry, options: FitOptions, label: str) -> OrbitFit:
    """Fit the orbit, and a pushbroom model if there is a camera. ``label`` names the telemetry in warnings."""
    fit = fit_telemetry(telemetry, options)
    warn_of_findings(fit.findings, label)
    return fit


def warn_of_findings(findings: Findings, label: str) -> None:
    """Warn of what checking the telemetry found and repaired."""
    outliers, gaps = findings.outliers, findings.gaps
    for warning in findings.warnings:
        warn(f"{label}: {warning}")
    if outliers:
        warn(f"{label}: {len(outliers)} ephemeris outliers were left out, the first at {outliers[0]}")
    if gaps:
        warn(f"{label}: the ephemeris has {len(gaps)} gaps, the first from {' to '.join(gaps[0])}")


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


def _places(elements: Elements) -> list[PlaceOnOrbit]:
    position_m, velocity_m_s = elements.state()
    position_km, velocity_km_s = position_m / 1000, (velocity_m_s + spin_velocity(position_m)) / 1000
    anomalies_rad = elements.anomalies_rad(elements.latitude_rad)
    columns = (
        norm(position_km),
        norm(velocity_km_s),
        dot(position_km, velocity_km_s),
        np.degrees(elements.latitude_rad) % 360,
        *np.degrees(anomalies_rad),
        anomalies_rad[2] / (2 * np.pi) * elements.period_s,
        elements.seconds_from_node(np.angle(elements.eccentricity)),
        elements.period_s,
    )
    return [PlaceOnOrbit(*values) for values in np.transpose(columns).tolist()]


def body_to_orbit(model: Pushbroom, times_s: Floats) -> Floats:
    """Return the attitude (3, 3, n) on orbit axes, or on those of the ground track if it was logged on them."""
    state = model.orbit.at(times_s)
    return compose(from_earth_fixed(model.attitude.frame, *state), model.attitude.to_ecef(times_s, *state))


def _pointings(model: Pushbroom | None, times_s: Floats) -> Sequence[Pointing | None]:
    """None where the attitude was not logged."""
    if model is None:
        return [None] * len(times_s)
    attitude = body_to_orbit(model, times_s)
    angles_deg = np.degrees([*angles_of(attitude), *model.camera.view.angles_rad(attitude)]).T.tolist()
    first_s, last_s = model.attitude.table[0, [0, -1]] + (-_TIME_TOLERANCE_S, _TIME_TOLERANCE_S)
    return [
        Pointing(*own) if first_s <= time_s <= last_s else None for own, time_s in zip(angles_deg, times_s, strict=True)
    ]


def _at(fit: OrbitFit, times_s: Floats) -> list[OrbitPoint]:
    """Elements of the orbit that the model uses, the point below the satellite, and the attitude."""
    elements = Elements.of_state(*fit.orbit.at(times_s)) if fit.orbit else fit.series.at(times_s)
    below = zip(*WGS84.to_geodetic(elements.state()[0]), strict=True)
    parts = zip(_listed(fit, times_s, elements), below, _places(elements), _pointings(fit.model, times_s), strict=True)
    return [
        replace(point, sub_lon_deg=lon, sub_lat_deg=lat, altitude_km=height / 1000, place=place, pointing=pointing)
        for point, (lon, lat, height), place, pointing in parts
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
    centre = _at(fit, np.array([fit.centre_s]))[0] if near_s[0] <= fit.centre_s <= near_s[-1] else None
    pointing = centre.pointing if centre else None
    return OrbitSummary(
        records=count,
        velocity_frame=fit.findings.velocity_frame,
        velocity_frame_from=fit.findings.velocity_frame_from,
        duplicates=fit.findings.duplicates,
        outliers=fit.findings.outliers,
        gaps=fit.findings.gaps,
        representation=fit.representation,
        residuals=OrbitResiduals(rms(misses_m), misses_m.max(), velocity_rms_m_s),
        centre=centre,
        series=SeriesSummary(rms(norm(residuals_m(fit, of_series=True))), fit.series.coefficients),
        attitude=(fit.attitude.source if fit.attitude else "none") if fit.model else None,
        off_nadir_deg=pointing.off_nadir_deg if pointing else None,
        off_track_deg=pointing.off_track_deg if pointing else None,
        at_rows=_at_rows(fit, at_rows) if at_rows else None,
        elements=_listed(fit, listed.seconds(fit.epoch_ns), Elements.of_state(listed.position_m, listed.velocity_m_s)),
    )
