"""Coarse poses of a frame camera that knows neither its tilt nor its yaw.

Laid on the ground under the satellite, a change of yaw only turns the picture and a change of position
only shifts it. So each tilt and yaw needs one correlation with the shore, which tries all positions.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import cast

import cv2
import numpy as np
from pyproj import Geod

from satcli.arrays import Floats, Window, wrap
from satcli.earth.ellipsoid import WGS84
from satcli.estimation.solver import Block, solve
from satcli.landmarks.shore import Shore, ShorePoints, shore_within
from satcli.landmarks.sliding import levelled_gradient, saturated
from satcli.runtime import ordered_map
from satcli.sensors.footprint import incidence_deg, is_inside
from satcli.sensors.frame import Frame
from satcli.sensors.parameters import Parameter

_GEOD = Geod(ellps="WGS84")
_METRES_PER_DEGREE = 111e3
# √2 rounded up: from the side of a square to its diagonal.
_DIAGONAL = 1.42
# Nearer a pole than this, the box of shore takes in all longitudes.
_MAX_BOX_LAT_DEG = 85

# The values below are tuned, and trade the search's time against the risk of missing the pose.
# A typical picture spans this many cells of the plane.
_PATCH_CELLS = 88
# Cells grow until the shifts reach no further than this, which bounds the size of the Fourier transforms.
_MAX_SLACK_CELLS = 130
# Nearer the limb, haze and foreshortening spoil the shore.
_MAX_INCIDENCE_DEG = 62.0
# A tilt that sees the ground at no more than this many of 25 × 25 pixels shows too little to match.
_MIN_SEEN_PLACES = 20
# Half a step moves the edge of a typical picture by about one cell.
_YAW_STEP_DEG = 3.0
# A stated yaw is searched this far to each side, in finer steps.
_MAX_YAW_ERROR_DEG = 12.0
_KNOWN_YAW_STEP_DEG = 2
# The step between tilts for a 90° view, and its limits. A narrower view changes shape less with its tilt.
_TILT_STEP_DEG = 4.2
_MIN_TILT_STEP_DEG = 5.5
_MAX_TILT_STEP_DEG = 11
# Tilts go this far past their bound, so that the lattice covers its rim.
_TILT_OVERREACH_STEPS = 0.3
# No point of a hexagonal lattice is over 0.58 steps from a node; the rest allows for the slant.
_TILT_SLACK_STEPS = 0.7
# From above this height, an Earth no wider than this many pictures is a disk whose centroid gives the tilt.
_MIN_DISK_HEIGHT_M = 3 * WGS84.a_m
_MAX_DISK_SIZE = 1.2
# The share of the brightest pixel that separates that disk from space.
_MIN_DISK_BRIGHTNESS = 0.1
# Candidates within about two steps of yaw and a tenth of the picture are one answer.
_MAX_ALIKE_YAW_DEG = 7
_MAX_ALIKE_CELLS = 8
# The correlation places the picture only to a cell, so the pose is fitted to it loosely and briefly.
_COARSE_SIGMA_PX = 5.0
_FIT_TOLERANCE = 1e-2


class _Plane:
    """An azimuthal equidistant map about the sub-satellite point. A place is east + i · south, in metres."""

    def __init__(self, model: Frame) -> None:
        self._lon, self._lat = model.lon_deg, model.lat_deg

    def from_ground(self, lon: Floats, lat: Floats) -> np.ndarray:
        """Return the complex places of longitudes and latitudes in degrees."""
        azimuth, _, distance = _GEOD.inv(np.full_like(lon, self._lon), np.full_like(lon, self._lat), lon, lat)
        return np.asarray(-1j * distance * np.exp(1j * np.radians(azimuth)))

    def to_ground(self, place: np.ndarray) -> tuple[Floats, Floats]:
        """Return the longitudes and latitudes in degrees of complex places."""
        start = np.full(place.shape, self._lon), np.full(place.shape, self._lat)
        lon, lat, _ = _GEOD.fwd(*start, np.degrees(np.angle(1j * place)), np.abs(place))
        return lon, lat


def _tilts_deg(model: Frame, picture: Floats, reduction: float, reach_deg: float) -> list[tuple[float, float]]:
    """Return the rolls and pitches to try, so close together that what lies between them is nearly a shift."""
    half_view = picture.shape[1] * reduction / 2 / model.focal_px
    earth_radius = WGS84.a_m / (WGS84.a_m + model.height_m)
    if earth_radius < _MAX_DISK_SIZE * half_view and model.height_m > _MIN_DISK_HEIGHT_M:
        # The whole Earth is in view, and its centroid shows the aim.
        is_lit = picture >= _MIN_DISK_BRIGHTNESS * np.nanmax(picture)
        row, col = (np.mean(index + 0.5) * reduction - 0.5 for index in np.nonzero(is_lit))
        roll_rad = (col - (model.centre_col or 0)) / model.focal_px
        pitch_rad = (row - (model.centre_row or 0)) / model.focal_px
        return [(model.roll_deg, model.pitch_deg), (np.degrees(roll_rad), np.degrees(pitch_rad))]
    step = float(np.clip(_TILT_STEP_DEG / half_view, _MIN_TILT_STEP_DEG, _MAX_TILT_STEP_DEG))
    rings = range(-int(reach_deg / step) - 2, int(reach_deg / step) + 3)
    hexagonal = [step * (i + j * np.exp(1j * np.pi / 3)) for i in rings for j in rings]
    return [(z.real, z.imag) for z in hexagonal if abs(z) <= reach_deg + _TILT_OVERREACH_STEPS * step]


def _seen_places(model: Frame, plane: _Plane, size: tuple[int, int]) -> np.ndarray:
    """Return the places that a 25 × 25 grid of pixels sees, leaving out those near the limb."""
    col, row = (part.ravel() for part in np.meshgrid(*(np.linspace(0, side - 1, 25) for side in size)))
    steep = incidence_deg(model, col, row, 0.0) < _MAX_INCIDENCE_DEG
    return plane.from_ground(*model.locate(col[steep], row[steep]))


@dataclass(frozen=True)
class _Layout:
    """The square cells of the plane on which picture and shore are compared. Sizes without a unit count cells."""

    cell_m: float
    half: int
    """How far the picture reaches from its middle."""
    slack: int
    """How far it may shift on each axis."""
    fft_side: int
    reach_m: float
    """How far from the sub-satellite point any shore may be seen."""

    @property
    def radius(self) -> int:
        """Return the column and row of the sub-satellite point in the drawn shore."""
        return int(self.reach_m / self.cell_m) + 2


@dataclass(frozen=True)
class _Candidate:
    """The best shift for one tilt and yaw. Places are on the plane, before the yaw turns them."""

    score: float
    tilt: Frame
    yaw_deg: float
    shift_m: complex
    centre_m: complex

    @property
    def turn(self) -> complex:
        """Return the factor that turns a place by the yaw."""
        return complex(np.exp(1j * np.radians(self.yaw_deg)))

    def is_like(self, other: "_Candidate", cell_m: float) -> bool:
        """Return whether both lay the picture on nearly the same ground, whatever their tilts."""
        if abs((self.yaw_deg - other.yaw_deg + 180) % 360 - 180) >= _MAX_ALIKE_YAW_DEG:
            return False
        here, there = ((each.centre_m + each.shift_m) * each.turn for each in (self, other))
        return abs(here - there) < _MAX_ALIKE_CELLS * cell_m


def _slack_m(model: Frame, tilts: list[Frame], max_offset_deg: float) -> float:
    """Return the position's own freedom, plus the shift that stands in for a tilt between those tried."""
    position_m = _DIAGONAL * np.radians(max_offset_deg) * WGS84.a_m
    if len(tilts) < 3:
        return float(position_m)
    step_deg = np.hypot(tilts[1].roll_deg - tilts[0].roll_deg, tilts[1].pitch_deg - tilts[0].pitch_deg)
    return float(position_m + _TILT_SLACK_STEPS * model.height_m * np.radians(step_deg))


def _layout(footprints: list[np.ndarray], slack_m: float) -> _Layout:
    """Choose cells that suit the places seen under each tilt."""
    from scipy import fft

    width_m = float(np.median([max(np.ptp(places.real), np.ptp(places.imag)) for places in footprints]))
    cell_m = max(width_m / _PATCH_CELLS, slack_m / _MAX_SLACK_CELLS)
    slack = int(slack_m / cell_m) + 2
    centred = (places - places.mean() for places in footprints)
    half_m = max(np.abs([places.real, places.imag]).max() for places in centred)
    half = min(int(half_m / cell_m) + 1, _PATCH_CELLS)
    fft_side = fft.next_fast_len(2 * (half + slack) + 1, real=True)
    reach_m = max(abs(places.mean()) for places in footprints) + _DIAGONAL * (half + slack) * cell_m
    return _Layout(cell_m, half, slack, fft_side, reach_m)


def _draw_shore(model: Frame, plane: _Plane, layout: _Layout) -> tuple[Shore, Floats]:
    """Return the shore within reach, and its gradient (rows, cols, 2) drawn on the plane's cells."""
    reach_deg = min(layout.reach_m / _METRES_PER_DEGREE, 90)
    highest_lat_deg = abs(model.lat_deg) + reach_deg
    east_deg = 180 if highest_lat_deg > _MAX_BOX_LAT_DEG else reach_deg / np.cos(np.radians(highest_lat_deg))
    box = model.lon_deg - east_deg, model.lat_deg - reach_deg, model.lon_deg + east_deg, model.lat_deg + reach_deg
    shore = shore_within(box, model.height_m / model.focal_px)
    start, end = (plane.from_ground(*ends[:2]) / layout.cell_m for ends in (shore.start, shore.end))
    radius = layout.radius
    near = np.abs(start) < radius
    start_px, end_px = (np.stack([z.real, z.imag]) + radius for z in (start[near], end[near]))
    atlas = ShorePoints.between(start_px, end_px).gradient(Window(0, 0, 2 * radius + 1, 2 * radius + 1))
    return shore.subset(near), saturated(atlas)


def _laid_on_plane(
    tilt: Frame, ground: tuple[Floats, Floats], picture: Floats, reduction: float, size: tuple[int, int]
) -> Floats:
    """Return the picture's levelled gradient (rows, cols, 2), resampled at a grid of longitudes and latitudes."""
    col, row = tilt.project(*ground)
    seen = is_inside((col, row), size, -reduction)
    seen[seen] = incidence_deg(tilt, col[seen], row[seen], 0.0) < _MAX_INCIDENCE_DEG
    maps = (((np.nan_to_num(axis) + 0.5) / reduction - 0.5).astype(np.float32) for axis in (col, row))
    return levelled_gradient(np.where(seen, cv2.remap(picture, *maps, cv2.INTER_LINEAR), np.nan))


def _best_shifts(
    tilt: Frame, patch: Floats, centre: complex, atlas: Floats, yaws_deg: Floats, layout: _Layout
) -> Iterator[_Candidate]:
    """Yield each yaw's best shift, by normalised correlation of the patch, centred on a cell, with the shore."""
    from scipy import fft

    side = layout.fft_side
    shifts = 2 * layout.slack + 1
    spectrum = np.conj(fft.rfft2(patch.transpose(2, 0, 1), (side, side)))
    cover = np.conj(fft.rfft2(np.square(patch).sum(axis=2), (side, side)))
    planes = np.empty((3, side, side), np.float32)
    for yaw_deg in yaws_deg:
        turn = np.exp(1j * np.radians(yaw_deg))
        corner = (centre - (layout.half + layout.slack) * (1 + 1j)) * turn + layout.radius * (1 + 1j)
        matrix = np.array([[turn.real, -turn.imag, corner.real], [turn.imag, turn.real, corner.imag]])
        cut = cv2.warpAffine(atlas, matrix, (side, side), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
        # The gradient's vectors turn with the map.
        x, y = cv2.split(cv2.transform(cut, matrix[:, :2].T))
        planes[0] = x
        planes[1] = y
        np.add(x * x, y * y, out=planes[2])
        spectra = fft.rfft2(planes)
        products = np.stack([spectra[0] * spectrum[0] + spectra[1] * spectrum[1], spectra[2] * cover])
        # One axis at a time, so that rows beyond the slack are never transformed.
        rows = fft.ifft(products, axis=1, overwrite_x=True)[:, :shifts]
        total, energy = fft.irfft(rows, side)[:, :, :shifts]
        scores = np.abs(total) / np.sqrt(np.abs(energy) + 1)
        row, col = divmod(int(scores.argmax()), shifts)
        shift = col - layout.slack + 1j * (row - layout.slack)
        yield _Candidate(scores[row, col], tilt, yaw_deg, shift * layout.cell_m, centre * layout.cell_m)


def _yaws_deg(model: Frame) -> Floats:
    if model.yaw_deg is None:
        return np.arange(0, 360, _YAW_STEP_DEG)
    return model.yaw_deg + np.arange(-_MAX_YAW_ERROR_DEG, _MAX_YAW_ERROR_DEG + 1, _KNOWN_YAW_STEP_DEG)


def _best_distinct(candidates: list[_Candidate], cell_m: float, count: int) -> list[_Candidate]:
    """Return the highest-scoring candidates, passing over any that is like two better ones."""
    chosen: list[_Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.score):
        if sum(candidate.is_like(other, cell_m) for other in chosen) < 2:
            chosen.append(candidate)
        if len(chosen) == count:
            break
    return chosen


def coarse_poses(
    model: Frame,
    unknowns: Mapping[str, Parameter],
    picture: Floats,
    reduction: float,
    size: tuple[int, int],
    count: int,
) -> tuple[list[Frame], Shore]:
    """Return up to ``count`` distinct poses, best first, and the shore that any of them may see.

    ``unknowns`` holds the bounds of the pose. ``picture`` is the image of ``size`` (cols, rows), reduced by
    ``reduction``; the poses are models of the full size.
    """
    plane = _Plane(model)
    angles_deg = _tilts_deg(model, picture, reduction, unknowns["roll_deg"].max_change)
    tilts = [replace(model, roll_deg=roll, pitch_deg=pitch, yaw_deg=0.0) for roll, pitch in angles_deg]
    views = [(tilt, places) for tilt in tilts if len(places := _seen_places(tilt, plane, size)) > _MIN_SEEN_PLACES]
    if not views:
        return [], Shore(np.zeros((3, 0)), np.zeros((3, 0)))
    layout = _layout([places for _, places in views], _slack_m(model, tilts, unknowns["lat_deg"].max_change))
    shore, atlas = _draw_shore(model, plane, layout)

    offsets = np.arange(-layout.half, layout.half + 1)

    def search(view: tuple[Frame, np.ndarray]) -> list[_Candidate]:
        tilt, places = view
        centre = np.round(places.mean() / layout.cell_m)
        ground = plane.to_ground((centre + offsets + 1j * offsets[:, None]) * layout.cell_m)
        patch = _laid_on_plane(tilt, ground, picture, reduction, size)
        return list(_best_shifts(tilt, patch, centre, atlas, _yaws_deg(model), layout))

    candidates = [candidate for found in ordered_map(search, views) for candidate in found]
    best = _best_distinct(candidates, layout.cell_m, count)
    return [_pose(candidate, plane, unknowns, size) for candidate in best], shore


def _within_bounds(value: float, parameter: Parameter) -> float:
    return float(np.clip(value, parameter.value - parameter.max_change, parameter.value + parameter.max_change))


def _pose(candidate: _Candidate, plane: _Plane, unknowns: Mapping[str, Parameter], size: tuple[int, int]) -> Frame:
    """Return the pose within the bounds that comes nearest to laying the picture where the correlation put it."""
    tilt = candidate.tilt
    places = _seen_places(tilt, plane, size)[::7]
    pixel = np.stack(tilt.project(*plane.to_ground(places)))
    ground = np.stack([*plane.to_ground((places + candidate.shift_m) * candidate.turn), np.zeros(len(places))])
    lon, lat = plane.to_ground(np.array([candidate.shift_m * candidate.turn]))
    position = {"lon_deg": float(wrap(lon[0], tilt.lon_deg)), "lat_deg": lat[0]}
    moved = tilt.with_values({name: _within_bounds(value, unknowns[name]) for name, value in position.items()})
    block = Block.of_one_scene(ground, pixel, _COARSE_SIGMA_PX)
    fitted = solve([moved.aimed(pixel, ground)], [unknowns], block, iterations=4, tolerance=_FIT_TOLERANCE).models[0]
    return cast(Frame, fitted)
