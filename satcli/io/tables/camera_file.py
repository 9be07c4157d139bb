"""A line camera from a preset or from the user's own TOML or JSON file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from satcli.errors import UsageError, require, suggest
from satcli.io.schema import from_plain
from satcli.io.text import read_json, read_toml
from satcli.io.vendors.spot import spot_camera
from satcli.notices import argument
from satcli.orbit.motion import Rows, checked_table
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.presets import LINE_CAMERAS


@dataclass(frozen=True, kw_only=True)
class CameraFile:
    """The keys of a camera file, which man/formats.md explains."""

    cols: int
    line_period_s: float
    rows: int | None = None
    focal_length_m: float | None = None
    pitch_um: float | None = None
    centre_col: float | None = None
    distortion_px: tuple[float, ...] = ()
    look_angles_deg: Rows = ()
    """Rows of column, angle forward and angle to the right."""
    tilt_deg: float = 0.0
    mounting_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    aberration: bool = False
    refraction: bool = False

    def __post_init__(self) -> None:
        require(self.line_period_s != 0, "line_period_s must not be zero")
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
            tilt_deg=self.tilt_deg,
            mounting_deg=self.mounting_deg,
        )


def read_camera(sensor: str | Path) -> CameraFile:
    """Return the camera in a TOML or JSON file, given a Path, or a preset, given its name as a string."""
    if isinstance(sensor, Path):
        return from_plain(
            (read_json if sensor.suffix.lower() == ".json" else read_toml)(sensor), CameraFile, str(sensor)
        )
    if sensor not in LINE_CAMERAS:
        raise UsageError(
            f"{argument('sensor')} {sensor} is neither a file nor a preset; {suggest(sensor, LINE_CAMERAS)}"
        )
    return CameraFile(**LINE_CAMERAS[sensor])
