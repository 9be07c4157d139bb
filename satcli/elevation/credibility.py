"""Tell matches of the ground from those that chance, or the sensor's own pattern, has made."""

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
_MAX_PATCH_STEP_PX = 1.5
# Ground correlates along the pictures' rows and along their columns by at least this share of the whole. Stripes do not.
_MIN_EVEN_SHARE = 0.35


@dataclass(frozen=True)
class SensorAxes:
    """What is needed to know the sensor's own pattern, which lies alike in both pictures."""

    directions: Floats
    """The raw picture's rows and columns, as the columns of a matrix in samples."""
    is_suspect: Mask
    """Which samples are faint, and matched with the very same pixel of the other picture."""


def _patches(disparity: Floats) -> Indices:
    """Number the patches of even disparity from 1. Ragged fringes get 0."""
    known, near = np.isfinite(disparity), np.ones((2, 2), np.uint8)
    steps_px = cv2.dilate(np.where(known, disparity, -1), near) - cv2.erode(np.where(known, disparity, 1e6), near)
    even = (known & (steps_px < _MAX_PATCH_STEP_PX)).view(np.uint8)
    even = cv2.morphologyEx(even, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    return np.asarray(cv2.connectedComponents(even, connectivity=4)[1])


def credible(refined: Refined, axes: SensorAxes, least_px: int) -> Floats:
    """Return the disparities without the patches that correlate no better than chance allows for their size.

    Over water and under cloud, the best of many disparities always correlates a little, in ragged patches. There too,
    the detectors' stripes and blemishes match each other, as a smooth surface at a false height.
    """
    disparity = np.where(refined.correlation > _MIN_CORRELATION, refined.disparity, np.float32(np.nan))
    patch = _patches(disparity)
    size, sampled = np.bincount(patch.ravel()), patch[::2, ::2].ravel()
    count = np.bincount(sampled, None, len(size)) + 1e-9

    def mean(values: Floats | Mask) -> Floats:
        return np.asarray(np.bincount(sampled, values.ravel(), len(size)) / count)

    correlation = mean(refined.correlation[::2, ::2])
    is_credible = (size >= least_px) & (correlation > _CHANCE_CORRELATION + _CHANCE_SPREAD / np.sqrt(size + 1e-9))
    is_credible &= mean(axes.is_suspect[::2, ::2]) < 0.5
    slopes = np.array(
        [[cv2.Scharr(each, -1, *order)[::2, ::2] for order in ((1, 0), (0, 1))] for each in refined.pictures]
    )
    for x, y in axes.directions.T.tolist():
        own, other = x * slopes[:, 0] + y * slopes[:, 1]
        is_credible &= 2 * mean(own * other) > _MIN_EVEN_SHARE * correlation * mean(own * own + other * other)
    is_credible[0] = False
    return np.where(spread(is_credible[patch]), disparity, np.float32(np.nan))
