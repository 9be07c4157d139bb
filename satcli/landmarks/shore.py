"""The coastline as a sensor would see it."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Window, wrap
from satcli.earth.coastline import coastline
from satcli.earth.geoid import egm96
from satcli.earth.terrain import Terrain
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, is_inside, pixel_size_m

_LONGEST_PIECE_PX = 12
_KM_PER_DEGREE = 111.0


def subdivide(counts: Indices) -> tuple[Indices, Floats]:
    """For pieces cut into ``counts`` parts: each part's piece, and where along it the part starts."""
    piece = np.repeat(np.arange(len(counts)), counts)
    return piece, (np.arange(len(piece)) - np.repeat(np.cumsum(counts) - counts, counts)) / counts[piece]


@dataclass(frozen=True)
class Shore:
    """Straight pieces of shore with the land on their left: (3, n) longitude, latitude and height at each end."""

    start: Floats
    end: Floats

    def subset(self, pieces: Mask | Indices) -> "Shore":
        return Shore(self.start[:, pieces], self.end[:, pieces])

    def pixels(self, model: SensorModel) -> tuple[Floats, Floats]:
        start = np.stack(model.project(*self.start))
        end = np.roll(start, -1, axis=1)
        end[:, self._breaks] = model.project(*self.end[:, self._breaks])
        return start, end

    @cached_property
    def _breaks(self) -> Indices:
        """Pieces that do not end where the next one starts."""
        return np.flatnonzero((np.abs(self.end - np.roll(self.start, -1, axis=1))[:2] > 1e-9).any(axis=0))

    def coarsened(self, gsd_m: float) -> "Shore":
        """With runs of pieces joined up to about a pixel's length, which is all that such pixels can show."""
        travelled = np.cumsum(np.hypot(*(self.end - self.start)[:2])) * _KM_PER_DEGREE * 1000 // gsd_m
        last = np.union1d(np.flatnonzero(np.diff(travelled, append=-1)), self._breaks)
        return Shore(self.start[:, np.append(0, last[:-1] + 1)[: len(last)]], self.end[:, last])

    def at(self, piece: Indices, fraction: Floats) -> Floats:
        return self.start.take(piece, axis=1) + fraction * (self.end - self.start).take(piece, axis=1)


def shore_within(bounds_deg: tuple[float, float, float, float], gsd_m: float, terrain: Terrain | None = None) -> Shore:
    """The shore in a box, without islands too small to show, in pieces that stay straight in an image."""
    world = coastline()
    west, south, east, north = bounds_deg
    near = (np.abs(wrap(world.lon_deg - (west + east) / 2)) <= (east - west) / 2) & (world.lat_deg >= south)
    near &= world.lat_deg <= north
    chosen = (near[world.start] | near[world.start + 1]) & (world.area_km2 > (gsd_m / 1000) ** 2)
    first, is_lake = world.start[chosen], world.is_lake[chosen]
    start, end = (np.stack([world.lon_deg[i], world.lat_deg[i], np.zeros(len(i))]) for i in (first, first + 1))
    if gsd_m < 2000:  # coarser pixels cannot tell the geoid from the ellipsoid
        start[2] = end[2] = egm96().at(start[0], start[1])
    if terrain and terrain.dem:
        lake_m = terrain.heights(start[0], start[1])
        start[2] = end[2] = np.where(is_lake & np.isfinite(lake_m), lake_m, start[2])
    length_m = np.hypot(*(end - start)[:2]) * _KM_PER_DEGREE * 1000
    counts = np.clip(np.ceil(length_m / (_LONGEST_PIECE_PX * gsd_m)), 1, 64).astype(int)
    piece, fraction = subdivide(counts)
    whole = Shore(start, end)
    return Shore(whole.at(piece, fraction), whole.at(piece, fraction + 1 / counts[piece]))


def shore_in_view(model: SensorModel, size: tuple[int, int], margin_px: float, terrain: Terrain | None = None) -> Shore:
    area = footprint(model, size, 0.0)
    gsd_m = pixel_size_m(model, *area.centre_px, 0.0)
    west, south, east, north = area.bounds_deg
    margin = 3 * margin_px * gsd_m / 1000 / _KM_PER_DEGREE + 0.2
    wider = margin / max(np.cos(np.radians(min(max(-south, north) + margin, 90))), 1e-3)
    shore = shore_within((west - wider, south - margin, east + wider, north + margin), gsd_m, terrain)
    return shore.subset(
        is_inside(model.project(*shore.start), size, margin_px + 64 * _LONGEST_PIECE_PX * (gsd_m < 100))
    )


@dataclass(frozen=True)
class ShorePoints:
    """Close points along the shore in an image, sorted by row."""

    pixel: Floats
    normal: Floats
    """Towards one side, and as long as the stretch of shore that the point stands for."""
    piece: Indices
    fraction: Floats

    @staticmethod
    def of(shore: Shore, model: SensorModel, spacing_px: float = 0.9) -> "ShorePoints":
        return ShorePoints.between(*shore.pixels(model), spacing_px)

    @staticmethod
    def between(start: Floats, end: Floats, spacing_px: float = 0.9) -> "ShorePoints":
        length = np.hypot(*(end - start))
        # A piece across the cut of a world map jumps over the whole image.
        counts = np.where(length < 200 * _LONGEST_PIECE_PX / 4, np.ceil(length / spacing_px), 0).astype(int)
        piece, fraction = subdivide(counts)
        fraction = fraction + 0.5 / counts[piece]
        along = (end - start).take(piece, axis=1)
        pixel = start.take(piece, axis=1) + fraction * along
        order = np.argsort(pixel[1])
        normal = np.stack([along[1], -along[0]]) / counts[piece]
        return ShorePoints(pixel.take(order, axis=1), normal.take(order, axis=1), piece[order], fraction[order])

    def _inside(self, window: Window) -> tuple[Floats, Floats]:
        first, last = np.searchsorted(self.pixel[1], [window.row + 0.01, window.row + window.height - 1.01])
        col = self.pixel[0, first:last]
        inside = first + np.flatnonzero((col >= window.col) & (col < window.col + window.width - 1.01))
        return self.pixel.take(inside, axis=1) - np.array(window[:2])[:, None], self.normal.take(inside, axis=1)

    def gradient(self, window: Window) -> Floats:
        """What Sobel's filter would make of the land mask, as (rows, cols, 2).

        That gradient is the shore's normal spread along the shore, so no polygon needs filling, and
        a shore that runs over the limb or out of the image needs no special care.
        """
        pixel, normal = self._inside(window)
        corner = np.floor(pixel)
        (u, v), index = pixel - corner, (corner[1] * window.width + corner[0]).astype(int)
        canvas = np.zeros((window.area, 2), np.float32)
        for offset, weight in (
            (0, (1 - u) * (1 - v)),
            (1, u * (1 - v)),
            (window.width, (1 - u) * v),
            (window.width + 1, u * v),
        ):
            for axis in (0, 1):
                np.add.at(canvas[:, axis], index + offset, (weight * normal[axis]).astype(np.float32))
        blur = np.array([0.2, 0.6, 0.2], np.float32)
        return np.asarray(cv2.sepFilter2D(canvas.reshape(window.height, window.width, 2), -1, blur, blur))

    def line(self, window: Window) -> Floats:
        """The shore one pixel wide, as the paper draws its chips."""
        col, row = np.rint(self._inside(window)[0]).astype(int)
        canvas = np.zeros((window.height, window.width), np.float32)
        canvas[row, col] = 1
        return canvas
