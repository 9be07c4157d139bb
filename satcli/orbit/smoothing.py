"""Smooth noisy telemetry with polynomials whose degree the data choose."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from satcli.arrays import Floats, Mask, norm, rms

_OUTLIER_SIGMAS = 7.0
# The motion's two largest harmonics: the orbit itself, and the flattening's at three times its rate.
_ORBIT_RATE_RAD_S = 1.15e-3
_FLATTENING_RATE_RAD_S = 3.4e-3
_MAX_TRUNCATION_M = 0.01
# Fewer records cannot show whether their residuals are white.
_MIN_NOISE_RECORDS = 40
# The degree stays well below the number of records, so that the curve cannot follow the noise.
_MIN_RECORDS_PER_DEGREE = 8
_MAX_SMOOTHING_DEGREE = 30
# White noise's highest spectral peak is about ln(n) times the mean power. A tone stands this much above that.
_MIN_TONE_EXCESS = 8
# The correlation of its neighbouring values scatters by 1/√n.
_MAX_CORRELATION_SIGMAS = 3.5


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
    # A harmonic's Chebyshev coefficients start at twice its amplitude, and fall as Bessel functions do.
    orbit_m = 1.4e7
    flattening_m = 4e3
    for degree in range(1, 200):
        orbit_m *= _ORBIT_RATE_RAD_S * half_s / 2 / degree
        flattening_m *= _FLATTENING_RATE_RAD_S * half_s / 2 / degree
        if degree > 2 and orbit_m + flattening_m < _MAX_TRUNCATION_M:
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
    if count < _MIN_NOISE_RECORDS:
        return values
    x = 2 * (times_s - times_s[0]) / (times_s[-1] - times_s[0]) - 1
    basis, _ = np.linalg.qr(chebyshev.chebvander(x, min(count // _MIN_RECORDS_PER_DEGREE, _MAX_SMOOTHING_DEGREE)))
    centred = values - values.mean()
    amplitudes = basis.T @ centred
    left = np.maximum(centred @ centred - np.cumsum(amplitudes**2), 1e-30)
    criterion = count * np.log(left) + np.log(count) * np.arange(len(left))
    terms = 1 + int(np.argmin(criterion))
    residual = centred - basis[:, :terms] @ amplitudes[:terms]
    power = np.abs(np.fft.rfft(residual * np.hanning(count), 4 * count)) ** 2
    has_no_tone = power.max() < (np.log(count) + _MIN_TONE_EXCESS) * power.mean()
    is_uncorrelated = abs(residual[1:] @ residual[:-1]) < _MAX_CORRELATION_SIGMAS / np.sqrt(count) * (
        residual @ residual
    )
    return values - residual if has_no_tone and is_uncorrelated else values
