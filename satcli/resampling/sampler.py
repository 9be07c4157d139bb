"""Fill an output tile from a raster: read only the window needed, and filter it if the map shrinks it."""

from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Floats, Mask, Pixels, Window
from satcli.choices import Resampling
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.resampling import compiled
from satcli.resampling.kernels import Interpolator, low_pass, trust_map, widened_kernel
from satcli.resampling.lattice import Lattice
from satcli.resampling.mapping import TileMap

_MAX_SOURCE_VALUES = 3_000_000
_OPENCV_SIDE_PX = 32_000
_MIN_TILE_PX = 32
_STRIP_PX = 128
# Below this many source pixels to an output pixel, a filter would cost more sharpness than it saves aliasing.
_FILTER_FROM = 1.2
# The filter widens this fast from there, so that neighbouring tiles show no seam.
_FILTER_FADE_RATE = 2.5
# Blocks are averaged first, to keep the filter short, but at least this many are left to an output pixel.
_MIN_REDUCED_SCALE = 6
# One filter serves a whole tile, so a tile is split if its scale varies by more than this factor.
_MAX_SCALE_RATIO = 1.3


@dataclass
class Tile:
    """The pixels (bands, rows, cols) of one window of the output, with counts for the report."""

    window: Window
    pixels: Pixels
    valid_px: int = 0
    """Counted over all bands."""
    moved_px: int = 0
    """Valid values that equalled no data, and were moved by one step."""
    addend: tuple[Floats, Floats] | None = None

    def addend_in(self, part: Window) -> tuple[Floats, Floats] | None:
        """Return the addend over a part of the tile."""
        return (self.addend[0][part.within(self.window)], self.addend[1]) if self.addend else None


@dataclass(frozen=True)
class _Source:
    """A window of the raster, made ready for interpolation."""

    planes: list[Pixels]
    trust: list[Pixels | None]
    window: Window
    reduction: tuple[int, int] = (1, 1)


def _scales(smooth: Lattice) -> Floats:
    """Return the source columns and rows to one output pixel, as (low, typical, high) × (col, row)."""
    stride = max(min(smooth.values.shape[1:]) // 12, 1)
    values = smooth.values[:, ::stride, ::stride]
    spans = np.hypot(np.diff(values[:, 1:], axis=2), np.diff(values[:, :, 1:], axis=1)).reshape(2, -1)
    spans = np.sort(spans[:, np.isfinite(spans).all(axis=0)] / (smooth.step * stride), axis=1)
    count = spans.shape[1]
    return np.maximum(spans[:, [count // 20, count // 2, -1 - count // 20]].T, 1) if count else np.ones((3, 2))


class Sampler:
    """A resampler of one raster into output tiles. With ``filters`` it anti-aliases where the map shrinks it."""

    def __init__(self, raster: Raster, output: RasterInfo, method: Resampling, filters: bool = True) -> None:
        self._raster = raster
        self._output = output
        self._method = method
        self._filters = filters and method != "nearest"

    def tile(self, tile_map: TileMap, addend: tuple[Floats, Floats] | None = None) -> Tile:
        """Return the output tile that ``tile_map`` describes, with no data wherever the source has none.

        ``addend`` is a plane of the tile's size, and the gain with which each band takes it before it is rounded.
        """
        window = tile_map.positions.window
        output = self._output
        tile = Tile(window, np.full((len(output.bands), window.height, window.width), output.nodata, output.dtype))
        tile.addend = addend
        self._fill(tile, tile_map.positions, tile_map.smooth)
        return tile

    def _fill(self, tile: Tile, positions: Lattice, smooth: Lattice) -> None:
        """Resample into the tile, in parts if the source window is too large or its scale too uneven."""
        col, row = positions.values[:, np.isfinite(positions.values[0])]
        if not col.size:
            return
        low, scale, high = _scales(smooth) if self._filters else np.ones((3, 2))
        scale = np.clip(1 + _FILTER_FADE_RATE * (scale - _FILTER_FROM), 1, scale)
        reduction = np.maximum(scale // _MIN_REDUCED_SCALE, 1).astype(int)
        needed = Window.around(col, row).grown(3 + int(np.max(2 * scale + 3 * reduction - 5)))
        window = needed.overlap(self._raster.info.window)
        if not window.area:
            return
        too_large = window.area * len(self._output.bands) / reduction.prod() > _MAX_SOURCE_VALUES
        too_wide = max(window[2:] / reduction) > _OPENCV_SIDE_PX
        uneven = np.any((high > _FILTER_FROM) & (high > _MAX_SCALE_RATIO * low))
        side = 2 ** int(np.ceil(np.log2(max(positions.window[2:])))) // 2
        if (too_large or too_wide or uneven) and side >= _MIN_TILE_PX:
            positions, smooth = positions.refined(side), smooth.refined(side)
            for part in positions.window.tiles(side, side):
                self._fill(tile, positions.part(part), smooth.part(part))
        elif too_wide:  # the tile straddles the cut of a map that wraps round the globe
            positions = positions.refined(1)
            axis = int(window.height > window.width)
            first = positions.values[axis] < window[axis] + window[axis + 2] / 2
            for half in (first, ~first):
                self._fill(tile, replace(positions, values=np.where(half, positions.values, np.nan)), smooth)
        else:
            whole = window == needed and col.size == positions.values[0].size
            self._interpolate(tile, positions, self._read(window, scale, (reduction[0], reduction[1])), whole)

    def _read(self, window: Window, scale: Floats, reduction: tuple[int, int]) -> _Source:
        if scale.max() > 1:
            kernels = [widened_kernel(s / k, self._method) for s, k in zip(scale, reduction, strict=True)]
            planes = [low_pass(plane, *kernels) for plane in read_reduced(self._raster, window, reduction)]
            masks = [np.isfinite(plane) for plane in planes]
        else:
            pixels, valid = self._raster.read_exact(window)
            planes = list(pixels)
            masks = [np.array(True)] * len(planes) if valid is None else list(valid)
            if self._method != "nearest":
                planes = [plane.astype(np.result_type(plane.dtype, np.float32), copy=False) for plane in planes]
        trust = [None if mask.all() else trust_map(mask) for mask in masks]
        planes = [p if t is None else np.where(t, p, p.dtype.type(0)) for p, t in zip(planes, trust, strict=True)]
        return _Source(planes, trust, window, reduction)

    def _interpolate(self, tile: Tile, positions: Lattice, source: _Source, whole: bool) -> None:
        # Single precision is enough once positions count from the window.
        origin = np.reshape(source.window[:2], (2, 1, 1))
        factor = np.reshape(source.reduction, (2, 1, 1))
        local = replace(positions, values=((positions.values - origin + 0.5) / factor - 0.5).astype(np.float32))
        ends = ((np.reshape(self._raster.info.size, (2, 1, 1)) - origin) / factor - 0.5).ravel().tolist()
        if self._method == "cubic" and compiled.can_resample(source.planes[0], self._output):
            target = tile.pixels[(slice(None), *local.window.within(tile.window))]
            addend = tile.addend_in(local.window)
            valid_px, moved_px = compiled.resample(
                source.planes, source.trust, local, ends, target, self._output, addend
            )
            tile.valid_px, tile.moved_px = tile.valid_px + valid_px, tile.moved_px + moved_px
            return
        for strip, at in local.strips(_STRIP_PX):
            inside: Mask | None = None
            if not whole:
                inside = (at[0] >= -0.5) & (at[0] < ends[0]) & (at[1] >= -0.5) & (at[1] < ends[1])
                if not inside.any():
                    continue
                np.copyto(at, 2, where=~inside)
            interpolator = Interpolator(at, self._method)
            for band, (plane, trust) in enumerate(zip(source.planes, source.trust, strict=True)):
                valid: Mask | None = None
                if trust is None:
                    values = interpolator(plane, None if tile.addend else self._output.dtype)
                else:
                    values, valid = interpolator.with_gaps(plane, trust)
                if inside is not None:
                    valid = inside if valid is None else valid & inside
                if addend := tile.addend_in(strip):
                    values += np.float32(addend[1][band]) * addend[0]
                    valid = np.isfinite(values) if valid is None else valid & np.isfinite(values)
                    np.copyto(values, 0, where=~valid)
                self._store(tile, tile.pixels[(band, *strip.within(tile.window))], values, valid)

    def _store(self, tile: Tile, target: Pixels, values: Pixels, valid: Mask | None) -> None:
        output = self._output
        if values.dtype != output.dtype:
            values = output.rounded(values)
        moved = output.avoid_nodata(values)
        np.copyto(target, values, where=True if valid is None else valid)
        tile.valid_px += values.size if valid is None else int(np.count_nonzero(valid))
        if moved is not None:
            tile.moved_px += int(np.count_nonzero(moved if valid is None else moved & valid))


def read_reduced(raster: Raster, window: Window, reduction: tuple[int, int], band: int | None = None) -> Floats:
    """Read a window as the means of blocks of ``reduction`` (cols, rows), and return (bands, rows, cols).

    A block that is mostly no data is NaN. ``band`` counts from 0, and None reads all.
    """
    by_cols, by_rows = reduction
    if reduction == (1, 1):
        return raster.read_planes(window, band)
    strips = []
    values_in_row = window.width * (len(raster.info.bands) if band is None else 1)
    for strip in window.tiles(window.width, max(_MAX_SOURCE_VALUES // values_in_row // by_rows, 1) * by_rows):
        values = raster.read_planes(strip, band)
        valid = np.isfinite(values)
        starts = np.arange(0, strip.height, by_rows), np.arange(0, strip.width, by_cols)
        sizes = np.outer(np.diff(starts[0], append=strip.height), np.diff(starts[1], append=strip.width))

        def total(planes: Floats, starts: tuple[Pixels, Pixels] = starts) -> Floats:
            rows = np.stack([planes[:, first : first + by_rows].sum(axis=1) for first in starts[0]], axis=1)
            return np.add.reduceat(rows, starts[1], axis=2)

        counts = sizes if valid.all() else total(valid.astype(np.float32))
        means = total(values if valid.all() else np.where(valid, values, 0)) / np.maximum(counts, 1)
        strips.append(np.where(2 * counts >= sizes, means, np.nan).astype(values.dtype))
    return np.concatenate(strips, axis=1)
