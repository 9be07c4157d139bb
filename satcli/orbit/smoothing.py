"""Smooth noisy telemetry with polynomials whose degree the data choose."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from satcli.arrays import Floats, Mask, norm, rms

_OUTLIER_SIGMAS = 7.0


@dataclass(frozen=True)
class Arc:
    """A stretch of orbit as one Chebyshev series for the position, whose derivative is the velocity."""

    middle_s: float
    half_s: float
    coefficients: Floats
    kept: Mask
    """The records that are not outliers."""
    noise_m: float
    """The RMS distance of those records from the arc."""

    def at(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Return the position in m and the velocity in m/s, each (3, n), at these times."""
        x = (times_s - self.middle_s) / self.half_s
        position_m = chebyshev.chebval(x, self.coefficients)
        velocity_m_s = chebyshev.chebval(x, chebyshev.chebder(self.coefficients)) / self.half_s
        return position_m, velocity_m_s


def _degree_for(half_s: float) -> int:
    """Return the lowest degree that follows a low orbit to about a centimetre, the Earth's flattening included."""
    orbit_m, flattening_m = 1.4e7, 4e3
    for degree in range(1, 200):
        orbit_m *= 1.15e-3 * half_s / 2 / degree
        flattening_m *= 3.4e-3 * half_s / 2 / degree
        if degree > 2 and orbit_m + flattening_m < 0.01:
            break
    return degree - 1


def fit_arc(times_s: Floats, position_m: Floats, velocity_m_s: Floats) -> Arc:
    """Fit one arc to Earth-fixed positions and velocities (3, n), leaving out outliers. Velocities may be NaN.

    Each kind is weighted by its own scatter. A receiver's velocity is far better than the differences of its positions,
    so it sets the arc's shape.
    """
    count = len(times_s)
    has_velocity = bool(np.isfinite(velocity_m_s).all())
    middle_s = float(times_s[0] + times_s[-1]) / 2
    half_s = float(times_s[-1] - times_s[0]) / 2
    degree = min(_degree_for(half_s), (2 * count if has_velocity else count) - 1)
    x = (times_s - middle_s) / half_s
    designs = [chebyshev.chebvander(x, degree)]
    if has_velocity:
        designs.append(chebyshev.chebvander(x, degree - 1) @ chebyshev.chebder(np.eye(degree + 1)) / half_s)
    targets = [position_m.T, velocity_m_s.T][: len(designs)]
    sigmas = np.array([5.0, 0.02])  # a first guess, in m and m/s
    floors = np.array([1e-3, 1e-5])
    kept = np.ones(count, bool)
    for _ in range(8):
        design, target = (
            np.vstack([part[kept] / s for part, s in zip(parts, sigmas, strict=False)]) for parts in (designs, targets)
        )
        coefficients = np.linalg.lstsq(design, target, rcond=None)[0]
        misses = np.stack([norm((t - d @ coefficients).T) for d, t in zip(designs, targets, strict=True)])
        if count < degree + 5:
            break
        # The median length of a three-dimensional error is 1.54 standard deviations.
        sigmas = np.maximum(np.median(misses, axis=1) / 1.54, floors[: len(misses)])
        limits = _OUTLIER_SIGMAS * np.maximum(sigmas, 100 * floors[: len(misses)])
        kept = (misses < limits[:, None]).all(axis=0)
    return Arc(middle_s, half_s, coefficients, kept, rms(misses[0, kept]))


def without_white_noise(times_s: Floats, values: Floats) -> Floats:
    """Return a polynomial fit to ``values`` (n,) if its residuals are white noise, and else the values unchanged.

    Real jitter has structure, and so is kept. The Bayesian information criterion chooses the degree.
    """
    count = len(times_s)
    if count < 40:
        return values
    x = 2 * (times_s - times_s[0]) / (times_s[-1] - times_s[0]) - 1
    basis, _ = np.linalg.qr(chebyshev.chebvander(x, min(count // 8, 30)))
    centred = values - values.mean()
    amplitudes = basis.T @ centred
    left = np.maximum(centred @ centred - np.cumsum(amplitudes**2), 1e-30)
    criterion = count * np.log(left) + np.log(count) * np.arange(len(left))
    terms = 1 + int(np.argmin(criterion))
    residual = centred - basis[:, :terms] @ amplitudes[:terms]
    power = np.abs(np.fft.rfft(residual * np.hanning(count), 4 * count)) ** 2
    has_no_tone = power.max() < (np.log(count) + 8) * power.mean()
    is_uncorrelated = abs(residual[1:] @ residual[:-1]) < 3.5 / np.sqrt(count) * (residual @ residual)
    return values - residual if has_no_tone and is_uncorrelated else values
