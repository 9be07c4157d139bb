"""Find a patch of one image in another, once the models have taken out their difference in shape."""

from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Window
from satcli.io.rasters.raster import CachedBand
from satcli.matching.peaks import highest, sub_pixel

_ECC_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 1e-4)

# The values below are tuned, not derived.
# Samples up to this many pixels apart alias too little to need a filter, as in rectification.
_MAX_UNFILTERED_STEP = 1.2
# A pixel's own blur as a Gaussian's sigma, in pixels. The filter widens it to the same share of a sample.
_PIXEL_SIGMA = 0.45
# The share of a candidate patch that must hold data: all at full size, and most in a reduced, coarse search.
_MIN_KNOWN_SHARE = 0.999
_MIN_REDUCED_KNOWN_SHARE = 0.8
# The second peak must fall short of 1 by this many times as much as the best, or the pattern repeats.
_MIN_PEAK_LEAD = 1.5
# Least-squares matching that ends further than this from the correlation's peak has slid to another feature.
_MAX_REFINEMENT_PX = 1.5
# The squared slopes in a patch's weaker direction are at least about this share of those in its stronger.
_MIN_WEAKER_SLOPES = 0.002


@dataclass(frozen=True)
class Search:
    """The size of a patch, and how far and at what reduction it is sought."""

    half_px: int
    """The patch reaches this far from its centre, in reduced pixels."""
    reach_px: tuple[int, int]
    """How far to look along columns and rows, in the first image's pixels."""
    reduction: int = 1
    min_score: float = 0.6
    """The lowest zero-mean normalised cross-correlation (ZNCC) that counts as a match."""


def _resampled(band: CachedBand, centre: Floats, axes: Floats, half: tuple[int, int]) -> Floats:
    """Return samples at centre + axes · (i, j), low-pass filtered if they are further apart than the pixels."""
    corner_steps = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]]) * np.array(half)[:, None]
    corners = centre[:, None] + axes @ corner_steps
    step = float(np.sqrt(abs(np.linalg.det(axes))))
    window = Window.around(*corners).grown(2 + int(2 * step)).overlap(Window(0, 0, *band.size))
    size = (2 * half[0] + 1, 2 * half[1] + 1)
    if not window.area or max(window[2:]) > 8000:
        return np.full(size[::-1], np.nan, np.float32)
    source = band.read(window)
    if step > _MAX_UNFILTERED_STEP:
        source = cv2.GaussianBlur(source, (0, 0), _PIXEL_SIGMA * np.sqrt(step**2 - 1))
    matrix = np.column_stack([axes, centre - window[:2] - axes @ half])
    return np.asarray(
        cv2.warpAffine(source, matrix, size, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, borderValue=np.nan)
    )


def _standardised(values: Floats) -> Floats:
    known = values[np.isfinite(values)]
    return np.nan_to_num((values - known.mean()) / (known.std() + 1e-30)) if known.size else np.zeros_like(values)


def _varies_both_ways(patch: Floats) -> bool:
    """A straight edge matches anywhere along itself, and rounding would choose the place."""
    slopes = np.array([patch[1:-1, 2:] - patch[1:-1, :-2], patch[2:, 1:-1] - patch[:-2, 1:-1]], float).reshape(2, -1)
    (across, both), (_, down) = (slopes @ slopes.T).tolist()
    return bool(across * down - both * both > _MIN_WEAKER_SLOPES * (across + down) ** 2)


def find_patch(
    first: CachedBand, second: CachedBand, pixel: Floats, guess: Floats, axes: Floats, search: Search
) -> tuple[Floats, float] | None:
    """Return the (col, row) in the second image of ``pixel`` in the first, and the correlation there.

    The search is centred on ``guess``. The columns of ``axes`` (2, 2) are how far the second image's pixel moves for a
    column and a row of the first. The result is None if the match is weak or ambiguous.
    """
    half = search.half_px
    k = search.reduction
    reach = [-(-side // k) + 1 for side in search.reach_px]
    patch = _resampled(first, pixel, k * np.eye(2), (half, half))
    if not np.isfinite(patch).all() or not _varies_both_ways(patch):
        return None
    area = _resampled(second, guess, k * axes, (half + reach[0], half + reach[1]))
    known = np.isfinite(area)
    patch, area = _standardised(patch), _standardised(area)
    surface = cv2.matchTemplate(area, patch, cv2.TM_CCOEFF_NORMED)
    known_share = cv2.blur(known.astype(np.float32), patch.shape)[half:-half, half:-half]
    surface[known_share < (_MIN_KNOWN_SHARE if k == 1 else _MIN_REDUCED_KNOWN_SHARE)] = 0
    if not (peak := highest(surface)) or (score := float(peak[2][1, 1])) < search.min_score:
        return None
    col, row, around = peak
    summits = surface * (surface >= cv2.dilate(surface, np.ones((3, 3), np.uint8)))
    summits[max(row - 2, 0) : row + 3, max(col - 2, 0) : col + 3] = 0
    if 1 - summits.max() < _MIN_PEAK_LEAD * (1 - score):
        return None
    shift = np.array([col, row]) - reach + sub_pixel(around[None])[:, 0]
    found = guess + k * axes @ shift
    return _refined(second, patch, found, axes) if k == 1 else (found, score)


def _refined(second: CachedBand, patch: Floats, found: Floats, axes: Floats) -> tuple[Floats, float] | None:
    """Refine a match by least-squares matching, which lets sloping ground shear the patch."""
    half = len(patch) // 2
    margin = 4
    area = _standardised(_resampled(second, found, axes, (half + margin, half + margin)))
    try:
        score, warp = cv2.findTransformECC(
            patch, area, np.array([[1, 0, margin], [0, 1, margin]], np.float32), cv2.MOTION_AFFINE, _ECC_STOP, None, 3
        )
    except cv2.error:
        return None
    step = warp @ [half, half, 1] - (half + margin)
    return (found + axes @ step, float(score)) if np.hypot(*step) < _MAX_REFINEMENT_PX else None
