"""A fitted model's camera, as the text of a camera file for the next scene."""

import json
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from satcli.errors import UsageError
from satcli.io.schema import to_plain
from satcli.io.tables.camera_file import CameraFile, FrameCameraFile
from satcli.notices import argument, warn
from satcli.orbit.motion import as_rows
from satcli.sensors.base import SensorModel
from satcli.sensors.frame import Frame
from satcli.sensors.pushbroom import Pushbroom
from satcli.sensors.pushbroom_errors import FOCAL_LENGTH, LINE_PERIOD

_HEADING = "# A camera from one scene's adjustment, which fitted: {}.\n"
_MOUNTED = "# The mounting includes that scene's constant error of attitude.\n"
# Rounding leaves far less than this of an angle that is zero.
_ANGLE_DECIMALS = 9
_PARTS = {
    **dict.fromkeys(("focal_px", FOCAL_LENGTH), "the focal length"),
    LINE_PERIOD: "the line period",
    "k1": "the distortion",
}


def require_camera(model: SensorModel) -> None:
    """Refuse a model that has no camera to save, and warn of one whose camera cannot be measured."""
    if not isinstance(model, Pushbroom | Frame):
        raise UsageError(f"{argument('save_camera')} needs a pushbroom or frame model, but this one is {model.type}")
    if isinstance(model, Frame) and not model.position_sigma_m:
        warn(
            "the saved focal length may be wrong, since it trades against a height that is not known; "
            f"make the model from a TLE or an ephemeris, or with {argument('position_sigma_m')}"
        )


def _rounded(angles_deg: tuple[float, float, float]) -> tuple[float, float, float]:
    roll, pitch, yaw = (round(angle, _ANGLE_DECIMALS) + 0.0 for angle in angles_deg)
    return roll, pitch, yaw


def _line_camera(model: Pushbroom) -> CameraFile:
    camera = model.fitted_camera
    file = CameraFile(
        cols=camera.cols,
        rows=model.rows,
        line_period_s=float(np.diff(model.time_s(np.array([0.0, model.rows])))[0] / model.rows),
        focal_length_m=camera.focal_length_m or 1.0,
        pitch_um=1e6 * (camera.pitch_m or 1e-6),
        centre_col=camera.centre_col,
        distortion_px=camera.distortion_px,
        tilt_deg=camera.tilt_deg,
        mounting_deg=_rounded(camera.mounting_deg),
        mirrored=camera.mirrored,
        transposed=model.transposed,
        aberration=model.aberration,
        refraction=model.refraction,
    )
    if camera.scan_angles_deg:
        scan = camera if model.time_s(1) > model.time_s(0) else camera.reversed()  # as the next pass is received
        scan = replace(scan, mirrored=False).reversed() if scan.mirrored and scan.scan_time_s < 0 else scan
        return replace(
            file,
            focal_length_m=None,
            pitch_um=None,
            line_period_s=abs(file.line_period_s),
            scan_angles_deg=scan.scan_angles_deg,
            scan_time_s=scan.scan_time_s,
            mirrored=scan.mirrored,
        )
    if not camera.looks:
        return file
    col, forward, right, out = np.array(camera.looks).T
    angles = as_rows(col, np.degrees(np.arctan2([forward, right], out)))
    return replace(file, focal_length_m=None, pitch_um=None, look_angles_deg=angles)


def _frame_camera(model: Frame, size: tuple[int, int] | None) -> FrameCameraFile:
    cols, rows = size if size and not model.crop else (None, None)
    return FrameCameraFile(
        cols=cols,
        rows=rows,
        focal_px=model.focal_px,
        centre_col=model.centre_col,
        centre_row=model.centre_row,
        k1=model.k1,
        k2=model.k2,
        mounting_deg=_rounded(model.mounting_deg or (0.0, 0.0, 0.0)),
    )


def camera_toml(model: SensorModel, size: tuple[int, int] | None, fitted: Collection[str]) -> str:
    """Return the camera file of a pushbroom or frame model whose image has that size. ``fitted`` names parameters."""
    file: CameraFile | FrameCameraFile
    if isinstance(model, Pushbroom):
        file, is_mounted = _line_camera(model), model.has_logged_attitude
    else:
        assert isinstance(model, Frame)
        file, is_mounted = _frame_camera(model, size), model.mounting_deg is not None
    # Numbers, truth values and lists of them are spelt alike in JSON and TOML.
    parts = [part for name, part in _PARTS.items() if name in fitted] + ["the mounting"] * is_mounted
    return (
        _HEADING.format(", ".join(parts) or "none of it")
        + _MOUNTED * is_mounted
        + "".join(f"{key} = {json.dumps(value)}\n" for key, value in to_plain(file).items())
    )
