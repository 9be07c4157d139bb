"""Tell matches of the ground from those that chance, or the sensor's own pattern, has made."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask
from satcli.elevation.refinement import Refined
from satcli.resampling.lattice import spread

# The values below are empirical choices.
# Chance gives a patch this correlation, and this much more over the root of its pixels.
_CHANCE_CORRELATION, _CHANCE_SPREAD = 0.3, 5.0
_MIN_CORRELATION = 0.15
# The ground's disparity is carried across a thin tower, which then correlates this much less than its contrast promises.
_MAX_SHORTFALL, _CONTRAST_CLASSES = 0.4, 16
_MAX_PATCH_STEP_PX = 1.5
# Ground correlates along the pictures' rows and along their columns alike to this share, or by this much. Stripes do not.
_MIN_EVEN_SHARE, _AMPLE_CORRELATION = 0.55, 0.38
# Across them, stripes that can mislead correlate this much.
_STRIPE_CORRELATION = 0.52
_AROUND = (25, 25)
# Where this share of a wider neighbourhood is the pattern's, the rest of its faint ground is too.
_SPOILED_SHARE = 0.15


@dataclass(frozen=True)
class SensorAxes:
    """What is needed to know the sensor's own pattern, which lies alike in both pictures."""

    directions: Floats
    """The raw picture's rows and columns, as the columns of a matrix in samples."""
    is_faint: Mask
    is_suspect: Mask
    """Which samples are faint, and matched with the very same pixel of the other picture."""


def _patches(disparity: Floats) -> Indices:
    """Number the patches of even disparity from 1. Ragged fringes get 0."""
    known, near = np.isfinite(disparity), np.ones((2, 2), np.uint8)
    steps_px = cv2.dilate(np.where(known, disparity, -1), near) - cv2.erode(np.where(known, disparity, 1e6), near)
    even = (known & (steps_px < _MAX_PATCH_STEP_PX)).view(np.uint8)
    even = cv2.morphologyEx(even, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    return np.asarray(cv2.connectedComponents(even, connectivity=4)[1])


def _expected_correlation(refined: Refined, contrast: Floats) -> Floats:
    """What this tile's matches usually reach at each sample's contrast. Shadows reach less, and other seasons too."""
    known = np.isfinite(refined.disparity[::3, ::3])
    own, correlation = contrast[::3, ::3][known], refined.correlation[::3, ::3][known]
    if own.size < 100 * _CONTRAST_CLASSES:
        return np.zeros_like(contrast)
    classes = np.array_split(np.argsort(own), _CONTRAST_CLASSES)
    levels, usual = (np.array([np.median(each[chosen]) for chosen in classes]) for each in (own, correlation))
    return np.asarray(np.interp(contrast, [0, *levels], [0, *usual]), np.float32)


def _slope_products(refined: Refined, axes: SensorAxes) -> Floats:
    """At every other sample, (2 directions, 2): twice the product of the pictures' slopes, and the sum of their squares."""
    slopes = np.array(
        [[cv2.Scharr(each, -1, *order)[::2, ::2] for order in ((1, 0), (0, 1))] for each in refined.pictures]
    )
    along = (x * slopes[:, 0] + y * slopes[:, 1] for x, y in axes.directions.T.tolist())
    return np.array([[2 * own * other, own * own + other * other] for own, other in along])


def _is_pattern(mean: Callable[[Floats], Floats], axes: SensorAxes, products: Floats) -> Mask:
    """Whether some regions, over which ``mean`` averages every other sample, match by the sensor's pattern alone."""
    by_rows, by_cols = (mean(shared) / (mean(power) + 1e-9) for shared, power in products)
    weakest, strongest = np.minimum(by_rows, by_cols), np.maximum(by_rows, by_cols)
    is_striped = weakest < np.minimum(_MIN_EVEN_SHARE * strongest, _AMPLE_CORRELATION)
    is_striped &= strongest > _STRIPE_CORRELATION
    return np.asarray(is_striped | (mean(axes.is_suspect[::2, ::2].astype(np.float32)) > 0.5))


def credible(refined: Refined, contrast: Floats, axes: SensorAxes, least_px: int) -> Floats:
    """Return the disparities without the patches that correlate no better than chance allows for their size.

    Over water and under cloud, the best of many disparities always correlates a little, in ragged patches. There too,
    the detectors' stripes and blemishes match each other, as a smooth surface at a false height.
    """
    least = np.maximum(_expected_correlation(refined, contrast) - _MAX_SHORTFALL, _MIN_CORRELATION)
    disparity = np.where(refined.correlation > least, refined.disparity, np.float32(np.nan))
    products, faint = (
        _slope_products(refined, axes),
        (np.isfinite(disparity) & axes.is_faint)[::2, ::2].astype(np.float32),
    )
    share = cv2.blur(faint, _AROUND)

    def around(values: Floats) -> Floats:
        return np.asarray(cv2.blur(faint * values, _AROUND) / (share + 1e-6))

    # A false sea may join the land, so faint ground is also judged apart from its patch.
    is_false = _is_pattern(around, axes, products) & (share > 0.3)
    is_false |= cv2.blur(is_false.astype(np.float32), (3 * _AROUND[0],) * 2) > _SPOILED_SHARE
    is_false = is_false.repeat(2, 0).repeat(2, 1)
    disparity[is_false[: len(disparity), : disparity.shape[1]] & axes.is_faint] = np.nan
    patch = _patches(disparity)
    size, sampled = np.bincount(patch.ravel()), patch[::2, ::2].ravel()
    count = np.bincount(sampled, None, len(size)) + 1e-9

    def mean(values: Floats) -> Floats:
        return np.asarray(np.bincount(sampled, values.ravel(), len(size)) / count)

    chance = _CHANCE_CORRELATION + _CHANCE_SPREAD / np.sqrt(size + 1e-9)
    is_credible = (size >= least_px) & (mean(refined.correlation[::2, ::2]) > chance)
    is_credible &= ~_is_pattern(mean, axes, products)
    is_credible[0] = False
    return np.where(spread(is_credible[patch]), disparity, np.float32(np.nan))
