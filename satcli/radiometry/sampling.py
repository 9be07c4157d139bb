"""Read samples of every band's rows and columns, in memory that does not grow with the number of bands."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Indices, Window
from satcli.choices import Direction
from satcli.io.rasters.raster import Raster
from satcli.radiometry.lines import Levels, Lines
from satcli.runtime import ordered_map
from satcli.scene.collar import collar_among

# Pixels sampled for each band and direction. With many bands each gets fewer, down to the second number.
_BUDGET = 2_600_000
_LEAST_BUDGET = 500_000
_FULL_BUDGET_BANDS = 4
_MAX_PASS_BYTES = 64_000_000
# Patches of this side, in up to so many rows and columns, are kept whole for the search of oblique stripes.
_PATCH_PX = 512
_PATCHES_A_SIDE = 2
GROUP_BANDS = 8
"""The most neighbouring bands that are diagnosed together."""


@dataclass(frozen=True)
class Sample:
    """What is kept of one band, which counts from 0."""

    band: int
    levels: Levels
    rows: Lines
    columns: Lines
    patches: dict[Window, np.ndarray]

    def along(self, direction: Direction) -> Lines:
        """Return the rows or the columns."""
        return self.rows if direction == "rows" else self.columns


def places_along(length: int, count: int) -> Indices:
    """Choose all places along a line, or about ``count`` in an even spread of short runs, since texture needs neighbours."""
    if length <= max(count, 128):
        return np.arange(length)
    starts = np.linspace(0, length - 4, count // 4).astype(int)
    return np.unique(starts[:, None] + np.arange(4))


def _patches(size: tuple[int, int], a_side: int) -> list[Window]:
    counts = [min(-(-side // _PATCH_PX), a_side) for side in size]
    cols, rows = (
        np.clip(((np.arange(count) + 0.5) / count - 0.5) * 0.8 * side + (side - _PATCH_PX) / 2, 0, None)
        .astype(int)
        .tolist()
        for side, count in zip(size, counts, strict=True)
    )
    return [Window(col, row, _PATCH_PX, _PATCH_PX).overlap(Window(0, 0, *size)) for row in rows for col in cols]


def _read(raster: Raster, bands: range, at_cols: Indices, at_rows: Indices, windows: list[Window]) -> list[Sample]:
    info = raster.info
    rows = np.empty((len(bands), info.rows, len(at_cols)), info.dtype)
    columns = np.empty((len(bands), info.cols, len(at_rows)), info.dtype)
    patches = {window: np.empty((len(bands), window.height, window.width), info.dtype) for window in windows}

    def take(strip: Window) -> list[float]:
        pixels = raster.read(strip)[bands.start : bands.stop]
        rows[:, strip.slices[0]] = pixels.take(at_cols, axis=2)
        first, last = np.searchsorted(at_rows, [strip.row, strip.row + strip.height])
        columns[:, :, first:last] = pixels[:, at_rows[first:last] - strip.row].transpose(0, 2, 1)
        for window, patch in patches.items():
            if (part := window.overlap(strip)).area:
                patch[:, *part.within(window)] = pixels[:, *part.within(strip)]
        if info.dtype.kind == "f":
            return [np.inf] * len(pixels)
        tops = [plane.max() for plane in pixels]
        return [
            float(p[info.valid(p)].max(initial=0) if top == info.nodata else top)
            for p, top in zip(pixels, tops, strict=True)
        ]

    highest = np.max(list(ordered_map(take, info.strips(2_000_000 // len(info.bands)), "read")), axis=0).tolist()
    return [
        Sample(
            band,
            Levels.of(info, rows[k], highest[k], collar_among(columns[k, :, :: max(len(at_rows) // 32, 1)].T, info)),
            Lines("rows", rows[k], at_cols, info.cols),
            Lines("columns", columns[k], at_rows, info.rows),
            {window: patch[k] for window, patch in patches.items()},
        )
        for k, band in enumerate(bands)
    ]


def sample_groups(raster: Raster) -> Iterator[list[Sample]]:
    """Yield the samples of neighbouring bands, a few at a time. A large cube is read several times over."""
    info, count = raster.info, len(raster.info.bands)
    budget = int(np.clip(_BUDGET * _FULL_BUDGET_BANDS // count, _LEAST_BUDGET, _BUDGET))
    at_cols, at_rows = (places_along(a, max(budget // b, 96)) for a, b in (info.size, info.size[::-1]))
    windows = _patches(info.size, _PATCHES_A_SIDE if count <= 2 * GROUP_BANDS else 1)
    values = info.rows * len(at_cols) + info.cols * len(at_rows) + sum(window.area for window in windows)
    groups = np.array_split(np.arange(count), -(-count // GROUP_BANDS))
    together = max(_MAX_PASS_BYTES // (GROUP_BANDS * values * info.dtype.itemsize), 1)
    for first in range(0, len(groups), together):
        own = groups[first : first + together]
        start = int(own[0][0])
        samples = _read(raster, range(start, int(own[-1][-1]) + 1), at_cols, at_rows, windows)
        yield from (samples[group[0] - start : group[-1] + 1 - start] for group in own)
        del samples


def samples_of(raster: Raster) -> Iterator[Sample]:
    """Yield each band's sample in turn."""
    for group in sample_groups(raster):
        yield from group
