"""Coarse poses of a frame camera that knows neither its tilt nor its yaw.

Laid on the ground under the satellite, a change of yaw only turns the picture and a change of position
only shifts it. So each tilt and yaw needs one correlation with the shore, which tries all positions.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import cv2
import numpy as np

from satcli.arrays import Floats, Window, dot, unit, wrap
from satcli.earth.ellipsoid import WGS84, Ellipsoid, local_axes
from satcli.earth.terrain import Terrain
from satcli.estimation.observations import Block
from satcli.estimation.solver import solve
from satcli.landmarks.rivals import Candidate, worth_following
from satcli.landmarks.shore import Shore, ShorePoints, shore_within
from satcli.landmarks.sliding import levelled_gradient, saturated
from satcli.runtime import ordered_map
from satcli.sensors.footprint import incidence_deg, is_inside
from satcli.sensors.frame import POSE, Frame
from satcli.sensors.parameters import Parameter

# A sphere distorts the plane by half a per cent, which is well under a cell.
_GLOBE = Ellipsoid(6.371e6, 6.371e6)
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
# Every second yaw is tried, and then its neighbours if it scores this share of the best.
_PROMISING_SHARE = 0.6
# One tilt in so many is tried first. If a yaw then leads by this factor, the others are tried only at so many yaws.
_FIRST_TILTS = 3
_CLEAR_YAW_LEAD = 1.5
_CLEAR_YAWS = 8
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
# So many near peaks and free ones become candidates, at most; in any case this many rivals, this many times unlike.
_CANDIDATES = {True: 10, False: 16}
_MIN_RIVALS = 2
_RIVAL_FACTOR = 2
# A near peak moves the position by no more than this many standard deviations.
_NEAR_SIGMAS = 2
# The energy of the shore under the picture varies slowly, so it is summed on cells this many times as large.
_ENERGY_CELLS = 4
_MIN_SHORE_ENERGY = 2.0
# The correlation places the picture only to a cell, so the pose is fitted to it loosely and briefly.
_COARSE_SIGMA_PX = 5.0
_FIT_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Picture:
    """An image of ``size`` (cols, rows), reduced by ``reduction``: its colour components, and its brightness."""

    planes: Sequence[Floats]
    brightness: Floats
    reduction: int
    size: tuple[int, int]


class _Plane:
    """An azimuthal equidistant map about the sub-satellite point. A place is east + i · south, in metres."""

    def __init__(self, model: Frame) -> None:
        self._axes = local_axes(model.lon_deg, model.lat_deg)

    def from_ground(self, lon: Floats, lat: Floats) -> np.ndarray:
        """Return the complex places of longitudes and latitudes in degrees."""
        east, north, up = np.tensordot(self._axes, _GLOBE.to_ecef(lon, lat, 0.0), 1)
        sideways = np.hypot(east, north) + 1e-9
        return np.asarray((east - 1j * north) / sideways * np.arctan2(sideways, up) * _GLOBE.a_m)

    def to_ground(self, place: np.ndarray) -> tuple[Floats, Floats]:
        """Return the longitudes and latitudes in degrees of complex places."""
        angle = np.abs(place) / _GLOBE.a_m
        sideways = place / _GLOBE.a_m * np.sinc(angle / np.pi)
        x, y, z = np.tensordot(self._axes.T, [sideways.real, -sideways.imag, np.cos(angle)], 1)
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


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
    near_slack: int
    """The same, if its position is as stated."""
    fft_side: int
    reach_m: float
    """How far from the sub-satellite point any shore may be seen."""

    @property
    def radius(self) -> int:
        """Return the column and row of the sub-satellite point in the drawn shore."""
        return int(self.reach_m / self.cell_m) + 2


@dataclass(frozen=True)
class _Peak:
    """The best shift for one tilt and yaw. Places are on the plane, before the yaw turns them."""

    score: float
    tilt: Frame
    yaw_deg: float
    shift_m: complex
    centre_m: complex
    weights: Floats
    is_near: bool
    """Whether it is the best of the shifts that keep the position where it was said to be."""

    @property
    def turn(self) -> complex:
        """Return the factor that turns a place by the yaw."""
        return complex(np.exp(1j * np.radians(self.yaw_deg)))

    def is_like(self, other: "_Peak", cell_m: float) -> bool:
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


def _layout(footprints: list[np.ndarray], slack_m: float, near_slack_m: float) -> _Layout:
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
    return _Layout(cell_m, half, slack, int(near_slack_m / cell_m) + 2, fft_side, reach_m)


@dataclass(frozen=True)
class _Atlas:
    """The shore on the plane's cells."""

    shore: Shore
    land: Floats
    """The surface whose gradient comes nearest to the drawn shore's: high on land, and low at sea."""
    energy: Floats
    """The drawn shore's squared gradient, on cells ``_ENERGY_CELLS`` times as large."""


def _draw_shore(model: Frame, plane: _Plane, layout: _Layout, terrain: Terrain | None) -> _Atlas:
    from scipy import fft

    reach_deg = min(layout.reach_m / _METRES_PER_DEGREE, 90)
    highest_lat_deg = abs(model.lat_deg) + reach_deg
    east_deg = 180 if highest_lat_deg > _MAX_BOX_LAT_DEG else reach_deg / np.cos(np.radians(highest_lat_deg))
    box = model.lon_deg - east_deg, model.lat_deg - reach_deg, model.lon_deg + east_deg, model.lat_deg + reach_deg
    shore = shore_within(box, model.height_m / model.focal_px, terrain)
    start, end = (plane.from_ground(*ends[:2]) / layout.cell_m for ends in (shore.start, shore.end))
    radius = layout.radius
    near = np.abs(start) < radius
    start_px, end_px = (np.stack([z.real, z.imag]) + radius for z in (start[near], end[near]))
    side = fft.next_fast_len(2 * radius + 1, real=True)
    drawn = saturated(ShorePoints.between(start_px, end_px).gradient(Window(0, 0, side, side)))
    # A scalar needs half the transforms of a vector, and correlates with the picture's divergence as the vector would.
    by_row, by_col = 2 * np.pi * fft.fftfreq(side)[:, None], 2 * np.pi * fft.rfftfreq(side)
    spectrum = by_col * fft.rfft2(drawn[:, :, 0]) + by_row * fft.rfft2(drawn[:, :, 1])
    land = fft.irfft2(spectrum / (1j * (by_col**2 + by_row**2 + 1e-12)), (side, side))
    energy = _coarse_sums(cv2.blur(np.square(drawn).sum(axis=2), (_ENERGY_CELLS, _ENERGY_CELLS)))
    return _Atlas(shore.subset(near), land.astype(np.float32), energy)


def _coarse_sums(plane: Floats) -> Floats:
    grown = np.pad(plane, [(0, -side % _ENERGY_CELLS) for side in plane.shape])
    return np.asarray(cv2.resize(grown, None, fx=1 / _ENERGY_CELLS, fy=1 / _ENERGY_CELLS, interpolation=cv2.INTER_AREA))


def _laid_on_plane(tilt: Frame, ground: tuple[Floats, Floats], picture: Picture) -> Floats:
    """Return the levelled gradients (rows, cols, 2 for each component), resampled at a grid of longitudes and latitudes."""
    col, row = tilt.project(*ground)
    seen = is_inside((col, row), picture.size, -picture.reduction)
    seen &= _incidence_deg(tilt, *ground) < _MAX_INCIDENCE_DEG
    maps = [((np.nan_to_num(axis) + 0.5) / picture.reduction - 0.5).astype(np.float32) for axis in (col, row)]
    return levelled_gradient(
        *(np.where(seen, cv2.remap(each, *maps, cv2.INTER_LINEAR), np.nan) for each in picture.planes)
    )


def _incidence_deg(model: Frame, lon_deg: Floats, lat_deg: Floats) -> Floats:
    ground = WGS84.to_ecef(lon_deg, lat_deg, 0.0)
    camera = WGS84.to_ecef(model.lon_deg, model.lat_deg, model.height_m)[:, None, None]
    return np.degrees(np.arccos(np.clip(dot(unit(ground), unit(camera - ground)), -1, 1)))


class _Correlator:
    """One tilt's picture on the plane, ready to be correlated with the shore at any yaw."""

    def __init__(self, tilt: Frame, patch: Floats, centre: complex, atlas: _Atlas, layout: _Layout) -> None:
        from scipy import fft

        self._tilt, self._centre, self._atlas, self._layout = tilt, centre, atlas, layout
        side = layout.fft_side
        by_row, by_col = 2j * np.pi * fft.fftfreq(side)[:, None], 2j * np.pi * fft.rfftfreq(side)
        gradients = np.conj(fft.rfft2(patch.transpose(2, 0, 1), (side, side)))
        self._spectra = (by_col * gradients[::2] + by_row * gradients[1::2]).astype(np.complex64)
        self._cover = _coarse_sums(np.square(patch).sum(axis=2)) * _ENERGY_CELLS**2

    def peaks(self, yaw_deg: float) -> Iterator[_Peak]:
        """Yield the best shift of all, and the best of the near ones, by normalised correlation."""
        from scipy import fft

        layout, few, turn = self._layout, _ENERGY_CELLS, np.exp(1j * np.radians(yaw_deg))
        slack, near, shifts = layout.slack, min(layout.near_slack, layout.slack), 2 * layout.slack + 1
        corner = (self._centre - (layout.half + slack) * (1 + 1j)) * turn + layout.radius * (1 + 1j)
        land = _turned(self._atlas.land, turn, corner, layout.fft_side)
        # One axis at a time, so that rows beyond the slack are never transformed.
        rows = fft.ifft(fft.rfft2(land) * self._spectra, axis=1, overwrite_x=True)[:, :shifts]
        totals = fft.irfft(rows, layout.fft_side)[:, :, :shifts]
        coarse_corner = (corner + (turn - 1) * (few - 1) / 2 * (1 + 1j)) / few
        energy = _turned(self._atlas.energy, turn, coarse_corner, len(self._cover) + shifts // few + 1)
        energy = cv2.warpAffine(
            cv2.matchTemplate(energy, self._cover, cv2.TM_CCORR), np.eye(2, 3) * few, (shifts, shifts)
        )
        squares = np.einsum("kij,kij->ij", totals, totals) / (np.abs(energy) + _MIN_SHORE_ENERGY)
        for reach in {slack, near}:
            first = slack - reach
            row, col = divmod(int(squares[first : shifts - first, first : shifts - first].argmax()), 2 * reach + 1)
            score, weights = squares[row + first, col + first] ** 0.5, totals[:, row + first, col + first].copy()
            shift_m = complex(col - reach, row - reach) * layout.cell_m
            yield _Peak(score, self._tilt, yaw_deg, shift_m, self._centre * layout.cell_m, weights, reach == near)


def _turned(plane: Floats, turn: complex, corner: complex, side: int) -> Floats:
    matrix = np.array([[turn.real, -turn.imag, corner.real], [turn.imag, turn.real, corner.imag]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return np.asarray(cv2.warpAffine(plane, matrix, (side, side), flags=flags, borderMode=cv2.BORDER_REPLICATE))


def _yaws_deg(model: Frame) -> tuple[Floats, float]:
    """Return every second yaw, and the step to those between them."""
    if model.yaw_deg is None:
        return np.arange(0, 360, 2 * _YAW_STEP_DEG), _YAW_STEP_DEG
    errors_deg = np.arange(-_MAX_YAW_ERROR_DEG, _MAX_YAW_ERROR_DEG + 1, 2 * _KNOWN_YAW_STEP_DEG)
    return model.yaw_deg + errors_deg, _KNOWN_YAW_STEP_DEG


def _yaws_left_deg(peaks: list[_Peak], yaws_deg: Floats, step_deg: float) -> Floats:
    """Return all the yaws, or only the best few if one of them is far ahead of every unlike one."""
    scores = np.array([max(peak.score for peak in peaks if peak.yaw_deg == yaw_deg) for yaw_deg in yaws_deg])
    is_like = np.abs(wrap(yaws_deg - yaws_deg[scores.argmax()])) < 5 * step_deg
    if scores.max() < _CLEAR_YAW_LEAD * scores[~is_like].max(initial=0):
        return yaws_deg
    return np.asarray(yaws_deg[is_like | (scores >= np.sort(scores)[-_CLEAR_YAWS:][0])])


def _best_distinct(peaks: list[_Peak], cell_m: float, count: int) -> list[_Peak]:
    """Return the highest-scoring peaks, passing over any that is like two better ones."""
    chosen: list[_Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.score):
        if sum(peak.is_like(other, cell_m) for other in chosen) < 2:
            chosen.append(peak)
        if len(chosen) == count:
            break
    return chosen


def coarse_poses(
    model: Frame,
    held: Mapping[str, Parameter],
    free: Mapping[str, Parameter],
    names: Sequence[str],
    picture: Picture,
    terrain: Terrain | None,
) -> list[Candidate]:
    """Return the best distinct poses, as models of the full image that the parameters in ``names`` are to slide.

    Some keep near the stated position, under the priors ``held``. The others may be anywhere within those of ``free``.
    """
    plane, size = _Plane(model), picture.size
    angles_deg = _tilts_deg(model, picture.brightness, picture.reduction, free["roll_deg"].max_change)
    tilts = [replace(model, roll_deg=roll, pitch_deg=pitch, yaw_deg=0.0) for roll, pitch in angles_deg]
    views = [(tilt, places) for tilt in tilts if len(places := _seen_places(tilt, plane, size)) > _MIN_SEEN_PLACES]
    if not views:
        return []
    offsets_deg = free["lat_deg"].max_change, _NEAR_SIGMAS * held["lat_deg"].sigma
    layout = _layout([places for _, places in views], *(_slack_m(model, tilts, offset) for offset in offsets_deg))
    atlas = _draw_shore(model, plane, layout, terrain)
    nodes = np.arange(-layout.half, layout.half + 1)

    yaws_deg, between_deg = _yaws_deg(model)

    def sweep(yaws_deg: Floats, view: tuple[Frame, np.ndarray]) -> tuple[_Correlator, list[_Peak]]:
        tilt, places = view
        centre = np.round(places.mean() / layout.cell_m)
        patch = _laid_on_plane(tilt, plane.to_ground((centre + nodes + 1j * nodes[:, None]) * layout.cell_m), picture)
        correlator = _Correlator(tilt, patch, centre, atlas, layout)
        return correlator, [peak for yaw_deg in yaws_deg for peak in correlator.peaks(yaw_deg)]

    swept = list(ordered_map(partial(sweep, yaws_deg), views[::_FIRST_TILTS]))
    left_deg = _yaws_left_deg([peak for _, found in swept for peak in found], yaws_deg, between_deg)
    swept += ordered_map(partial(sweep, left_deg), [view for k, view in enumerate(views) if k % _FIRST_TILTS])
    least = _PROMISING_SHARE * max(peak.score for _, found in swept for peak in found)

    def refine(one: tuple[_Correlator, list[_Peak]]) -> list[_Peak]:
        correlator, found = one
        beside = {(peak.yaw_deg + sign * between_deg) % 360 for peak in found if peak.score > least for sign in (1, -1)}
        return found + [peak for yaw_deg in sorted(beside) for peak in correlator.peaks(yaw_deg)]

    peaks = [peak for found in ordered_map(refine, swept) for peak in found if peak.score > 1e-3]
    best = [
        peak
        for is_near, count in _CANDIDATES.items()
        for peak in _best_distinct([peak for peak in peaks if peak.is_near == is_near], layout.cell_m, count)
    ]
    best.sort(key=lambda peak: -peak.score)
    candidates, scores = [], [peak.score for peak in best]
    for peak in worth_following(
        best, scores, lambda a, b: not a.is_like(b, _RIVAL_FACTOR * layout.cell_m), _MIN_RIVALS
    ):
        parameters = held if peak.is_near else free
        pose = _pose(peak, plane, {name: parameters[name] for name in POSE}, size)
        unknowns = [{name: parameters[name] for name in names}]
        candidates.append(Candidate(pose, peak.weights / np.linalg.norm(peak.weights), atlas.shore, unknowns))
    return candidates


def _within_bounds(value: float, parameter: Parameter) -> float:
    return float(np.clip(value, parameter.value - parameter.max_change, parameter.value + parameter.max_change))


def _pose(candidate: _Peak, plane: _Plane, unknowns: Mapping[str, Parameter], size: tuple[int, int]) -> Frame:
    """Return the pose within the bounds that comes nearest to laying the picture where the correlation put it."""
    tilt = candidate.tilt
    places = _seen_places(tilt, plane, size)[::7]
    pixel = np.stack(tilt.project(*plane.to_ground(places)))
    ground = np.stack([*plane.to_ground((places + candidate.shift_m) * candidate.turn), np.zeros(len(places))])
    lon, lat = plane.to_ground(np.array([candidate.shift_m * candidate.turn]))
    position = {"lon_deg": float(wrap(lon[0], tilt.lon_deg)), "lat_deg": lat[0]}
    moved = tilt.with_values({name: _within_bounds(value, unknowns[name]) for name, value in position.items()})
    block = Block.of_one_scene(ground, pixel, _COARSE_SIGMA_PX)
    fitted = solve([moved.aimed(pixel, ground)], [unknowns], block, iterations=3, tolerance=_FIT_TOLERANCE).models[0]
    return cast(Frame, fitted)
