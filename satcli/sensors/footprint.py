"""Where an image lies on the ground, and how fine it is there, for any model."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Mask, cross, norm, unit, wrap
from satcli.earth.ellipsoid import WGS84
from satcli.errors import NoAnswerError
from satcli.sensors.base import SensorModel

_NODES = 49


@dataclass(frozen=True)
class Footprint:
    """The part of the Earth that an image sees."""

    pixels: Floats
    """(2, n) pixels that see the Earth: a lattice over the image, and the limb."""
    lon_deg: Floats
    """Their longitudes, continuous across 180°."""
    lat_deg: Floats
    outline: Floats
    """(2, m) longitude and latitude round the edge."""
    centre_px: tuple[float, float]
    centre_deg: tuple[float, float]
    pole: int
    """1 if the north pole is in view, -1 for the south, else 0."""

    @property
    def bounds_deg(self) -> tuple[float, float, float, float]:
        """West, south, east, north. East exceeds 180 where the scene crosses that meridian."""
        south, north = float(self.lat_deg.min()), float(self.lat_deg.max())
        if self.pole:
            return -180.0, -90.0 if self.pole < 0 else south, 180.0, 90.0 if self.pole > 0 else north
        west, east = float(self.lon_deg.min()), float(self.lon_deg.max())
        turn = 360.0 if west < -180 else 0.0
        return west + turn, south, east + turn, north


def is_inside(pixel: Floats | tuple[Floats, Floats], size: tuple[int, int], margin_px: float = 0.0) -> Mask:
    """Tell whether pixels lie on an image of (cols, rows), or within a margin of it."""
    (col, row), low = pixel, -0.5 - margin_px
    inside: Mask = (col >= low) & (col <= size[0] - 1 - low) & (row >= low) & (row <= size[1] - 1 - low)
    return inside


def pixel_lattice(size: tuple[int, int], nodes: int) -> Floats:
    """Return (2, nodes, nodes) columns and rows, evenly from edge to edge of an image of (cols, rows)."""
    return np.array(np.meshgrid(*(np.linspace(-0.5, side - 0.5, nodes) for side in size)))


def require_ground(model: SensorModel, size: tuple[int, int], label: str) -> None:
    """Refuse a model, made from the telemetry that ``label`` names, none of whose pixels sees the Earth."""
    col, row = pixel_lattice(size, _NODES)
    if not np.isfinite(model.locate(col, row, model.default_height_m)[0]).any():
        raise NoAnswerError(
            f"{label}: the camera sees no ground; check the attitude's frame and units, and the camera's tilt and mounting"
        )


def _last_seen(model: SensorModel, seen: Floats, unseen: Floats, height_m: float) -> Floats:
    """Bisect from pixels that see the Earth towards pixels that may not."""
    done = np.isfinite(model.locate(unseen[0], unseen[1], height_m)[0])
    seen = np.where(done, unseen, seen)
    if not done.all():
        for _ in range(24):
            middle = (seen + unseen) / 2
            on_earth = np.isfinite(model.locate(middle[0], middle[1], height_m)[0])
            seen, unseen = np.where(on_earth, middle, seen), np.where(on_earth, unseen, middle)
    return seen


def footprint(model: SensorModel, size: tuple[int, int], height_m: float) -> Footprint:
    """Find the part of the Earth that an image of (cols, rows) sees, on ground at that height."""
    lattice = pixel_lattice(size, _NODES)
    on_earth = np.isfinite(model.locate(lattice[0], lattice[1], height_m)[0])
    if not on_earth.any():
        raise NoAnswerError("no pixel of the scene sees the Earth; check its model")
    inner = lattice[:, on_earth]
    centre = inner[:, np.hypot(*(inner - inner.mean(axis=1, keepdims=True))).argmin()]
    border = np.hstack([lattice[:, 0, :-1], lattice[:, :-1, -1], lattice[:, -1, :0:-1], lattice[:, :0:-1, 0]])
    edge = _last_seen(model, centre[:, None], border, height_m)
    pixels = np.hstack([edge, inner])
    lon, lat = model.locate(pixels[0], pixels[1], height_m)
    centre_lon, centre_lat = (float(value) for value in model.locate(centre[0], centre[1], height_m))
    lon = wrap(lon, centre_lon)
    poles = is_inside(model.project(centre_lon, [90.0, -90.0], height_m), size)
    return Footprint(
        pixels,
        lon,
        lat,
        np.stack([lon, lat])[:, : edge.shape[1]],
        (float(centre[0]), float(centre[1])),
        (centre_lon, centre_lat),
        1 if poles[0] else -1 if poles[1] else 0,
    )


def pixel_vectors_m(model: SensorModel, col: Floats | float, row: Floats | float, height_m: float) -> Floats:
    """Return the ECEF steps on the ground for one column and for one row, as (2, 3, ...)."""
    if model.is_rough:  # between two pixels it may jump
        col, row = np.rint(col), np.rint(row)
    col, row = np.broadcast_arrays(col, row)
    cols, rows = np.add.outer([0.25, -0.25, 0, 0], col), np.add.outer([0, 0, 0.25, -0.25], row)
    ends = WGS84.to_ecef(*model.locate(cols, rows, height_m), height_m).swapaxes(0, 1)
    return np.asarray(2 * (ends[::2] - ends[1::2]))


def ground_sample_m(model: SensorModel, col: float, row: float, height_m: float) -> tuple[float, float]:
    """Return the ground distance between neighbouring columns, and between neighbouring rows."""
    along_cols, along_rows = pixel_vectors_m(model, col, row, height_m)
    return float(norm(along_cols)), float(norm(along_rows))


def pixel_size_m(model: SensorModel, col: float, row: float, height_m: float) -> float:
    """Return the geometric mean of a pixel's two sides on the ground."""
    return float(np.sqrt(np.prod(ground_sample_m(model, col, row, height_m))))


def pixel_aspect_ratio(model: SensorModel, col: Floats, row: Floats, height_m: float) -> Floats:
    """Return each pixel's short side over its long side on the ground: the cosine of a slanted view."""
    a, b = pixel_vectors_m(model, col, row, height_m)
    area, squares = norm(cross(a, b)), norm(a) ** 2 + norm(b) ** 2
    ratio: Floats = 2 * area / (squares + np.sqrt(np.maximum(squares**2 - 4 * area**2, 0)))
    return ratio


def incidence_deg(model: SensorModel, col: Floats, row: Floats, height_m: float) -> Floats:
    """Return the angle between each pixel's ray and the vertical at the ground."""
    lon, lat = model.locate(col, row, height_m)
    up = unit(WGS84.to_ecef(lon, lat, 1.0) - WGS84.to_ecef(lon, lat, 0.0))
    return np.degrees(np.arcsin(np.minimum(norm(cross(up, model.rays(col, row)[1])), 1)))
