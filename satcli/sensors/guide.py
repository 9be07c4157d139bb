"""First guesses at the pixel under a place, from a table over the ground. Places are as in ``mesh``."""

import cv2
import numpy as np
from numpy.typing import NDArray

from satcli.arrays import Floats, Indices

Places = NDArray[np.complex64]

_MAX_CELLS = 6_000_000
# Nodes so many rows apart in one cell of the table are two passes over the same ground.
_OTHER_PASS_ROWS = 20


def cross(a: Places, b: Places) -> Floats:
    """Return the cross product of plane vectors."""
    return np.asarray(a.real * b.imag - a.imag * b.real)


class Guide:
    """``nodes`` holds the places, and their slopes by column and by row, at ``pixels`` (2, n). It reaches so far beyond them."""

    def __init__(self, nodes: Places, pixels: Floats, gaps: Indices, step_px: int, reach_px: float) -> None:
        places, by_col, by_row = nodes
        cell = _cell_size(nodes, step_px)
        margin = reach_px * float(np.percentile(np.abs(nodes[1:]).max(axis=0), 99))
        spans = np.ptp([places.real, places.imag], axis=1) + 2 * margin
        self._cell = max(cell, float(np.sqrt(spans.prod() / _MAX_CELLS)), float(spans.max()) / 30_000)
        self._corner = np.complex64(places.real.min() - margin + 1j * (places.imag.min() - margin))
        self.along_rad = float(self._corner.real), float(self._corner.real + spans[0])
        seeds = np.full((spans[::-1] / self._cell).astype(int) + 2, -1, np.int32)
        cells = (places - self._corner) / self._cell
        seeds[np.rint(cells.imag).astype(int), np.rint(cells.real).astype(int)] = np.arange(len(places))
        is_empty = (seeds < 0).view(np.uint8)
        labels = cv2.distanceTransformWithLabels(is_empty, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL)[1]
        seeds, self._table = seeds[seeds >= 0], np.empty((*labels.shape, 2), np.float32)
        area, ends = cross(by_col, by_row), np.r_[-np.inf, gaps + 0.5, np.inf]
        run = np.searchsorted(ends, pixels[1])
        for row, (label, guess) in enumerate(zip(labels, self._table, strict=True)):
            seed = seeds[label - 1]
            gap = self._corner + self._cell * (np.arange(len(label)) + 1j * row) - places[seed]
            moved = np.stack([cross(gap, by_row[seed]), cross(by_col[seed], gap)]) / area[seed]
            moved[:, np.abs(moved).max(axis=0) > reach_px + 2 * self._cell / cell * step_px] = np.nan
            guess[:] = (moved + pixels[:, seed]).T
            guess[:, 1] = np.clip(guess[:, 1], ends[run[seed] - 1] + 0.5, ends[run[seed]] - 0.5)

    def guess(self, place: Places) -> Floats:
        """Return (col, row) as (2, n), or NaN far from every node."""
        cells = (place - self._corner) / np.float32(self._cell)
        # OpenCV takes no side of more than 32,767.
        folded = np.resize(cells, (-(-len(cells) // 1024), 1024))
        at = np.nan_to_num(folded.view(np.float32).reshape(*folded.shape, 2), nan=-9)
        found = cv2.remap(self._table, at, None, cv2.INTER_LINEAR, borderValue=(np.nan, np.nan))
        return np.ascontiguousarray(found.reshape(-1, 2)[: len(cells)].T)


def _cell_size(nodes: Places, step_px: int) -> float:
    return step_px * float(np.median(np.abs(nodes[1:]).min(axis=0)))


def _slopes(places: Places, spacing: Floats) -> Places:
    """Slopes down the first axis: central, or to one side where the other is missing."""
    steps = np.pad(np.diff(places, axis=0) / spacing[:, None], ((1, 1), (0, 0)), constant_values=np.nan)
    before, after = steps[:-1], steps[1:]
    return np.where(np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2))


def guides(places: Places, cols: Floats, rows: Floats, gaps: Indices, step_px: int, reach_px: float) -> list[Guide]:
    """Return a guide to a grid of places at those columns and rows, and another each time that it runs over itself.

    ``gaps`` are the rows after which others were left out.
    """
    spacing = np.where(np.diff(np.searchsorted(gaps + 0.5, rows)), np.nan, np.diff(rows))
    with np.errstate(invalid="ignore"):
        by_row, by_col = _slopes(places, spacing), _slopes(places.T, np.diff(cols)).T
    usable = (np.abs(cross(by_col, by_row)) > 0) & np.isfinite(places)
    if not usable.any():
        raise ValueError("too few of its positions are known and distinct to place any pixel")
    at_row, at_col = np.nonzero(usable)
    nodes, pixels = (
        np.stack([each[usable] for each in (places, by_col, by_row)]),
        np.stack([cols[at_col], rows[at_row]]),
    )
    cells = nodes[0] / (2 * _cell_size(nodes, step_px))
    keys, made = (np.rint(cells.real).astype(np.int64) << 32) + np.rint(cells.imag).astype(np.int64), []
    while len(keys):
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        again = at_row[at_row - at_row[first][same] > _OTHER_PASS_ROWS]
        # The passes may touch a little before any two nodes share a cell.
        count = np.searchsorted(at_row, again[0] - 2) if again.size else len(keys)
        made.append(Guide(nodes[:, :count], pixels[:, :count], gaps, step_px, reach_px))
        nodes, pixels, keys, at_row = nodes[:, count:], pixels[:, count:], keys[count:], at_row[count:]
    return made
