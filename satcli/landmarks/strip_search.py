"""Coarse models of a strip whose time, roll and yaw may all be far off.

Laid on the ground, a change of time only moves the picture along the track, and a small one of roll only moves it
across. So each roll and yaw needs one correlation with the shore, which tries all times and all mixtures of colour.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Window, cross, norm, unit
from satcli.earth.ellipsoid import WGS84
from satcli.earth.terrain import Terrain
from satcli.estimation.observations import Block
from satcli.estimation.solver import solve
from satcli.landmarks.rivals import Candidate, worth_following
from satcli.landmarks.shore import Shore, ShorePoints, shore_round
from satcli.landmarks.sliding import levelled_gradient, saturated
from satcli.runtime import ordered_map
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import incidence_deg, is_inside, pixel_lattice
from satcli.sensors.parameters import Parameter
from satcli.sensors.pushbroom_errors import CLOCK

_RADIUS_M = 6.371e6

# The values below are tuned, and trade the search's time against the risk of missing the answer.
# The picture covers about this many cells of the plane, each of at least this many of its pixels across.
_PATCH_CELLS = 14_000
_MIN_CELL_PX = 2
# Cells grow until the shifts along the track reach no further than this.
_MAX_SLACK_CELLS = 600
# Nearer the limb, haze and foreshortening spoil the shore.
_MAX_INCIDENCE_DEG = 62.0
_MIN_SEEN_PLACES = 20
# Between two rolls that are tried, the picture's width changes by a few per cent.
_ROLL_STEP_RAD = np.radians(4.0)
# Yaws are tried this far to each side, in steps that move the picture's edge by this many cells.
_MAX_YAW_RAD = np.radians(6.0)
_YAW_STEP_CELLS = 1.6
# Peaks nearer than this are one answer, and each correlation offers this many.
_ALIKE_CELLS = 6
_PEAKS = 2
# A shift that brings less shore than this into the picture, in cells, cannot score well.
_MIN_SHORE_ENERGY = 2.0
# So many peaks become candidates at most, with this many rivals in any case, and each then moves no further than this many cells.
_CANDIDATES = 10
_MIN_RIVALS = 2
_MARGIN_CELLS = 20
_FIT_LOSS_PX = 20.0


class _TrackPlane:
    """A map on which the ground track runs straight down. A place is across + i · along, in metres."""

    def __init__(self, model: SensorModel, middle_px: tuple[float, float]) -> None:
        now = model.parameters()[CLOCK].value
        here, later = (
            WGS84.to_ecef(*model.with_values({CLOCK: now + seconds}).locate(*middle_px), 0.0) for seconds in (0, 1)
        )
        self.speed_m_s = float(norm(later - here))
        right = unit(cross(later - here, here))
        self._axes = np.stack([unit(here), right, cross(unit(here), right)])

    def from_ground(self, lon: Floats, lat: Floats) -> np.ndarray:
        """Return the complex places of longitudes and latitudes in degrees."""
        up, across, along = np.tensordot(self._axes, unit(WGS84.to_ecef(lon, lat, 0.0)), 1)
        return np.asarray(_RADIUS_M * (np.arcsin(across) + 1j * np.arctan2(along, up)))

    def to_ground(self, place: np.ndarray) -> tuple[Floats, Floats]:
        """Return the longitudes and latitudes in degrees of complex places."""
        across, along = place.real / _RADIUS_M, place.imag / _RADIUS_M
        x, y, z = np.tensordot(
            self._axes.T, [np.cos(across) * np.cos(along), np.sin(across), np.cos(across) * np.sin(along)], 1
        )
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z * (WGS84.a_m / WGS84.b_m) ** 2, np.hypot(x, y)))


@dataclass(frozen=True)
class Strip:
    """An image of ``size`` with its model, and the reduction by ``steps`` that gives it pixels of ``pixel_m``."""

    model: SensorModel
    size: tuple[int, int]
    middle_px: tuple[float, float]
    steps: tuple[int, int]
    pixel_m: float


@dataclass(frozen=True)
class Reach:
    """How far a strip's model may be off."""

    clock_s: float = 60.0
    roll_rad: float = float(np.radians(30))


@dataclass(frozen=True)
class _View:
    """One roll that is tried: the pixels that then see the ground, their places, and how far across it may be shifted."""

    model: SensorModel
    pixel: Floats
    places: np.ndarray
    slack_m: float


@dataclass(frozen=True)
class _Peak:
    score: float
    model: SensorModel
    view: _View
    shift_m: complex
    weights: Floats
    place: complex
    """Where it puts the middle of the picture."""


def _views(model: SensorModel, plane: _TrackPlane, size: tuple[int, int], reach: Reach) -> Iterator[_View]:
    lattice, now = (
        pixel_lattice((size[0] - 1, size[1] - 1), 13).reshape(2, -1) + 0.5,
        model.parameters()["roll_rad"].value,
    )
    half_step = min(_ROLL_STEP_RAD / 2, reach.roll_rad)
    count = int(np.ceil(reach.roll_rad / _ROLL_STEP_RAD - 0.5))
    for roll_rad in now + _ROLL_STEP_RAD * np.arange(-count, count + 1):
        rolled = model.with_values({"roll_rad": roll_rad})
        pixel = lattice[:, incidence_deg(rolled, lattice[0], lattice[1], 0.0) < _MAX_INCIDENCE_DEG]
        if pixel.shape[1] > _MIN_SEEN_PLACES:
            places, further = (
                plane.from_ground(*each.locate(pixel[0], pixel[1]))
                for each in (rolled, model.with_values({"roll_rad": roll_rad + 1e-3}))
            )
            yield _View(rolled, pixel, places, 1.2e3 * half_step * float(np.nanmedian(np.abs(further - places))))


def _cells_round(places: np.ndarray, cell_m: float) -> Window:
    return Window.around(places.real / cell_m, places.imag / cell_m)


def _padded(window: Window, across: int, along: int) -> Window:
    return Window(window.col - across, window.row - along, window.width + 2 * across, window.height + 2 * along)


class _Search:
    """The shore drawn on the plane's cells, and the picture's colours smoothed to their size."""

    def __init__(
        self,
        strip: Strip,
        plane: _TrackPlane,
        views: list[_View],
        planes: Floats,
        reach: Reach,
        terrain: Terrain | None,
    ) -> None:
        self._plane, self._steps, pixel_m = plane, strip.steps, strip.pixel_m
        area_m2 = float(np.median([np.ptp(view.places.real) * np.ptp(view.places.imag) for view in views]))
        self._along_m = reach.clock_s * plane.speed_m_s
        self.cell_m = max(np.sqrt(area_m2 / _PATCH_CELLS), _MIN_CELL_PX * pixel_m, self._along_m / _MAX_SLACK_CELLS)
        self._planes = [cv2.GaussianBlur(each, (0, 0), 0.6 * self.cell_m / pixel_m) for each in planes]
        areas = np.array([self._windows(view)[1] for view in views])
        self._whole = Window.around(*np.vstack([areas[:, :2], areas[:, :2] + areas[:, 2:]]).T.astype(float))
        self.shore, self._atlas = self._drawn_shore(pixel_m, terrain)

    def _windows(self, view: _View) -> tuple[Window, Window]:
        """Return the cells that the picture covers, and those that its shifts reach."""
        patch = _cells_round(view.places, self.cell_m).grown(1)
        return patch, _padded(patch, int(view.slack_m / self.cell_m) + 2, int(self._along_m / self.cell_m) + 2)

    def _drawn_shore(self, pixel_m: float, terrain: Terrain | None) -> tuple[Shore, Floats]:
        """Return all the shore that any shift may reach, and its gradient (rows, cols, 2) on the cells."""
        whole = self._whole
        corners = (pixel_lattice(whole[2:], 9).T @ [1, 1j] + whole.col + 1j * whole.row).ravel() * self.cell_m
        shore = shore_round(*self._plane.to_ground(corners), pixel_m, terrain)
        start, end = (self._plane.from_ground(*ends[:2]) / self.cell_m for ends in (shore.start, shore.end))
        near = is_inside((start.real - whole.col, start.imag - whole.row), whole[2:], 10)
        start_px, end_px = (np.stack([z.real, z.imag])[:, near] for z in (start, end))
        atlas = ShorePoints.between(start_px, end_px).gradient(whole)
        return shore.subset(near), saturated(atlas)

    def _laid(self, model: SensorModel, ground: tuple[Floats, Floats], shape: tuple[int, int]) -> Floats:
        """Return the levelled gradients (components, 2, rows, cols) of the picture on a patch of cells."""
        pixel = np.stack(model.cropped(0, 0, *self._steps).project(*ground)).astype(np.float32)
        # The model is smooth, so every fourth cell has placed the rest.
        col, row = (cv2.warpAffine(axis, np.eye(2, 3) * 4, shape[::-1]) for axis in pixel)
        seen = is_inside((col, row), self._planes[0].shape[::-1], -0.5)
        maps = np.nan_to_num(col), np.nan_to_num(row)
        laid = (np.where(seen, cv2.remap(each, *maps, cv2.INTER_LINEAR), np.nan) for each in self._planes)
        return levelled_gradient(*laid).transpose(2, 0, 1).reshape(-1, 2, *shape)

    def peaks(self, view: _View) -> list[_Peak]:
        """Return the best shifts for each yaw at one roll, by normalised correlation with the shore."""
        from scipy import fft

        patch, area = self._windows(view)
        atlas = self._atlas[area.within(self._whole)].transpose(2, 0, 1)
        if not atlas.any():
            return []
        sides = [fft.next_fast_len(side, real=True) for side in atlas.shape[1:]]
        shifts = np.s_[..., : area.height - patch.height + 1, : area.width - patch.width + 1]
        shore, energy = fft.rfft2(atlas, sides), fft.rfft2(np.square(atlas).sum(axis=0), sides)
        rows, cols = np.ogrid[: patch.height + 4 : 4, : patch.width + 4 : 4]
        nodes_m = (patch.col + cols + 1j * (patch.row + rows)) * self.cell_m
        step_rad = _YAW_STEP_CELLS / (np.ptp(view.places.real) / self.cell_m / 2)
        count, peaks, spread = int(_MAX_YAW_RAD / step_rad + 0.5), [], None
        for turn_rad in sorted(step_rad * np.arange(-count, count + 1), key=abs):
            model = view.model.with_values({"yaw_rad": view.model.parameters()["yaw_rad"].value + turn_rad})
            # Off the nadir a yaw also swings the picture along the track, which the shift takes back.
            swing_m = np.nanmean(self._plane.from_ground(*model.locate(view.pixel[0], view.pixel[1])) - view.places)
            if not np.isfinite(swing_m):
                continue
            ground = self._plane.to_ground(nodes_m + swing_m)
            laid = self._laid(model, ground, (patch.height, patch.width))
            if spread is None:  # the yaw hardly changes what the picture covers
                cover = np.conj(fft.rfft2(np.square(laid).sum(axis=(0, 1)), sides))
                spread = np.sqrt(np.abs(fft.irfft2(cover * energy, sides)[shifts]) + _MIN_SHORE_ENERGY)
            products = (np.conj(fft.rfft2(laid, sides)) * shore).sum(axis=1)
            totals = fft.irfft2(products, sides)[shifts]
            scores = np.linalg.norm(totals, axis=0) / spread
            for _ in range(_PEAKS):
                row, col = divmod(int(scores.argmax()), scores.shape[1])
                if scores[row, col] > 1e-3:
                    shift = complex(col - patch.col + area.col, row - patch.row + area.row) * self.cell_m
                    weights = totals[:, row, col] / np.linalg.norm(totals[:, row, col])
                    peaks.append(
                        _Peak(scores[row, col], model, view, shift - swing_m, weights, view.places.mean() + shift)
                    )
                scores[
                    max(row - _ALIKE_CELLS, 0) : row + _ALIKE_CELLS, max(col - _ALIKE_CELLS, 0) : col + _ALIKE_CELLS
                ] = 0
        return peaks


def _fitted(peak: _Peak, plane: _TrackPlane, unknowns: Mapping[str, Parameter]) -> SensorModel:
    """Return the model that lays the picture where the correlation put it."""
    pixel = peak.view.pixel[:, ::5]
    places = plane.from_ground(*peak.model.locate(pixel[0], pixel[1])) + peak.shift_m
    pixel, places = pixel[:, np.isfinite(places)], places[np.isfinite(places)]
    ground = np.stack([*plane.to_ground(places), np.zeros(len(places))])
    start = (*peak.model.initial_poses(unknowns, pixel, ground), peak.model)[0]
    # Points at the ends may lie beyond the telemetry until the fit has brought them in.
    block = Block.of_one_scene(ground, pixel).without(np.isnan(start.project(*ground)[0]))
    return solve([start], [unknowns], block, _FIT_LOSS_PX, iterations=4, tolerance=1e-2).models[0]


def coarse_strips(
    strip: Strip, planes: Floats, unknowns: Sequence[Mapping[str, Parameter]], reach: Reach, terrain: Terrain | None
) -> tuple[list[Candidate], float]:
    """Return the best distinct candidates, and the size in metres of the cells on which they were found.

    ``planes`` are the reduced picture's colour components. The first set of ``unknowns`` is what aims it.
    """
    plane = _TrackPlane(strip.model, strip.middle_px)
    if not (views := list(_views(strip.model, plane, strip.size, reach))):
        return [], strip.pixel_m
    search = _Search(strip, plane, views, planes, reach, terrain)
    chosen: list[_Peak] = []
    for peak in sorted((peak for found in ordered_map(search.peaks, views) for peak in found), key=lambda p: -p.score):
        is_new = all(abs(peak.place - other.place) > _ALIKE_CELLS * search.cell_m for other in chosen)
        if is_new and len(chosen) < _CANDIDATES:
            chosen.append(peak)

    def are_rivals(first: _Peak, second: _Peak) -> bool:
        return abs(first.place - second.place) > _MARGIN_CELLS * search.cell_m

    candidates = []
    for peak in worth_following(chosen, [peak.score for peak in chosen], are_rivals, _MIN_RIVALS):
        model = _fitted(peak, plane, unknowns[0])
        shore = search.shore.near(model, strip.size, _MARGIN_CELLS * search.cell_m)
        candidates.append(Candidate(model, peak.weights, shore, unknowns))
    return candidates, search.cell_m
