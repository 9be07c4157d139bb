"""A line camera or a frame camera, from a preset or from the user's own TOML or JSON file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from satcli.arrays import extrapolate_linear
from satcli.errors import BadInputError, UsageError, require, suggest
from satcli.io.schema import from_plain
from satcli.io.text import read_json, read_toml
from satcli.io.vendors.spot import spot_camera
from satcli.notices import argument, warn
from satcli.orbit.motion import Rows, checked_table
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.presets import LINE_CAMERAS, PRESETS

_MAX_DOUBT_PX = 0.5
# No scanner's view is as narrow as this, and a table whose tangents are as even as this is no scanner's.
_NARROW_DEG = 10.0
_FLAT_SHARE = 0.01


@dataclass(frozen=True, kw_only=True)
class CameraFile:
    """The keys of a line camera's file, which man/formats.md explains."""

    cols: int
    line_period_s: float
    rows: int | None = None
    focal_length_m: float | None = None
    pitch_um: float | None = None
    centre_col: float | None = None
    distortion_px: tuple[float, ...] = ()
    look_angles_deg: Rows = ()
    """Rows of column, angle forward and angle to the right. Between them the tangents are linear in the column."""
    scan_angles_deg: Rows = ()
    """A scanner's rows of column and angle to the right. Between them the angle is linear in the column."""
    scan_time_s: float = 0.0
    nodata: float | None = None
    tilt_deg: float = 0.0
    mounting_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    mirrored: bool = False
    """Whether the image has the detectors in reverse order, so that its columns grow to the left."""
    transposed: bool = False
    """Whether the image has a line in each column. ``cols`` still counts detectors, and ``rows`` lines."""
    aberration: bool = False
    refraction: bool = False

    def __post_init__(self) -> None:
        require(self.line_period_s != 0, "line_period_s must not be zero")
        require(
            (self.pitch_um or 0) >= 0, "pitch_um must be positive; if columns grow to the left, set mirrored to true"
        )
        require(abs(self.scan_time_s) <= abs(self.line_period_s), "scan_time_s must be shorter than a line")
        self.camera()

    def camera(self) -> LineCamera:
        """Return the line camera that these keys describe."""
        looks: Rows = ()
        if self.look_angles_deg:
            col, forward_deg, right_deg = checked_table(self.look_angles_deg, (3,), "look_angles_deg")
            looks = spot_camera(self.cols, col, np.radians(forward_deg), -np.radians(right_deg)).looks
        return LineCamera(
            cols=self.cols,
            focal_length_m=self.focal_length_m,
            pitch_m=self.pitch_um and self.pitch_um / 1e6,
            centre_col=self.centre_col,
            distortion_px=self.distortion_px,
            looks=looks,
            scan_angles_deg=self.scan_angles_deg,
            scan_time_s=self.scan_time_s,
            tilt_deg=self.tilt_deg,
            mounting_deg=self.mounting_deg,
            mirrored=self.mirrored,
        )


@dataclass(frozen=True, kw_only=True)
class FrameCameraFile:
    """The keys of a frame camera's file, which man/formats.md explains."""

    cols: int | None = None
    rows: int | None = None
    focal_px: float | None = None
    focal_length_m: float | None = None
    pitch_um: float | None = None
    centre_col: float | None = None
    centre_row: float | None = None
    k1: float = 0.0
    k2: float = 0.0
    mounting_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Roll, pitch and yaw of the camera on the satellite. They apply to an attitude that is read from a log."""

    def __post_init__(self) -> None:
        for key in ("cols", "rows", "focal_px", "focal_length_m", "pitch_um"):
            require(getattr(self, key) is None or getattr(self, key) > 0, f"{key} must be positive")
        require((self.cols is None) == (self.rows is None), "cols and rows go together")
        require(not (self.focal_px and self.focal_length_m), "give focal_px or focal_length_m, not both")
        require(
            self.focal_px or (self.focal_length_m and self.pitch_um), "needs focal_px, or focal_length_m and pitch_um"
        )

    def model_keys(self) -> dict[str, Any]:
        """Return the keys of a frame model that the camera fixes."""
        focal_px = self.focal_px or (self.focal_length_m or 0) * 1e6 / (self.pitch_um or 1)
        keys = {"type": "frame", "focal_px": focal_px, "k1": self.k1, "k2": self.k2}
        if self.cols and self.rows:
            keys |= {"centre_col": (self.cols - 1) / 2, "centre_row": (self.rows - 1) / 2}
        centre = {"centre_col": self.centre_col, "centre_row": self.centre_row}
        return keys | {key: value for key, value in centre.items() if value is not None}


def _document(path: Path, foreign_key: str, refusal: str) -> Any:
    """A file's content, unless a key shows it to describe the other kind of camera."""
    document = (read_json if path.suffix.lower() == ".json" else read_toml)(path)
    if isinstance(document, dict) and foreign_key in document:
        raise BadInputError(f"{path}: has {foreign_key}, so it {refusal}")
    return document


def read_frame_camera(path: Path) -> FrameCameraFile:
    """Return the frame camera in a TOML or JSON file."""
    document = _document(path, "line_period_s", "describes a line camera; give it to fit-orbit")
    return from_plain(document, FrameCameraFile, str(path))


def _warn_if_coarse(file: CameraFile, path: Path) -> None:
    """A flat line of detectors is exactly linear in the tangent, and a scanner in the angle. A coarse table fits either."""
    col, _, right_deg = np.reshape(file.look_angles_deg, (-1, 3)).T
    if not col.size:
        return
    # Halfway between two rows a symmetric pair agrees, so the quarters are tried.
    at = np.interp(np.arange(4 * len(col) - 3) / 4, np.arange(len(col)), col)
    angles = np.radians(right_deg)
    by_tangent = np.arctan(np.interp(at, col, np.tan(angles)))
    apart_px = float(np.abs(extrapolate_linear(by_tangent, angles, col) - at).max())
    slopes = np.diff(np.tan(angles)) / np.diff(col)
    is_plainly_flat = len(col) > 3 and np.ptp(slopes) < _FLAT_SHARE * np.abs(slopes).min()
    if apart_px > _MAX_DOUBT_PX and np.ptp(right_deg) > _NARROW_DEG and not is_plainly_flat:
        warn(
            f"{path}: look_angles_deg is interpolated in the tangent, as suits a flat line of detectors, and even angles "
            f"would put a column {apart_px:.3g} px from there; add rows, or for a scanner use scan_angles_deg"
        )


def read_camera(sensor: str | Path) -> CameraFile:
    """Return the line camera in a TOML or JSON file, given a Path, or a preset, given its name as a string."""
    if isinstance(sensor, Path):
        document = _document(sensor, "focal_px", "describes a frame camera; give it to init")
        file = from_plain(document, CameraFile, str(sensor))
        _warn_if_coarse(file, sensor)
        return file
    if sensor in PRESETS:
        raise UsageError(f"{argument('sensor')} {sensor} is no line camera; give it to init")
    if sensor not in LINE_CAMERAS:
        raise UsageError(
            f"{argument('sensor')} {sensor} is neither a file nor a preset; {suggest(sensor, LINE_CAMERAS)}"
        )
    return CameraFile(**LINE_CAMERAS[sensor])
