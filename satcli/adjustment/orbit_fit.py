"""Gather a scene's telemetry from its header and from tables, fit it, and report on the orbit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Indices, Report, norm, rms
from satcli.earth.ellipsoid import WGS84
from satcli.earth.time import SECOND_NS, after, format_time, to_datetime
from satcli.errors import BadInputError, UsageError
from satcli.io.tables.camera_file import read_camera
from satcli.io.tables.logs import is_tle, read_attitude, read_ephemeris, read_tle
from satcli.io.tables.times import parse_time
from satcli.io.vendors.headers import errors_naming_file, header_beside, read_product
from satcli.notices import argument, warn
from satcli.orbit.elements import Elements
from satcli.orbit.ephemeris import Ephemeris, VelocityFrame
from satcli.orbit.motion import AttitudeFrame, orbit_axes
from satcli.scene.scene import Scene
from satcli.sensors.telemetry import AttitudeLog, FitOptions, OrbitFit, Representation, Telemetry, fit_telemetry

_MAX_LISTED = 5000


@dataclass(frozen=True)
class OrbitOptions:
    """What the user gives beside the scene. Each part replaces the header's."""

    ephemeris: Path | None = None
    tle: Path | None = None
    attitude: Path | str | None = None
    """A table, or "none"."""
    attitude_frame: AttitudeFrame | None = None
    start_attitude_deg: tuple[float, ...] | None = None
    sensor: Path | str | None = None
    first_line_time: str | None = None
    rows: int | None = None
    line_period_s: float | None = None
    tilt_deg: float | None = None
    origin: str = "upper-left"
    orbit: Representation = "auto"
    velocity_frame: VelocityFrame | None = None
    degree: Mapping[str, int] = field(default_factory=dict)
    at_row: Sequence[float] = ()


def _from_header(scene: Scene, options: OrbitOptions) -> Telemetry | None:
    header = scene.path if scene.raster_path != scene.path else header_beside(scene.path)
    product = read_product(header) if header and header.is_file() else None
    if product and product.telemetry:
        return product.telemetry
    if options.ephemeris or options.tle:
        return None
    why = (
        product.why_no_telemetry
        if product
        else f"it has no ephemeris; give a vendor's header, or {argument('ephemeris')}"
    )
    raise BadInputError(f"{scene.path}: {why}")


def _with_sensor(telemetry: Telemetry, scene: Scene, options: OrbitOptions) -> Telemetry:
    assert options.sensor
    file, size = read_camera(options.sensor), scene.size
    if options.first_line_time is None:
        raise UsageError(f"{argument('sensor')} needs {argument('first_line_time')}, the time of row 0")
    if not (rows := options.rows or (size[1] if size else file.rows)):
        raise UsageError(f"give {argument('rows')}, or an image")
    if size and size != (file.cols, rows):
        raise BadInputError(
            f"{scene.path}: has {size[0]} × {size[1]} pixels, but the sensor and {argument('rows')} give {file.cols} × {rows}"
        )
    return replace(
        telemetry,
        camera=file.camera(),
        rows=rows,
        line_times=((0, 0), (1000, 1000 * file.line_period_s)),
        aberration=file.aberration,
        refraction=file.refraction,
    )


def _with_overrides(telemetry: Telemetry, options: OrbitOptions) -> Telemetry:
    if telemetry.camera is None:
        if options.attitude not in (None, "none") or options.at_row or options.rows or options.first_line_time:
            raise UsageError(f"an attitude, rows and line times need a camera; give {argument('sensor')}")
        return telemetry
    camera, times = telemetry.camera, telemetry.line_times
    if options.first_line_time:
        telemetry = replace(telemetry, start_ns=parse_time(options.first_line_time))
        first_s = float(telemetry.seconds_of(np.zeros(1))[0])
        times = tuple((row, seconds - first_s) for row, seconds in times)
    if options.line_period_s:
        times = (times[0], (times[0][0] + 1000, times[0][1] + 1000 * options.line_period_s))
    if options.tilt_deg is not None:
        camera = replace(camera, tilt_deg=options.tilt_deg)
    if options.origin == "lower-right":  # the picture is stored turned by half a turn, so time runs up it
        roll, pitch, yaw = camera.mounting_deg
        camera = replace(camera, mounting_deg=(roll, pitch, yaw + 180), tilt_deg=-camera.tilt_deg)
        times = tuple((row, -seconds) for row, seconds in times)
    return replace(telemetry, camera=camera, line_times=times, rows=options.rows or telemetry.rows)


def gather(scene: Scene, options: OrbitOptions) -> Telemetry:
    header = _from_header(scene, options) if scene.raster_path or scene.sources else None
    telemetry = header or Telemetry(Ephemeris(np.zeros(0, int), np.zeros((3, 0)), np.zeros((3, 0))))
    if options.sensor:
        telemetry = _with_sensor(telemetry, scene, options)
    elif header is None and scene.raster_path:
        raise UsageError(
            f"an image with {argument('ephemeris')} needs {argument('sensor')} and {argument('first_line_time')}"
        )
    telemetry = _with_overrides(telemetry, options)

    def time_of_row_ns(row: Floats) -> Indices:
        return np.asarray((telemetry.start_ns or 0) + np.rint(telemetry.seconds_of(row) * SECOND_NS).astype(np.int64))

    if tle := options.tle or (options.ephemeris if options.ephemeris and is_tle(options.ephemeris) else None):
        times_ns = None
        if telemetry.camera:
            first_ns, last_ns = sorted(time_of_row_ns(np.array([0.0, telemetry.rows])))
            times_ns = np.arange(first_ns - 60 * SECOND_NS, last_ns + 70 * SECOND_NS, 10 * SECOND_NS)
        telemetry = replace(telemetry, ephemeris=read_tle(tle, times_ns))
    elif options.ephemeris:
        telemetry = replace(telemetry, ephemeris=read_ephemeris(options.ephemeris), is_processed=False)

    if isinstance(options.attitude, Path):
        start_rad = np.radians(options.start_attitude_deg or (0, 0, 0))
        table = read_attitude(options.attitude, telemetry.ephemeris, time_of_row_ns, options.attitude_frame, start_rad)
        return replace(telemetry, attitude=table)
    if options.attitude == "none":
        own = telemetry.attitude.frame if telemetry.attitude else "orbit"
        frame = options.attitude_frame or ("orbit" if own == "earth-fixed" else own)
        return replace(telemetry, attitude=AttitudeLog(np.zeros(0, int), np.zeros((3, 0)), frame, source="none"))
    if telemetry.camera and not telemetry.attitude:
        warn(
            f"{scene.name}: has no attitude, so it is taken as zero; {argument('attitude')} none says that this is meant"
        )
    return telemetry


def fit_orbit(scene: Scene, options: OrbitOptions) -> OrbitFit:
    tables = [str(path) for path in (options.ephemeris, options.tle, options.attitude) if isinstance(path, Path)]
    label = " with ".join([str(scene.path)] * bool(scene.sources) + tables)
    with errors_naming_file(label):
        fit = fit_telemetry(gather(scene, options), FitOptions(options.orbit, options.velocity_frame, options.degree))
    findings = fit.findings
    if findings.outliers:
        findings.warnings.append(
            f"{len(findings.outliers)} ephemeris outliers were left out, the first at {findings.outliers[0]}"
        )
    if findings.gaps:
        findings.warnings.append(
            f"the ephemeris has {len(findings.gaps)} gaps, the first from {' to '.join(findings.gaps[0])}"
        )
    for warning in findings.warnings:
        warn(f"{label}: {warning}")
    return fit


def _listed(fit: OrbitFit, times_s: Floats, elements: Elements) -> list[Report]:
    columns = {
        "time": np.array([format_time(after(to_datetime(fit.epoch_ns), t)) for t in times_s]),
        "a_km": elements.a_m / 1000,
        "e": np.abs(elements.eccentricity),
        "i_deg": np.degrees(elements.inclination_rad),
        "node_lon_deg": np.degrees(np.angle(np.exp(1j * elements.node_rad))),
        "arg_perigee_deg": np.degrees(np.angle(elements.eccentricity)) % 360,
        "time_from_node_s": elements.time_from_node_s,
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*(c.tolist() for c in columns.values()), strict=True)]


def _at(fit: OrbitFit, times_s: Floats) -> list[Report]:
    """Elements of the orbit that the model uses, and the point below the satellite."""
    elements = Elements.of_state(*fit.orbit.at(times_s)) if fit.orbit else fit.series.at(times_s)
    below = zip(*WGS84.to_geodetic(elements.state()[0]), strict=True)
    return [
        listed | {"sub_lon_deg": lon, "sub_lat_deg": lat, "altitude_km": height / 1000}
        for listed, (lon, lat, height) in zip(_listed(fit, times_s, elements), below, strict=True)
    ]


def residuals_m(fit: OrbitFit, of_series: bool = False) -> Floats:
    """Records less the fit: along the track, across it and down."""
    near, times_s = fit.near, fit.near.seconds(fit.epoch_ns)
    fitted = fit.orbit.at(times_s)[0] if fit.orbit and not of_series else fit.series.at(times_s).state()[0]
    return np.asarray(np.einsum("jin,jn->in", orbit_axes(near.position_m, near.velocity_m_s), near.position_m - fitted))


def orbit_report(fit: OrbitFit, at_rows: Sequence[float] = ()) -> Report:
    findings, misses_m = fit.findings, norm(residuals_m(fit))
    # A day's log is thinned, so that a sidecar stays a readable size.
    listed = fit.ephemeris.subset(
        np.arange(0, len(fit.ephemeris.times_ns), -(-len(fit.ephemeris.times_ns) // _MAX_LISTED))
    )
    near_s = fit.near.seconds(fit.epoch_ns)
    report: Report = {
        "records": len(fit.ephemeris.times_ns),
        "velocity_frame": findings.velocity_frame,
        "velocity_frame_from": findings.velocity_frame_from,
        "duplicates": findings.duplicates,
        "outliers": findings.outliers,
        "gaps": findings.gaps,
        "representation": fit.representation,
        "residuals": {"position_rms_m": rms(misses_m), "position_max_m": misses_m.max()},
        "centre": _at(fit, np.array([fit.centre_s]))[0] if near_s[0] <= fit.centre_s <= near_s[-1] else None,
        "series": {
            "position_rms_m": rms(norm(residuals_m(fit, of_series=True))),
            "coefficients": fit.series.coefficients,
        },
    }
    if fit.orbit:
        report["residuals"]["velocity_rms_m_s"] = rms(norm(fit.near.velocity_m_s - fit.orbit.at(near_s)[1]))
    if fit.model:
        report["attitude"] = fit.attitude.source if fit.attitude else "none"
        times_s = fit.model.time_s(np.array(at_rows, float))
        if (beyond := (times_s < near_s[0] - 0.01) | (times_s > near_s[-1] + 0.01)).any():
            raise UsageError(f"{argument('at_row')} {at_rows[int(beyond.argmax())]:g} lies outside the telemetry")
        if at_rows:
            report["at_rows"] = [{"row": row} | entry for row, entry in zip(at_rows, _at(fit, times_s), strict=True)]
    elements = Elements.of_state(listed.position_m, listed.velocity_m_s)
    return report | {"elements": _listed(fit, listed.seconds(fit.epoch_ns), elements)}
