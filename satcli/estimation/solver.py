"""The one least-squares solver: any models, their parameters, and ground points that may move too.

Levenberg-Marquardt with bounds and priors. Points are eliminated by the Schur complement, so the
cost grows in step with their number. Derivatives are numerical, so a new model needs none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from satcli.arrays import Floats, Indices, Mask
from satcli.earth.ellipsoid import WGS84, local_axes
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

Unknowns = Sequence[Mapping[str, Parameter]]
"""For each scene, the parameters that may change. Priors and bounds are centred on their values."""

# What an observation costs when the model cannot see its point, in standard deviations.
_UNSEEN = 1e4
_POINT_STEP_M = 0.5
_LARGE_BLOCK, _STILL_PX = 5000, 10.0


@dataclass(frozen=True)
class Block:
    """Observations of ground points in scenes."""

    scene: Indices
    point: Indices
    pixel: Floats
    """(2, observations)."""
    sigma_px: Floats
    """Infinite for an observation that is left out."""
    ground: Floats
    """(3, points): longitude, latitude and height."""
    sigma_m: Floats
    """For each point: 0 if it is fixed, and infinite for a tie point."""
    normal: Floats | None = None
    """(2, observations) unit vectors, where each observation fixes only that direction, as on a smooth shore."""

    @staticmethod
    def of_one_scene(ground: Floats, pixel: Floats, sigma_px: Any = 1.0, normal: Floats | None = None) -> "Block":
        count = pixel.shape[1]
        return Block(
            np.zeros(count, int), np.arange(count), pixel, np.zeros(count) + sigma_px, ground, np.zeros(count), normal
        )

    def without(self, observations: Mask) -> "Block":
        return replace(self, sigma_px=np.where(observations, np.inf, self.sigma_px))

    @cached_property
    def by_scene(self) -> dict[int, Indices]:
        return {int(scene): np.flatnonzero(self.scene == scene) for scene in np.unique(self.scene)}

    def residuals_px(self, models: Sequence[SensorModel], ground: Floats) -> Floats:
        """Observed less projected."""
        projected = np.empty_like(self.pixel)
        for scene, rows in self.by_scene.items():
            projected[:, rows] = models[scene].project(*ground[:, self.point[rows]])
        misses = self.pixel - projected
        return misses if self.normal is None else self.normal * (self.normal * misses).sum(axis=0)


@dataclass(frozen=True)
class Solution:
    models: list[SensorModel]
    ground: Floats
    residuals_px: Floats
    weights: Floats
    """What the robust loss left of each observation, from 0 to 1."""
    names: list[tuple[int, str]]
    values: Floats
    covariance: Floats
    """Of the parameters, if the given standard deviations are right."""
    cost: float
    converged: bool
    at_bound: Mask
    normals: "Normals"


def moved(ground: Floats, east_north_up_m: Floats) -> Floats:
    axes = local_axes(ground[0], ground[1])
    return np.stack(WGS84.to_geodetic(WGS84.to_ecef(*ground) + np.einsum("kin,kn->in", axes, east_north_up_m)))


def offsets_m(ground: Floats, reference: Floats) -> Floats:
    """East, north and up from reference points."""
    offsets: Floats = np.einsum(
        "kin,in->kn", local_axes(*reference[:2]), WGS84.to_ecef(*ground) - WGS84.to_ecef(*reference)
    )
    return offsets


def parameter_jacobian(model: SensorModel, unknowns: Mapping[str, Parameter], ground: Floats) -> Floats:
    """Pixels moved by one ``step`` of each parameter, as (points, 2, parameters)."""
    here, now = np.stack(model.project(*ground)), model.parameters()
    jacobian = np.zeros((here.shape[1], 2, len(unknowns)))
    for index, (name, parameter) in enumerate(unknowns.items()):
        nudged = model.with_values({name: now[name].value + parameter.step})
        jacobian[:, :, index] = (np.stack(nudged.project(*ground)) - here).T
    return np.nan_to_num(jacobian)


def point_jacobian(models: Sequence[SensorModel], block: Block, ground: Floats, residuals_px: Floats) -> Floats:
    """Pixels moved by a metre east, north and up, as (observations, 2, 3)."""
    nudges = _POINT_STEP_M * np.eye(3)[:, :, None] * np.ones(ground.shape[1])
    shifts = [residuals_px - block.residuals_px(models, moved(ground, nudge)) for nudge in nudges]
    return np.nan_to_num(np.stack(shifts).T / _POINT_STEP_M)


def sum_by_point(values: Floats, point: Indices, count: int) -> Floats:
    sums = np.array(
        [np.bincount(point, column, count) for column in values.reshape(len(values), int(np.prod(values.shape[1:]))).T],
        float,
    )
    return sums.T.reshape(count, *values.shape[1:])


@dataclass
class Normals:
    """The weighted normal equations, with the points eliminated. Parameters count in steps."""

    matrix: Floats
    gradient: Floats
    by_parameter: dict[int, Floats]
    """For each scene, the weighted Jacobian of its observations."""
    by_point: Floats | None = None
    point_inverse: Floats | None = None
    point_gradient: Floats | None = None
    coupling: Any = None
    """Sparse (3 × points, parameters): how each point follows the parameters."""


class _Problem:
    def __init__(
        self, models: Sequence[SensorModel], unknowns: Unknowns, block: Block, loss_scale: float | Floats
    ) -> None:
        self.models, self.unknowns, self.block, self.loss_scale = models, unknowns, block, loss_scale
        self.names = [(scene, name) for scene, names in enumerate(unknowns) for name in names]
        table = np.array([[p.value, p.step, p.sigma, p.max_change] for names in unknowns for p in names.values()])
        self.centre, self.step, sigma, reach = table.reshape(-1, 4).T
        self.prior, self.max_change = (self.step / sigma) ** 2, reach / self.step
        ends = np.cumsum([0, *map(len, unknowns)])
        self.columns = [slice(a, b) for a, b in pairwise(ends)]
        self.free = block.sigma_m > 0
        self.point_prior = np.where(self.free, 1 / np.where(self.free, block.sigma_m, 1) ** 2, 0)

        self._derived_at: Floats | None = None
        self._by_parameter: dict[int, Floats] = {}
        self._by_point: Floats = np.zeros(0)

    def _derive(self, models: list[SensorModel], ground: Floats, residuals_px: Floats) -> None:
        """In a large block derivatives are most of the work, so they are kept while the images move little."""
        block = self.block
        kept = self._derived_at if len(block.point) > _LARGE_BLOCK else None
        if kept is not None and np.nanpercentile(np.hypot(*(residuals_px - kept)), 95) < _STILL_PX:
            return
        self._derived_at = residuals_px
        for scene, rows in block.by_scene.items():
            if names := self.unknowns[scene]:
                self._by_parameter[scene] = parameter_jacobian(models[scene], names, ground[:, block.point[rows]])
        if self.free.any():
            self._by_point = point_jacobian(models, block, ground, residuals_px) * self.free[block.point, None, None]

    def start(self) -> Floats:
        now = [model.parameters() for model in self.models]
        values = np.array([now[scene][name].value for scene, name in self.names])
        return np.asarray(np.clip((values - self.centre) / self.step, -self.max_change, self.max_change))

    def models_at(self, x: Floats) -> list[SensorModel]:
        values = self.centre + self.step * x
        return [
            model.with_values(dict(zip(names, values[columns], strict=True))) if names else model
            for model, names, columns in zip(self.models, self.unknowns, self.columns, strict=True)
        ]

    def drift_m(self, ground: Floats) -> Floats:
        return offsets_m(ground, self.block.ground) if self.point_prior.any() else np.zeros_like(ground)

    def cost(self, x: Floats, ground: Floats, residuals_px: Floats) -> tuple[float, Floats]:
        """The total, and each observation's weight under the Cauchy loss."""
        used = np.isfinite(self.block.sigma_px)
        squares = np.nan_to_num(np.square(residuals_px / self.block.sigma_px).sum(axis=0), nan=_UNSEEN**2) * used
        ratio = squares / self.loss_scale**2
        loss = self.loss_scale**2 * np.log1p(ratio) if np.isfinite(self.loss_scale).all() else squares
        priors = self.prior @ x**2 + self.point_prior @ np.square(self.drift_m(ground)).sum(axis=0)
        return float(loss.sum() + priors), used * np.isfinite(residuals_px[0]) / (1 + ratio)

    def normals(
        self, x: Floats, models: list[SensorModel], ground: Floats, residuals_px: Floats, weights: Floats
    ) -> Normals:
        block = self.block
        self._derive(models, ground, residuals_px)
        root = (np.sqrt(weights) / block.sigma_px)[:, None, None]
        misses = root * np.nan_to_num(residuals_px).T[:, :, None]
        normals = Normals(np.diag(self.prior), -self.prior * x, {})
        for scene, rows in block.by_scene.items():
            if names := self.unknowns[scene]:
                jacobian = root[rows] * self._by_parameter[scene]
                if block.normal is not None:
                    normal = block.normal.T[rows, :, None]
                    jacobian = normal * (normal * jacobian).sum(axis=1, keepdims=True)
                normals.by_parameter[scene] = jacobian
                flat, columns = jacobian.reshape(-1, len(names)), self.columns[scene]
                normals.matrix[columns, columns] += flat.T @ flat
                normals.gradient[columns] += flat.T @ misses[rows].ravel()
        if self.free.any():
            self._eliminate_points(normals, root * self._by_point, misses, ground)
        return normals

    def _eliminate_points(self, normals: Normals, by_point: Floats, misses: Floats, ground: Floats) -> None:
        from scipy import sparse

        point, count = self.block.point, ground.shape[1]
        transposed = by_point.transpose(0, 2, 1)
        matrices = sum_by_point(transposed @ by_point, point, count)
        # A trace of stiffness keeps a point that is seen once, or along parallel rays, where it is.
        stiffness = self.point_prior + 1e-10 * np.trace(matrices, axis1=1, axis2=2) + 1e-20
        inverse = np.linalg.inv(matrices + stiffness[:, None, None] * np.eye(3)) * self.free[:, None, None]
        gradient = (
            sum_by_point(transposed @ misses, point, count)[:, :, 0] - (self.point_prior * self.drift_m(ground)).T
        )
        entries, at_rows, at_columns = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)]
        for scene, jacobian in normals.by_parameter.items():
            rows, columns = self.block.by_scene[scene], self.columns[scene]
            products = transposed[rows] @ jacobian
            entries.append(products.ravel())
            at_rows.append(np.broadcast_to(3 * point[rows, None, None] + np.arange(3)[:, None], products.shape).ravel())
            at_columns.append(np.broadcast_to(np.arange(columns.start, columns.stop), products.shape).ravel())
        mixed = sparse.csr_array(
            (np.concatenate(entries), (np.concatenate(at_rows), np.concatenate(at_columns))),
            (3 * count, len(self.names)),
        )
        blocks = sparse.bsr_array((inverse, np.arange(count), np.arange(count + 1)), (3 * count, 3 * count))
        normals.coupling = blocks.tocsr() @ mixed
        normals.matrix -= (mixed.T @ normals.coupling).toarray()
        normals.gradient -= normals.coupling.T @ gradient.ravel()
        normals.by_point, normals.point_inverse, normals.point_gradient = by_point, inverse, gradient

    def advance(self, x: Floats, ground: Floats, normals: Normals, damping: float) -> tuple[Floats, Floats]:
        """One damped step. A parameter that would cross its bound stops there, and the others make up for it."""
        matrix = normals.matrix + damping * np.diag(np.diag(normals.matrix))
        step, held = np.zeros(len(x)), (np.abs(x) >= self.max_change) & (x * normals.gradient > 0)
        for _ in range(len(x) + 1):
            free = ~held
            rest = normals.gradient[free] - matrix[np.ix_(free, held)] @ step[held]
            step[free] = _inverse(matrix[np.ix_(free, free)]) @ rest
            beyond = free & (np.abs(x + step) > self.max_change)
            if not beyond.any():
                break
            room = np.where(beyond, (np.sign(step) * np.where(beyond, self.max_change, 0) - x), np.inf)
            first = int(np.argmin(np.abs(room) / np.maximum(np.abs(step), 1e-300)))
            held[first], step[first] = True, room[first]
        if normals.point_gradient is not None:
            own = np.einsum("nij,nj->ni", normals.point_inverse, normals.point_gradient) / (1 + damping**2)  # type: ignore[arg-type]
            ground = np.where(self.free, moved(ground, (own - (normals.coupling @ step).reshape(-1, 3)).T), ground)
        return np.clip(x + step, -self.max_change, self.max_change), ground


def _inverse(matrix: Floats) -> Floats:
    """Equilibrated, since the unknowns differ by ten orders of magnitude. What is undetermined comes out huge."""
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-30))
    inverse: Floats = np.linalg.inv(matrix * np.outer(scale, scale) + 1e-13 * np.eye(len(matrix)))
    return inverse * np.outer(scale, scale)


def solve(
    models: Sequence[SensorModel],
    unknowns: Unknowns,
    block: Block,
    loss_scale: float | Floats = np.inf,
    ground: Floats | None = None,
    iterations: int = 60,
    tolerance: float = 1e-6,
) -> Solution:
    """Start from the models' present values, and from ``ground`` if the points have moved already.

    Residuals beyond ``loss_scale`` standard deviations count less and less.
    """
    problem = _Problem(models, unknowns, block, loss_scale)
    x, ground = problem.start(), block.ground if ground is None else ground
    current = problem.models_at(x)
    residuals = block.residuals_px(current, ground)
    cost, weights = problem.cost(x, ground, residuals)
    damping, converged = 0.0, False
    for _ in range(iterations):
        normals = problem.normals(x, current, ground, residuals, weights)
        while not converged:
            new_x, new_ground = problem.advance(x, ground, normals, damping)
            try:
                trial = problem.models_at(new_x)
                new_residuals = block.residuals_px(trial, new_ground)
                new_cost, new_weights = problem.cost(new_x, new_ground, new_residuals)
            except ValueError:  # the step left the values that the model accepts
                new_cost = np.inf
            converged = abs(cost - new_cost) <= tolerance * (cost + 1) or damping > 1e6
            if new_cost <= cost:
                x, ground, current, residuals, cost, weights = (
                    new_x,
                    new_ground,
                    trial,
                    new_residuals,
                    new_cost,
                    new_weights,
                )
                damping = damping / 30 if damping > 1e-9 else 0.0
                break
            damping = max(30 * damping, 1e-7)
        if converged:
            break
    return Solution(
        current,
        ground,
        residuals,
        weights,
        problem.names,
        problem.centre + problem.step * x,
        _inverse(normals.matrix) * np.outer(problem.step, problem.step),
        cost,
        converged,
        np.abs(x) >= problem.max_change * (1 - 1e-9),
        normals,
    )
