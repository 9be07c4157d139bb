"""What the models alone say of two views: whether they overlap, and how well they would fix a height."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, cross, dot, norm
from satcli.earth.terrain import LAND_LEVELS_M
from satcli.elevation.views import View
from satcli.sensors.footprint import incidence_deg, is_inside, pixel_lattice, pixel_size_m

_NODES = 17
_LEVELS = 160
# The samples are as fine as the sharper view, unless that would enlarge the other by more than this.
_MAX_ENLARGEMENT = 1.3
# Views whose slants differ by less than this keep the user's order.
_ALIKE_DEG = 3.0


@dataclass(frozen=True)
class PairGeometry:
    """Two views' rays at one place."""

    convergence_deg: float
    base_to_height: float
    """The metres of parallax on the ground for a metre of height."""
    sample_m: float
    """The spacing on the ground at which the two are compared."""
    first_leads: bool
    """Whether heights are found for the first view's pixels. A view that looks down more steeply loses less behind walls."""

    @property
    def height_per_px_m(self) -> float:
        """The height that makes one sample of parallax."""
        return self.sample_m / max(self.base_to_height, 1e-9)

    @staticmethod
    def at(first: View, second: View, lon_deg: float, lat_deg: float, height_m: float) -> "PairGeometry":
        """Measure the geometry at a place on the ground. Its numbers are NaN where a model has no answer."""
        rays, sizes_m, cosines = [], [], []
        for view in (first, second):
            col, row = (np.reshape(axis, 1) for axis in view.model.project(lon_deg, lat_deg, height_m))
            rays.append(view.model.rays(col, row, np.array([height_m]))[1][:, 0])
            sizes_m.append(pixel_size_m(view.model, col[0], row[0], height_m))
            cosines.append(np.cos(np.radians(incidence_deg(view.model, col, row, height_m)[0])))
        return PairGeometry(
            float(np.degrees(np.arctan2(norm(cross(*rays)), dot(*rays)))),
            float(norm(rays[0] / cosines[0] - rays[1] / cosines[1])),
            float(np.max([np.min(sizes_m), np.max(sizes_m) / _MAX_ENLARGEMENT])),
            bool(np.arccos(cosines[0]) < np.arccos(cosines[1]) + np.radians(_ALIKE_DEG)),
        )


def carried(first: View, second: View, pixel: Floats, height_m: Floats | float) -> Floats:
    """Return the second view's (col, row) of the first's pixels, for ground at that height."""
    return np.stack(second.model.project(*first.model.locate(pixel[0], pixel[1], height_m), height_m))


def shared_ground(first: View, second: View, height_m: Floats | float, margin_px: float = 0.0) -> Floats:
    """Return the (lon_deg, lat_deg), as (2, ..., n), of places that both see on level ground; NaN for the others.

    The places are spread over both pictures, since one may be a small part of the other.
    """
    height = np.asarray(height_m, float)[..., None]
    places = []
    for own, other in ((first, second), (second, first)):
        col, row = pixel_lattice(own.size, _NODES).reshape(2, -1)
        place = np.array(own.model.locate(col, row, height))
        inside = is_inside(other.model.project(place[0], place[1], height), other.size, margin_px)
        places.append(np.where(inside, place, np.nan))
    return np.concatenate(places, axis=-1)


def possible_levels_m(first: View, second: View, limits_m: tuple[float, float] | None) -> Floats:
    """Return heights at which the ground may lie. Under a low camera they crowd together as they near it."""
    low_m, high_m = limits_m or (LAND_LEVELS_M[0], LAND_LEVELS_M[-1])
    ceiling_m = min(first.model.ceiling_m, second.model.ceiling_m)
    if ceiling_m > 2 * high_m - low_m:
        return np.linspace(low_m, high_m, _LEVELS)
    depth_m = max(ceiling_m - low_m, 1.0)
    return np.asarray(ceiling_m - np.geomspace(depth_m, max(ceiling_m - high_m, depth_m / 500), _LEVELS))


def tie_heights_m(first: View, second: View, pixel: Floats, found: Floats, start_m: float) -> Floats:
    """Return the height at which each of the first view's pixels comes nearest its match in the second."""
    height_m = np.full(pixel.shape[1], start_m)
    ceiling_m = min(first.model.ceiling_m, second.model.ceiling_m)
    for _ in range(5):
        here = carried(first, second, pixel, height_m)
        per_m = here - carried(first, second, pixel, height_m - 1)
        rise_m = ((found - here) * per_m).sum(axis=0) / np.maximum((per_m**2).sum(axis=0), 1e-12)
        height_m = height_m + np.minimum(rise_m, (ceiling_m - height_m) / 2)
    return height_m
