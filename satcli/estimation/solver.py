"""The one least-squares solver: any models, their parameters, and ground points that may move too.

Levenberg-Marquardt with bounds and priors. Points are eliminated by the Schur complement, so the
cost grows in step with their number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from satcli.arrays import Floats, Mask
from satcli.estimation.derivatives import moved, offsets_m
from satcli.estimation.observations import Block, sum_by_point
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import Parameter

Unknowns = Sequence[Mapping[str, Parameter]]
"""For each scene, the parameters that may change. Priors and bounds are centred on their values."""

# What an observation costs when the model cannot see its point, in standard deviations.
_UNSEEN = 1e4
# With more observations than this, derivatives are reused until 5 % of the residuals have moved this far.
_LARGE_BLOCK = 5000
_STILL_PX = 10.0

# Levenberg-Marquardt's schedule. Steps are undamped until one fails, and then start from this.
_FIRST_DAMPING = 1e-7
# Each failure multiplies the damping by this, and each success divides it.
_DAMPING_FACTOR = 30
# Below this the damping is dropped, and above that a step is too short to matter.
_MIN_DAMPING = 1e-9
_MAX_DAMPING = 1e6
# As a share of its matrix's trace, this keeps a point that is seen once, or along parallel rays, where it is.
_POINT_RIDGE = 1e-10
# Added to a unit diagonal, some hundreds of rounding errors make a singular matrix invertible.
_RIDGE = 1e-13
# A parameter within this share of its bound is on it, but for rounding.
_BOUND_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Solution:
    """The adjusted models and ground points, with the residuals and the precision of the fit."""

    models: list[SensorModel]
    ground: Floats
    residuals_px: Floats
    """(2, observations), observed less projected."""
    weights: Floats
    """What the robust loss left of each observation, from 0 to 1."""
    names: list[tuple[int, str]]
    """The scene and name of each parameter, in the order of ``values``, ``covariance`` and ``at_bound``."""
    values: Floats
    covariance: Floats
    """Of the parameters, if the given standard deviations are right."""
    determined: float
    """How many of the parameters the observations fix, rather than their priors."""
    cost: float
    """The sum of the losses and the priors, in squared standard deviations."""
    converged: bool
    at_bound: Mask
    normals: "Normals"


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
    coupling: dict[int, Floats] = field(default_factory=dict)
    """For each scene, (observations, 3, parameters): how its points follow its parameters."""


@dataclass(frozen=True)
class _State:
    """One estimate, and how well it fits. ``x`` is each parameter's distance from its centre, in steps."""

    x: Floats
    ground: Floats
    models: list[SensorModel]
    residuals_px: Floats
    cost: float
    weights: Floats


class _Problem:
    """A block with its unknowns. Parameters count in steps from their centres, which keeps them alike in size."""

    def __init__(
        self,
        models: Sequence[SensorModel],
        unknowns: Unknowns,
        block: Block,
        loss_scale: float | Floats,
        is_near: bool = False,
    ) -> None:
        self.models = models
        self.unknowns = unknowns
        self.block = block
        self.loss_scale = loss_scale
        self.names = [(scene, name) for scene, names in enumerate(unknowns) for name in names]
        table = np.array([[p.value, p.step, p.sigma, p.max_change] for names in unknowns for p in names.values()])
        self.centre, self.step, sigma, reach = table.reshape(-1, 4).T
        self.prior = (self.step / sigma) ** 2
        self.max_change = reach / self.step
        ends = np.cumsum([0, *map(len, unknowns)])
        self.columns = [slice(a, b) for a, b in pairwise(ends)]
        self.free = block.sigma_m > 0
        self.point_prior = np.where(self.free, 1 / np.where(self.free, block.sigma_m, 1) ** 2, 0)

        self._keeps_derivatives = is_near or len(block.point) > _LARGE_BLOCK
        self._derived_at: Floats | None = None
        self._by_parameter: dict[int, Floats] = {}
        self._by_point: Floats = np.zeros(0)

    def _derive(self, models: list[SensorModel], ground: Floats, residuals_px: Floats) -> None:
        """Update the Jacobians. In a large block they are most of the work, so they are kept while little moves."""
        block = self.block
        kept = self._derived_at if self._keeps_derivatives else None
        if kept is not None and np.mean(np.hypot(*(residuals_px - kept)) > _STILL_PX) < 0.05:
            return
        self._derived_at = residuals_px
        self._by_point = np.zeros((len(block.point), 2, 3))
        for scene, rows in block.by_scene.items():
            derivatives = block.derivatives(models, scene, ground, residuals_px)
            if names := self.unknowns[scene]:
                self._by_parameter[scene] = derivatives.by_parameters(names)
            if (is_free := self.free[block.point[rows]]).any():
                self._by_point[rows] = derivatives.by_point() * is_free[:, None, None]
        if block.is_level is not None:
            self._by_point[block.is_level[block.point], :, 2] = 0

    def start(self) -> Floats:
        """Return the models' present values, clipped to the bounds."""
        now = [model.parameters() for model in self.models]
        values = np.array([now[scene][name].value for scene, name in self.names])
        return np.asarray(np.clip((values - self.centre) / self.step, -self.max_change, self.max_change))

    def models_at(self, x: Floats) -> list[SensorModel]:
        """Return the models with these parameters set."""
        values = self.centre + self.step * x
        return [
            model.with_values(dict(zip(names, values[columns], strict=True))) if names else model
            for model, names, columns in zip(self.models, self.unknowns, self.columns, strict=True)
        ]

    def drift_m(self, ground: Floats) -> Floats:
        """Return the metres east, north and up (3, points) from the given points, or zeros if none has a prior."""
        return offsets_m(ground, self.block.ground) if self.point_prior.any() else np.zeros_like(ground)

    def cost(self, x: Floats, ground: Floats, residuals_px: Floats) -> tuple[float, Floats]:
        """Return the total cost, and each observation's weight under the Cauchy loss."""
        used = np.isfinite(self.block.sigma_px)
        squares = np.nan_to_num(np.square(residuals_px / self.block.sigma_px).sum(axis=0), nan=_UNSEEN**2) * used
        ratio = squares / self.loss_scale**2
        loss = self.loss_scale**2 * np.log1p(ratio) if np.isfinite(self.loss_scale).all() else squares
        priors = self.prior @ x**2 + self.point_prior @ np.square(self.drift_m(ground)).sum(axis=0)
        return float(loss.sum() + priors), used * np.isfinite(residuals_px[0]) / (1 + ratio)

    def evaluate(self, x: Floats, ground: Floats) -> _State:
        """Return the state at these parameters and points. Raises ValueError if a model refuses its values."""
        models = self.models_at(x)
        residuals_px = self.block.residuals_px(models, ground)
        cost, weights = self.cost(x, ground, residuals_px)
        return _State(x, ground, models, residuals_px, cost, weights)

    def normals(self, state: _State) -> Normals:
        """Return the normal equations, linearised at this state."""
        block = self.block
        self._derive(state.models, state.ground, state.residuals_px)
        root = (np.sqrt(state.weights) / block.sigma_px)[:, None, None]
        misses = root * np.nan_to_num(state.residuals_px).T[:, :, None]
        normals = Normals(np.diag(self.prior), -self.prior * state.x, {})
        for scene, rows in block.by_scene.items():
            if names := self.unknowns[scene]:
                jacobian = root[rows] * block.along_normals(self._by_parameter[scene])
                normals.by_parameter[scene] = jacobian
                flat = jacobian.reshape(-1, len(names))
                columns = self.columns[scene]
                normals.matrix[columns, columns] += flat.T @ flat
                normals.gradient[columns] += flat.T @ misses[rows].ravel()
        if self.free.any():
            self._eliminate_points(normals, root * self._by_point, misses, state.ground)
        return normals

    def _eliminate_points(self, normals: Normals, by_point: Floats, misses: Floats, ground: Floats) -> None:
        point = self.block.point
        count = ground.shape[1]
        transposed = np.ascontiguousarray(by_point.transpose(0, 2, 1))
        matrices = sum_by_point(transposed @ by_point, point, count)
        stiffness = self.point_prior + _POINT_RIDGE * np.trace(matrices, axis1=1, axis2=2) + 1e-20
        inverse = np.linalg.inv(matrices + stiffness[:, None, None] * np.eye(3)) * self.free[:, None, None]
        prior_pull = (self.point_prior * self.drift_m(ground)).T
        gradient = sum_by_point(transposed @ misses, point, count)[:, :, 0] - prior_pull
        mixed = {}
        for scene, jacobian in normals.by_parameter.items():
            rows = self.block.by_scene[scene]
            mixed[scene] = transposed[rows] @ jacobian
            normals.coupling[scene] = inverse[point[rows]] @ mixed[scene]
            normals.gradient[self.columns[scene]] -= np.tensordot(gradient[point[rows]], normals.coupling[scene])
        for (first, second), (ours, theirs) in self.block.ray_pairs.items():
            if first in mixed and second in mixed:
                left, right = (
                    each.reshape(3 * len(ours), -1) for each in (mixed[first][ours], normals.coupling[second][theirs])
                )
                normals.matrix[self.columns[first], self.columns[second]] -= (shared := left.T @ right)
                if first != second:
                    normals.matrix[self.columns[second], self.columns[first]] -= shared.T
        normals.by_point = by_point
        normals.point_inverse = inverse
        normals.point_gradient = gradient

    def advance(self, x: Floats, ground: Floats, normals: Normals, damping: float) -> tuple[Floats, Floats]:
        """Return the parameters and points after one damped step.

        A parameter that would cross its bound stops there, and the others make up for it.
        """
        matrix = normals.matrix + damping * np.diag(np.diag(normals.matrix))
        step = np.zeros(len(x))
        held = (np.abs(x) >= self.max_change) & (x * normals.gradient > 0)
        for _ in range(len(x) + 1):
            free = ~held
            rest = normals.gradient[free] - matrix[np.ix_(free, held)] @ step[held]
            scaled, scale = _equilibrated(matrix[np.ix_(free, free)])
            step[free] = scale * np.linalg.solve(scaled, scale * rest)
            beyond = free & (np.abs(x + step) > self.max_change)
            if not beyond.any():
                break
            room = np.where(beyond, (np.sign(step) * np.where(beyond, self.max_change, 0) - x), np.inf)
            first = int(np.argmin(np.abs(room) / np.maximum(np.abs(step), 1e-300)))
            held[first] = True
            step[first] = room[first]
        if normals.point_gradient is not None:
            own = np.einsum("nij,nj->ni", normals.point_inverse, normals.point_gradient) / (1 + damping**2)  # type: ignore[arg-type]
            pulls = np.zeros((len(self.block.point), 3))
            for scene, coupling in normals.coupling.items():
                pulls[self.block.by_scene[scene]] = coupling @ step[self.columns[scene]]
            shift_m = own - sum_by_point(pulls, self.block.point, len(own))
            ground = np.where(self.free, moved(ground, shift_m.T), ground)
        return np.clip(x + step, -self.max_change, self.max_change), ground

    def solution(self, state: _State, normals: Normals, converged: bool) -> Solution:
        """Return the state in the parameters' own units, with their covariance."""
        inverse = equilibrated_inverse(normals.matrix)
        return Solution(
            models=state.models,
            ground=state.ground,
            residuals_px=state.residuals_px,
            weights=state.weights,
            names=self.names,
            values=self.centre + self.step * state.x,
            covariance=inverse * np.outer(self.step, self.step),
            determined=float(len(inverse) - self.prior @ np.diag(inverse)),
            cost=state.cost,
            converged=converged,
            at_bound=np.abs(state.x) >= self.max_change * (1 - _BOUND_TOLERANCE),
            normals=normals,
        )


def _equilibrated(matrix: Floats) -> tuple[Floats, Floats]:
    """An invertible matrix with a unit diagonal, and the factors by which its rows and columns were scaled."""
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-30))
    return matrix * np.outer(scale, scale) + _RIDGE * np.eye(len(matrix)), scale


def equilibrated_inverse(matrix: Floats) -> Floats:
    """Invert with equilibration, since unknowns differ by ten orders of magnitude. An undetermined one comes out huge."""
    scaled, scale = _equilibrated(matrix)
    return np.asarray(np.linalg.inv(scaled) * np.outer(scale, scale))


def solve(
    models: Sequence[SensorModel],
    unknowns: Unknowns,
    block: Block,
    loss_scale: float | Floats = np.inf,
    ground: Floats | None = None,
    iterations: int = 60,
    tolerance: float = 1e-6,
    is_near: bool = False,
) -> Solution:
    """Adjust the unknowns and the free ground points to the block's observations, by weighted least squares.

    It starts from the models' present values, and from ``ground`` if the points have moved already. Residuals beyond
    ``loss_scale`` standard deviations count less and less, under a Cauchy loss. It has converged once a step changes
    the cost by less than the share ``tolerance``; the caller should check ``Solution.converged``. With
    ``is_near``, derivatives are reused while little moves, as they always are in a large block.
    """
    problem = _Problem(models, unknowns, block, loss_scale, is_near)
    state = problem.evaluate(problem.start(), block.ground if ground is None else ground)
    damping = 0.0
    converged = False
    for _ in range(iterations):
        normals = problem.normals(state)
        while not converged:
            new_x, new_ground = problem.advance(state.x, state.ground, normals, damping)
            try:
                trial = problem.evaluate(new_x, new_ground)
            except ValueError:  # the step left the values that the model accepts
                trial = replace(state, cost=np.inf)
            converged = abs(state.cost - trial.cost) <= tolerance * (state.cost + 1) or damping > _MAX_DAMPING
            if trial.cost <= state.cost:
                state = trial
                damping = damping / _DAMPING_FACTOR if damping > _MIN_DAMPING else 0.0
                break
            damping = max(_DAMPING_FACTOR * damping, _FIRST_DAMPING)
        if converged:
            break
    return problem.solution(state, normals, converged)


def linearise(solution: Solution, unknowns: Unknowns, block: Block) -> tuple[Floats, Floats, Floats]:
    """Return the observations' own normal matrix and gradient at a solution, for any parameters of its models.

    The third array is where each parameter stands. All count in steps, from the values in ``unknowns``.
    """
    free = [{name: replace(p, sigma=np.inf, max_change=np.inf) for name, p in own.items()} for own in unknowns]
    problem = _Problem(solution.models, free, block, np.inf)
    x = problem.start()
    normals = problem.normals(
        _State(x, solution.ground, solution.models, solution.residuals_px, solution.cost, solution.weights)
    )
    return normals.matrix, normals.gradient, x
