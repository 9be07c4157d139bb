"""The slanted-edge method of ISO 12233, with a straight-line fit."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, rms, robust_sigma
from satcli.errors import NoAnswerError

FREQUENCIES = np.linspace(0, 1, 201)
_BIN_PX = 0.25
_JACKKNIFE_GROUPS = 6
# A smaller window has no room for both the edge and the even ground on its two sides.
_MIN_WINDOW_PX = 10
# The RMS scatter allowed about the straight line, which grows with the edge's length.
_MAX_WANDER_PX = 0.5
_MAX_WANDER_PX_PER_ROW = 0.004
# Beyond this share of the way from the edge to the window's side, the profile should be level.
_TAIL_START = 0.6


@dataclass(frozen=True)
class Edge:
    """The MTF and the figures of sharpness measured on one slanted edge."""

    axis: str
    """What it measures: "across" for a near-vertical edge, else "along"."""
    tilt_deg: float
    length_px: int
    contrast: float
    clutter: float
    """The pixels' scatter about the edge's profile, over its height."""
    mtf: Floats
    """At ``FREQUENCIES``, in cycles a pixel along the edge's normal."""
    figures: dict[str, float]
    """Keyed by "mtf50", "mtf_nyquist", "fwhm_px" and "rer"."""
    sigmas: dict[str, float]
    """The figures' standard deviations, where they were estimated."""

    def at(self, frequency: float) -> float:
        """Return the MTF at a frequency in cycles per pixel."""
        return float(np.interp(frequency, FREQUENCIES, self.mtf))


def _hann(distance: Floats, half: Floats | float) -> Floats:
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * np.clip(distance / half, -1, 1)))


def _edge_line(values: Floats) -> tuple[Floats, float]:
    """Return the slope and intercept of the edge's column by row, and the RMS scatter about that line in pixels."""
    steps = np.diff(values, axis=1)
    rows = np.arange(len(values))
    at = np.arange(steps.shape[1]) + 0.5
    centres = at[np.argmax(steps + np.roll(steps, 1, axis=1) + np.roll(steps, -1, axis=1), axis=1)]
    line = np.array([0.0, np.median(centres)])
    # The window is kept narrow, so that ground beside the edge does not pull the centroids.
    for half in (None, 8, 8):
        if half:
            weighted = steps * _hann(at - np.polyval(line, rows)[:, None], half)
            centres = weighted @ at / np.maximum(weighted.sum(axis=1), 1e-30)
        centres = np.clip(centres, 0, len(at))
        line = np.polyfit(rows, centres, 1)
        misses = centres - np.polyval(line, rows)
        weights = 1 / (1 + (misses / (3 * robust_sigma(misses) + 0.3)) ** 2)
        line = np.polyfit(rows, centres, 1, w=weights)
    return line, rms(centres - np.polyval(line, rows))


def _profile(distance: Floats, values: Floats, half_px: float) -> tuple[Floats, Floats]:
    """Return quarter-pixel bin centres and the edge spread function there, with empty bins interpolated."""
    count = int(half_px / _BIN_PX)
    bins = np.floor(distance / _BIN_PX).astype(int) + count
    inside = (bins >= 0) & (bins < 2 * count)
    sizes, sums, places = (np.bincount(bins[inside], w, 2 * count) for w in (None, values[inside], distance[inside]))
    centres = (np.arange(2 * count) - count + 0.5) * _BIN_PX
    used = sizes > 0
    # A bin's pixels seldom sit evenly about its centre, which matters on a short edge.
    return centres, np.interp(centres, places[used] / sizes[used], sums[used] / sizes[used])


def _figures(centres: Floats, profile: Floats, cosine: float) -> tuple[Floats, dict[str, float]]:
    """Return the MTF at ``FREQUENCIES`` and the figures of sharpness, for an edge tilted by this cosine."""
    line_spread = np.gradient(profile) * _hann(centres, centres[-1] + _BIN_PX)
    along_row = FREQUENCIES * cosine
    spectrum = np.abs(np.exp(-2j * np.pi * along_row[:, None] * centres) @ line_spread)
    # The difference filter and the binning each blur a little, and both are taken out.
    mtf = spectrum / spectrum[0] / np.sinc(2 * _BIN_PX * along_row) / np.sinc(_BIN_PX * along_row)
    below = int(np.argmax(mtf < 0.5))
    x = np.linspace(0, 12, 601)
    smooth = np.trapezoid(mtf * np.cos(2 * np.pi * x[:, None] * FREQUENCIES), FREQUENCIES)
    half = max(int(np.argmax(smooth < smooth[0] / 2)), 1)
    low, high = np.interp(np.array([-0.5, 0.5]) / cosine, centres, profile)
    return mtf, {
        "mtf50": float(np.interp(0.5, mtf[[below, below - 1]], FREQUENCIES[[below, below - 1]])) if below else np.nan,
        "mtf_nyquist": float(np.interp(0.5, FREQUENCIES, mtf)),
        "fwhm_px": 2 * float(np.interp(smooth[0] / 2, smooth[[half, half - 1]], x[[half, half - 1]])),
        "rer": float((high - low) / line_spread.sum()),
    }


def _refuse(reason: str) -> NoAnswerError:
    return NoAnswerError(f"no usable edge: {reason}")


def _upright(values: Floats) -> tuple[Floats, str]:
    """Turn a window so that its edge is near vertical and dark on the left, and name the axis that it measures."""
    axis = "across"
    rise_down = abs(values[-2:].mean() - values[:2].mean())
    rise_across = abs(values[:, -2:].mean() - values[:, :2].mean())
    if rise_down > rise_across:
        values = values.T
        axis = "along"
    if values[:, :2].mean() > values[:, -2:].mean():
        values = values[:, ::-1]
    return values, axis


def _distances_from_edge(values: Floats) -> tuple[Floats, float]:
    """Return each pixel's distance along its row from the edge, and the edge's slope in columns per row.

    The rows are cut to those over which the edge crosses a whole number of columns.
    """
    line, wander_px = _edge_line(values)
    slope = abs(line[0])
    columns = np.polyval(line, np.arange(len(values)))
    is_crooked = wander_px > _MAX_WANDER_PX + _MAX_WANDER_PX_PER_ROW * len(values)
    if is_crooked or columns.min() < 3 or columns.max() > values.shape[1] - 4:
        raise _refuse("no straight edge crosses the window, clear of its sides")
    if slope * len(values) < 1:
        raise _refuse("the edge is too nearly parallel to the pixels; it must cross at least one")
    rows = round(int(slope * len(values)) / slope)
    distance = np.arange(values.shape[1]) - columns[:rows, None]
    phases = (distance[:, 0] % 1 / _BIN_PX).astype(int) % 4
    if not np.bincount(phases, minlength=4).all():
        raise _refuse("at this slope the pixels do not sample the edge evenly")
    return distance, slope


def _jackknife_sigmas(distance: Floats, values: Floats, half_px: float, cosine: float) -> dict[str, float]:
    """Return each figure's standard deviation, from leaving out each run of rows in turn."""
    groups = np.arange(len(values)) * _JACKKNIFE_GROUPS // len(values)
    trials = []
    for group in range(_JACKKNIFE_GROUPS):
        kept = groups != group
        centres, profile = _profile(distance[kept], values[kept], half_px)
        trials.append(_figures(centres, profile, cosine)[1])
    inflation = np.sqrt(_JACKKNIFE_GROUPS - 1)
    return {name: float(np.std([trial[name] for trial in trials]) * inflation) for name in trials[0]}


def measure_edge(values: Floats, checked: bool = True, max_clutter: float = 0.12) -> Edge:
    """Measure the MTF from a window (rows, cols) that holds one straight, slanted edge, or raise ``NoAnswerError``.

    Values must be linear in radiance, with NaN for clipped pixels. With ``checked``, ground that varies by more than
    ``max_clutter`` of the edge's height is refused, and the figures get standard deviations.
    """
    if min(values.shape) < _MIN_WINDOW_PX or not np.isfinite(values).all():
        raise _refuse(f"the window is under {_MIN_WINDOW_PX} pixels, or holds clipped pixels or no data")
    values, axis = _upright(values.astype(float))
    dark, bright = values[:, :2].mean(), values[:, -2:].mean()
    if not bright - dark > 1e-6 * abs(bright):
        raise _refuse("the window is flat")
    distance, slope = _distances_from_edge(values)
    values = values[: len(distance)]
    half_px = values.shape[1] / 2
    centres, profile = _profile(distance, values, half_px)

    clutter = rms(values - np.interp(distance, centres, profile)) / (bright - dark)
    tails = np.interp([-half_px, -_TAIL_START * half_px, _TAIL_START * half_px, half_px], centres, profile)
    ramp = np.abs(np.diff(tails)[::2]).max() / (bright - dark)
    if checked and (clutter > max_clutter or ramp > max_clutter):
        raise _refuse("the ground on its two sides is not even")

    cosine = 1 / np.hypot(1, slope)
    mtf, figures = _figures(centres, profile, cosine)
    sigmas = _jackknife_sigmas(distance, values, half_px, cosine) if checked else {}
    tilt_deg = float(np.degrees(np.arctan(slope)))
    contrast = (bright - dark) / (abs(bright) + abs(dark))
    return Edge(axis, tilt_deg, len(values), float(contrast), float(clutter), mtf, figures, sigmas)
