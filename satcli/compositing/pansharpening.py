"""Give multispectral bands the detail of a panchromatic image.

The default is a generalised Laplacian pyramid with gains from regression, made consistent. With P the pan, D the mean
over each of the bands' pixels and U cubic interpolation, a band B becomes g P + U c, where c solves D U c = B - g D P.
So D of the result is B, and each band is resampled once. The method "mtf" adds the bands' own blur to D.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import cv2
import numpy as np

from satcli.arrays import Floats, Pixels, Window, rms
from satcli.choices import Sharpening
from satcli.compositing.pan_link import PanLink
from satcli.earth.terrain import Terrain
from satcli.errors import BadInputError, NoAnswerError, UsageError
from satcli.estimation.warps import Shape
from satcli.io.rasters.bands import BandStack, layers_of
from satcli.io.rasters.raster import ArrayRaster, Raster, RasterInfo
from satcli.io.rasters.tiled import ComputedBand, LastRead, TiledRaster
from satcli.matching.band_pair import BandPair, sample_windows
from satcli.notices import argument, warn
from satcli.reports import MERGED, OPTIONAL
from satcli.resampling.kernels import filled, keys_weights
from satcli.resampling.mapping import TileMap
from satcli.resampling.rectify import output_nodata
from satcli.resampling.sampler import Sampler
from satcli.runtime import ordered_map
from satcli.scene.derived import Derived
from satcli.scene.scene import Scene
from satcli.sensors.footprint import pixel_lattice

# A few windows are tried first, and more if those show only water, cloud or a collar.
_SAMPLED_PIXELS = (150_000, 3_000_000)
_FILTER_REACH_PX, _BLUR_REACH_PX = 4, 3
_BLURS_PX, _BLUR_SLACK = (0.0, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7, 0.85, 1.0), 0.05
_MIN_RATIO, _MAX_RATIO = 1.2, 32
# Of the pan's detail, the bands must explain the first share, and it takes the second to pass without a warning.
_CORRELATIONS = (0.3, 0.6)
_AGREEING_SHARES = (0.6, 0.85)
# Bands differ among themselves by about this much, so moving them all by less would gain nothing.
_LEAST_OFFSET_PX = 0.125
_SAME_PIXEL_PX = 0.05
_MAX_CONSISTENCY = 0.03
_MAX_CHECKED_VALUES = 4_000_000


@dataclass(frozen=True)
class SharpenedBand:
    """How much of the pan's detail one band took."""

    band: int
    name: str
    """These are its number from 1, and its name."""
    gain: float | None = field(metadata=OPTIONAL)
    """The band's change for a unit of the pan's."""
    consistency: float
    """The RMS difference between the band and the result reduced to its pixels, over its mean. Measured on samples."""


@dataclass(frozen=True)
class PanOffset:
    """What the models leave between the two scenes, in the bands' pixels."""

    offset_px: tuple[float, float]
    """How far the models put the pan from the bands on average, as (col, row) in the bands' pixels."""
    offset_removed: bool
    """Whether that was removed. Under an eighth of a pixel it is left."""
    residual_px: float
    """The RMS offset of patches, matched again with it removed."""


@dataclass(frozen=True)
class Pansharpening:
    """How the two scenes lay, and what the result does to each band."""

    method: Sharpening
    """As ``--method`` names it."""
    ratio: float
    """The bands' pixel over the pan's."""
    offset: PanOffset | None = field(metadata=MERGED)
    correlation: float
    """The correlation between the pan's detail and the best blend of the bands'."""
    band_blur_px: float
    """How much softer the bands are than the pan's mean over their pixels, as a Gaussian's sigma in those."""
    nodata: float | None
    """The output's no-data value."""
    bands: list[SharpenedBand]
    """Each band of the output."""


def _stacked(scenes: Sequence[Scene]) -> Raster:
    first = scenes[0]
    raster = first.raster
    stack = BandStack(layers_of([scene.raster for scene in scenes]))
    pixel = pixel_lattice(raster.info.size, 5)
    for scene in scenes[1:]:
        is_same = scene.model == first.model
        if scene.model and first.model and not is_same:
            height_m = first.model.default_height_m
            there = scene.model.project(*first.model.locate(pixel[0], pixel[1], height_m), height_m)
            is_same = bool(np.nanmax(np.abs(there - pixel), initial=0) < _SAME_PIXEL_PX and np.isfinite(there).any())
        if not is_same:
            raise BadInputError(
                f"{scene.path}: lies on other pixels than {first.path.name}; bring the bands together with satcli align-bands"
            )
    if any(scene.raster.info.palette for scene in scenes):
        raise BadInputError(f"{first.path}: has a palette, so its values are classes and not brightness")
    return stack


def _placed(window: Window, area: Window) -> Window:
    return window._replace(col=window.col + area.col, row=window.row + area.row)


def _aligned(link: PanLink, bands: Raster, windows: Sequence[Window], search_px: int) -> tuple[PanLink, PanOffset]:
    size = link.area.width, link.area.height
    pan = ComputedBand(size, lambda window: link.reduced(_placed(window, link.area)))

    def blend(weights: Floats) -> BandPair:
        mixed = ComputedBand(
            size, lambda window: np.tensordot(weights, bands.read_planes(_placed(window, link.area)), 1)
        )
        return BandPair((mixed, 0), (pan, 0), search_px, windows)

    count = len(bands.info.bands)
    pair = blend(np.ones(count))
    warp = pair.rough_warp(is_near=True)
    pair = blend(
        pair.blend_weights([(ComputedBand(size, _reader(bands, link.area, k)), 0) for k in range(count)], warp)
    )
    warp = pair.refined(warp, [Shape(size, degree) for degree in (-1, 0, 1)])
    found = pair.agreement(warp)
    if found.agreeing < _AGREEING_SHARES[0] * found.matched:
        raise NoAnswerError(f"only {found.agreeing} of the {found.matched} patches that match have one offset")
    if found.agreeing < _AGREEING_SHARES[1] * found.matched:
        warn(
            f"{bands.path}: {found.matched - found.agreeing} of {found.matched} matched patches lie over a pixel from the "
            f"pan's, so colours will be displaced there; two views from different places need {argument('dem')}"
        )
    offsets = warp(*pixel_lattice(size, 9)).reshape(2, -1)
    col_px, row_px = offsets.mean(axis=1).tolist()
    is_removed = rms(np.hypot(*offsets)) >= _LEAST_OFFSET_PX
    return replace(link, warp=warp if is_removed else None), PanOffset((col_px, row_px), is_removed, found.residual_px)


def _reader(bands: Raster, area: Window, band: int) -> Callable[[Window], Floats]:
    return lambda window: bands.read_floats(_placed(window, area), band)


@dataclass(frozen=True)
class _Regression:
    gains: Floats
    plain_gains: Floats
    """Those from the pan as it is."""
    correlation: float
    blur_px: float


def _softened(plane: Floats, sigma_px: float) -> Floats:
    return np.asarray(cv2.GaussianBlur(plane, (2 * _BLUR_REACH_PX + 1,) * 2, sigma_px)) if sigma_px else plane


def _regressed(link: PanLink, bands: Raster, windows: Sequence[Window]) -> _Regression:
    """The gains at the bands' finest scale serve the next. The pan is first made as soft, or they would be too low."""

    def sample(window: Window) -> Floats:
        pan = link.reduced(window)
        planes = [*bands.read_planes(window).astype(np.float32), *(_softened(pan, sigma) for sigma in _BLURS_PX)]
        fine = np.array([(plane - cv2.GaussianBlur(plane, (5, 5), 0)).ravel() for plane in planes], float)
        fine = fine[:, np.isfinite(fine).all(axis=0)]
        return np.asarray(fine @ fine.T)

    count = len(bands.info.bands)
    products = np.sum(list(ordered_map(sample, [_placed(window, link.area) for window in windows])), axis=0)
    shared, powers = products[:count, count:], np.diag(products)[count:] + 1e-30
    explained = (np.linalg.lstsq(products[:count, :count], shared, rcond=1e-9)[0] * shared).sum(axis=0) / powers
    # Blur also takes off the pan's noise, which helps a little even where the bands are as sharp.
    best = int(np.argmax(explained >= explained.max() - _BLUR_SLACK * (1 - explained.max())))
    return _Regression(
        shared[:, best] / powers[best],
        shared[:, 0] / powers[0],
        float(np.sqrt(max(explained[best], 0))),
        _BLURS_PX[best],
    )


def _consistency_filter(centres: Floats, ratio: float) -> Floats:
    """The taps that undo what interpolating and then averaging does to the bands, along one axis.

    That depends on how the pan's pixels straddle theirs, so it is averaged over ``centres``: some of theirs, in the pan.
    """
    apart = np.arange(-int(ratio) - 1, int(ratio) + 2) - (centres % 1)[:, None]
    shares = np.clip((ratio + 1) / 2 - np.abs(apart), 0, 1)
    taps = np.zeros(64)
    for step in range(-3, 4):
        taps[step] = (shares * (keys_weights(step + apart / ratio) + keys_weights(step - apart / ratio))).sum()
    inverse = np.fft.irfft(1 / np.fft.rfft(taps))[np.arange(-_FILTER_REACH_PX, _FILTER_REACH_PX + 1)]
    return np.asarray(inverse / inverse.sum())


class _Sharpener:
    """Computes windows of the result. With no gains it is Brovey's."""

    def __init__(self, link: PanLink, bands: Raster, gains: Floats | None, blur_px: float, info: RasterInfo) -> None:
        self._link, self._bands, self._gains, self._info = link, bands, gains, info
        self._blur_px = blur_px
        self._floats = replace(info, dtype=np.dtype("f4"), nodata=np.nan)
        pixel = np.rint(pixel_lattice(link.area[2:], 9).reshape(2, -1)) + np.array(link.area[:2])[:, None]
        centres = link.in_pan(*pixel)
        self._taps = list(map(_consistency_filter, centres[:, np.isfinite(centres[0])], link.ratio))

    def _coarse(self, window: Window, source: Raster) -> Floats:
        planes = self._bands.read_planes(window).astype(np.float32, copy=False)
        if self._gains is None:
            return planes
        pan = self._link.reduced(window, source)
        pan = np.where(np.isnan(pan), pan, _softened(filled(pan), self._blur_px)) if self._blur_px else pan
        for plane, gain in zip(planes, self._gains.tolist(), strict=True):
            rest = cv2.sepFilter2D(filled(plane - gain * pan), -1, *self._taps, borderType=cv2.BORDER_REFLECT)
            np.copyto(plane, rest, where=np.isfinite(plane))
        return planes

    def __call__(self, window: Window) -> Pixels | None:
        positions, info = self._link.in_bands(window), self._info
        known = positions.values[:, np.isfinite(positions.values[0])]
        if not known.size:
            return None
        needed = (
            Window.around(*known)
            .grown(_FILTER_REACH_PX + _BLUR_REACH_PX * bool(self._blur_px) + 3)
            .overlap(self._bands.info.window)
        )
        if not needed.area:
            return None
        local = replace(positions, values=positions.values - np.reshape(needed[:2], (2, 1, 1)))
        source = LastRead(self._link.pan)
        coarse, pan = ArrayRaster(self._coarse(needed, source)), source.read_floats(window)
        if self._gains is not None:
            return Sampler(coarse, info, "cubic", filters=False).tile(TileMap(local, local), (pan, self._gains)).pixels
        planes = Sampler(coarse, self._floats, "cubic", filters=False).tile(TileMap(local, local)).pixels
        mean = planes.mean(axis=0)
        planes *= np.divide(pan, mean, out=0 * pan, where=mean != 0)
        return info.from_floats(planes)


def _consistency(
    link: PanLink, bands: Raster, sharpen: _Sharpener, info: RasterInfo, windows: Sequence[Window]
) -> Floats:
    """Reduce the result again in a few windows, and compare it with the bands."""
    squares, sums, counts = np.zeros((3, len(info.bands)))
    side = int(np.clip(np.sqrt(_MAX_CHECKED_VALUES / len(info.bands) / np.prod(link.ratio)), 8, 96))
    for whole in windows[:: -(-len(windows) // 4) | 1]:
        window = _placed(whole._replace(width=min(whole.width, side), height=min(whole.height, side)), link.area)

        @cache
        def sharpened(part: Window) -> Floats:
            pixels = sharpen(part)
            return (
                np.full((len(info.bands), part.height, part.width), np.nan)
                if pixels is None
                else info.as_floats(pixels)
            )

        for band, plane in enumerate(bands.read_planes(window)):
            result = ComputedBand(info.size, lambda part, band=band, read=sharpened: read(part)[band])  # type: ignore[misc]
            misses = link.reduced(window, result) - plane
            known = np.isfinite(misses)
            squares[band] += np.square(misses[known], dtype=float).sum()
            sums[band] += np.abs(plane[known]).sum(dtype=float)
            counts[band] += known.sum()
    with np.errstate(all="ignore"):
        return np.asarray(np.sqrt(squares * counts) / sums)


def pansharpen_scene(
    pan: Scene,
    scenes: Sequence[Scene],
    terrain: Terrain,
    method: Sharpening,
    search_px: int | None,
    nodata: float | None,
) -> Derived[Pansharpening]:
    """Return the scenes' bands on the pan's pixels, as a lazy raster with the pan's model.

    The offset that the models leave is sought within ``search_px`` of the bands' pixels. With None it is left.
    """
    if (count := len(layers_of([pan.raster]))) > 1:
        raise UsageError(f"{pan.path}: has {count} bands, but the first scene must be the pan, with one")
    bands, link = _stacked(scenes), PanLink.of(pan, scenes[0], terrain)
    ratio = float(np.sqrt(np.prod(link.ratio)))
    if not _MIN_RATIO <= ratio <= _MAX_RATIO:
        raise UsageError(
            f"{scenes[0].path}: its pixels are {ratio:.3g} times the size of {pan.path.name}'s, where {_MIN_RATIO:g} to "
            f"{_MAX_RATIO} is needed; the pan comes first"
        )
    for pixels in _SAMPLED_PIXELS:
        windows = sample_windows((link.area.width, link.area.height), pixels, all_rows=False)
        try:
            aligned, offset = _aligned(link, bands, windows, search_px) if search_px else (link, None)
            fit = _regressed(aligned, bands, windows)
            if (correlation := fit.correlation) < _CORRELATIONS[0] and search_px:
                raise NoAnswerError(f"their detail correlates by only {correlation:.2f}")
            break
        except NoAnswerError as error:
            if pixels >= min(link.area.area, _SAMPLED_PIXELS[-1]):
                raise NoAnswerError(
                    f"{scenes[0].path}: cannot be matched with {pan.path.name}: {error}. Are they of one scene, within "
                    f"{argument('search_px')} {search_px} pixels? Views from different places need {argument('dem')}; "
                    f"to trust the models, turn {argument('align')} off"
                ) from None
    if correlation < _CORRELATIONS[1]:
        warn(
            f"{scenes[0].name}: its detail correlates with the pan's by only {correlation:.2f}, so little of that suits it"
        )
    own = pan.raster.info
    info = replace(own, dtype=bands.info.dtype, bands=bands.info.bands, tags=bands.info.tags, palette={})
    info = replace(info, nodata=bands.info.nodata)
    if method == "brovey":  # its values are on the pan's scale
        scale = {key: getattr(own.bands[0], key) for key in ("scale", "offset", "unit")}
        info = replace(
            info, dtype=np.result_type(info.dtype, own.dtype), bands=tuple(replace(b, **scale) for b in info.bands)
        )
    info = replace(info, nodata=output_nodata(info, nodata))
    blur_px = fit.blur_px if method == "mtf" else 0.0
    # Soft bands keep their blur unless it is undone, and detail at full strength on top of that would look harsh.
    gains = fit.gains if method == "mtf" else (fit.gains + fit.plain_gains) / 2
    sharpen = _Sharpener(aligned, bands, None if method == "brovey" else gains, blur_px, info)
    side = 1024 if len(info.bands) * info.dtype.itemsize <= 8 else 512 if len(info.bands) <= 16 else 256
    raster = TiledRaster(pan.raster, info, info.window.tiles(side, side), sharpen, "pansharpen")

    def result() -> Pansharpening:
        misses = _consistency(aligned, bands, sharpen, info, windows).tolist()
        if method == "detail" and (worst := max(np.nan_to_num(misses))) > _MAX_CONSISTENCY:
            warn(
                f"{scenes[0].name}: reduced again, the result is {worst:.1%} from band {misses.index(worst) + 1}; "
                f"its values may be clipped at the ends of {info.dtype}"
            )
        rows = [
            SharpenedBand(index + 1, band.name, None if method == "brovey" else float(gains[index]), misses[index])
            for index, band in enumerate(info.bands)
        ]
        return Pansharpening(method, ratio, offset, correlation, fit.blur_px, info.nodata, rows)

    return Derived(raster, pan.model, result)
