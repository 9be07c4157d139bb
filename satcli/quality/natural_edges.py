"""Sharpness from the many short edges of an ordinary scene: roofs, roads and fields.

Each is too short to measure, so each is only located, by fitting a blurred step. The pixels of the sharper ones are
then pooled into one profile. Real edges are not perfect steps, so the camera is at least about this sharp.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Window
from satcli.quality.edges import contradiction, edge_profile, figures_of

# The values below are empirical choices.
# An edge is fitted within so many pixels along it and across it, of its middle.
_HALF_LENGTH_PX = 6
_HALF_WIDTH_PX = 5
_REACH_PX = 8
_CANDIDATES = 1200
_ROUNDS = 7
# Its pixels scatter about the fitted step by less than this share of its height, which is this share of the tile's range.
_MAX_CLUTTER = 0.15
_MIN_HEIGHT = 0.04
# A Gaussian of less than this is sharper than a detector's own width allows, and one of more overfills the patch.
_SIGMAS_PX = (0.25, 2.0)
# Within this of the pixels' axes or diagonals, so short an edge does not sample its profile evenly.
_MIN_TILT_DEG = 3.0
MIN_EDGES = 6
# Where so many are cleaner than this, the others are not used.
_AMPLE_EDGES = 24
_CLEAN = 0.09
# This share of the edges is pooled, from the sharpest on.
_SHARP_SHARE = 0.75
# That choice, and the ground beside the edges, moved the figures of made-up towns by about this share.
_SYSTEMATIC_SHARE = 0.04
_GROUPS = 6


@dataclass(frozen=True)
class ShortEdge:
    """One edge's pixels: their distances from it, and their values from 0 on its dark side to 1 on its bright one."""

    window: Window
    axis: str
    tilt_deg: float
    sigma_px: float
    clutter: float
    distance_px: Floats
    rise: Floats

    @property
    def figures(self) -> dict[str, float]:
        """Return the figures of the Gaussian that fits it."""
        return {
            "mtf50": 0.1874 / self.sigma_px,
            "mtf_nyquist": math.exp(-((math.pi * self.sigma_px) ** 2) / 2),
            "fwhm_px": 2.355 * self.sigma_px,
            "rer": math.erf(0.5 / self.sigma_px / 2**0.5),
        }


def _candidates(values: Floats) -> tuple[Indices, Indices, Floats]:
    """Return the columns, rows and normals' angles of places where the gradients all round point one way."""
    gx, gy = (cv2.Sobel(values.astype(np.float32), cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    square = np.ones((2 * _REACH_PX - 1,) * 2, np.uint8)
    usable = cv2.erode(np.isfinite(gx + gy).view(np.uint8), square, borderValue=0)
    usable[[_REACH_PX - 1, -_REACH_PX]], usable[:, [_REACH_PX - 1, -_REACH_PX]] = 0, 0
    gx, gy = np.nan_to_num(gx), np.nan_to_num(gy)
    size = np.hypot(gx, gy)
    x, y, total = (cv2.blur(part, (11, 11)) for part in (gx, gy, size))
    score = usable * np.sqrt(size) * (np.hypot(x, y) / (total + 1e-30)) ** 3
    row, col = np.nonzero((score == cv2.dilate(score, np.ones((5, 5), np.uint8))) & (score > 0))
    best = np.argsort(-score[row, col], kind="stable")[:_CANDIDATES]
    return col[best], row[best], np.arctan2(y, x)[row[best], col[best]]


def _fitted_steps(patches: Floats, angle: Floats) -> tuple[Floats, Floats, Mask, Floats]:
    """Fit a blurred step to each patch (n, pixels).

    Return the (5, n) dark level, height, angle, offset and logarithm of sigma; each pixel's distance; which pixels took
    part; and their scatter.
    """
    from scipy.special import ndtr

    y, x = np.mgrid[-_REACH_PX : _REACH_PX + 1, -_REACH_PX : _REACH_PX + 1].reshape(2, 1, -1)
    low, high = np.percentile(patches, [20, 80], axis=1)
    fit = np.stack([low, high - low, angle, 0 * low, np.log(0.8) + 0 * low])
    for index in range(_ROUNDS + 1):
        dark, height, turn, offset, log_sigma = fit[:, :, None]
        along, across = y * np.cos(turn) - x * np.sin(turn), x * np.cos(turn) + y * np.sin(turn) - offset
        inside = (np.abs(along) <= _HALF_LENGTH_PX) & (np.abs(across) <= _HALF_WIDTH_PX)
        z = across * np.exp(-log_sigma)
        step, slope = ndtr(z), height * np.exp(-z * z / 2 - log_sigma) / np.sqrt(2 * np.pi)
        misses = (patches - dark - height * step) * inside
        if index < _ROUNDS:
            jacobian = np.stack([1 + 0 * step, step, slope * along, -slope, -slope * across], axis=1) * inside[:, None]
            normal = jacobian @ jacobian.transpose(0, 2, 1)
            normal += 1e-3 * normal * np.eye(5) + 1e-12 * np.eye(5)
            change = np.linalg.solve(normal, jacobian @ misses[:, :, None])[:, :, 0].T
            fit += change.clip(-(limit := np.array([[1], [1], [0.2], [0.7], [0.4]])), limit)
    return fit, across, inside, np.sqrt(np.square(misses).sum(axis=1) / np.maximum(inside.sum(axis=1), 1))


def short_edges(values: Floats, tile: Window) -> list[ShortEdge]:
    """Return the clean edges in a tile's values, which have NaN where they are clipped. None overlaps another much."""
    if min(values.shape) <= 2 * _REACH_PX + 2:
        return []
    col, row, angle = _candidates(values)
    if not col.size or not (span := float(np.diff(np.nanpercentile(values, [1, 99]))[0])) > 0:
        return []
    reach = np.arange(-_REACH_PX, _REACH_PX + 1)
    patches = values[row[:, None, None] + reach[:, None], col[:, None, None] + reach].reshape(len(col), -1) / span
    (dark, height, turn, offset, log_sigma), across, inside, scatter = _fitted_steps(patches, angle)
    tilt_deg = np.abs((np.degrees(turn) + 45) % 90 - 45)
    is_clean = (height > _MIN_HEIGHT) & (scatter < _MAX_CLUTTER * height) & (np.abs(offset) < 1.5)
    is_clean &= (
        (np.abs(tilt_deg - 22.5) < 22.5 - _MIN_TILT_DEG)
        & (np.log(_SIGMAS_PX[0]) < log_sigma)
        & (log_sigma < np.log(_SIGMAS_PX[1]))
    )
    edges: list[ShortEdge] = []
    taken = np.zeros(values.shape, bool)
    for k in np.flatnonzero(is_clean)[np.argsort((scatter / height)[is_clean], kind="stable")].tolist():
        if not taken[row[k], col[k]]:
            window = Window(int(col[k]), int(row[k]), 1, 1).grown(_REACH_PX)
            taken[window.slices] = True
            edges.append(
                ShortEdge(
                    window._replace(col=window.col + tile.col, row=window.row + tile.row),
                    "across" if abs(np.cos(turn[k])) > abs(np.sin(turn[k])) else "along",
                    float(tilt_deg[k]),
                    float(np.exp(log_sigma[k])),
                    float(scatter[k] / height[k]),
                    across[k, inside[k]],
                    (patches[k, inside[k]] - dark[k]) / height[k],
                )
            )
    return edges


def sharper(edges: Sequence[ShortEdge]) -> list[ShortEdge]:
    """Return those that are pooled, which are none if there are too few."""
    clean = [edge for edge in edges if edge.clutter < _CLEAN]
    edges = clean if len(clean) >= _AMPLE_EDGES else edges
    count = max(round(_SHARP_SHARE * len(edges)), MIN_EDGES)
    return sorted(edges, key=lambda edge: edge.sigma_px)[:count] if len(edges) >= MIN_EDGES else []


def pooled(edges: Sequence[ShortEdge]) -> tuple[Floats, dict[str, float]]:
    """Return the MTF and the figures of the edges' common profile."""
    distance_px, rise = (
        np.concatenate(parts) for parts in zip(*((edge.distance_px, edge.rise) for edge in edges), strict=True)
    )
    centres, profile = edge_profile(distance_px, rise, _HALF_WIDTH_PX)
    # Level ground beyond the patches keeps the taper off the edge itself.
    beyond = 2 * len(centres)
    step_px = centres[1] - centres[0]
    wider = centres[0] + step_px * np.arange(-beyond, len(centres) + beyond)
    return figures_of(wider, np.pad(profile, beyond, "mean", stat_length=4), 1.0)


def pooled_figures(edges: Sequence[ShortEdge]) -> dict[str, float] | None:
    """Return the common profile's figures, each with NAME_sigma from leaving out edges; None if they disagree."""
    figures = pooled(edges)[1]
    if contradiction(figures):
        return None
    trials = [pooled([edge for k, edge in enumerate(edges) if k % _GROUPS != group])[1] for group in range(_GROUPS)]
    scatter = {name: np.std([trial[name] for trial in trials]) * np.sqrt(_GROUPS - 1) for name in figures}
    # The MTF at Nyquist moves several times as much as the others.
    shares = dict.fromkeys(figures, _SYSTEMATIC_SHARE) | {"mtf_nyquist": 4 * _SYSTEMATIC_SHARE}
    return figures | {f"{name}_sigma": float(np.hypot(scatter[name], shares[name] * figures[name])) for name in figures}
