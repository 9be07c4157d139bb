"""Apply a diagnosis to a scene, strip by strip."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from satcli.arrays import Floats, Mask, Pixels, Window
from satcli.io.rasters.masks import keeping_mask
from satcli.io.rasters.tiled import TiledRaster
from satcli.notices import warn
from satcli.radiometry.diagnosis import doubt_list, fault_list
from satcli.radiometry.faults import MAX_GAP_LINES, Diagnosis, Doubt, Fault, Repair
from satcli.radiometry.lines import Levels
from satcli.radiometry.oblique import BLEND_PX
from satcli.radiometry.patterns import GAIN, OFFSET, drift_shapes
from satcli.scene.derived import Derived
from satcli.scene.scene import Scene

# The dither steps by these fractions down and across. They come from the golden and plastic ratios, and never repeat.
_DITHER_PER_ROW = 0.6180339887498949
_DITHER_PER_COL = 0.7548776662
# Under one count, so that a line that needs no correction rounds back to itself.
_DITHER_COUNTS = 0.98
_MAX_DITHERED_STRIPE_COUNTS = 4
# Small enough to stay in the processor's cache.
_PIECE_VALUES = 130_000
_MIN_SIDE_PX = 32
# A strip of a cube is cut into tiles of about this many values.
_MAX_TILE_VALUES = 8_000_000


@dataclass(frozen=True)
class Destriping:
    """What was repaired, and what was left alone for doubt."""

    changed: bool
    """Whether anything was repaired."""
    faults: list[Fault]
    """Each fault that was repaired. Offsets are in stored values, and lines count from 0."""
    skipped: list[Doubt]
    """What looked like a fault, and was left alone."""


def _bridge(values: Floats, lost: Mask) -> Mask:
    """Interpolate lost pixels along the first axis, in place. Returns those that could be."""
    filled = np.zeros_like(lost)
    for line in np.flatnonzero(lost.any(axis=1)):
        sides = []
        for step in (-1, 1):
            near = np.arange(line + step, np.clip(line + step * (MAX_GAP_LINES + 1), -1, len(values)), step)
            if near.size:
                nearest = near[(~lost[near]).argmax(axis=0)]
                value = values[nearest, np.arange(values.shape[1])]
                sides.append(
                    (np.nan_to_num(value), (np.isfinite(value) & ~lost[near].all(axis=0)) / np.abs(nearest - line))
                )
        total = sum((weight for _, weight in sides), np.zeros(values.shape[1]))
        filled[line] = lost[line] & (total > 0)
        values[line, filled[line]] = (
            sum((value * weight for value, weight in sides), 0 * total)[filled[line]] / total[filled[line]]
        )
    return filled


def _scaled(values: Floats, levels: Levels) -> Floats:
    return np.asarray((values - levels.middle) / levels.span, np.float32)


def _fading(tile: Window, part: Window, whole: Window) -> Iterator[Floats]:
    """Yield a tile's weight in each row of a part of it, and then in each column. Those of all tiles add up to 1."""
    for own, wanted, outer in zip(tile.slices, part.slices, whole.slices, strict=True):
        at = np.arange(wanted.start, wanted.stop, dtype=np.float32) + 0.5
        rise = (at - own.start) / (2 * BLEND_PX) if own.start > outer.start else np.ones_like(at)
        fall = (own.stop - at) / (2 * BLEND_PX) if own.stop < outer.stop else np.ones_like(at)
        yield np.minimum(np.minimum(rise, fall), 1)


class _BandRepairer:
    def __init__(self, band: Diagnosis, dither: bool) -> None:
        self._band, levels = band, band.levels
        self._float = np.result_type(levels.info.dtype, np.float32)
        self._terms = [self._in_stored_values(repair) for repair in (band.rows, band.columns)]
        # Stripes of about one count would survive rounding, unless it errs up and down by turns along them.
        fine = [
            0 < (r.pattern[:, :2].std(axis=0).sum() * levels.span) < _MAX_DITHERED_STRIPE_COUNTS
            and r.detectors is not None
            for r in (band.rows, band.columns)
        ]
        fine += [patch.profile.std(axis=1).sum() * levels.span < _MAX_DITHERED_STRIPE_COUNTS for patch in band.oblique]
        self._dither = dither and levels.info.dtype.kind != "f" and any(fine)

    def _in_stored_values(self, repair: Repair) -> tuple[Floats | None, Floats | None, Floats | None]:
        """Multiply by, add, and the drift's amplitudes; None for whichever does nothing."""
        levels, gain = self._band.levels, repair.pattern[:, GAIN]
        terms = (
            1 - gain,
            gain * levels.middle - repair.pattern[:, OFFSET] * levels.span,
            -repair.pattern[:, 2:] * levels.span,
        )
        multiply, add, drift = (
            t.astype(self._float) if p.any() else None for t, p in zip(terms, (gain, *terms[1:]), strict=True)
        )
        return multiply, add, drift

    def _without_oblique(self, values: Floats, window: Window) -> None:
        levels, whole = self._band.levels, self._band.levels.info.window
        added = np.zeros(values.shape, np.float32)
        for patch in self._band.oblique:
            if (part := patch.window.overlap(window)).area:
                own = values[part.within(window)]
                stripes = patch.stripes(part, partial(_scaled, own, levels))
                for axis, weights in enumerate(_fading(patch.window, part, whole)):
                    if (faded := np.flatnonzero(weights < 1)).size:
                        stripes.swapaxes(0, axis)[faded] *= weights[faded, None]
                added[part.within(window)] += stripes
        added *= levels.span
        values -= added

    def _destriped(self, pixels: Pixels, window: Window) -> Floats:
        values, info = pixels.astype(self._float), self._band.levels.info
        rows, cols = window.slices
        at_rows, at_cols = np.arange(rows.start, rows.stop), np.arange(cols.start, cols.stop)
        for view, lines, places, length, (multiply, add, drift) in (
            (values.T, cols, at_rows, info.rows, self._terms[1]),
            (values, rows, at_cols, info.cols, self._terms[0]),
        ):
            if multiply is not None:
                view *= multiply[lines, None]
            if add is not None:
                view += add[lines, None]
            if drift is not None:
                view += drift[lines] @ drift_shapes(places, length).astype(self._float)
        if self._band.oblique:
            self._without_oblique(values, window)
        if self._dither:
            turns = (at_rows[:, None] * _DITHER_PER_ROW % 1).astype(np.float32) + (
                at_cols * _DITHER_PER_COL % 1
            ).astype(np.float32)
            values += np.float32(_DITHER_COUNTS) * (turns - np.rint(turns))
        return values

    def repaired(self, pixels: Pixels, window: Window) -> Pixels:
        band, levels, info = self._band, self._band.levels, self._band.levels.info
        if not band.faults:
            return pixels
        result, (rows, cols) = np.empty_like(pixels), window.slices
        size = max(_PIECE_VALUES * (4 if band.oblique else 1) // window.width, 1)
        for first in range(0, len(pixels), size):
            piece = pixels[first : first + size]
            values = self._destriped(piece, window._replace(row=window.row + first, height=len(piece)))
            if info.dtype.kind != "f":
                span = np.iinfo(info.dtype)
                np.clip(
                    np.rint(values, out=values),
                    span.min,
                    span.max if levels.ceiling is None else levels.ceiling,
                    out=values,
                )
            target = result[first : first + size]
            np.copyto(target, values, casting="unsafe")
            info.avoid_nodata(target)
            np.copyto(target, piece, where=levels.fixed(piece))
        for view, source, lost, banded in (
            (result.T, pixels.T, band.columns.lost[cols], band.columns.banded[cols]),
            (result, pixels, band.rows.lost[rows], band.rows.banded[rows]),
        ):
            if lost.any() or (banded.any() and levels.ceiling is not None):
                near = np.flatnonzero(np.convolve(lost | banded, np.ones(3))[1:-1] > 0)
                mask = lost[near, None] | (banded[near, None] & (source[near] == levels.ceiling))
                values = info.as_floats(view[near])
                # A lost line keeps its place in the collar: it is filled only where both sides have a picture.
                blank = ~info.valid(source[near]) & mask
                sides = np.where(mask, 0, np.isnan(values)).astype(np.float32)
                _bridge(sides, mask)
                filled = _bridge(values, mask) & ~(blank & (sides > 0))
                view[near] = np.where(filled, info.from_floats(np.nan_to_num(values)), view[near])
        return result


def destripe_scene(scene: Scene, diagnoses: list[Diagnosis], dither: bool = True) -> Derived[Destriping]:
    """Return the scene with each band's repairs applied, as a lazy raster of the same type and no-data value."""
    raster, info = scene.raster, scene.raster.info
    repairers = [_BandRepairer(band, dither) for band in diagnoses]
    margin = (
        MAX_GAP_LINES + 1
        if any((r.lost | r.banded).any() for band in diagnoses for r in (band.rows, band.columns))
        else 0
    )
    faults = fault_list(diagnoses)
    if all(band.is_empty for band in diagnoses):
        warn(f"{scene.path}: has no usable pixels, and is copied as it is")
    elif min(info.size) < _MIN_SIDE_PX:
        warn(f"{scene.path}: is too small for stripes to be told from the ground")

    def repair(tile: Window) -> Pixels:
        wider = tile.grown(margin).overlap(info.window)
        pixels = raster.read(wider)
        planes = (
            repairer.repaired(plane, wider)[tile.within(wider)]
            for repairer, plane in zip(repairers, pixels, strict=True)
        )
        if len(pixels) == 1:
            return next(planes)[None]
        result = np.empty((len(pixels), tile.height, tile.width), info.dtype)
        for index, plane in enumerate(planes):
            result[index] = plane
        return result

    width = max(_MAX_TILE_VALUES // (256 * len(info.bands)) // 256, 1) * 256
    strips = info.strips(2_000_000 // len(info.bands), multiple=256)
    tiles = [tile for strip in strips for tile in strip.tiles(width, strip.height)]
    repaired = keeping_mask(TiledRaster(raster, info, tiles, repair, "destripe"), raster)
    return Derived(repaired, scene.model, lambda: Destriping(bool(faults), faults, doubt_list(diagnoses)))
