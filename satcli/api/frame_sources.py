"""The keys of a frame model that come from a camera file, a photo's EXIF and a satellite's logs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from satcli.api.logs.frame import FrameLogs, FramePointing
from satcli.api.logs.sources import LogSources
from satcli.earth.geoid import egm96
from satcli.errors import BadInputError, UsageError
from satcli.io.rasters.exif import Exif, read_exif
from satcli.io.tables.camera_file import FrameCameraFile, read_frame_camera
from satcli.io.tables.times import has_zone
from satcli.io.vendors.headers import errors_naming_file
from satcli.notices import argument, warn
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.crop import Crop
from satcli.sensors.frame import POSE, Frame

_POSITION_KEYS = frozenset(POSE[:3])
# Either may be cut to whole seconds.
_MAX_STAMP_LAG_S = 1.5


@dataclass(frozen=True, kw_only=True)
class FrameSources(LogSources):
    """What the user gives for a frame camera, beside the model's own keys."""

    sensor: Path | str | None = None
    time: str | None = None
    exif: bool = False
    focal_px: float | None = None
    focal_mm: float | None = None
    pitch_um: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.orbit_file and not (self.time or self.exif):
            raise UsageError(f"{argument('tle' if self.tle else 'ephemeris')} and {argument('time')} go together")
        for keyword in ("time", "attitude", "time_scale", "velocity_frame", "ut1_utc_s"):
            if getattr(self, keyword) and not self.orbit_file:
                raise UsageError(f"{argument(keyword)} needs {argument('tle')} or {argument('ephemeris')}")
        if self.attitude_frame and not self.attitude:
            raise UsageError(f"{argument('attitude_frame')} needs {argument('attitude')}")
        if self.focal_px and (self.focal_mm or self.pitch_um):
            raise UsageError(
                f"give {argument('focal_px')}, or {argument('focal_mm')} with {argument('pitch_um')}, not both"
            )


def _require_cameras_size(scene: Scene, camera: FrameCameraFile, crop: Crop | None) -> None:
    if crop is None and camera.cols and scene.size not in (None, (camera.cols, camera.rows)):
        cols, rows = scene.require_size()
        raise BadInputError(
            f"{scene.path}: has {cols} × {rows} pixels, but the camera file gives {camera.cols} × {camera.rows}; "
            f"{argument('origin')} and {argument('reduction')} say how the two are related"
        )


def _lens_keys(
    scene: Scene,
    crop: Crop | None,
    camera: FrameCameraFile | None,
    exif: Exif | None,
    given: FrameSources,
) -> dict[str, Any]:
    """Return the keys of the lens. Millimetres and pitch that are given come first, then the camera file, then EXIF."""
    keys, focal_mm, pitch_um = camera.model_keys() if camera else {}, given.focal_mm, given.pitch_um
    if camera:
        _require_cameras_size(scene, camera, crop)
    if focal_mm or pitch_um:
        own_mm = 1e3 * camera.focal_length_m if camera and camera.focal_length_m else exif and exif.focal_mm
        length_mm, size_um = focal_mm or own_mm, pitch_um or (camera and camera.pitch_um)
        if not (length_mm and size_um):
            raise UsageError(f"{argument('focal_mm')} and {argument('pitch_um')} go together")
        return keys | {"focal_px": 1e3 * length_mm / size_um}
    if (
        exif
        and exif.focal_px
        and not given.sensor
        and (factor := 1.0 if crop else exif.reduction_to(scene.require_size()))
    ):
        return {"focal_px": exif.focal_px / factor}
    return keys


def _exif_position(exif: Exif) -> dict[str, float]:
    """Return as much of the position as a photo's EXIF gives."""
    if exif.lon_deg is None or exif.lat_deg is None:
        return {}
    keys = {"lon_deg": exif.lon_deg, "lat_deg": exif.lat_deg}
    if exif.altitude_m:
        keys["height_m"] = exif.altitude_m + float(egm96().at(np.array([exif.lon_deg]), np.array([exif.lat_deg]))[0])
    return keys


def _exif_time(exif: Exif, scene: Scene, given: LogSources) -> str:
    """Return the time in a photo's EXIF, for an orbit to be read at."""
    if exif.time is None:
        raise BadInputError(f"{scene.path}: its EXIF has no time; give {argument('time')}")
    if not (has_zone(exif.time) or given.time_scale):
        warn(
            f"{scene.path}: its EXIF time {exif.time} has no zone, and is taken as UTC; "
            f"{argument('time_scale')} utc says that it is, and {argument('time')} replaces it"
        )
    if abs(exif.stamp_lag_s) > _MAX_STAMP_LAG_S:
        warn(
            f"{scene.path}: its EXIF shutter time is {exif.stamp_lag_s:+.1f} s from its GPS stamp {exif.time}, which is "
            f"used; if that fix was stale, give {argument('time')}"
        )
    return exif.time


def _exif_of(scene: Scene) -> Exif:
    if scene.raster_path is None:
        raise UsageError(f"{argument('exif')} needs a photo")
    return read_exif(scene.raster_path)


def _require_what_exif_lacks(scene: Scene, keys: Mapping[str, Any], given: FrameSources) -> None:
    place = ", ".join(map(argument, POSE[:3]))
    lens = f"{argument('focal_px')}, or {argument('focal_mm')} and {argument('pitch_um')}"
    ways_out = {
        "lat_deg": f"position; give {argument('tle')}, or {place}",
        "height_m": f"altitude; give {argument('height_m')}",
        "focal_px": f"focal length in this picture's pixels; give {lens}",
    }
    for key, way_out in ways_out.items():
        if key not in keys and not (key == "focal_px" and given.sensor):
            raise BadInputError(f"{scene.path}: its EXIF gives no {way_out}")


def model_with_sources(
    build: Callable[[dict[str, Any]], SensorModel],
    scene: Scene,
    crop: Crop | None,
    typed: Mapping[str, Any],
    given: FrameSources,
) -> tuple[SensorModel, FramePointing | None]:
    """Return the model that ``build`` makes of the sources' keys and the ``typed`` ones, which come first.

    A position that is typed or comes from EXIF has no standard deviation, unless that is typed too.
    """
    camera = read_frame_camera(given.sensor) if isinstance(given.sensor, Path) else None
    exif = _exif_of(scene) if given.exif else None
    keys = _lens_keys(scene, crop, camera, exif, given)
    logs, label = None, " with ".join(given.labels)
    if given.orbit_file:
        time = _exif_time(exif, scene, given) if exif and not given.time else given.time
        assert time
        with errors_naming_file(label):
            logs = FrameLogs(given, time, argument("time") if given.time else "the EXIF time")
        if exif and not given.time:
            logs.compare_with(exif, scene)
        keys |= logs.position_keys()
    elif exif:
        keys |= _exif_position(exif)
    try:
        model = build(keys | dict(typed))
    except UsageError:
        if exif:
            _require_what_exif_lacks(scene, keys | dict(typed), given)
        raise
    if not isinstance(model, Frame):
        return model, None
    if "position_sigma_m" not in typed and _POSITION_KEYS.intersection(typed if logs else keys | dict(typed)):
        model = replace(model, position_sigma_m=None)
    if logs is None:
        return model, None
    with errors_naming_file(label):
        return logs.aimed(model, scene.size, camera.mounting_deg if camera else (0.0, 0.0, 0.0), typed)
