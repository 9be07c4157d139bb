"""RANSAC and MSAC for models that are linear in their parameters."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Mask
from satcli.choices import Estimator

# Samples are fitted this many at a time, as one array.
_BATCH = 250
_MAX_BATCHES = 16
# Sampling stops once the chance of having drawn no sample of inliers alone is below this: RANSAC's usual rule.
_MAX_MISS_CHANCE = 1e-4
# Multiples of the squared threshold within which a model is refitted, narrowing in turn. 0 scores it as drawn.
_REFIT_WIDENINGS = (0, 4, 2, 1, 1)


@dataclass(frozen=True)
class LinearProblem:
    """The model target = design · p / (1 + divisor · p), with (n, 2) targets in pixels and an (n, 2, k) design."""

    design: Floats
    target: Floats
    stiffness: Floats | float = 1e-9
    """Pulls each parameter to zero, so that a small sample cannot ask for an absurd one."""
    divisor: Floats | None = None
    """(n, k), for a projective model."""

    def subset(self, rows: Mask) -> "LinearProblem":
        """Return the problem for the points that a mask selects."""
        divisor = None if self.divisor is None else self.divisor[rows]
        return LinearProblem(self.design[rows], self.target[rows], self.stiffness, divisor)

    def fit(self, samples: np.ndarray) -> Floats:
        """Return the least-squares parameters (trials, k) for each row of point indices in ``samples``."""
        design, target = self.design[samples], self.target[samples]
        if self.divisor is not None:
            design = design - target[..., None] * self.divisor[samples][..., None, :]
        design = design.reshape(len(samples), -1, design.shape[-1])
        transposed = design.transpose(0, 2, 1)
        normal = transposed @ design + np.eye(design.shape[-1]) * self.stiffness
        return np.linalg.solve(normal, transposed @ target.reshape(len(samples), -1, 1))[..., 0]

    def squared_errors(self, parameters: Floats) -> Floats:
        """Return each point's squared residual in pixels², as (trials, n), for parameters (trials, k)."""
        scale = 1.0 if self.divisor is None else 1 + parameters @ self.divisor.T
        col_miss, row_miss = (parameters @ self.design[:, k].T / scale - self.target[:, k] for k in (0, 1))
        return np.asarray(col_miss**2 + row_miss**2)


def affine_problem(source: Floats, target: Floats) -> LinearProblem:
    """Return the problem of an affine map from ``source`` to ``target`` pixels, each of shape (2, n)."""
    terms = np.column_stack([np.ones(source.shape[1]), _standardised(source).T])
    return LinearProblem(_on_both_axes(terms), (target - source).T)


def dlt_problem(ground_ecef_m: Floats, target: Floats) -> LinearProblem:
    """Return the problem of a direct linear transformation (DLT) from ECEF points (3, n) to pixels (2, n)."""
    local = _standardised(ground_ecef_m).T
    terms = np.column_stack([local, np.ones(len(local))])
    # Eight parameters are in the numerators, and three in the shared denominator.
    design = np.pad(_on_both_axes(terms), ((0, 0), (0, 0), (0, 3)))
    divisor = np.pad(local, ((0, 0), (8, 0)))
    return LinearProblem(design, target.T - target.mean(axis=1), divisor=divisor)


def _on_both_axes(terms: Floats) -> Floats:
    """Return the design (n, 2, 2k) in which column and row each have their own coefficients of (n, k) terms."""
    return np.asarray(np.einsum("ij,nk->nijk", np.eye(2), terms).reshape(-1, 2, 2 * terms.shape[1]))


def _standardised(points: Floats) -> Floats:
    centred = points - points.mean(axis=1, keepdims=True)
    return np.asarray(centred / max(float(centred.std()), 1e-9))


def find_consensus(
    problem: LinearProblem,
    threshold_px: float,
    rng: np.random.Generator,
    estimator: Estimator = "msac",
    preference: Floats | None = None,
    sample_size: int | None = None,
) -> Mask:
    """Return a mask (n,) of the points within ``threshold_px`` of the best model; all False if there are too few.

    RANSAC counts the outliers, and MSAC also charges each inlier its squared residual. Points are drawn in proportion
    to ``preference``, ``sample_size`` at a time, by default the fewest that determine the model.
    """
    count, _, unknowns = problem.design.shape
    size = sample_size or -(-unknowns // 2)
    limit = threshold_px**2
    chance = np.ones(count) if preference is None else preference
    best_cost, best = np.inf, np.zeros(count, bool)
    if count < size:
        return best

    def costs(squares: Floats) -> Floats:
        total: Floats = (np.fmin(squares, limit) if estimator == "msac" else ~(squares < limit) * 1.0).sum(axis=-1)
        return total

    for batch in range(1, _MAX_BATCHES + 1):
        samples = rng.choice(count, (_BATCH, size), p=chance / chance.sum())
        squares = problem.squared_errors(problem.fit(samples))
        # A minimal sample is noisy, so the best few are refitted to their inliers before they compete.
        for errors in squares[np.argsort(costs(squares))[:3]]:
            for widening in _REFIT_WIDENINGS:
                if widening and (near := np.flatnonzero(errors < widening * limit)).size >= size:
                    errors = problem.squared_errors(problem.fit(near[None]))[0]
                if (cost := float(costs(errors))) < best_cost:
                    best_cost, best = cost, errors < limit
        share = chance[best].sum() / chance.sum()
        if (1 - share**size) ** (batch * _BATCH) < _MAX_MISS_CHANCE:
            break
    return best
