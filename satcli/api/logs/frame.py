"""A frame camera's position and angles from its satellite's logs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from satcli.adjustment.orbit_fit import warn_of_findings
from satcli.api.logs.reader import LogReader
from satcli.api.logs.sources import Exposure, LogReading, LogSources
from satcli.arrays import Floats, norm
from satcli.choices import AttitudeFrame
from satcli.earth.ellipsoid import WGS84, local_axes
from satcli.earth.time import SECOND_NS
from satcli.io.rasters.exif import Exif
from satcli.notices import argument, warn
from satcli.orbit.pointing import View, from_earth_fixed
from satcli.orbit.rotations import angles_of, compose, roll_pitch_yaw
from satcli.reports import OPTIONAL
from satcli.scene.scene import Scene
from satcli.sensors.footprint import require_ground
from satcli.sensors.frame import POSE, Frame
from satcli.sensors.telemetry import AttitudeLog, FitOptions, fit_attitude

# A log's first or last record may be this far from the picture's time.
_SLACK_NS = 1_000_000
# Two-line elements are good to this at their epoch. Their error then grows with the days and with their square.
_TLE_SIGMA_M = (1500.0, 700.0, 200.0)
_LOG_SIGMA_M = 50.0
# How far a picture's time may be off: by a clock that only elements are compared with, by being cut to whole
# seconds, and by the shutter's delay.
_FREE_CLOCK_S, _WHOLE_SECOND_S, _SHUTTER_S = 1.0, 0.7, 0.1
# An EXIF position this far from the orbit's, which is several seconds of flight, speaks against one of them.
_MAX_EXIF_MISS_M = 50_000.0


@dataclass(frozen=True)
class FramePointing:
    """How the logs were read, and where the attitude points the camera."""

    reading: LogReading | None
    """How the satellite's logs were read."""
    off_nadir_deg: float | None = field(default=None, metadata=OPTIONAL)
    off_track_deg: float | None = field(default=None, metadata=OPTIONAL)
    """These are the camera's angle from the nadir, and the turn of the picture's top from the flight direction."""


class FrameLogs:
    """A satellite's logs at the moment of one picture. Faults in the records raise ValueError."""

    def __init__(self, given: LogSources, time: str, time_name: str) -> None:
        self._given, self._reader = given, LogReader(given, time, time_name)
        self._time_ns = time_ns = self._reader.time_ns or 0
        self._exposure = Exposure(time_ns, time_ns, _SLACK_NS)
        self._fit = self._reader.fitted(self._reader.ephemeris(self._exposure), self._exposure)
        assert self._fit.orbit
        self._at_s = np.array([self._fit.centre_s])
        self._position_m, self._velocity_m_s = self._fit.orbit.at(self._at_s)

    def _sigma_m(self) -> float:
        reading = self._reader.reading
        assert reading
        assert reading.ephemeris
        if (age_days := reading.ephemeris.age_days) is not None:
            orbit_m, clock_s = float(np.polynomial.polynomial.polyval(age_days, _TLE_SIGMA_M)), _FREE_CLOCK_S
        else:
            orbit_m, clock_s = _LOG_SIGMA_M, _SHUTTER_S if self._time_ns % SECOND_NS else _WHOLE_SECOND_S
        # The clock's error lies along one axis of the three.
        return float(np.round(np.hypot(orbit_m, clock_s * norm(self._velocity_m_s)[0] / np.sqrt(3))))

    def position_keys(self) -> dict[str, float]:
        """Return the satellite's position with its standard deviation."""
        lon_deg, lat_deg, height_m = map(float, WGS84.to_geodetic(self._position_m[:, 0]))
        return {"lon_deg": lon_deg, "lat_deg": lat_deg, "height_m": height_m, "position_sigma_m": self._sigma_m()}

    def compare_with(self, exif: Exif, scene: Scene) -> None:
        """Warn if the photo's own position lies far from the orbit's."""
        if exif.lon_deg is None:
            return
        own = self.position_keys()
        miss_m = norm(WGS84.to_ecef(exif.lon_deg, exif.lat_deg, own["height_m"]) - self._position_m[:, 0])
        if miss_m > _MAX_EXIF_MISS_M + 3 * own["position_sigma_m"]:
            warn(
                f"{scene.path}: its EXIF position is {miss_m / 1000:,.0f} km from the orbit's, which is used; "
                f"check the time, and give it with {argument('time')}"
            )

    def _body_to_ecef(self, view: View) -> Floats:
        given, fit = self._given, self._fit
        if isinstance(given.attitude, Path):
            log = self._reader.attitude(self._exposure, view, lambda: fit)
        else:
            log = AttitudeLog.zero(cast(AttitudeFrame, given.attitude_frame or "orbit"))
        attitude = fit_attitude(log, fit, self._exposure.seconds(fit.epoch_ns), FitOptions(), smooth=True)
        return attitude.to_ecef(self._at_s, self._position_m, self._velocity_m_s)

    def aimed(
        self,
        model: Frame,
        size: tuple[int, int] | None,
        mounting_deg: tuple[float, float, float],
        typed: Mapping[str, Any],
    ) -> tuple[Frame, FramePointing]:
        """Return the model turned as the attitude says, if one is given. Angles that are ``typed`` stay as they are."""
        pointing = FramePointing(self._reader.reading)
        if self._given.attitude:
            half_field_rad = float(np.arctan(np.hypot(model.centre_col or 0, model.centre_row or 0) / model.focal_px))
            view = View(roll_pitch_yaw(*np.radians(mounting_deg)), half_field_rad, is_line=False)
            to_ecef = self._body_to_ecef(view)
            east, north, up = local_axes(model.lon_deg, model.lat_deg)
            to_local = np.stack([north, east, -up]) @ to_ecef[..., 0] @ view.to_body
            # Rz · Ry · Rx is the inverse of Rx · Ry · Rz with the angles' signs changed.
            angles = dict(zip(POSE[3:], -np.degrees(angles_of(to_local.T)), strict=True))
            model = model.with_values({key: angle for key, angle in angles.items() if key not in typed})
            if isinstance(self._given.attitude, Path):
                for key in sorted(typed.keys() & angles.keys()):
                    warn(f"{self._given.attitude}: gives a {key} of {angles[key]:.2f}, which {argument(key)} replaces")
                model = model if typed.keys() & angles.keys() else model.mounted_at(mounting_deg)
            if size:
                require_ground(model, size, " with ".join(self._given.labels))
            to_orbit = compose(from_earth_fixed("orbit", self._position_m, self._velocity_m_s), to_ecef)
            off_nadir_deg, off_track_deg = np.degrees(view.angles_rad(to_orbit))[:, 0]
            pointing = replace(
                pointing, reading=self._reader.reading, off_nadir_deg=off_nadir_deg, off_track_deg=off_track_deg
            )
        warn_of_findings(self._fit.findings, " with ".join(self._given.labels))
        return model, pointing
