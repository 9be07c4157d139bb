"""Measure a picture: sharpness from its edges, noise from its flat areas, and its error against a reference."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import cv2
import numpy as np

from satcli.arrays import Floats, Window
from satcli.errors import NoAnswerError, UsageError
from satcli.io.rasters.raster import Raster
from satcli.notices import argument, warn
from satcli.quality.comparison import Comparison, compare
from satcli.quality.curves import MtfCurve
from satcli.quality.edges import FREQUENCIES, Edge, measure_edge
from satcli.quality.natural_edges import MIN_EDGES, pooled, pooled_figures, sharper, short_edges
from satcli.quality.samples import brightness, flat_area_noise, sample_tiles
from satcli.reports import MERGED, OPTIONAL
from satcli.scene.collar import without_collar

FIGURES = ("mtf50", "mtf_nyquist", "fwhm_px", "rer")
_CANDIDATES = 40
# (along the edge, across it), largest first.
_SHAPES = ((96, 48), (48, 36), (24, 28), (20, 22))
# An edge that is found unaided has at most this scatter about its profile, and at least this contrast.
_CLEAN = 0.05
_MIN_FOUND_CONTRAST = 0.1
# ISO 12233 asks for this contrast.
_ADVISED_CONTRAST = 0.2
_MAX_WINDOW_PX = 4096
# Edges are a target's if they have this contrast and one is this long, or so many agree within this share.
_TARGET_CONTRAST = 0.25
_TARGET_LENGTH_PX = 40
_TARGET_EDGES = 3
_TARGET_SPREAD = 0.12
# They are not if the scene's ordinary edges are this much sharper.
_MAX_SHARPER = 1.15
# A linear edge is about symmetric. A gamma of 2.2 makes one of good contrast this lopsided, beyond what its noise could.
_GAMMA_SKEW = 0.02
_MAX_LISTED_EDGES = 200
_CLIPPED_SHARE = 0.002
# The two axes are unlike if their MTFs at Nyquist differ by this much, and by this factor.
_UNLIKE_AXES = (0.06, 1.5)
_MAX_SINGLE_EDGE_PX = 300
# The report's curve runs to 0.7 cycles a pixel.
_REPORTED_FREQUENCIES = slice(0, 141, 4)


@dataclass(frozen=True)
class MeasuredEdge:
    """One edge: its window as col, row, width and height, and each of ``FIGURES``."""

    window: Window
    """Where it is: column, row, width and height."""
    axis: str
    tilt_deg: float
    """These are the axis whose sharpness it shows, across or along the track, and its slant."""
    figures: Mapping[str, float] = field(metadata=MERGED)
    """``mtf50``, ``mtf_nyquist``, ``fwhm_px``, ``rer``: this edge's own figures."""


@dataclass(frozen=True)
class Measurement:
    """A picture's sharpness and noise."""

    figures: Mapping[str, float | None] = field(metadata=MERGED)
    """``mtf50``, ``mtf_nyquist``, ``fwhm_px``, ``rer``: the frequency in cycles a pixel at which the MTF is a half, the
    MTF at Nyquist, the line spread function's width, and the relative edge response. Each has a standard deviation,
    ``NAME_sigma``. ``mtf_nyquist_across`` and ``mtf_nyquist_along`` give the axes apart."""
    lower_bound: bool
    """Whether those come from a scene's ordinary edges, which may be softer than the camera."""
    curve: MtfCurve | None = field(metadata=OPTIONAL)
    """The measured MTF, which ``restore`` reads."""
    no_edge: str | None = field(metadata=OPTIONAL)
    """Why no edge could be measured."""
    edges: list[MeasuredEdge]
    """Each edge that was measured, up to 200."""
    noise: float
    snr: float | None
    """These are the standard deviation of white noise in flat areas, in stored values, and the brightness there over it."""
    comparison: Comparison | None = field(metadata=MERGED)


def find_edges(values: Floats) -> list[tuple[Window, Edge]]:
    """Find long, clean edges that do not overlap."""
    whole = Window(0, 0, *values.shape[::-1])
    # Zero is the blank round a target more often than it is a measurement.
    values = np.where(values == 0, np.nan, values)
    gx, gy = (cv2.Sobel(values.astype(np.float32), cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    usable = cv2.erode(np.isfinite(gx + gy).view(np.uint8), np.ones((19, 19), np.uint8))
    gx, gy = np.nan_to_num(gx), np.nan_to_num(gy)
    xx, yy, x, y = (cv2.blur(part, (21, 21)) for part in (gx * gx, gy * gy, gx, gy))
    # High on an edge round which all the gradients point one way.
    score = usable * np.hypot(gx, gy) * ((x * x + y * y) / (xx + yy + 1e-30)) ** 2
    found: list[tuple[Window, Edge]] = []
    for _ in range(_CANDIDATES):
        row, col = divmod(int(score.argmax()), whole.width)
        if not score[row, col] > 0:
            break
        score[Window(col, row, 1, 1).grown(3).overlap(whole).slices] = 0
        for shape in _SHAPES:
            width, height = shape[::-1] if xx[row, col] > yy[row, col] else shape
            window = Window(col - width // 2, row - height // 2, width, height)
            with suppress(NoAnswerError):
                if (
                    window.overlap(whole) == window
                    and all(window.overlap(other).area < window.area / 4 for other, _ in found)
                    and (edge := measure_edge(values[window.slices], max_clutter=_CLEAN)).contrast > _MIN_FOUND_CONTRAST
                ):
                    found.append((window, edge))
                    score[window.grown(4).overlap(whole).slices] = 0
                    break
    return found


def _combined(edges: list[Edge]) -> tuple[dict[str, float], MtfCurve]:
    """Weighted by cleanness and length. The uncertainty is the larger of the edges' own and their scatter."""
    weights = np.array([edge.length_px / (edge.clutter + 0.005) ** 2 for edge in edges])
    weights /= weights.sum()
    figures = {}
    for name in FIGURES:
        values, sigmas = np.array([[edge.figures[name], edge.sigmas[name]] for edge in edges]).T
        figures[name] = weights @ values
        scatter = weights @ (values - figures[name]) ** 2 / max(1 / (weights @ weights) - 1, 1)
        figures[f"{name}_sigma"] = np.sqrt(max(scatter, weights**2 @ sigmas**2))

    def curve(axis: str) -> Floats:
        share = weights * [edge.axis == axis for edge in edges]
        curves = [edge.mtf[_REPORTED_FREQUENCIES] for edge in edges]
        return np.asarray(np.average(curves, axis=0, weights=share if share.any() else weights).round(5))

    return figures, MtfCurve(FREQUENCIES[_REPORTED_FREQUENCIES], curve("across"), curve("along"))


@dataclass(frozen=True)
class _Sharpness:
    figures: Mapping[str, float | None]
    curve: MtfCurve | None
    edges: list[MeasuredEdge]
    lower_bound: bool = False
    no_edge: str | None = None


def _of_long_edges(found: list[tuple[Window, Edge]], lower_bound: bool = False) -> _Sharpness:
    listed = [MeasuredEdge(place, edge.axis, edge.tilt_deg, edge.figures) for place, edge in found]
    return _Sharpness(*_combined([edge for _, edge in found]), listed, lower_bound)


def _of_short_edges(tiles: dict[Window, Floats]) -> _Sharpness | None:
    edges = sharper([edge for tile, values in tiles.items() for edge in short_edges(values, tile)])
    if not (figures := edges and pooled_figures(edges)):
        return None
    by_axis = ([edge for edge in edges if edge.axis == axis] for axis in ("across", "along"))
    across, along = (
        pooled(own if len(own) >= MIN_EDGES else edges)[0][_REPORTED_FREQUENCIES].round(5) for own in by_axis
    )
    listed = [MeasuredEdge(edge.window, edge.axis, edge.tilt_deg, edge.figures) for edge in edges[:_MAX_LISTED_EDGES]]
    return _Sharpness(figures, MtfCurve(FREQUENCIES[_REPORTED_FREQUENCIES], across, along), listed, lower_bound=True)


def _target_among(found: list[tuple[Window, Edge]]) -> list[tuple[Window, Edge]]:
    """Return the sharpest edges, if they are strong enough and long or many enough to be a painted target's."""
    strong = [each for each in found if each[1].contrast > _TARGET_CONTRAST]
    sharpest = max((edge.figures["mtf50"] for _, edge in strong), default=0)
    # A camera may be sharper on one axis than on the other.
    best = {
        axis: max((e.figures["mtf50"] for _, e in strong if e.axis == axis), default=sharpest)
        for axis in ("across", "along")
    }
    alike = [(place, edge) for place, edge in strong if edge.figures["mtf50"] > (1 - _TARGET_SPREAD) * best[edge.axis]]
    is_target = len(alike) >= _TARGET_EDGES or any(edge.length_px >= _TARGET_LENGTH_PX for _, edge in alike)
    return alike if is_target else []


def _unclipped(values: Floats) -> Floats:
    """Blank out zeros, and either extreme if so many pixels share it that it is clipping."""
    ends = [
        end
        for end in (np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf))
        if np.mean(values == end) > _CLIPPED_SHARE
    ]
    return np.where(np.isin(values, np.array([0, *ends])), np.nan, values)


def _of_scene(tiles: dict[Window, Floats]) -> tuple[_Sharpness, list[Edge]]:
    """Measure a picture of one edge whole, else a target in it, else its ordinary edges. Return the first two's edges too."""
    why = f"no straight, slanted edges have even, unclipped ground on both sides; try {argument('window')}"
    if len(tiles) == 1:
        try:
            ((whole, values),) = tiles.items()
            edge = measure_edge(values, max_clutter=_CLEAN)
            return _of_long_edges([(whole, edge)]), [edge]
        except NoAnswerError as refusal:
            why += f". As one edge: {str(refusal).partition(': ')[2]}" * (max(whole[2:]) <= _MAX_SINGLE_EDGE_PX)
    found = [
        (place._replace(col=place.col + tile.col, row=place.row + tile.row), edge)
        for tile, values in tiles.items()
        for place, edge in find_edges(values)
    ]
    ordinary = _of_short_edges({tile: _unclipped(values) for tile, values in tiles.items()})
    if target := _target_among(found):
        sharpness = _of_long_edges(target)
        if not ordinary or (ordinary.figures["mtf50"] or 0) < _MAX_SHARPER * max(
            edge.figures["mtf50"] for _, edge in target
        ):
            return sharpness, [edge for _, edge in target]
    if ordinary or found:
        return ordinary or _of_long_edges(found, lower_bound=True), []
    return _Sharpness(dict.fromkeys(FIGURES), None, [], no_edge=why), []


def _nyquist_by_axis(sharpness: _Sharpness, label: str) -> dict[str, float]:
    """Return the MTF at Nyquist on each axis that was measured, and warn if one figure cannot stand for both."""
    curve, axes = sharpness.curve, sorted({edge.axis for edge in sharpness.edges})
    values = {
        f"mtf_nyquist_{axis}": float(np.interp(0.5, curve.cycles_px, getattr(curve, axis))) for axis in axes if curve
    }
    if len(values) == 2 and not sharpness.lower_bound:
        low, high = sorted(values.values())
        if high - low > _UNLIKE_AXES[0] and high > _UNLIKE_AXES[1] * low:
            warn(
                f"{label}: the two axes have MTFs of {low:.2f} and {high:.2f} at Nyquist, and the other figures blend them"
            )
    return values


def _warn_of_doubts(label: str, sharpness: _Sharpness, edges: list[Edge], may_have_gamma: bool) -> None:
    if sharpness.no_edge:
        warn(f"{label}: {sharpness.no_edge}")
    elif sharpness.lower_bound:
        warn(
            f"{label}: has no target, so the figures are only a lower bound on the camera's sharpness, from the scene's "
            f"own edges; {argument('window')} takes one that is known to be sharp"
        )
    elif (contrast := max(edge.contrast for edge in edges)) < _ADVISED_CONTRAST:
        warn(f"{label}: the edge's contrast is only {contrast:.2f}, so noise may spoil the result")
    elif (
        may_have_gamma
        and abs(np.median([edge.skew for edge in edges])) - 2 * np.median([edge.clutter for edge in edges])
        > _GAMMA_SKEW
    ):
        warn(
            f"{label}: the edge is lopsided, so the figures are wrong if a gamma, a knee or clipping made it so; "
            f"give {argument('gamma')}, which is 1 for linear values"
        )


def measure(
    raster: Raster, band: int | None, window: Window | None, reference: Raster | None, gamma: float | None = None
) -> Measurement:
    """Measure the edge in a window, or else edges that are found, and the noise.

    ``band`` counts from 0, and stored values raised to the power ``gamma`` are linear in radiance.
    """
    info = raster.info
    if window and (window.overlap(info.window) != window or not window.area or max(window[2:]) > _MAX_WINDOW_PX):
        raise UsageError(
            f"{argument('window')} must lie within the {info.cols} × {info.rows} pixels of {raster.path}, "
            f"and be at most {_MAX_WINDOW_PX} wide"
        )
    # One side of a sharp edge may look like a collar, and an edge is tested for a border by itself.
    picture = raster if window or max(info.size) <= _MAX_SINGLE_EDGE_PX else without_collar(raster, band or 0)[0]
    tiles = {tile: brightness(picture, tile, band, gamma) for tile in ([window] if window else sample_tiles(raster))}
    if window:
        edges = [measure_edge(tiles[window])]
        sharpness = _of_long_edges([(window, edges[0])])
    else:
        sharpness, edges = _of_scene(tiles)
    _warn_of_doubts(str(raster.path), sharpness, edges, gamma is None)
    by_axis = _nyquist_by_axis(sharpness, str(raster.path))
    signal, noise = flat_area_noise(list(tiles.values())) or (np.nan, np.nan)
    return Measurement(
        {**sharpness.figures, **by_axis},
        sharpness.lower_bound,
        sharpness.curve,
        sharpness.no_edge,
        sharpness.edges,
        noise=noise,
        snr=signal / noise if noise > 1e-9 * signal else None,
        comparison=compare(raster, reference, band) if reference else None,
    )
