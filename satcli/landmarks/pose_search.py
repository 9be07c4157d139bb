"""Coarse poses of a frame camera that knows neither its tilt nor its yaw.

Laid on the ground under the satellite, a change of yaw only turns the picture and a change of position
only shifts it. So each tilt and yaw needs one correlation with the shore, which tries all positions.
"""

from collections.abc import Mapping
from dataclasses import replace

import cv2
import numpy as np
from pyproj import Geod

from satcli.arrays import Floats, Window, wrap
from satcli.earth.ellipsoid import WGS84
from satcli.estimation.solver import Block, solve
from satcli.landmarks.shore import Shore, ShorePoints, shore_within
from satcli.landmarks.sliding import levelled_gradient
from satcli.sensors.footprint import incidence_deg, is_inside
from satcli.sensors.frame import Frame
from satcli.sensors.parameters import Parameter

_GEOD = Geod(ellps="WGS84")
_PATCH_PX = 88
_STEEPEST_DEG = 62.0
_YAW_STEP_DEG, _KNOWN_YAW_DEG = 3.0, 12.0


class _Plane:
    """An azimuthal equidistant map about the sub-satellite point: x east and y south, in metres."""

    def __init__(self, model: Frame) -> None:
        self._lon, self._lat = model.lon_deg, model.lat_deg

    def from_ground(self, lon: Floats, lat: Floats) -> np.ndarray:
        azimuth, _, distance = _GEOD.inv(np.full_like(lon, self._lon), np.full_like(lon, self._lat), lon, lat)
        return np.asarray(-1j * distance * np.exp(1j * np.radians(azimuth)))

    def to_ground(self, place: np.ndarray) -> tuple[Floats, Floats]:
        start = np.full(place.shape, self._lon), np.full(place.shape, self._lat)
        lon, lat, _ = _GEOD.fwd(*start, np.degrees(np.angle(1j * place)), np.abs(place))
        return lon, lat


def _tilts_deg(model: Frame, picture: Floats, reduction: float, reach_deg: float) -> list[tuple[float, float]]:
    """Rolls and pitches, close enough that what lies between them is nearly a shift."""
    half_view = picture.shape[1] * reduction / 2 / model.focal_px
    if WGS84.a_m / (WGS84.a_m + model.height_m) < 1.2 * half_view:  # the whole Earth is in view, and shows the aim
        row, col = (np.mean(index + 0.5) * reduction - 0.5 for index in np.nonzero(picture >= 0.1 * np.nanmax(picture)))
        aim = (col - (model.centre_col or 0)) / model.focal_px, (row - (model.centre_row or 0)) / model.focal_px
        if model.height_m > 3 * WGS84.a_m:
            return [(model.roll_deg, model.pitch_deg), (np.degrees(aim[0]), np.degrees(aim[1]))]
    step = float(np.clip(4.2 / half_view, 5.5, 11))
    rings = range(-int(reach_deg / step) - 2, int(reach_deg / step) + 3)
    lattice = [step * (i + j * np.exp(1j * np.pi / 3)) for i in rings for j in rings]
    return [(z.real, z.imag) for z in lattice if abs(z) <= reach_deg + 0.3 * step]


def _seen_places(model: Frame, plane: _Plane, size: tuple[int, int]) -> np.ndarray:
    col, row = (part.ravel() for part in np.meshgrid(*(np.linspace(0, side - 1, 25) for side in size)))
    steep = incidence_deg(model, col, row, 0.0) < _STEEPEST_DEG
    return plane.from_ground(*model.locate(col[steep], row[steep]))


def coarse_poses(
    model: Frame,
    unknowns: Mapping[str, Parameter],
    picture: Floats,
    reduction: float,
    size: tuple[int, int],
    count: int,
) -> tuple[list[Frame], Shore]:
    """The best distinct poses, and the shore that any of them may see. ``picture`` is reduced by ``reduction``."""
    from scipy import fft

    plane, level = _Plane(model), replace(model, yaw_deg=0.0)
    tilts = [
        replace(level, roll_deg=r, pitch_deg=p)
        for r, p in _tilts_deg(model, picture, reduction, unknowns["roll_deg"].max_change)
    ]
    views = [(tilt, places) for tilt in tilts if len(places := _seen_places(tilt, plane, size)) > 20]
    if not views:
        return [], Shore(np.zeros((3, 0)), np.zeros((3, 0)))
    cell_m = float(np.median([max(np.ptp(p.real), np.ptp(p.imag)) for _, p in views])) / _PATCH_PX
    # The position's own freedom, and the shift that stands in for a tilt between those tried.
    between_m = (
        0.0
        if len(tilts) < 3
        else 0.7
        * model.height_m
        * np.radians(np.hypot(tilts[1].roll_deg - tilts[0].roll_deg, tilts[1].pitch_deg - tilts[0].pitch_deg))
    )
    slack_m = 1.42 * np.radians(unknowns["lat_deg"].max_change) * WGS84.a_m + between_m
    cell_m = max(cell_m, slack_m / 130)
    slack = int(slack_m / cell_m) + 2
    half = int(max(np.abs([(p - p.mean()).real, (p - p.mean()).imag]).max() for _, p in views) / cell_m) + 1
    half = min(half, _PATCH_PX)
    side = fft.next_fast_len(2 * (half + slack) + 1, real=True)

    reach_m = max(abs(p.mean()) for _, p in views) + 1.42 * (half + slack) * cell_m
    reach_deg = min(reach_m / 111e3, 90)
    east_deg = (
        180 if abs(model.lat_deg) + reach_deg > 85 else reach_deg / np.cos(np.radians(abs(model.lat_deg) + reach_deg))
    )
    box = model.lon_deg - east_deg, model.lat_deg - reach_deg, model.lon_deg + east_deg, model.lat_deg + reach_deg
    shore = shore_within(box, model.height_m / model.focal_px)
    start, end = (plane.from_ground(*ends[:2]) / cell_m for ends in (shore.start, shore.end))
    radius = int(reach_m / cell_m) + 2
    near = np.abs(start) < radius
    shore, ends = shore.subset(near), [np.stack([z.real, z.imag]) + radius for z in (start[near], end[near])]
    atlas = ShorePoints.between(*ends).gradient(Window(0, 0, 2 * radius + 1, 2 * radius + 1))
    # Fjords and lake districts would otherwise outshout every plain shore.
    atlas /= np.maximum(2.5 * np.linalg.norm(atlas, axis=2, keepdims=True), 1)

    yaws = (
        np.arange(0, 360, _YAW_STEP_DEG)
        if model.yaw_deg is None
        else model.yaw_deg + np.arange(-_KNOWN_YAW_DEG, _KNOWN_YAW_DEG + 1, 2)
    )
    offsets = np.arange(-half, half + 1)
    found = []
    for tilt, places in views:
        centre = np.round(places.mean() / cell_m)
        col, row = tilt.project(*plane.to_ground((centre + offsets + 1j * offsets[:, None]) * cell_m))
        seen = is_inside((col, row), size, -reduction) & (
            incidence_deg(tilt, col.ravel(), row.ravel(), 0.0) < _STEEPEST_DEG
        ).reshape(col.shape)
        maps = (((np.nan_to_num(axis) + 0.5) / reduction - 0.5).astype(np.float32) for axis in (col, row))
        patch = levelled_gradient(np.where(seen, cv2.remap(picture, *maps, cv2.INTER_LINEAR), np.nan))
        spectrum = np.conj(fft.rfft2(patch.transpose(2, 0, 1), (side, side)))
        cover = np.conj(fft.rfft2(np.square(patch).sum(axis=2), (side, side)))
        for yaw_deg in yaws:
            turn = np.exp(1j * np.radians(yaw_deg))
            corner = (centre - (half + slack) * (1 + 1j)) * turn + radius * (1 + 1j)
            matrix = np.array([[turn.real, -turn.imag, corner.real], [turn.imag, turn.real, corner.imag]])
            cut = cv2.warpAffine(atlas, matrix, (side, side), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
            x, y = cv2.split(cv2.transform(cut, matrix[:, :2].T))
            spectra = fft.rfft2(np.stack([x, y, x * x + y * y]))
            products = np.stack([spectra[0] * spectrum[0] + spectra[1] * spectrum[1], spectra[2] * cover])
            total, energy = fft.irfft(fft.ifft(products, axis=1)[:, : 2 * slack + 1], side)[:, :, : 2 * slack + 1]
            scores = np.abs(total) / np.sqrt(np.abs(energy) + 1)
            at_row, at_col = divmod(int(scores.argmax()), 2 * slack + 1)
            found.append(
                (
                    scores[at_row, at_col],
                    tilt,
                    yaw_deg,
                    (at_col - slack + 1j * (at_row - slack)) * cell_m,
                    centre * cell_m,
                )
            )

    poses: list[Frame] = []
    chosen: list[tuple[float, complex]] = []
    for _, tilt, yaw_deg, shift_m, centre_m in sorted(found, key=lambda entry: -entry[0]):
        turn = np.exp(1j * np.radians(yaw_deg))
        middle_m = (centre_m + shift_m) * turn
        if sum(abs((yaw_deg - y + 180) % 360 - 180) < 7 and abs(middle_m - m) < 8 * cell_m for y, m in chosen) < 2:
            chosen.append((yaw_deg, middle_m))
            poses.append(_pose(tilt, plane, unknowns, size, turn, shift_m))
        if len(poses) == count:
            break
    return poses, shore


def _pose(
    tilt: Frame,
    plane: _Plane,
    unknowns: Mapping[str, Parameter],
    size: tuple[int, int],
    turn: complex,
    shift_m: complex,
) -> Frame:
    """The pose within the bounds that comes nearest to laying the picture where the correlation put it."""
    places = _seen_places(tilt, plane, size)[::7]
    pixel = np.stack(tilt.project(*plane.to_ground(places)))
    ground = np.stack([*plane.to_ground((places + shift_m) * turn), np.zeros(len(places))])
    lon, lat = plane.to_ground(np.array([shift_m * turn]))
    position = {"lon_deg": wrap(lon[0], tilt.lon_deg), "lat_deg": lat[0]}
    moved = tilt.with_values(
        {n: np.clip(v, (p := unknowns[n]).value - p.max_change, p.value + p.max_change) for n, v in position.items()}
    )
    start = moved.aimed(pixel, ground)
    fitted = solve([start], [unknowns], Block.of_one_scene(ground, pixel, 5.0), iterations=4, tolerance=1e-2).models[0]
    assert isinstance(fitted, Frame)
    return fitted
