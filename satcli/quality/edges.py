"""The slanted-edge method of ISO 12233, on one edge that may bend and be unevenly lit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Mask, rms, robust_sigma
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
# An edge is taken to bend if a curve of up to this degree cuts the squares of its wander by this many variances a term.
_MAX_DEGREE = 3
_MIN_BEND_GAIN = 16
_MIN_BEND_ROWS = 30
# Shading is taken out if it changes the brightness across the window by this share.
_MIN_SHADING = 0.02
# Nearer the edge than this, a slope across it is still the blur's own.
_MIN_CLEAR_PX = 6
# A side is clipped if this share of it holds the window's most extreme value, and the other side has noise.
_CLIPPED_SHARE = 0.3
# No camera keeps this much at Nyquist: a detector's own width leaves 0.64.
_MAX_NYQUIST = 0.85
# FWHM times MTF50 is 0.44 for a Gaussian, 0.22 for an exponential and 0.60 for a box.
_WIDTH_BY_MTF50 = (0.18, 0.7)
# The relative edge response over MTF50 is 2.1 for a soft Gaussian, and falls for a sharp one.
_RER_BY_MTF50 = (1.1, 3.4)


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
    skew: float
    """By what share of its rise from 10 to 90 % the upper half is the longer."""

    def at(self, frequency: float) -> float:
        """Return the MTF at a frequency in cycles per pixel."""
        return float(np.interp(frequency, FREQUENCIES, self.mtf))


def _hann(distance: Floats, half: Floats | float) -> Floats:
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * np.clip(distance / half, -1, 1)))


def _fitted_course(centres: Floats, weights: Floats) -> Floats:
    """Return the polynomial of the edge's column by row: a line, unless it clearly bends."""
    rows = np.arange(len(centres))
    courses = [
        np.polyfit(rows, centres, degree, w=weights)
        for degree in range(1, 1 + (_MAX_DEGREE if len(rows) >= _MIN_BEND_ROWS else 1))
    ]
    squares = np.array([np.sum((weights * (centres - np.polyval(course, rows))) ** 2) for course in courses])
    variance = squares[-1] / (len(rows) - _MAX_DEGREE) + 1e-4
    return courses[int(np.argmin(squares / variance + _MIN_BEND_GAIN * np.arange(len(courses))))]


def _edge_line(values: Floats) -> tuple[Floats, float]:
    """Return the polynomial of the edge's column by row, and the RMS scatter about it in pixels."""
    steps = np.diff(values, axis=1)
    rows = np.arange(len(values))
    at = np.arange(steps.shape[1]) + 0.5
    centres = at[np.argmax(steps + np.roll(steps, 1, axis=1) + np.roll(steps, -1, axis=1), axis=1)]
    line = np.array([0.0, np.median(centres)])
    # The window is kept narrow, so that ground beside the edge does not pull the centroids.
    for half in (None, 8, 8, 8):
        if half:
            weighted = steps * _hann(at - np.polyval(line, rows)[:, None], half)
            centres = weighted @ at / np.maximum(weighted.sum(axis=1), 1e-30)
        centres = np.clip(centres, 0, len(at))
        line = np.polyfit(rows, centres, len(line) - 1)
        misses = centres - np.polyval(line, rows)
        weights = 1 / (1 + (misses / (3 * robust_sigma(misses) + 0.3)) ** 2)
        line = _fitted_course(centres, weights) if half else np.polyfit(rows, centres, 1, w=weights)
    return line, rms(centres - np.polyval(line, rows))


def edge_profile(distance: Floats, values: Floats, half_px: float) -> tuple[Floats, Floats]:
    """Return quarter-pixel bin centres and the edge spread function there, with empty bins interpolated."""
    count = int(half_px / _BIN_PX)
    bins = np.floor(distance / _BIN_PX).astype(int) + count
    inside = (bins >= 0) & (bins < 2 * count)
    sizes, sums, places = (np.bincount(bins[inside], w, 2 * count) for w in (None, values[inside], distance[inside]))
    centres = (np.arange(2 * count) - count + 0.5) * _BIN_PX
    used = sizes > 0
    # A bin's pixels seldom sit evenly about its centre, which matters on a short edge.
    return centres, np.interp(centres, places[used] / sizes[used], sums[used] / sizes[used])


def figures_of(centres: Floats, profile: Floats, cosine: float) -> tuple[Floats, dict[str, float]]:
    """Return the MTF at ``FREQUENCIES`` and the figures of sharpness, for an edge tilted by this cosine."""
    line_spread = np.gradient(profile) * _hann(centres, centres[-1] + _BIN_PX)
    along_row = FREQUENCIES * cosine
    spectrum = np.abs(np.exp(-2j * np.pi * along_row[:, None] * centres) @ line_spread)
    # The difference filter and the binning each blur a little, and both are taken out.
    mtf = spectrum / spectrum[0] / np.sinc(2 * _BIN_PX * along_row) / np.sinc(_BIN_PX * along_row)
    below = int(np.argmax(mtf < 0.5))
    x = np.linspace(0, 12, 601)
    # Past Nyquist only noise and aliasing rise again, and they would make the line look narrower.
    falling = np.where(FREQUENCIES > 0.5, np.minimum.accumulate(np.where(FREQUENCIES >= 0.5, mtf, np.inf)), mtf)
    smooth = np.trapezoid(falling * np.cos(2 * np.pi * x[:, None] * FREQUENCIES), FREQUENCIES)
    half = max(int(np.argmax(smooth < smooth[0] / 2)), 1)
    # The bins, and the interpolation between them, blur by a third of a bin squared.
    sharpened = profile - np.pad(np.diff(profile, 2), 1) / 6
    low, high = np.interp(np.array([-0.5, 0.5]) / cosine, centres, sharpened)
    return mtf, {
        "mtf50": float(np.interp(0.5, mtf[[below, below - 1]], FREQUENCIES[[below, below - 1]])) if below else np.nan,
        "mtf_nyquist": float(np.interp(0.5, FREQUENCIES, mtf)),
        "fwhm_px": 2 * float(np.interp(smooth[0] / 2, smooth[[half, half - 1]], x[[half, half - 1]])),
        "rer": float((high - low) / line_spread.sum()),
    }


def contradiction(figures: Mapping[str, float]) -> str | None:
    """Say how an edge's figures disagree with each other or with any camera, if they do."""
    mtf50, width_px = figures["mtf50"], figures["fwhm_px"]
    if not np.isfinite(mtf50) or figures["mtf_nyquist"] > _MAX_NYQUIST:
        return "it is sharper than any camera's, as a border, a mask or an overlay is"
    if not _WIDTH_BY_MTF50[0] < mtf50 * width_px < _WIDTH_BY_MTF50[1]:
        return f"an MTF50 of {mtf50:.3f} and a width of {width_px:.2f} px contradict each other"
    if not _RER_BY_MTF50[0] < figures["rer"] / mtf50 < _RER_BY_MTF50[1]:
        return f"an MTF50 of {mtf50:.3f} and an edge response of {figures['rer']:.2f} contradict each other"
    return None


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
    columns = np.polyval(line, np.arange(len(values)))
    slope = float(np.abs(np.diff(columns)).mean())
    is_crooked = wander_px > _MAX_WANDER_PX + _MAX_WANDER_PX_PER_ROW * len(values)
    if is_crooked or columns.min() < 3 or columns.max() > values.shape[1] - 4:
        raise _refuse("no straight or gently curved edge crosses the window, clear of its sides")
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
        centres, profile = edge_profile(distance[kept], values[kept], half_px)
        trials.append(figures_of(centres, profile, cosine)[1])
    inflation = np.sqrt(_JACKKNIFE_GROUPS - 1)
    return {name: float(np.std([trial[name] for trial in trials]) * inflation) for name in trials[0]}


def _require_unclipped(dark: Floats, bright: Floats, values: Floats) -> None:
    shares = np.mean(dark == values.min()), np.mean(bright == values.max())
    is_noisy = [share < _CLIPPED_SHARE / 3 for share in shares]
    for side, share, other_is_noisy in zip(("dark", "bright"), shares, is_noisy[::-1], strict=True):
        if share > _CLIPPED_SHARE and other_is_noisy:
            raise _refuse(f"its {side} side is clipped, or is a border")


def _evenly_lit(values: Floats, distance: Floats, sides: tuple[Mask, Mask]) -> Floats:
    """Take out shading. Across the edge that slopes each side by its own brightness, whereas flare slopes both alike."""
    row = np.linspace(-1, 1, len(values))[:, None] + 0 * distance
    terms = np.stack([1 + 0 * row, distance, row, row**2 - 1 / 3], axis=-1)
    if min(side.any(axis=1).mean() for side in sides) < 0.5 or min(side.sum() for side in sides) < 4 * len(values):
        return values

    def fitted(values: Floats) -> tuple[Floats, Floats, float]:
        dark, bright = (np.linalg.lstsq(terms[side], values[side], rcond=None)[0] for side in sides)
        return dark, bright, rms(values[sides[1]] - terms[sides[1]] @ bright)

    dark, bright, scatter = fitted(values)
    # A vignette curves across the edge as it does along it, where that is easy to see.
    vignette = 1 + (bright - dark)[3] / (bright - dark)[0] * (distance / (len(values) / 2)) ** 2
    if (
        vignette.min() > 0.2
        and np.ptp(vignette) > _MIN_SHADING
        and (trial := fitted(values / vignette))[2] * vignette[sides[1]].mean() < 1.02 * scatter
    ):
        values, (dark, bright, _) = values / vignette, trial
    if np.abs(distance[sides[0] | sides[1]]).min() < _MIN_CLEAR_PX:
        bright[1] = dark[1]
    light = terms @ (bright - dark) / (bright[0] - dark[0])
    if not (light.min() > 0.2 and np.ptp(light) > _MIN_SHADING):
        return values
    return np.asarray(
        (values - terms[:, :, 2:] @ (dark[2:] - dark[0] * (bright - dark)[2:] / (bright[0] - dark[0]))) / light
    )


def _skew(centres: Floats, profile: Floats) -> float:
    near = np.abs(centres) < 6
    rise = np.maximum.accumulate(
        (profile[near] - profile[near][:4].mean()) / (profile[near][-4:].mean() - profile[near][:4].mean())
    )
    low, middle, high = np.interp([0.1, 0.5, 0.9], rise, centres[near])
    return float((high + low - 2 * middle) / (high - low))


def measure_edge(values: Floats, checked: bool = True, max_clutter: float = 0.12) -> Edge:
    """Measure the MTF from a window (rows, cols) that holds one slanted edge, or raise ``NoAnswerError``.

    Values must be linear in radiance, with NaN for clipped pixels. With ``checked``, shading is taken out, and the
    figures get standard deviations. Ground that varies by more than ``max_clutter`` of the edge's height is then
    refused, and so are clipped sides and figures that disagree.
    """
    if min(values.shape) < _MIN_WINDOW_PX or not np.isfinite(values).all():
        raise _refuse(f"the window is under {_MIN_WINDOW_PX} pixels, or holds clipped pixels or no data")
    values, axis = _upright(values.astype(float))
    dark, bright = values[:, :2].mean(), values[:, -2:].mean()
    if not bright - dark > 1e-6 * abs(bright):
        raise _refuse("the window is flat")
    distance, slope = _distances_from_edge(values)
    half_px = values.shape[1] / 2
    if checked:
        whole = np.arange(values.shape[1]) - np.polyval(_edge_line(values)[0], np.arange(len(values)))[:, None]
        clear_px = min(max(_TAIL_START * half_px / 2, 4), -whole[:, 0].mean() / 2, whole[:, -1].mean() / 2)
        sides = whole < -clear_px, whole > clear_px
        _require_unclipped(values[sides[0]], values[sides[1]], values)
        values = _evenly_lit(values, whole, sides)
        dark, bright = values[:, :2].mean(), values[:, -2:].mean()
        distance, slope = _distances_from_edge(values)
    values = values[: len(distance)]
    centres, profile = edge_profile(distance, values, half_px)

    clutter = rms(values - np.interp(distance, centres, profile)) / (bright - dark)
    tails = np.interp([-half_px, -_TAIL_START * half_px, _TAIL_START * half_px, half_px], centres, profile)
    ramp = np.abs(np.diff(tails)[::2]).max() / (bright - dark)
    if checked and (clutter > max_clutter or ramp > max_clutter):
        raise _refuse("the ground on its two sides is not even")

    cosine = 1 / np.hypot(1, slope)
    mtf, figures = figures_of(centres, profile, cosine)
    if checked and (reason := contradiction(figures)):
        raise _refuse(reason)
    sigmas = _jackknife_sigmas(distance, values, half_px, cosine) if checked else {}
    tilt_deg = float(np.degrees(np.arctan(slope)))
    contrast = (bright - dark) / (abs(bright) + abs(dark))
    return Edge(
        axis, tilt_deg, len(values), float(contrast), float(clutter), mtf, figures, sigmas, _skew(centres, profile)
    )
