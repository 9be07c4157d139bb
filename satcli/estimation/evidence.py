"""Weigh classes of error by their marginal likelihood, and average a fit's error over all that remain possible.

Everything here is linear about one solution. Parameters count in steps from their priors' centres.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from satcli.arrays import Floats, Indices
from satcli.estimation.noise import Noise
from satcli.estimation.observations import Block
from satcli.estimation.priors import Classes, Priors
from satcli.estimation.solver import Solution, equilibrated_inverse, linearise

# A class must be this much likelier, as a logarithm, to replace the present one, so that the search ends.
_MIN_GAIN = 0.05
_MAX_SWEEPS = 30
# Classes' errors are averaged to this power. As squares, a rare huge class would set the figure for every scene.
_POWER = 1.6
# The stated standard deviations are right to within this logarithm, but for a share that may be far off.
_STATED_SPREAD = 0.35
_FAR_OFF_SHARE = 0.15
# With less redundancy than this, the residuals leave the noise in doubt, so a range of levels is weighed.
_AMPLE_REDUNDANCY = 20
_NOISE_LEVELS = np.geomspace(0.25, 256, 16)
# Otherwise a few are tried between the measured level and the stated one, since a larger model may explain the excess.
_LEVEL_RATIO = 1.7
_MAX_LEVELS = 5


@dataclass(frozen=True)
class Verdict:
    """The likeliest classes for each scene, and the expected errors of the solution that was weighed."""

    classes: list[Classes]
    covariance: Floats
    """The mean square error of every parameter in doubt, scene by scene, in their own units."""
    noise_scale: float
    """The observations' likely standard deviation, over the stated one."""
    log_evidence: float
    """How likely the observations are, up to a constant for each."""


@dataclass(frozen=True)
class _Group:
    scene: int
    name: str
    columns: Indices
    sigmas: Floats
    """(classes, columns), in steps."""
    log_shares: Floats


@dataclass(frozen=True)
class _Posterior:
    """The parameters under one choice of classes and one level of noise."""

    choice: tuple[int, ...]
    matrix: Floats
    vector: Floats
    """The observations' own normal equations."""
    stiffness: Floats
    """The priors' inverse variances, and 0 for a parameter that is held."""
    covariance: Floats
    mean: Floats
    log_evidence: float
    groups: Sequence[_Group]

    @cached_property
    def unbalanced(self) -> Floats:
        """Return the gradient at the mean, which is 0 but for the parameters that are held."""
        return self.vector - self.matrix @ self.mean - self.stiffness * self.mean

    @cached_property
    def alternatives(self) -> list[tuple[Floats, Floats, Floats, Floats]]:
        """Try each class of each group, with the other groups as they are.

        Return each class's log evidence, mean and covariance, and how all parameters follow the group's.
        """
        if not self.groups:
            return []
        # The two large products are made for all groups at once, and only over the parameters that are free.
        ends = np.cumsum([len(group.columns) for group in self.groups])[:-1]
        free = np.flatnonzero(is_free := np.diag(self.covariance) > 0)
        follows = self.matrix[np.concatenate([group.columns for group in self.groups])]
        for group, part in zip(self.groups, np.split(follows, ends), strict=True):
            part[:, group.columns] = 0
        follows[:, free], follows[:, ~is_free] = -follows[:, free] @ self.covariance[np.ix_(free, free)], 0
        for group, part in zip(self.groups, np.split(follows, ends), strict=True):
            if (own := group.columns[is_free[group.columns]]).size:  # take the group itself out of the covariance
                part -= part[:, own] @ equilibrated_inverse(self.covariance[np.ix_(own, own)]) @ self.covariance[own]
            part[:, group.columns] = 0
        pushes = follows[:, free] @ self.matrix[free] + follows * self.stiffness
        parts = zip(self.groups, np.split(follows, ends), np.split(pushes, ends), strict=True)
        return [_alternatives(group, self, part.T, push.T) for group, part, push in parts]


def _alternatives(
    group: _Group, at: _Posterior, follows: Floats, push: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """``follows`` is how the other parameters follow the group's, and ``push`` the normal matrix times that."""
    own = group.columns
    follows[own] = np.eye(len(own))
    # In this symmetric form, rounding errors of ``follows`` count only as their square.
    information = follows.T @ (push + at.matrix[own].T)
    pull = information @ at.mean[own] + follows.T @ at.unbalanced + at.stiffness[own] * at.mean[own]
    outer = group.sigmas[:, :, None] * group.sigmas[:, None, :]
    gains, axes = np.linalg.eigh((information + information.T) / 2 * outer)
    gains = 1 + np.maximum(gains, 0)
    covariances = (axes / gains[:, None, :]) @ axes.transpose(0, 2, 1) * outer
    means = covariances @ pull
    return group.log_shares + (means @ pull - np.log(gains).sum(axis=1)) / 2, means, covariances, follows


class _Weighing:
    """A block's normal equations over every parameter in doubt."""

    def __init__(self, priors: Sequence[Priors], solution: Solution, block: Block, noise: Noise) -> None:
        self._noise = noise
        doubted = [own.parameters for own in priors]
        self._matrix, self._gradient, self._fitted = linearise(solution, doubted, block)
        self.steps = np.array([p.step for own in doubted for p in own.values()])
        self._usual = np.array([p.sigma for own in doubted for p in own.values()]) / self.steps
        names = [(scene, name) for scene, own in enumerate(doubted) for name in own]
        column = {key: index for index, key in enumerate(names)}
        self.groups = []
        for scene, own in enumerate(priors):
            for name, classes in own.groups.items():
                columns = np.array([column[scene, key] for key in classes[0].sigmas])
                sigmas = np.array([list(each.sigmas.values()) for each in classes]) / self.steps[columns]
                self.groups.append(_Group(scene, name, columns, sigmas, np.log([each.share for each in classes])))

    def posterior(self, choice: tuple[int, ...], level: float) -> _Posterior:
        """Solve for the parameters under one class of each group, with noise of ``level`` stated standard deviations."""
        sigmas, log_evidence = self._usual.copy(), 0.0
        for group, index in zip(self.groups, choice, strict=True):
            sigmas[group.columns] = group.sigmas[index]
            log_evidence += group.log_shares[index]
        weight = 1 / (level**2 * self._noise.crowding)
        matrix, vector = weight * self._matrix, weight * (self._gradient + self._matrix @ self._fitted)
        free = np.flatnonzero(sigmas)
        stiffness = 1 / np.where(sigmas > 0, sigmas, np.inf) ** 2
        normal = matrix[np.ix_(free, free)] + np.diag(stiffness[free])
        covariance = np.zeros_like(matrix)
        covariance[np.ix_(free, free)] = equilibrated_inverse(normal)
        mean = covariance @ vector
        move = mean - self._fitted
        squares = max(self._noise.squares - float(move @ (2 * self._gradient - self._matrix @ move)), 0.0)
        log_evidence -= (weight * squares + stiffness @ mean**2 + np.linalg.slogdet(normal)[1]) / 2
        log_evidence -= np.log(sigmas[(sigmas > 0) & np.isfinite(sigmas)]).sum()
        # Crowded observations tell of their noise as fewer would, but each parameter still takes up one.
        taken = self._noise.count - self._noise.redundancy
        log_evidence -= (self._noise.redundancy / self._noise.crowding + taken) * np.log(level)
        log_evidence += _log_prior_of_noise(level)
        return _Posterior(choice, matrix, vector, stiffness, covariance, mean, float(log_evidence), self.groups)

    def likeliest(self, choice: tuple[int, ...], level: float) -> _Posterior:
        """Change one group of each scene at a time, for as long as that gains evidence."""
        best = self.posterior(choice, level)
        for _ in range(_MAX_SWEEPS):
            moves: dict[int, tuple[float, int, int]] = {}
            for index, group in enumerate(self.groups):
                scores = best.alternatives[index][0]
                move = float(scores.max() - scores[best.choice[index]]), index, int(scores.argmax())
                if move > moves.get(group.scene, (_MIN_GAIN,)):
                    moves[group.scene] = move
            # Two scenes may each have claimed the same disagreement, and then only the better claim stands.
            ranked = sorted(moves.values(), reverse=True)
            for tried in (ranked, ranked[:1])[: len(ranked)]:
                changes = {index: new for _, index, new in tried}
                trial = self.posterior(tuple(changes.get(k, old) for k, old in enumerate(best.choice)), level)
                if trial.log_evidence > best.log_evidence:
                    best = trial
                    break
            else:
                break
        return best

    def mean_square_error(self, at: _Posterior) -> Floats:
        """Return the fitted parameters' expected error, allowing for each group's other classes by their likelihood."""
        directions = [(at.mean - self._fitted)[:, None]]
        for (scores, means, covariances, follows), chosen in zip(at.alternatives, at.choice, strict=True):
            apart = means - means[chosen]
            errors, weights = covariances + apart[:, :, None] * apart[:, None, :], _normalised(scores)
            axes = np.linalg.eigh(np.tensordot(weights, errors - errors[chosen], 1))[1]
            variances = np.maximum(((errors @ axes) * axes).sum(axis=1), 0)
            sizes = (weights @ variances ** (_POWER / 2)) ** (2 / _POWER) - variances[chosen]
            directions.append(follows @ axes * np.sqrt(np.maximum(sizes, 0)))
        together = np.hstack(directions)
        return np.asarray(at.covariance + together @ together.T)


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _log_prior_of_noise(level: float) -> float:
    off = abs(np.log(level))
    near = np.exp(-((off / _STATED_SPREAD) ** 2) / 2) / (_STATED_SPREAD * np.sqrt(2 * np.pi))
    return float(np.log((1 - _FAR_OFF_SHARE) * near + _FAR_OFF_SHARE * 0.75 * np.exp(-1.5 * off)))


def _noise_levels(noise: Noise) -> Floats:
    if noise.redundancy < _AMPLE_REDUNDANCY:
        return _NOISE_LEVELS
    count = int(np.clip(1 + np.log(noise.scale) / np.log(_LEVEL_RATIO), 1, _MAX_LEVELS))
    return np.geomspace(noise.scale, 1, count)


def weigh(
    priors: Sequence[Priors], classes: Sequence[Classes], solution: Solution, block: Block, noise: Noise
) -> Verdict:
    """Return the classes that a solution's residuals favour, starting from those it was fitted under, and its errors."""
    weighing, levels = (
        _Weighing(priors, solution, block, noise),
        np.unique(np.maximum(_noise_levels(noise), noise.least_scale)),
    )
    start = tuple(classes[group.scene].get(group.name, 0) for group in weighing.groups)
    fits = [weighing.likeliest(start, level) for level in levels]
    weights = _normalised(np.array([fit.log_evidence for fit in fits]))
    # A level's errors grow as its square, so even an unlikely one may count.
    matters = weights * levels**2 > 1e-3 * (weights @ levels**2)
    errors = sum(weights[k] * weighing.mean_square_error(fits[k]) for k in np.flatnonzero(matters))
    chosen: list[dict[str, int]] = [{} for _ in priors]
    for group, index in zip(weighing.groups, fits[int(weights.argmax())].choice, strict=True):
        if index:
            chosen[group.scene][group.name] = index
    covariance, noise_scale = errors * np.outer(weighing.steps, weighing.steps), float(np.exp(weights @ np.log(levels)))
    return Verdict(list(chosen), covariance, noise_scale, max(fit.log_evidence for fit in fits))
