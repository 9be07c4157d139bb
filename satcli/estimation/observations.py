"""Image observations of ground points in one or more scenes: what the solver fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from satcli.arrays import Floats, Indices, Mask
from satcli.estimation.derivatives import Derivatives
from satcli.sensors.base import SensorModel


@dataclass(frozen=True)
class Block:
    """The image observations of ground points in one or more scenes, with their standard deviations."""

    scene: Indices
    """For each observation, the index of its scene's model."""
    point: Indices
    """For each observation, its column in ``ground``."""
    pixel: Floats
    """(2, observations)."""
    sigma_px: Floats
    """Infinite for an observation that is left out."""
    ground: Floats
    """(3, points): longitude, latitude and height."""
    sigma_m: Floats
    """For each point: 0 if it is fixed, and infinite for a tie point."""
    normal: Floats | None = None
    """For one scene: (2, observations) unit vectors, where each one fixes only that direction, as on a smooth shore."""
    offset_sigma_px: float = 0.0
    """The standard deviation of one offset along all the normals, as when the water stands lower than on the map."""
    is_level: Mask | None = None
    """For each point, whether only maps show it, so that its height neither matters nor can be found."""

    @staticmethod
    def of_one_scene(ground: Floats, pixel: Floats, sigma_px: Any = 1.0, normal: Floats | None = None) -> "Block":
        """Return a block in which one scene sees fixed ground points (3, n) at these pixels (2, n)."""
        count = pixel.shape[1]
        return Block(
            np.zeros(count, int), np.arange(count), pixel, np.zeros(count) + sigma_px, ground, np.zeros(count), normal
        )

    def without(self, observations: Mask) -> "Block":
        """Return the block with the masked observations given no weight. They keep their places in the arrays."""
        return replace(self, sigma_px=np.where(observations, np.inf, self.sigma_px))

    def tie_freedoms(self, used: Mask) -> int:
        """Return how many coordinates the tie points of these observations take up."""
        points = np.unique(self.point[used])
        ties = points[np.isinf(self.sigma_m[points])]
        return 3 * len(ties) - (0 if self.is_level is None else int(self.is_level[ties].sum()))

    @cached_property
    def by_scene(self) -> dict[int, Indices]:
        """Return the indices of each scene's observations, keyed by the scene's index."""
        return {int(scene): np.flatnonzero(self.scene == scene) for scene in np.unique(self.scene)}

    @cached_property
    def ray_pairs(self) -> dict[tuple[int, int], Indices]:
        """Return the (2, n) pairs of observations of one point, by their scenes, of which the first is not the later.

        They count within ``by_scene``. Each observation is paired with itself too.
        """
        within = np.empty_like(self.point)
        for rows in self.by_scene.values():
            within[rows] = np.arange(len(rows))
        found: list[Indices] = [np.tile(np.argsort(self.point, kind="stable"), (2, 1))]
        found += [each for pairs in pairs_by_point(self.point) for each in (pairs, pairs[::-1])]
        pairs = np.hstack([each[:, self.scene[each[0]] <= self.scene[each[1]]] for each in found])
        pairs = pairs[:, np.lexsort(self.scene[pairs])]
        groups = np.split(pairs, 1 + np.flatnonzero(np.diff(self.scene[pairs]).any(axis=0)), axis=1)
        return {(int(self.scene[each[0, 0]]), int(self.scene[each[1, 0]])): within[each] for each in groups}

    def residuals_px(self, models: Sequence[SensorModel], ground: Floats) -> Floats:
        """Return observed less projected pixels, as (2, observations); NaN where a model cannot see the point.

        Where the block has normals, only the part along each normal is returned.
        """
        projected = np.empty_like(self.pixel)
        for scene, rows in self.by_scene.items():
            projected[:, rows] = models[scene].project_near(ground[:, self.point[rows]], self.pixel[:, rows])
        return self.along_normals((self.pixel - projected).T[:, :, None])[:, :, 0].T

    def derivatives(
        self, models: Sequence[SensorModel], scene: int, ground: Floats, residuals_px: Floats
    ) -> Derivatives:
        """Return one scene's derivatives at its observations, given the residuals that the models leave there."""
        rows = self.by_scene[scene]
        projected = (self.pixel[:, rows] - residuals_px[:, rows]) if self.normal is None else None
        return Derivatives(models[scene], ground[:, self.point[rows]], projected)

    def along_normals(self, vectors: Floats) -> Floats:
        """Return the parts of vectors (observations, 2, k) that the observations measure.

        Their common offset is shrunk so that plain least squares on the rest allows for it.
        """
        if self.normal is None:
            return vectors
        normal = self.normal.T[:, :, None]
        parts = (normal * vectors).sum(axis=1, keepdims=True)
        if self.offset_sigma_px:
            weights = self.sigma_px**-2.0
            mean = np.tensordot(weights, np.nan_to_num(parts), 1) / weights.sum()
            parts -= mean * (1 - (1 + self.offset_sigma_px**2 * weights.sum()) ** -0.5)
        return np.asarray(normal * parts)


def point_jacobian(models: Sequence[SensorModel], block: Block, ground: Floats, residuals_px: Floats) -> Floats:
    """Return the pixels moved when a point moves a metre east, north and up, as (observations, 2, 3)."""
    jacobian = np.empty((len(block.point), 2, 3))
    for scene, rows in block.by_scene.items():
        jacobian[rows] = block.derivatives(models, scene, ground, residuals_px).by_point()
    return jacobian


def pairs_by_point(point: Indices) -> Iterator[Indices]:
    """Yield every two observations of one point once, in batches of (2, n) indices."""
    order = np.argsort(point, kind="stable")
    point = point[order]
    for gap in range(1, int(np.bincount(point).max(initial=0))):
        same = np.flatnonzero(point[gap:] == point[:-gap])
        yield order[[same, same + gap]]


def sum_by_point(values: Floats, point: Indices, count: int) -> Floats:
    """Sum values (observations, ...) over the observations of each point, and return (count, ...)."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    sums = np.array([np.bincount(point, column, count) for column in columns], float)
    return sums.T.reshape(count, *values.shape[1:])
