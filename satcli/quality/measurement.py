"""Measure a picture: sharpness from its edges, noise from its flat areas, and its error against a reference."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import cv2
import numpy as np

from satcli.arrays import Floats, Window
from satcli.errors import BadInputError, NoAnswerError, UsageError
from satcli.io.rasters.raster import Raster
from satcli.notices import argument, warn
from satcli.quality.curves import MtfCurve
from satcli.quality.edges import FREQUENCIES, Edge, measure_edge
from satcli.quality.stages import Statistics
from satcli.reports import MERGED, OPTIONAL

FIGURES = ("mtf50", "mtf_nyquist", "fwhm_px", "rer")
_LUMINANCE = {"red": 0.213, "green": 0.715, "blue": 0.072}
_TILE_PX = 512
_MAX_TILES = 16
_CANDIDATES = 40
# (along the edge, across it), largest first.
_SHAPES = ((96, 48), (48, 36), (24, 28), (20, 22))
# An edge that is found unaided has at most this scatter about its profile, and at least this contrast.
_CLEAN = 0.05
_MIN_FOUND_CONTRAST = 0.1
# ISO 12233 asks for this contrast.
_ADVISED_CONTRAST = 0.2
_MAX_WINDOW_PX = 4096
# The report's curve runs to 0.7 cycles a pixel.
_REPORTED_FREQUENCIES = slice(0, 141, 4)


@dataclass(frozen=True)
class Comparison:
    """A picture's error against the true one. The last two are None if there is no error."""

    nmse: float
    psnr_db: float | None
    reference_snr: float | None


@dataclass(frozen=True)
class MeasuredEdge:
    """One edge: its window as col, row, width and height, and each of ``FIGURES``."""

    window: Window
    axis: str
    tilt_deg: float
    figures: Mapping[str, float] = field(metadata=MERGED)


@dataclass(frozen=True)
class Measurement:
    """A picture's sharpness and noise."""

    figures: Mapping[str, float | None] = field(metadata=MERGED)
    """Each of ``FIGURES`` over all the edges, and its standard deviation as NAME_sigma."""
    curve: MtfCurve | None = field(metadata=OPTIONAL)
    no_edge: str | None = field(metadata=OPTIONAL)
    edges: list[MeasuredEdge]
    noise: float
    snr: float | None
    comparison: Comparison | None = field(metadata=MERGED)


def brightness(raster: Raster, window: Window, band: int | None) -> Floats:
    """Return a window of one band, or of a colour picture's luminance, with NaN where it is clipped."""
    info, colours = raster.info, [details.colour for details in raster.info.bands]
    weights = {band or 0: 1.0}
    if band is None and set(_LUMINANCE) <= set(colours):
        weights = {colours.index(colour): weight for colour, weight in _LUMINANCE.items()}
    total = np.zeros((window.height, window.width))
    for index, weight in weights.items():
        values = raster.read_floats(window, index)
        if info.dtype.kind == "u":
            values[values == np.iinfo(info.dtype).max] = np.nan
        total += weight * values
    return total


def sample_tiles(raster: Raster) -> list[Window]:
    """Return a small raster whole, or tiles that are spread over a large one."""
    info = raster.info
    if max(info.size) <= 2 * _TILE_PX:
        return [info.window]
    tiles = info.window.tiles(_TILE_PX, _TILE_PX)
    return [tiles[index] for index in np.unique(np.linspace(0, len(tiles) - 1, _MAX_TILES).astype(int))]


def find_edges(values: Floats) -> list[tuple[Window, Edge]]:
    """Find clean, straight edges that do not overlap. A picture of a single edge is taken whole."""
    whole = Window(0, 0, *values.shape[::-1])
    with suppress(NoAnswerError):
        return [(whole, measure_edge(values, max_clutter=_CLEAN))]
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
                    and (edge := measure_edge(values[window.slices], max_clutter=_CLEAN)).contrast > _MIN_FOUND_CONTRAST
                ):
                    found.append((window, edge))
                    score[window.grown(4).overlap(whole).slices] = 0
                    break
    return found


def flat_area_noise(tiles: list[Floats]) -> tuple[float, float] | None:
    """(signal, noise) in the flattest tenth of the picture.

    Flatness is judged on the coarse detail of each block and noise on the finest, which are independent for white noise.
    """
    blocks = np.concatenate(
        [
            t[: len(t) // 8 * 8, : t.shape[1] // 8 * 8]
            .reshape(len(t) // 8, 8, t.shape[1] // 8, 8)
            .swapaxes(1, 2)
            .reshape(-1, 8, 8)
            for t in tiles
        ]
    )
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2)) & blocks.any(axis=(1, 2))]
    if len(blocks) < 4:
        return None
    from scipy.fft import dctn

    power = dctn(blocks, axes=(1, 2), norm="ortho") ** 2
    order = np.add.outer(np.arange(8), np.arange(8))
    flattest = np.argsort(power[:, (order > 0) & (order < 7)].sum(axis=1))[: max(len(blocks) // 10, 4)]
    return float(np.sqrt(np.mean(blocks[flattest] ** 2))), float(np.sqrt(power[flattest][:, order >= 8].mean()))


def compare(raster: Raster, reference: Raster, band: int | None) -> Comparison:
    """Compare a picture with the true one, in the latter's stored values. PSNR's peak is its highest value."""
    if (raster.info.size, len(raster.info.bands)) != (reference.info.size, len(reference.info.bands)):
        raise BadInputError(
            f"{reference.path}: differs from {raster.path} in size or bands; rectify --like puts both on one grid"
        )
    sums, bands = np.zeros(3), range(len(raster.info.bands)) if band is None else [band]
    for index in bands:
        own, other = raster.info.bands[index], reference.info.bands[index]
        for strip in raster.info.strips():
            values = (
                raster.read_floats(strip, index).astype(float) * own.scale + own.offset - other.offset
            ) / other.scale
            truth = reference.read_floats(strip, index)[known := np.isfinite(values)]
            errors = values[known] - truth
            sums += np.isfinite(errors).sum(), np.nansum(errors**2), np.nansum(truth.astype(float) ** 2)
    count, error, power = sums
    if not count or not power:
        raise NoAnswerError(f"{reference.path} and {raster.path} share no valid pixel")
    peak = Statistics.of(reference).highest[list(bands)].max()
    if not error:
        return Comparison(0.0, None, None)
    return Comparison(error / power, 10 * np.log10(peak**2 * count / error), np.sqrt(power / error))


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


def _edges_in(tiles: dict[Window, Floats]) -> list[tuple[Window, Edge]]:
    found = [
        (place._replace(col=place.col + tile.col, row=place.row + tile.row), edge)
        for tile, values in tiles.items()
        for place, edge in find_edges(values)
    ]
    return [(place, edge) for place, edge in found if np.isfinite(edge.figures["mtf50"]) or len(found) == 1]


def measure(raster: Raster, band: int | None, window: Window | None, reference: Raster | None) -> Measurement:
    """Measure the edge in a window, or else edges that are found, and the noise. ``band`` counts from 0."""
    info = raster.info
    if window and (window.overlap(info.window) != window or not window.area or max(window[2:]) > _MAX_WINDOW_PX):
        raise UsageError(
            f"{argument('window')} must lie within the {info.cols} × {info.rows} pixels of {raster.path}, "
            f"and be at most {_MAX_WINDOW_PX} wide"
        )
    tiles = {tile: brightness(raster, tile, band) for tile in ([window] if window else sample_tiles(raster))}
    found = [(window, measure_edge(tiles[window]))] if window else _edges_in(tiles)
    if window and (contrast := found[0][1].contrast) < _ADVISED_CONTRAST:
        warn(f"{raster.path}: the edge's contrast is only {contrast:.2f}, so noise may spoil the result")
    no_edge = None
    if not found:
        no_edge = (
            f"no straight, slanted edge of 20 pixels or more has even ground on both sides; try {argument('window')}"
        )
        warn(f"{raster.path}: {no_edge}")
    figures, curve = _combined([edge for _, edge in found]) if found else (dict.fromkeys(FIGURES), None)
    signal, noise = flat_area_noise(list(tiles.values())) or (np.nan, np.nan)
    return Measurement(
        figures,
        curve,
        no_edge,
        edges=[MeasuredEdge(place, edge.axis, edge.tilt_deg, edge.figures) for place, edge in found],
        noise=noise,
        snr=signal / noise if noise > 1e-9 * signal else None,
        comparison=compare(raster, reference, band) if reference else None,
    )
