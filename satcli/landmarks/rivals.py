"""Follow candidate models down an image pyramid, and decide whether the best one clearly beats the rest."""

from collections.abc import Sequence

import cv2
import numpy as np

from satcli.arrays import Floats, rms
from satcli.landmarks.sliding import ShoreFit
from satcli.sensors.base import SensorModel

# Another fit is a rival if it puts the ground further off than this share of the picture.
_RIVAL_SHARE = 0.04


def halved(plane: Floats) -> Floats:
    """Return a plane (rows, cols) as the means of its blocks of 2 × 2."""
    even = plane[: len(plane) // 2 * 2, : plane.shape[1] // 2 * 2]
    return np.asarray(cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))


def apart_px(first: SensorModel, second: SensorModel, size: tuple[int, int]) -> float:
    """Return the RMS distance between two models over the middle of an image; infinite if they share no ground."""
    pixel = np.reshape(np.meshgrid(*(np.linspace(0.2, 0.8, 5) * side for side in size)), (2, -1))
    misses = np.hypot(*(np.stack(second.project(*first.locate(pixel[0], pixel[1]))) - pixel))
    return rms(misses[np.isfinite(misses)]) if np.isfinite(misses).any() else np.inf


def distinct(fits: Sequence[ShoreFit], size: tuple[int, int], least_px: float, count: int) -> list[ShoreFit]:
    """Return up to ``count`` fits, best first, passing over any within ``least_px`` of a better one."""
    kept: list[ShoreFit] = []
    for fit in sorted(fits, key=lambda fit: -fit.significance):
        has_room = len(kept) < count and fit.significance > 0
        if has_room and all(apart_px(other.model, fit.model, size) > least_px for other in kept):
            kept.append(fit)
    return kept


def rival_significance(best: ShoreFit, others: Sequence[ShoreFit], size: tuple[int, int]) -> float:
    """Return the highest significance among the fits that put the picture elsewhere than the best one does."""
    least_px = _RIVAL_SHARE * float(np.sqrt(size[0] * size[1]))
    return max((fit.significance for fit in others if apart_px(best.model, fit.model, size) > least_px), default=0.0)
