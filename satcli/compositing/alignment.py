"""Bring the bands of one view onto a reference band."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Pixels, Window, rms
from satcli.choices import Resampling, WarpKind
from satcli.errors import BadInputError, NoAnswerError, UsageError
from satcli.estimation.warps import Shape, Warp
from satcli.io.rasters.bands import Layer, joined_info, layers_of, with_bands
from satcli.io.rasters.masks import folded
from satcli.io.rasters.raster import RasterInfo
from satcli.io.rasters.tiled import ComputedBand, TiledRaster
from satcli.matching.band_pair import Agreement, BandPair, sample_windows
from satcli.notices import argument, warn
from satcli.reports import OPTIONAL
from satcli.resampling.lattice import Lattice
from satcli.resampling.mapping import TileMap
from satcli.resampling.rectify import output_nodata
from satcli.resampling.sampler import Sampler
from satcli.scene.derived import Derived
from satcli.scene.scene import Scene
from satcli.sensors.footprint import pixel_lattice

_SAMPLED_PIXELS = 2_000_000
_WOBBLE_SPACINGS_PX = (8, 12, 16, 24, 32, 48, 64, 96, 128, 256, 512, 1024)
_FIELD_SPANS = (4, 8, 16)
# Of the patches that match, fewer than the first share in their place is a refusal, and than the second a warning.
_AGREEING_SHARES = (0.6, 0.85)
_UNMATCHED_SHARES = (0.6, 0.03)
# A spline that leaves more than this may have followed shadows or cloud. It must then align this many times the patches.
_DOUBTFUL_RESIDUAL_PX, _MIN_SPLINE_GAIN = 0.25, 1.25
# A band whose patches correlate less with the reference's is matched again, with a blend of up to so many bands.
_GOOD_LIKENESS, _MAX_GUIDES = 0.45, 6
# Bands of another scale need their sensor models, and so pansharpen or rectify.
_MAX_SIZE_RATIO = 1.25
_PADDING_SHARE = 0.005

_Warper = Callable[[Window], Pixels]


@dataclass(frozen=True)
class AlignedBand:
    """How one band lay against the reference, and how it lies now."""

    band: int
    name: str
    """These are its number from 1, and its name."""
    warp: str
    """The smallest that the matches support: none, shift, affine, polynomial, wobble or field."""
    offset_px: tuple[float, float]
    """Where the band showed the reference's features, on average, as (col, row) from them."""
    before_px: float
    """The RMS length of that offset over the image."""
    residual_px: float
    """The RMS offset of the agreeing patches, matched again after the warp. It includes their own noise."""
    patches: int
    matched: int
    agreeing: int
    """These are how many patches were tried after the warp, how many matched, and how many lay within a pixel."""
    matched_with: list[int] | None = field(metadata=OPTIONAL)
    """The aligned bands that stood in for the reference, which it resembles too little."""


@dataclass(frozen=True)
class Alignment:
    """Each band but the reference."""

    reference_band: int
    """The band that was not moved, counted from 1."""
    resampling: Resampling
    nodata: float | None
    """These are the kernel, and the output's no-data value."""
    bands: list[AlignedBand]
    """Each of the other bands."""


def _shapes(size: tuple[int, int], kind: WarpKind) -> list[Shape]:
    polynomials = [Shape(size, degree) for degree in range(-1, 4)]
    spacings = [spacing for spacing in _WOBBLE_SPACINGS_PX if 2 * spacing < size[1]]
    wobbles = [Shape(size, degree, spacing) for degree in (0, 1) for spacing in spacings]
    wobbles += [Shape(size, 3, spacing) for spacing in spacings[1::3]]
    fields = [Shape(size, 1, min(size) / spans, min(size) / spans) for spans in _FIELD_SPANS if min(size) > 48 * spans]
    shapes = [*polynomials, *wobbles, *fields]
    return shapes if kind == "auto" else [shape for shape in shapes if shape.name == kind] or polynomials


def _doubt(found: Agreement) -> str | None:
    if found.agreeing < _AGREEING_SHARES[1] * found.matched:
        return (
            f"{found.matched - found.agreeing} of {found.matched} matched patches are still over a pixel off, as with "
            "parallax, moving cloud or a jump; no smooth warp aligns those"
        )
    if found.unmatched_share > _UNMATCHED_SHARES[1]:
        return f"nothing matches in {found.unmatched_share:.0%} of its textured parts, which may still be off"
    return None


def _warper(layer: Layer, warp: Warp | None, info: RasterInfo, method: Resampling) -> _Warper:
    """What computes one band on the reference's pixels. With no warp it is copied."""
    source = with_bands(layer[0], [layer[1]])
    info = replace(info, bands=source.info.bands)
    sampler = Sampler(source, info, method, filters=False)

    def compute(window: Window) -> Pixels:
        if (warp is None or not warp.shape.terms) and window.overlap(source.info.window) == window:
            pixels, valid = source.read_exact(window)
            return folded(info, pixels.astype(info.dtype), np.ones(pixels.shape, bool) if valid is None else valid)
        step = 8 if warp is None or not warp.shape.row_spacing else 2 if warp.shape.row_spacing < 48 else 4
        nodes = Lattice.nodes(window, step)
        lattice = Lattice(window, step, np.array(np.meshgrid(*nodes)) + (warp.on_grid(*nodes) if warp else 0))
        return sampler.tile(TileMap(lattice, lattice)).pixels

    return compute


def _require_alike(layers: Sequence[Layer], reference: RasterInfo) -> None:
    for raster, _ in layers:
        ratios = np.divide(raster.info.size, reference.size)
        if max(*ratios, *(1 / ratios)) > _MAX_SIZE_RATIO:
            raise BadInputError(
                f"{raster.path}: has {raster.info.cols} × {raster.info.rows} pixels, and the reference band {reference.cols} "
                f"× {reference.rows}; for bands of another scale use pansharpen, or rectify {argument('like')} first"
            )
        if raster.info.palette:
            raise BadInputError(f"{raster.path}: has a palette, so its values are classes and not brightness")


def _warn_of_padding(layer: Layer, info: RasterInfo) -> None:
    """Moved bands need a no-data value, and a value that is data cannot keep it."""
    raster, band = layer
    if raster.info.nodata is None and (share := np.mean(raster.sample(band) == info.nodata)) > _PADDING_SHARE:
        warn(
            f"{raster.path}: {share:.1%} of its values equal the no-data value {info.nodata:g} and are moved by one; choose "
            f"another with {argument('nodata')}, or if they are padding, give {argument('src_nodata')} {info.nodata:g}"
        )


def _reference_scene(scenes: Sequence[Scene], reference_band: int) -> Scene:
    owners = [scene for scene in scenes for _ in layers_of([scene.raster])]
    if len(owners) < 2:
        raise UsageError(f"{scenes[0].path}: has one band; give a scene of several, or one file a band")
    if reference_band > len(owners):
        raise UsageError(f"{argument('reference_band')} is {reference_band}, but there are {len(owners)} bands")
    return owners[reference_band - 1]


@dataclass(frozen=True)
class _Match:
    warp: Warp
    found: Agreement
    guides: tuple[int, ...]
    stray_rows: tuple[int, int] | None


class Aligner:
    """Aligns the bands that resemble the reference, and then the others with the help of those."""

    def __init__(
        self, layers: Sequence[Layer], first: int, info: RasterInfo, kind: WarpKind, search_px: int, method: Resampling
    ) -> None:
        self._layers, self._first, self._info, self._search_px, self._method = layers, first, info, search_px, method
        self._shapes, self._windows = (
            _shapes(info.size, kind),
            sample_windows(info.size, _SAMPLED_PIXELS, all_rows=True),
        )
        self.warpers = {first: _warper(layers[first], None, info, method)}
        self.matches: dict[int, _Match] = {}
        self.failures: dict[int, NoAnswerError] = {}
        self._rough: dict[int, Warp] = {}

    def _guide(self, bands: Sequence[int], weights: Sequence[float] = (1.0,)) -> Layer:
        if list(bands) == [self._first]:
            return self._layers[self._first]
        info, parts = self._info, [(self.warpers[band], weight) for band, weight in zip(bands, weights, strict=True)]
        return ComputedBand(
            info.size, lambda at: np.sum([k * info.as_floats(part(at)) for part, k in parts], axis=0)
        ), 0

    def _pair(self, guide: Layer, band: int) -> BandPair:
        return BandPair(guide, self._layers[band], self._search_px, self._windows)

    def _match(self, band: int, guides: tuple[int, ...]) -> _Match | None:
        """One guide is searched widely. Several are blended into the band's likeness, and refine an earlier warp."""
        pair = self._pair(self._guide(guides[:1]), band)
        try:
            if len(guides) == 1:
                start = self._rough[band] = pair.rough_warp()
            else:
                start = self._rough[band]
                weights = pair.blend_weights([self._guide([guide]) for guide in guides], start)
                pair = self._pair(self._guide(guides, weights.tolist()), band)
            warp = pair.refined(start, self._shapes)
            found, stray_rows = pair.agreement(warp), pair.rows_left_off(warp)
            plain = [shape for shape in self._shapes if shape.degree < 2 and not shape.row_spacing]
            if plain and warp.shape not in plain and found.residual_px > _DOUBTFUL_RESIDUAL_PX:
                with suppress(NoAnswerError):
                    stiff = pair.refined(pair.rough_warp(), plain)
                    if (its := pair.agreement(stiff)).agreeing * _MIN_SPLINE_GAIN > found.agreeing:
                        warp, found, stray_rows = stiff, its, pair.rows_left_off(stiff)
                if warp.shape not in plain and _doubt(found):
                    raise NoAnswerError(
                        f"only a {warp.shape.name} warp comes near, and it leaves {found.residual_px:.2f} px, so it may "
                        f"follow shadows or cloud; {argument('warp')} {warp.shape.name} accepts that"
                    )
            if found.agreeing < _AGREEING_SHARES[0] * found.matched:
                raise NoAnswerError(f"only {found.agreeing} of the {found.matched} patches that match follow one warp")
            self._rough[band] = warp
            if found.unmatched_share > _UNMATCHED_SHARES[0]:
                raise NoAnswerError(
                    f"nothing matches in {found.unmatched_share:.0%} of the parts where both have texture"
                )
        except NoAnswerError as error:
            self.failures.setdefault(band, error)
            return None
        return _Match(warp, found, guides, stray_rows)

    def _keep(self, band: int, match: _Match) -> None:
        self.matches[band], self.warpers[band] = (
            match,
            _warper(self._layers[band], match.warp, self._info, self._method),
        )

    def _with_help(self, band: int, direct: _Match | None) -> _Match | None:
        helpers = sorted(self.warpers, key=lambda other: abs(other - band))[:_MAX_GUIDES]
        matches = [direct]
        for helper in [helper for helper in helpers if helper != self._first][:2]:
            if not any(matches):
                matches.append(self._match(band, (helper,)))
        if band in self._rough and len(helpers) > 1:
            matches.append(self._match(band, tuple(sorted(helpers))))
        return max(filter(None, matches), key=lambda match: match.found.likeness, default=None)

    def run(self) -> None:
        """Fill in ``matches`` and ``warpers``, and stop at the first band that cannot be aligned."""
        others = sorted(set(range(len(self._layers))) - {self._first}, key=lambda band: abs(band - self._first))
        direct = {band: self._match(band, (self._first,)) for band in others}
        for band, match in direct.items():
            if match and match.found.likeness >= _GOOD_LIKENESS and not _doubt(match.found):
                self._keep(band, match)
        for band in sorted(
            direct.keys() - self.matches.keys(), key=lambda band: (not direct[band], others.index(band))
        ):
            if (match := self._with_help(band, direct[band])) is None:
                self.failures = {band: self.failures[band]}
                return
            self._keep(band, match)
        self.failures = {}


def _summary(band: int, match: _Match, info: RasterInfo, first: int) -> AlignedBand:
    offsets, found = match.warp(*pixel_lattice(info.size, 97)).reshape(2, -1), match.found
    col_px, row_px = offsets.mean(axis=1).tolist()
    return AlignedBand(
        band + 1,
        info.bands[band].name,
        match.warp.shape.name,
        (col_px, row_px),
        rms(np.hypot(*offsets)),
        found.residual_px,
        found.patches,
        found.matched,
        found.agreeing,
        None if match.guides == (first,) else [guide + 1 for guide in match.guides],
    )


def align_scenes(
    scenes: Sequence[Scene],
    reference_band: int,
    kind: WarpKind,
    search_px: int,
    method: Resampling,
    nodata: float | None,
) -> Derived[Alignment]:
    """Return all the scenes' bands on the reference band's pixels, as a lazy raster with that band's model."""
    model, layers = _reference_scene(scenes, reference_band).model, layers_of([scene.raster for scene in scenes])
    first = reference_band - 1
    own, joined = layers[first][0].info, joined_info(layers)
    _require_alike(layers, own)
    info = replace(own, dtype=joined.dtype, bands=joined.bands, tags=joined.tags, nodata=output_nodata(joined, nodata))
    _warn_of_padding(layers[first], info)
    aligner = Aligner(layers, first, info, kind, search_px, method)
    aligner.run()

    def label(band: int) -> str:
        return f"{layers[band][0].path}" + (f", band {layers[band][1] + 1}" if len(scenes) < len(layers) else "")

    for band, error in aligner.failures.items():
        raise NoAnswerError(
            f"{label(band)}: cannot be aligned with band {reference_band}: {error}. Do they show the same view, "
            f"within {argument('search_px')} {search_px} pixels and a turn of a few degrees?"
        )
    matches = sorted(aligner.matches.items())
    for band, match in matches:
        if doubt := _doubt(match.found):
            warn(f"{label(band)}: {doubt}")
        if rows := match.stray_rows:
            warn(
                f"{label(band)}: some rows between {rows[0]} and {rows[1]} are still off, as after a jolt of the camera"
            )

    def compute(window: Window) -> Pixels:
        return np.concatenate([aligner.warpers[band](window) for band in range(len(layers))])

    tiles = info.window.tiles(1024, 512) if len(layers) <= 8 else info.window.tiles(256, 256)
    raster = TiledRaster(layers[first][0], info, tiles, compute, "align-bands")
    result = Alignment(reference_band, method, info.nodata, [_summary(*item, info, first) for item in matches])
    return Derived(raster, model, lambda: result)
