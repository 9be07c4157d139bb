"""RANSAC and MSAC for models that are linear in their parameters."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from satcli.arrays import Floats, Mask

Estimator = Literal["msac", "ransac"]

_BATCH, _MAX_BATCHES = 250, 16


@dataclass(frozen=True)
class LinearProblem:
    """target = design · p / (1 + divisor · p), with (n, 2) targets and an (n, 2, k) design."""

    design: Floats
    target: Floats
    stiffness: Floats | float = 1e-9
    """Pulls each parameter to zero, so that a small sample cannot ask for an absurd one."""
    divisor: Floats | None = None
    """(n, k), for a projective model."""

    def subset(self, rows: Mask) -> "LinearProblem":
        divisor = None if self.divisor is None else self.divisor[rows]
        return LinearProblem(self.design[rows], self.target[rows], self.stiffness, divisor)

    def fit(self, samples: np.ndarray) -> Floats:
        """Parameters (trials, k) for each row of point indices."""
        design, target = self.design[samples], self.target[samples]
        if self.divisor is not None:
            design = design - target[..., None] * self.divisor[samples][..., None, :]
        design = design.reshape(len(samples), -1, design.shape[-1])
        transposed = design.transpose(0, 2, 1)
        normal = transposed @ design + np.eye(design.shape[-1]) * self.stiffness
        return np.linalg.solve(normal, transposed @ target.reshape(len(samples), -1, 1))[..., 0]

    def squared_errors(self, parameters: Floats) -> Floats:
        """(trials, n)."""
        scale = 1.0 if self.divisor is None else 1 + parameters @ self.divisor.T
        squares: Floats = sum((parameters @ self.design[:, k].T / scale - self.target[:, k]) ** 2 for k in (0, 1))  # type: ignore[assignment]
        return squares


def affine_problem(source: Floats, target: Floats) -> LinearProblem:
    """From (2, n) pixels to (2, n) pixels."""
    terms = np.column_stack([np.ones(source.shape[1]), _standardised(source).T])
    return LinearProblem(np.einsum("ij,nk->nijk", np.eye(2), terms).reshape(-1, 2, 6), (target - source).T)


def dlt_problem(ground_ecef_m: Floats, target: Floats) -> LinearProblem:
    local = _standardised(ground_ecef_m).T
    terms = np.column_stack([local, np.ones(len(local))])
    design = np.pad(np.einsum("ij,nk->nijk", np.eye(2), terms).reshape(-1, 2, 8), ((0, 0), (0, 0), (0, 3)))
    return LinearProblem(design, target.T - target.mean(axis=1), divisor=np.pad(local, ((0, 0), (8, 0))))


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
    """The inliers of the best model. Points are drawn in proportion to ``preference``."""
    count, _, unknowns = problem.design.shape
    size, limit = sample_size or -(-unknowns // 2), threshold_px**2
    chance = np.ones(count) if preference is None else preference
    best_cost, best = np.inf, np.zeros(count, bool)
    if count < size:
        return best

    def costs(squares: Floats) -> Floats:
        total: Floats = (np.fmin(squares, limit) if estimator == "msac" else ~(squares < limit) * 1.0).sum(axis=-1)
        return total

    for batch in range(1, _MAX_BATCHES + 1):
        squares = problem.squared_errors(problem.fit(rng.choice(count, (_BATCH, size), p=chance / chance.sum())))
        # A minimal sample is noisy, so the best few are refitted to their inliers before they compete.
        for errors in squares[np.argsort(costs(squares))[:3]]:
            for widening in (0, 4, 2, 1, 1):
                if widening and (near := np.flatnonzero(errors < widening * limit)).size >= size:
                    errors = problem.squared_errors(problem.fit(near[None]))[0]
                if (cost := float(costs(errors))) < best_cost:
                    best_cost, best = cost, errors < limit
        share = chance[best].sum() / chance.sum()
        if (1 - share**size) ** (batch * _BATCH) < 1e-4:
            break
    return best
