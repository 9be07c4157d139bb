"""Find the angles at which a picture may be striped. Long straight stripes make a thin ray in its spectrum."""

from collections.abc import Iterable

import cv2
import numpy as np

from satcli.arrays import Floats, robust_sigma

# The values below are empirical choices. Frequencies are in cycles a pixel.
_BAND = (0.1, 0.48)
_MIN_SIDE_PX = 64
# A ray is compared with the spectrum within about this many bins of it.
_BACKGROUND_BINS = 15
# One bin counts for no more than this many backgrounds, so that the few peaks of a planted field make no ray.
_MAX_EXCESS = 8.0
_MIN_SIGMAS = 6.0
# Such a peak is a candidate of its own, if four bins average this many backgrounds.
_MIN_PEAK_EXCESS = 12.0
_MIN_PEAK_CYCLES_PX = 0.1
_MAX_CANDIDATES = 2
_APART_DEG = 1.5


def _power(values: Floats) -> Floats:
    """The power spectrum of a picture's finest detail, in which flat ground counts most."""
    detail = values - cv2.blur(values, (3, 3))
    known = np.isfinite(detail)
    detail[~known] = 0
    squares = detail * detail
    local = cv2.blur(squares, (7, 7))
    floor = np.quantile(local[::4, ::4][known[::4, ::4]], 0.1) + 1e-20 if known[::4, ::4].any() else 1.0
    side = cv2.getOptimalDFTSize(max(values.shape))
    padded = np.pad(detail * (floor / (local + squares / 2 + floor)), [(0, side - length) for length in values.shape])
    spectrum = cv2.dft(padded.astype(np.float32) / np.float32(np.sqrt(floor)), flags=cv2.DFT_COMPLEX_OUTPUT)
    return np.fft.fftshift(spectrum[:, :, 0] ** 2 + spectrum[:, :, 1] ** 2)


def _strongest_peak(power: Floats, excess: Floats) -> list[tuple[float, float]]:
    """Return the excess and the angle of the strongest single wave, as a scanner's repeating stripes make, if there is one."""
    middle = len(power) // 2
    row, col = np.nonzero((smoothed := cv2.blur(excess, (2, 2))) > _MIN_PEAK_EXCESS)
    # The axes hold the image's own borders.
    is_wave = (np.hypot(row - middle, col - middle) > _MIN_PEAK_CYCLES_PX * len(power)) & (
        np.minimum(abs(row - middle), abs(col - middle)) > 2
    )
    if not is_wave.any():
        return []
    best = np.argmax(power[row, col] * is_wave)
    near = np.s_[max(row[best] - 2, 0) : row[best] + 3, max(col[best] - 2, 0) : col[best] + 3]
    down, right = (np.sum((axis[near] - middle) * power[near]) for axis in np.mgrid[: len(power), : len(power)])
    return [(float(smoothed[row[best], col[best]]), float(np.degrees(np.arctan2(right, down)) % 180))]


def candidate_angles_deg(patches: Iterable[Floats]) -> list[float]:
    """Return the likeliest angles of stripes, from 0 to 180° anticlockwise from the rows, in patches with NaN for no data."""
    usable = [patch for patch in patches if min(patch.shape) >= _MIN_SIDE_PX and np.isfinite(patch).mean() > 0.1]
    if not usable:
        return []
    side = max(max(patch.shape) for patch in usable)
    angles = np.linspace(0, np.pi, 3 * side, endpoint=False)[:, None]
    radii = np.arange(_BAND[0], _BAND[1], 1 / side)
    scores = []
    peaks: list[tuple[float, float]] = []
    for power in map(_power, usable):
        excess = power / (cv2.blur(power, (_BACKGROUND_BINS,) * 2) + 1e-20)
        peaks += _strongest_peak(power, excess)
        at_col, at_row = (np.float32(len(power) // 2 + len(power) * radii * axis(angles)) for axis in (np.sin, np.cos))
        along = cv2.remap(np.minimum(excess, _MAX_EXCESS), at_col, at_row, cv2.INTER_LINEAR).mean(axis=1)
        scores.append((along - np.median(along)) / (robust_sigma(along) + 1e-20))
    # Faint stripes may show in one patch alone, as over the sea.
    score = np.maximum(np.sum(scores, axis=0) / np.sqrt(len(scores)), np.max(scores, axis=0))
    degrees = np.degrees(angles[:, 0])
    found: list[float] = []
    while len(found) < _MAX_CANDIDATES and score.max() > _MIN_SIGMAS:
        found.append(float(degrees[score.argmax()]))
        score[np.abs((degrees - found[-1] + 90) % 180 - 90) < _APART_DEG] = 0
    return found + [angle_deg for _, angle_deg in sorted(peaks)[-1:]]


def distinct_angles_deg(angles_deg: Iterable[float]) -> list[float]:
    """Return the first few angles that are not nearly an earlier one."""
    kept: list[float] = []
    for angle_deg in angles_deg:
        if all(abs((angle_deg - other + 90) % 180 - 90) >= _APART_DEG for other in kept):
            kept.append(angle_deg)
    return kept[: 2 * _MAX_CANDIDATES]
