"""Measure small offsets between two planes whose contrast may differ, or be inverted, from place to place."""

from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Window
from satcli.estimation.warps import Offsets
from satcli.matching.peaks import highest, sub_pixel
from satcli.resampling.kernels import filled

# The values below are tuned, not derived.
_SMOOTHING_PX = 0.7
# One plane is taken to be a linear function of the other within a Gaussian this many times as wide as the smoothing.
_LOCAL_WIDTH = 2.0
# No cell is trusted beyond this, since the edges of two bands need not lie at quite the same place.
_LEAST_SIGMA_PX = 0.03
_MIN_KNOWN_SHARE = 0.4


def _blurred(plane: Floats, sigma_px: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(plane, (0, 0), sigma_px))


def detail(plane: Floats) -> Floats:
    """Return what a plane holds at scales of a few pixels. It is NaN near a gap."""
    return _blurred(plane, _SMOOTHING_PX) - _blurred(plane, _LOCAL_WIDTH * _SMOOTHING_PX)


def _gradients(plane: Floats) -> tuple[Floats, Floats]:
    taps, same = np.array([1, -8, 0, 8, -1], np.float32) / 12, np.ones(1, np.float32)
    return cv2.sepFilter2D(plane, -1, taps, same), cv2.sepFilter2D(plane, -1, same, taps)


def _prepared(plane: Floats, smoothing_px: float = _SMOOTHING_PX) -> tuple[Floats, Floats]:
    """The plane smoothed and standardised, and 1 where no gap or border has had a part in that."""
    known = np.isfinite(plane)
    if not known.any():
        return np.zeros(plane.shape, np.float32), np.zeros(plane.shape, np.float32)
    plane = filled(plane)
    smooth = _blurred(((plane - plane.mean()) / (plane.std() or 1)).astype(np.float32), smoothing_px)
    clear = cv2.erode(known.view(np.uint8), np.ones((5, 5), np.uint8), borderValue=0)
    return smooth, clear.astype(np.float32)


def _orientations(plane: Floats) -> tuple[Floats, Floats, Floats]:
    """Gradients with their angles doubled, so that an edge and its negative are alike; their strength; and validity."""
    smooth, clear = _prepared(plane)
    by_col, by_row = (gradient * clear for gradient in _gradients(smooth))
    power = by_col**2 + by_row**2
    some = power[::3, ::3][power[::3, ::3] > 0]
    scale = power + (np.median(some) if some.size else np.float32(1))
    return np.dstack([(by_col**2 - by_row**2) / scale, 2 * by_col * by_row / scale]), power, clear


def row_products(reference: Floats, moving: Floats) -> Floats:
    """Return each row's sums (3, rows) of the two planes' orientations: their product, and each one's square."""
    (own, _, own_clear), (other, _, other_clear) = _orientations(reference), _orientations(moving)
    clear = own_clear * other_clear
    return np.array([np.einsum("rck,rck,rc->r", a, b, clear) for a, b in ((own, other), (own, own), (other, other))])


@dataclass(frozen=True)
class Peaks:
    """For each cell that has data in both planes: its centre, the best shift, NaN if there is none, and that one's score."""

    pixel: Floats
    shift: Floats
    score: Floats
    texture: Floats
    """(2, n): the mean squared gradient in each plane, in its own units."""


def correlate_cells(reference: Floats, moving: Floats, cells: list[Window], reach_px: int) -> Peaks:
    """Seek each cell of ``reference`` in ``moving``, a plane that is ``reach_px`` larger on every side."""
    (own, own_power, own_clear), (other, other_power, other_clear) = _orientations(reference), _orientations(moving)
    variances = [float(np.nanvar(plane)) if np.isfinite(plane).any() else 0.0 for plane in (reference, moving)]
    rows, summits = [], []
    for cell in cells:
        there = cell._replace(col=cell.col + reach_px, row=cell.row + reach_px)
        if min(own_clear[cell.slices].mean(), other_clear[there.slices].mean()) < _MIN_KNOWN_SHARE:
            continue
        peak = None
        if (patch := own[cell.slices]).any():
            surface = cv2.matchTemplate(other[there.grown(reach_px).slices], patch, cv2.TM_CCOEFF_NORMED)
            peak = highest(surface)
        *place, summit = peak or (np.nan, np.nan, np.zeros((3, 3)))
        texture = np.multiply([own_power[cell.slices].mean(), other_power[there.slices].mean()], variances)
        rows.append([cell.col + (cell.width - 1) / 2, cell.row + (cell.height - 1) / 2, *place, *texture])
        summits.append(summit)
    table, around = np.reshape(rows, (-1, 6)).T, np.reshape(summits, (-1, 3, 3))
    return Peaks(table[:2], table[2:4] - reach_px + sub_pixel(around), around[:, 1, 1], table[4:])


def _cell_sums(plane: Floats, size: tuple[int, int]) -> Floats:
    cols, rows = (max(length // side, 1) for length, side in zip(plane.shape[::-1], size, strict=True))
    whole = plane[: rows * size[1], : cols * size[0]]
    return np.asarray(
        cv2.resize(whole, (cols, rows), interpolation=cv2.INTER_AREA) * (size[0] * size[1]), float
    ).ravel()


def refine_cells(reference: Floats, moving: Floats, size: tuple[int, int], smoothing_px: float) -> Offsets:
    """Return one Newton step towards the offset of each cell of (cols, rows), for planes that agree to about a pixel.

    Within a few pixels one plane is taken to be any linear function of the other. Only the reference is differentiated,
    since resampling has smoothed the other's noise unevenly, and that would pull the answer to half pixels.
    """
    (own, own_clear), (other, other_clear) = _prepared(reference, smoothing_px), _prepared(moving, smoothing_px)
    clear, local_px = own_clear * other_clear, _LOCAL_WIDTH * smoothing_px
    own, other = own - _blurred(own, local_px), other - _blurred(other, local_px)
    own_power, other_power, shared = (
        _blurred(a * b * clear, local_px) for a, b in ((own, own), (other, other), (own, other))
    )
    floors = [1e-8 + 0.05 * float(np.median(power[::3, ::3])) for power in (own_power, other_power)]
    slope = shared / (own_power + floors[0])
    weight = clear / (np.maximum(other_power - slope * shared, 0) + floors[1] + 0.02 * other_power)
    residual = other - slope * own
    steering = [slope * gradient for gradient in _gradients(own)]
    weighted = [weight * gradient for gradient in steering]
    xx, xy, yy = (_cell_sums(weighted[i] * steering[j], size) for i, j in ((0, 0), (0, 1), (1, 1)))
    pull = np.stack([_cell_sums(gradient * residual, size) for gradient in weighted])
    # Noise in the reference's gradients would shorten every step; the product of the two planes' own has none.
    crossed = sum(float((a * b).sum()) for a, b in zip(weighted, _gradients(other), strict=True))
    gain = np.clip(crossed / ((xx + yy).sum() + 1e-30), 0.3, 1.0)
    normal = np.array([[xx, xy], [xy, yy]]).transpose(2, 0, 1)
    is_used = (_cell_sums(clear, size) > np.prod(size) / 3) & (xx + yy > 0)
    covariance = np.linalg.inv(normal[is_used] + 1e-3 * np.eye(2))
    shift = -np.einsum("nij,jn->in", covariance, pull[:, is_used]) / gain
    # A cell's offset belongs where its texture is, not at its centre.
    strength = weighted[0] * steering[0] + weighted[1] * steering[1]
    row, col = np.ogrid[: own.shape[0], : own.shape[1]]
    pixel = np.stack([_cell_sums(strength * at.astype(np.float32), size)[is_used] for at in (col, row)])
    information = np.linalg.inv(covariance * 2 * np.pi * smoothing_px**2 + _LEAST_SIGMA_PX**2 * np.eye(2))
    return Offsets(pixel / (xx + yy)[is_used], shift, information)
