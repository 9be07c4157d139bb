"""Least-squares matching along rows: fractions of a pixel, how sure they are, and whether the pictures agree at all."""

from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats
from satcli.resampling.kernels import Interpolator, filled

# The values below are empirical choices, made on same-pass pairs and on pairs from different seasons alike.
# Only detail finer than this is matched. Shading and seasons change what is coarser.
_CONTRAST_SIGMA_PX = 2.0
_WINDOW_SIGMA_PX = 3.0
_STEPS, _MAX_STEP_PX = 2, 0.7
# A pixel counts half where the pictures' squared difference is this share of their variance.
_HALF_WEIGHT_ERROR = 0.6
# Smoothing does not reach across a step of more than about this much disparity.
_EDGE_PX = 0.55
# The first disparities climb a slope in stairs of about this height, which are evened out before each step.
_STAIR_PX = 1.0
# Roughness is smoothed away entirely where it is no more than this share of the noise's variance.
_SMOOTHED_NOISE = 0.4
_LEAST_SIGMA_PX = 0.03


@dataclass(frozen=True)
class Refined:
    """Disparities, with NaN where there is none; their standard deviations; and the pictures' correlation round them."""

    disparity: Floats
    sigma_px: Floats
    correlation: Floats
    pictures: tuple[Floats, Floats]
    """The left's detail, and the right's warped onto it."""


def _blur(values: Floats, sigma_px: float = _WINDOW_SIGMA_PX) -> Floats:
    side = 2 * int(2.5 * sigma_px + 0.5) + 1
    return np.asarray(cv2.GaussianBlur(values, (side, side), sigma_px))


def normalised(image: Floats) -> Floats:
    """Return the image's detail, with the same contrast everywhere."""
    detail = filled(image)
    detail = detail - _blur(detail, _CONTRAST_SIGMA_PX)
    power = _blur(detail * detail, _CONTRAST_SIGMA_PX)
    return np.asarray(detail / np.sqrt(power + np.float32(1e-3 * np.percentile(power[::4, ::4], 90) + 1e-30)))


def _slope(image: Floats) -> Floats:
    return np.asarray(cv2.filter2D(image, -1, np.array([[1, -8, 0, 8, -1]], np.float32) / 12))


class _Fit:
    """Two normalised pictures, and which of the left one's pixels have a match."""

    def __init__(self, left: Floats, right: Floats, start: Floats) -> None:
        self.own, self._other = normalised(left), normalised(right)
        self.known = np.isfinite(start).astype(np.float32)
        self._share = _blur(self.known) + np.float32(1e-6)
        self._rows, self._cols = np.indices(left.shape, np.float32)

    def mean(self, values: Floats) -> Floats:
        return _blur(self.known * values) / self._share

    def warped(self, disparity: Floats) -> Floats:
        return Interpolator(np.stack([self._cols + disparity, self._rows]), "cubic")(self._other)

    def step(self, disparity: Floats) -> tuple[Floats, Floats]:
        """Return the disparities after a Gauss-Newton step, and their variance."""
        warped = self.warped(disparity)
        error, own_slope, other_slope = self.own - warped, _slope(self.own), _slope(warped)
        slope, squares = (own_slope + other_slope) / 2, error * error
        weighted = slope * self.known / (1 + _blur(squares, 1) / _HALF_WEIGHT_ERROR)
        energy = _blur(weighted * slope) + np.float32(1e-3)
        moved = disparity + np.clip(_blur(weighted * error) / energy, -_MAX_STEP_PX, _MAX_STEP_PX)
        # Only the slopes that both pictures have can fix a match. The rest is noise.
        shared = np.maximum(_blur(self.known * own_slope * other_slope), 0.05 * energy)
        variance = self.mean(squares) * energy / (shared * shared * (2 * np.pi * _WINDOW_SIGMA_PX**2))
        return moved, np.minimum(variance, 1) + _LEAST_SIGMA_PX**2

    def correlation(self, warped: Floats) -> Floats:
        power = _blur(self.known * (self.own * self.own + warped * warped), 4) + np.float32(1e-6)
        return 2 * _blur(self.known * self.own * warped, 4) / power


def refine(left: Floats, right: Floats, start: Floats) -> Refined:
    """Improve the disparities that ``match_rows`` found, and smooth them as far as their noise warrants."""
    fit = _Fit(left, right, start)
    disparity = first = cv2.medianBlur(filled(start), 3)
    for _ in range(_STEPS):
        disparity, variance = fit.step(cv2.bilateralFilter(disparity, 5, _STAIR_PX, 3))
    smooth = cv2.bilateralFilter(disparity, 13, _EDGE_PX, 5)
    rest = smooth - disparity
    roughness = fit.mean(rest * rest) + np.float32(1e-6)
    disparity = disparity + rest * np.minimum(_SMOOTHED_NOISE * fit.mean(variance) / roughness, 1)
    # Where the two matchers differ, or the surface is rough within the window, the fit's own variance is too hopeful.
    doubt = fit.mean(np.square(np.minimum(np.abs(first - disparity), 2)))
    sigma_px = np.sqrt(variance + roughness / 4 + doubt * np.minimum(4 * doubt, 1))
    warped = fit.warped(disparity)
    disparity[fit.known == 0] = np.nan
    return Refined(disparity, sigma_px, fit.correlation(warped), (fit.own, warped))
