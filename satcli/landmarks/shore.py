"""The coastline as a sensor would see it."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Window, norm, wrap
from satcli.earth.coastline import coastline
from satcli.earth.ellipsoid import WGS84
from satcli.earth.geoid import egm96
from satcli.earth.terrain import Terrain
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, is_inside, pixel_lattice, pixel_size_m

_KM_PER_DEGREE = 111.0
FINEST_M = 250.0
"""GSHHG's shore is good to about a kilometre, so finer pixels are averaged to this size first."""

# The values below are tuned, not derived.
# Longer pieces are cut up, into this many parts at most, so that each stays straight in an image.
_MAX_PIECE_PX = 12
_MAX_PARTS = 64
# A piece this long in an image has jumped across the cut of a world map.
_MIN_JUMP_PX = 50 * _MAX_PIECE_PX
# The geoid is within about 100 m of the ellipsoid, which coarser pixels cannot show.
_MAX_GEOID_GSD_M = 2000
# With finer pixels a piece may start far outside the image and still cross it.
_FINE_GSD_M = 100
# The box round a view takes its margin this many times over, since pixels grow off the nadir, and this much more.
_MARGIN_FACTOR = 3
_EXTRA_MARGIN_DEG = 0.2
# An image is outlined by a lattice of this side.
_NEAR_NODES = 40
# Just under a pixel, so that a drawn shore has no holes.
_SPACING_PX = 0.9
# Spreads the drawn normals to about the width of an edge after Sobel's filter.
_EDGE_BLUR = np.array([0.2, 0.6, 0.2], np.float32)
# Points keep this far inside a window, so that rounding cannot put a neighbouring pixel outside it.
_INSET_PX = 0.01


def subdivide(counts: Indices) -> tuple[Indices, Floats]:
    """Cut each piece into ``counts`` parts, and return each part's piece and the fraction along it where it starts."""
    piece = np.repeat(np.arange(len(counts)), counts)
    first_part = np.repeat(np.cumsum(counts) - counts, counts)
    return piece, (np.arange(len(piece)) - first_part) / counts[piece]


@dataclass(frozen=True)
class Shore:
    """Straight pieces of shore with the land on their left: (3, n) longitude, latitude and height at each end."""

    start: Floats
    end: Floats

    def subset(self, pieces: Mask | Indices) -> "Shore":
        """Return the pieces that a mask or a list of indices selects."""
        return Shore(self.start[:, pieces], self.end[:, pieces])

    def pixels(self, model: SensorModel) -> tuple[Floats, Floats]:
        """Return the (col, row) of the pieces' starts and of their ends, each (2, n); NaN where they are not in view."""
        start = np.stack(model.project(*self.start))
        end = np.roll(start, -1, axis=1)
        end[:, self._breaks] = model.project(*self.end[:, self._breaks])
        return start, end

    @cached_property
    def _breaks(self) -> Indices:
        """Return the indices of the pieces that do not end where the next one starts."""
        return np.flatnonzero((np.abs(self.end - np.roll(self.start, -1, axis=1))[:2] > 1e-9).any(axis=0))

    def coarsened(self, gsd_m: float) -> "Shore":
        """Return the shore with runs of pieces joined up to about ``gsd_m``, the ground size of a pixel."""
        travelled = np.cumsum(np.hypot(*(self.end - self.start)[:2])) * _KM_PER_DEGREE * 1000 // gsd_m
        last = np.union1d(np.flatnonzero(np.diff(travelled, append=-1)), self._breaks)
        first = np.append(0, last[:-1] + 1)[: len(last)]
        return Shore(self.start[:, first], self.end[:, last])

    def near(self, model: SensorModel, size: tuple[int, int], margin_m: float) -> "Shore":
        """Return the pieces that start on the ground which an image sees, or within about ``margin_m`` of it."""
        from scipy.spatial import cKDTree

        lattice = WGS84.to_ecef(*model.locate(*pixel_lattice(size, _NEAR_NODES)), 0.0)
        gap_m = max(np.nan_to_num(norm(np.diff(lattice, axis=axis))).max() for axis in (1, 2))
        seen = lattice[:, np.isfinite(lattice[0])].T
        distance_m = cKDTree(seen).query(WGS84.to_ecef(*self.start).T, distance_upper_bound=margin_m + gap_m)[0]
        return self.subset(np.isfinite(distance_m))

    def at(self, piece: Indices, fraction: Floats) -> Floats:
        """Return the longitude, latitude and height (3, n) at a fraction from 0 to 1 along each given piece."""
        return self.start.take(piece, axis=1) + fraction * (self.end - self.start).take(piece, axis=1)


def shore_within(bounds_deg: tuple[float, float, float, float], gsd_m: float, terrain: Terrain | None = None) -> Shore:
    """Return the shore in a box (west, south, east, north), prepared for pixels of ``gsd_m`` on the ground.

    Islands smaller than a pixel are left out, and long pieces are cut up. Lakes take their heights from the terrain,
    if it has a DEM or a height.
    """
    world = coastline()
    west, south, east, north = bounds_deg
    near = (np.abs(wrap(world.lon_deg - (west + east) / 2)) <= (east - west) / 2) & (world.lat_deg >= south)
    near &= world.lat_deg <= north
    chosen = (near[world.start] | near[world.start + 1]) & (world.area_km2 > (gsd_m / 1000) ** 2)
    first = world.start[chosen]
    is_lake = world.is_lake[chosen]
    start, end = (np.stack([world.lon_deg[i], world.lat_deg[i], np.zeros(len(i))]) for i in (first, first + 1))
    if gsd_m < _MAX_GEOID_GSD_M:
        start[2] = end[2] = egm96().at(start[0], start[1])
    if terrain and (terrain.dem or terrain.height_m):
        lake_m = terrain.heights(start[0], start[1])
        start[2] = end[2] = np.where(is_lake & np.isfinite(lake_m), lake_m, start[2])
    length_m = np.hypot(*(end - start)[:2]) * _KM_PER_DEGREE * 1000
    counts = np.clip(np.ceil(length_m / (_MAX_PIECE_PX * gsd_m)), 1, _MAX_PARTS).astype(int)
    piece, fraction = subdivide(counts)
    whole = Shore(start, end)
    return Shore(whole.at(piece, fraction), whole.at(piece, fraction + 1 / counts[piece]))


def shore_round(lon_deg: Floats, lat_deg: Floats, gsd_m: float, terrain: Terrain | None = None) -> Shore:
    """Return the shore in a box round some places, as ``shore_within`` prepares it. Near a pole it spans all longitudes."""
    lon_deg = wrap(lon_deg, float(lon_deg[len(lon_deg) // 2]))
    south, north = float(lat_deg.min()) - _EXTRA_MARGIN_DEG, float(lat_deg.max()) + _EXTRA_MARGIN_DEG
    if np.ptp(lon_deg) > 180:
        return shore_within((-180, -90 if south < 0 else south, 180, 90 if north > 0 else north), gsd_m, terrain)
    west, east = float(lon_deg.min()) - _EXTRA_MARGIN_DEG, float(lon_deg.max()) + _EXTRA_MARGIN_DEG
    return shore_within((west, south, east, north), gsd_m, terrain)


def shore_in_view(model: SensorModel, size: tuple[int, int], margin_px: float, terrain: Terrain | None = None) -> Shore:
    """Return the shore that the model puts on an image of (cols, rows), or within ``margin_px`` of it."""
    area = footprint(model, size, 0.0)
    gsd_m = pixel_size_m(model, *area.centre_px, 0.0)
    west, south, east, north = area.bounds_deg
    margin = _MARGIN_FACTOR * margin_px * gsd_m / 1000 / _KM_PER_DEGREE + _EXTRA_MARGIN_DEG
    highest_lat_deg = min(max(-south, north) + margin, 90)
    wider = margin / max(np.cos(np.radians(highest_lat_deg)), 1e-3)
    shore = shore_within((west - wider, south - margin, east + wider, north + margin), gsd_m, terrain)
    reach_px = margin_px + (_MAX_PARTS * _MAX_PIECE_PX if gsd_m < _FINE_GSD_M else 0)
    return shore.subset(is_inside(model.project(*shore.start), size, reach_px))


@dataclass(frozen=True)
class ShorePoints:
    """Closely spaced points along the shore in an image, sorted by row. ``pixel`` and ``normal`` are (2, n)."""

    pixel: Floats
    normal: Floats
    """Towards one side, and as long as the stretch of shore that the point stands for."""
    piece: Indices
    fraction: Floats

    @staticmethod
    def of(shore: Shore, model: SensorModel, spacing_px: float = _SPACING_PX) -> "ShorePoints":
        """Return points at most ``spacing_px`` apart along the shore, as the model projects it."""
        return ShorePoints.between(*shore.pixels(model), spacing_px)

    @staticmethod
    def between(start: Floats, end: Floats, spacing_px: float = _SPACING_PX) -> "ShorePoints":
        """Return points at most ``spacing_px`` apart on the segments from ``start`` to ``end`` pixels (2, n)."""
        length = np.hypot(*(end - start))
        counts = np.where(length < _MIN_JUMP_PX, np.ceil(length / spacing_px), 0).astype(int)
        piece, fraction = subdivide(counts)
        fraction = fraction + 0.5 / counts[piece]
        along = (end - start).take(piece, axis=1)
        pixel = start.take(piece, axis=1) + fraction * along
        order = np.argsort(pixel[1])
        normal = np.stack([along[1], -along[0]]) / counts[piece]
        return ShorePoints(pixel.take(order, axis=1), normal.take(order, axis=1), piece[order], fraction[order])

    def _inside(self, window: Window) -> tuple[Floats, Floats]:
        far_inset = 1 + _INSET_PX
        first, last = np.searchsorted(self.pixel[1], [window.row + _INSET_PX, window.row + window.height - far_inset])
        col = self.pixel[0, first:last]
        inside = first + np.flatnonzero((col >= window.col) & (col < window.col + window.width - far_inset))
        return self.pixel.take(inside, axis=1) - np.array(window[:2])[:, None], self.normal.take(inside, axis=1)

    def gradient(self, window: Window) -> Floats:
        """Return the gradient of the land mask in a window, as (rows, cols, 2) along columns and rows.

        That gradient is the shore's normal spread along the shore, so no polygon needs filling, and
        a shore that runs over the limb or out of the image needs no special care.
        """
        pixel, normal = self._inside(window)
        corner = np.floor(pixel)
        u, v = pixel - corner
        index = (corner[1] * window.width + corner[0]).astype(int)
        canvas = np.zeros((window.area, 2), np.float32)
        for offset, weight in (
            (0, (1 - u) * (1 - v)),
            (1, u * (1 - v)),
            (window.width, (1 - u) * v),
            (window.width + 1, u * v),
        ):
            for axis in (0, 1):
                np.add.at(canvas[:, axis], index + offset, (weight * normal[axis]).astype(np.float32))
        return np.asarray(cv2.sepFilter2D(canvas.reshape(window.height, window.width, 2), -1, _EDGE_BLUR, _EDGE_BLUR))

    def line(self, window: Window) -> Floats:
        """Return a window (rows, cols) with the shore drawn as a line of ones, as the paper draws its chips."""
        col, row = np.rint(self._inside(window)[0]).astype(int)
        canvas = np.zeros((window.height, window.width), np.float32)
        canvas[row, col] = 1
        return canvas
