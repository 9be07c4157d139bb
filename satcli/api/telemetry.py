"""Gather a scene's telemetry from its header, from tables and from a camera file."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from satcli.api.logs.reader import LogReader
from satcli.api.logs.sources import Exposure, LogReading, LogSources
from satcli.api.scanners import camera_for_width
from satcli.arrays import Floats, Indices
from satcli.choices import AttitudeFrame, FirstCorner
from satcli.earth.time import SECOND_NS
from satcli.errors import BadInputError, UsageError
from satcli.io.tables.camera_file import read_camera
from satcli.io.vendors.headers import read_product
from satcli.io.vendors.physical import physical_model
from satcli.io.vendors.product import Product
from satcli.notices import argument, warn
from satcli.orbit.ephemeris import Ephemeris
from satcli.scene.framing import Framing, frame_product
from satcli.scene.scene import Scene
from satcli.sensors.crop import Crop
from satcli.sensors.telemetry import AttitudeLog, Telemetry


@dataclass(frozen=True, kw_only=True)
class TelemetrySources(LogSources):
    """What the user gives beside the scene. Each part replaces the header's."""

    sensor: Path | str | None = None
    first_line_time: str | None = None
    rows: int | None = None
    line_period_s: float | None = None
    tilt_deg: float | None = None
    stored_from: FirstCorner = "upper-left"
    transposed: bool | None = None
    mirrored: bool | None = None


def _checked(scene: Scene, product: Product, given: TelemetrySources) -> tuple[Telemetry, Crop | None]:
    """A header's telemetry as its RPC bears it out, and the part of its image that the scene is."""
    assert product.telemetry
    is_framed = scene.has_pixels and scene.path != product.path and not given.transposed
    framing = frame_product(scene.raster, product) if is_framed else Framing()
    is_mended = given.ephemeris or given.tle or given.attitude or given.first_line_time or given.line_period_s
    with suppress(*([BadInputError] if is_mended else [])):
        if found := physical_model(product):
            for doubt in filter(None, (*found.doubts, None if is_mended else found.conflict)):
                warn(doubt)
            return found.telemetry, framing.crop
    return product.telemetry, framing.crop


def _from_header(scene: Scene, given: TelemetrySources) -> tuple[Telemetry | None, Crop | None]:
    products = [product for header in scene.headers if (product := read_product(header))]
    product = next((one for one in products if one.telemetry), products[0] if products else None)
    if product and product.telemetry:
        return _checked(scene, product, given)
    if given.ephemeris or given.tle:
        return None, None
    why = (
        product.why_no_telemetry
        if product
        else f"it has no ephemeris; give a vendor's header, or {argument('ephemeris')}"
    )
    raise BadInputError(f"{scene.path}: {why}")


def _require_size(scene: Scene, cols: int, rows: int, transposed: bool, stated_rows: int | None) -> None:
    """Refuse an image that has not the camera's detectors and lines, and say if it would the other way round."""
    size, wanted = scene.size, (rows, cols) if transposed else (cols, rows)
    if size is None or size == wanted:
        return
    lines, detectors = size[::-1] if transposed else size
    way_out = ""
    if detectors == cols and stated_rows in (None, lines):
        flag = argument("transposed")
        way_out = f"; it fits without {flag}" if transposed else f"; if each line is stored as a column, give {flag}"
    raise BadInputError(
        f"{scene.path}: has {size[0]} × {size[1]} pixels, but the sensor and {argument('rows')} give "
        f"{wanted[0]} × {wanted[1]}{way_out}"
    )


def _with_sensor(telemetry: Telemetry, scene: Scene, given: TelemetrySources) -> Telemetry:
    assert given.sensor
    file, size = camera_for_width(read_camera(given.sensor), given.sensor, scene.size), scene.size
    if given.first_line_time is None:
        raise UsageError(f"{argument('sensor')} needs {argument('first_line_time')}, the time of row 0")
    transposed = file.transposed if given.transposed is None else given.transposed
    if not (rows := given.rows or (size[0 if transposed else 1] if size else file.rows)):
        raise UsageError(f"give {argument('rows')}, or an image")
    _require_size(scene, file.cols, rows, transposed, given.rows)
    return replace(
        telemetry,
        camera=file.camera(),
        rows=rows,
        line_times=((0, 0), (1000, 1000 * file.line_period_s)),
        aberration=file.aberration,
        refraction=file.refraction,
        nodata=file.nodata,
        transposed=transposed,
    )


def _with_overrides(telemetry: Telemetry, given: TelemetrySources, start_ns: int | None) -> Telemetry:
    if telemetry.camera is None:
        if (
            given.attitude not in (None, "none")
            or given.rows
            or given.first_line_time
            or given.transposed
            or given.mirrored
        ):
            raise UsageError(f"an attitude, rows and line times need a camera; give {argument('sensor')}")
        return telemetry
    camera, times = telemetry.camera, telemetry.line_times
    if start_ns is not None:
        telemetry = replace(telemetry, start_ns=start_ns)
        first_s = float(telemetry.seconds_of(np.zeros(1))[0])
        times = tuple((row, seconds - first_s) for row, seconds in times)
    if given.line_period_s:
        times = (times[0], (times[0][0] + 1000, times[0][1] + 1000 * given.line_period_s))
    if given.tilt_deg is not None:
        camera = replace(camera, tilt_deg=given.tilt_deg)
    if given.mirrored is not None:
        camera = replace(camera, mirrored=given.mirrored)
    if given.stored_from == "lower-right":  # the picture is stored turned by half a turn, so time runs up it
        roll, pitch, yaw = camera.mounting_deg
        camera = replace(camera, mounting_deg=(roll, pitch, yaw + 180), tilt_deg=-camera.tilt_deg)
        times = tuple((row, -seconds) for row, seconds in times)
    return replace(telemetry, camera=camera, line_times=times, rows=given.rows or telemetry.rows)


def _with_camera(scene: Scene, header: Telemetry | None, given: TelemetrySources) -> Telemetry:
    telemetry = header or Telemetry(Ephemeris(np.zeros(0, int), np.zeros((3, 0)), np.zeros((3, 0))))
    if given.sensor:
        telemetry = _with_sensor(telemetry, scene, given)
    elif header is None and scene.raster_path:
        raise UsageError(
            f"an image with {argument('ephemeris')} needs {argument('sensor')} and {argument('first_line_time')}"
        )
    elif given.transposed and telemetry.camera:
        _require_size(scene, telemetry.camera.cols, given.rows or telemetry.rows, True, given.rows or telemetry.rows)
        telemetry = replace(telemetry, transposed=True)
    return telemetry


def _with_logs(telemetry: Telemetry, given: TelemetrySources, logs: LogReader) -> Telemetry:
    def time_of_row_ns(row: Floats) -> Indices:
        return np.asarray((telemetry.start_ns or 0) + np.rint(telemetry.seconds_of(row) * SECOND_NS).astype(np.int64))

    exposure = None
    if telemetry.camera:
        first_ns, last_ns, edge_ns = map(int, time_of_row_ns(np.array([0, telemetry.rows - 1, -0.5])))
        exposure = Exposure(min(first_ns, last_ns), max(first_ns, last_ns), abs(edge_ns - first_ns))
    if given.orbit_file:
        is_processed = telemetry.is_processed and not given.ephemeris
        telemetry = replace(
            telemetry, ephemeris=logs.ephemeris(exposure), is_from_header=False, is_processed=is_processed
        )
    if isinstance(given.attitude, Path) and exposure and telemetry.camera:
        orbit = partial(logs.fitted, telemetry.ephemeris, exposure)
        return replace(telemetry, attitude=logs.attitude(exposure, telemetry.camera.view, orbit, time_of_row_ns))
    if given.attitude == "none":
        own = telemetry.attitude.frame if telemetry.attitude else "orbit"
        frame = given.attitude_frame or ("orbit" if own == "earth-fixed" else own)
        return replace(telemetry, attitude=AttitudeLog.zero(cast(AttitudeFrame, frame)))
    return telemetry


def gather_telemetry(scene: Scene, given: TelemetrySources) -> tuple[Telemetry, Crop | None, LogReading | None]:
    """Return a header's orbit, attitude, camera and line times, with what is given in their place.

    The crop says which part of the header's image the scene is, and the reading how the given logs were understood.
    """
    header, crop = _from_header(scene, given) if scene.raster_path or scene.sources else (None, None)
    telemetry = _with_camera(scene, header, given)
    logs = LogReader(given, given.first_line_time, argument("first_line_time"), telemetry.start_ns)
    telemetry = _with_logs(_with_overrides(telemetry, given, logs.time_ns), given, logs)
    # A weather satellite is held level, and its pictures come with no attitude.
    if telemetry.camera and not telemetry.attitude and not telemetry.camera.scan_angles_deg:
        warn(
            f"{scene.name}: has no attitude, so it is taken as zero; {argument('attitude')} none says that this is meant"
        )
    return telemetry, None if given.sensor else crop, logs.reading
