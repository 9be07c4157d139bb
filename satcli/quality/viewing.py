"""How a camera on a circular orbit sees the ground: the figures for a budget, and the model for a simulation."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from satcli.arrays import Floats, unit, wrap
from satcli.earth.ellipsoid import EARTH_RATE_RAD_S, GM_M3_S2, WGS84
from satcli.errors import BadInputError
from satcli.orbit.elements import Elements
from satcli.orbit.motion import Attitude, Orbit, as_rows, orbit_axes, spin_velocity
from satcli.orbit.rotations import roll_pitch_yaw
from satcli.quality.design import Design, Pointing
from satcli.sensors.line_camera import LineCamera
from satcli.sensors.pushbroom import Pushbroom

# The geometry is Earth-fixed, so the date changes nothing.
_EPOCH = datetime(2000, 1, 1, 12, tzinfo=UTC)
# The sine of an incidence of about 85°, beyond which the view only grazes the Earth.
_MAX_INCIDENCE_SINE = 0.996


def matched_line_period_s(altitude_m: float, pixel_rad: float) -> float:
    """Return the seconds in which the sub-satellite point of a circular orbit moves by one nadir pixel."""
    radius_m = WGS84.a_m + altitude_m
    return float(pixel_rad * altitude_m / (np.sqrt(GM_M3_S2 / radius_m) * WGS84.a_m / radius_m))


@dataclass(frozen=True)
class View:
    """The boresight's off-nadir angle, incidence angle and slant range, over a spherical Earth."""

    off_nadir_rad: float
    incidence_rad: float
    range_m: float

    @staticmethod
    def of(altitude_m: float, pointing: Pointing) -> "View":
        """Return the view from an altitude, or raise ``BadInputError`` if it misses or only grazes the Earth."""
        tilt = float(np.arccos(np.cos(np.radians(pointing.roll_deg)) * np.cos(np.radians(pointing.pitch_deg))))
        radius_m = WGS84.a_m + altitude_m
        if (sine := radius_m / WGS84.a_m * np.sin(tilt)) >= _MAX_INCIDENCE_SINE:
            key = "roll_deg" if abs(pointing.roll_deg) > abs(pointing.pitch_deg) else "pitch_deg"
            raise BadInputError(
                f"attitude.{key}: a view {np.degrees(tilt):.1f}° off the nadir misses the Earth, or only grazes it; "
                f"the limb is at {np.degrees(np.arcsin(WGS84.a_m / radius_m)):.1f}°"
            )
        incidence = float(np.arcsin(sine))
        return View(tilt, incidence, float(radius_m * np.cos(tilt) - WGS84.a_m * np.cos(incidence)))


def image_rates_rad_s(design: Design) -> tuple[float, float]:
    """Return how fast the ground moves through the middle of the view, across the track and along it.

    The attitude is held on orbit axes, and yaw steering is taken to follow the Earth's turn across the track.
    """
    altitude_m, pointing = 1000 * (design.orbit.altitude_km or 0), design.attitude
    radius_m, range_m = WGS84.a_m + altitude_m, View.of(altitude_m, pointing).range_m
    turn_rad_s = np.sqrt(GM_M3_S2 / radius_m**3) - EARTH_RATE_RAD_S * np.cos(np.radians(design.orbit.inclination_deg))
    ahead, right, boresight = roll_pitch_yaw(*np.radians([pointing.roll_deg, pointing.pitch_deg, pointing.yaw_deg])).T
    # From the Earth's centre, the target turns about the orbit's normal.
    x, _, z = range_m * boresight - [0, 0, radius_m]
    rate = turn_rad_s * np.array([-z, 0, x]) / range_m
    return float(rate @ right), float(rate @ ahead)


def _circular_state(design: Design, radius_m: float, node_rad: Floats, latitude_rad: Floats) -> tuple[Floats, Floats]:
    """Return Earth-fixed positions and velocities on a circular orbit, at these arguments of latitude."""
    same = np.ones_like(latitude_rad)
    inclination_rad = np.radians(design.orbit.inclination_deg)
    return Elements(radius_m * same, 0j * same, inclination_rad * same, node_rad, latitude_rad).state()


def _circular(
    design: Design, radius_m: float, node_rad: float, latitude_rad: float, times_s: Floats
) -> tuple[Floats, Floats]:
    """Return the Earth-fixed state at each time, given the node and the argument of latitude at time 0."""
    swept_rad = latitude_rad + np.sqrt(GM_M3_S2 / radius_m**3) * times_s
    return _circular_state(design, radius_m, node_rad - EARTH_RATE_RAD_S * times_s, swept_rad)


def _true_attitude(design: Design, half_s: float, period_s: float, shakes: bool) -> tuple[Floats, Floats]:
    """Return times that cover the image, and the roll, pitch and yaw (3, n) in radians at them."""
    pointing = design.attitude
    motion = design.motion
    hertz = motion.vibration_hz if shakes and motion.vibration_urad else None
    margin_s = min(2.0, max(200 / hertz, 600 * period_s)) if hertz else 2.0
    count = int(np.clip(32 * (half_s + margin_s) * (hertz or 0), 4, 400_000))  # 16 records to a cycle
    times_s = np.linspace(-half_s - margin_s, half_s + margin_s, count)
    angles = np.radians([[pointing.roll_deg], [pointing.pitch_deg], [pointing.yaw_deg]]) + 0 * times_s
    if hertz:
        axis = int(motion.vibration_axis == "along")
        angles[axis] += 1e-6 * motion.vibration_urad * np.sin(2 * np.pi * hertz * times_s)
    return times_s, angles


def _orbit_over(design: Design, altitude_m: float, target: Floats) -> tuple[float, float, float]:
    """Return the radius, node and argument of latitude that put the boresight on the target at time 0."""
    pointing = design.attitude
    boresight = roll_pitch_yaw(*np.radians([pointing.roll_deg, pointing.pitch_deg, pointing.yaw_deg]))[:, 2]
    swept = np.radians(np.linspace(-90, 90, 721) + (0 if design.orbit.ascending else 180))
    radius_m = WGS84.a_m + altitude_m
    misses = np.zeros(0)
    for _ in range(4):
        position, velocity = _circular_state(design, radius_m, np.zeros_like(swept), swept)
        ray = np.einsum("ijn,j->in", orbit_axes(position, velocity + spin_velocity(position)), boresight)
        lon, lat, _ = WGS84.to_geodetic(WGS84.intersect(position, unit(ray), target[2]))
        misses = np.nan_to_num(np.abs(lat - target[1]), nan=180)
        best = int(misses.argmin())
        radius_m += altitude_m - float(WGS84.to_geodetic(position[:, best])[2])
        found = swept[best]
        swept = found + np.linspace(-20, 20, 721) * (swept[1] - swept[0]) / 2
    if misses.min() > 1e-3:
        raise BadInputError(
            f"orbit.inclination_deg: at {design.orbit.inclination_deg:g}° this view never reaches latitude {target[1]:.1f}°"
        )
    return float(radius_m), float(np.radians(wrap(target[0] - lon[best]))), float(found)


def flown_models(
    design: Design, camera: LineCamera, period_s: float, rows: int, target: Floats, shakes: bool
) -> tuple[Pushbroom, Pushbroom]:
    """Return the true pushbroom model of an image, and the model that its faulty telemetry would give.

    The image is centred on ``target``, which is (lon_deg, lat_deg, height_m). With ``shakes`` the design's vibration is
    part of the attitude.
    """
    errors = design.errors
    altitude_m = 1000 * (design.orbit.altitude_km or 0)
    half_s = rows * period_s / 2
    View.of(altitude_m, design.attitude)  # refuses a view that misses the Earth
    times_s = np.linspace(-half_s - 2, half_s + 2, int(half_s) + 12)
    position, velocity = _circular(design, *_orbit_over(design, altitude_m, target), times_s)
    attitude_s, angles = _true_attitude(design, half_s, period_s, shakes)
    true = Pushbroom(
        epoch=_EPOCH,
        rows=rows,
        line_times=(((rows - 1) / 2, 0.0), ((rows - 1) / 2 + 1000, 1000 * period_s)),
        camera=replace(camera, mounting_deg=errors.mounting_deg),
        orbit=Orbit(as_rows(times_s, position, velocity)),
        attitude=Attitude(as_rows(attitude_s, angles)),
    )
    position = position + np.einsum("ijn,j->in", orbit_axes(position, velocity), errors.position_m)
    angles = angles + 1e-6 * (np.reshape(errors.attitude_urad, (3, 1)) + np.outer(errors.drift_urad_s, attitude_s))
    return true, replace(
        true,
        camera=camera,
        orbit=Orbit(as_rows(times_s, position, velocity)),
        attitude=Attitude(as_rows(attitude_s, angles)),
    )
