"""A mesh of positions, one for each pixel, and the search for the pixel under a position.

A position is a complex number: radians along and across the great circle that the mesh follows. In that frame a pass
has no pole and no 180° meridian, and takes no more memory than its latitudes and longitudes.
"""

from collections.abc import Callable
from itertools import product

import cv2
import numpy as np

from satcli.arrays import Floats, Indices, Mask, Window
from satcli.sensors.guide import Guide, Places, cross, guides

_STRIP_NODES, _CACHED_NODES = 500_000, 16_384
# Missing positions are extrapolated this far, so that a search may start just outside what is known.
_RIM_NODES = 10
# The first guess comes from every so many nodes, through a table whose cells are about as wide.
_GUIDE_STEP = 6
_MAX_SCAN_ROWS = 64
_MAX_STEPS = 8
# A step between rows that is this many times the usual one is a gap, where rows were left out.
_MIN_GAP_STRIDES = 2.5


def _normals(lon_deg: Floats, lat_deg: Floats) -> Floats:
    lon, lat = np.radians(lon_deg, dtype=float), np.radians(lat_deg, dtype=float)
    reach = np.cos(lat)
    return np.stack([reach * np.cos(lon), reach * np.sin(lon), np.sin(lat)])


def _strides(places: Places) -> Floats:
    """The steps forward from row to row in some columns, as shares of a full one."""
    steps = np.diff(places[:, :: max(places.shape[1] // 40, 1)], axis=0)
    steps = steps[:, np.isfinite(steps).sum(axis=0) > 3]
    if not steps.size:
        return steps.real
    usual = np.nanmedian(steps.real, axis=0) + 1j * np.nanmedian(steps.imag, axis=0)
    forward = (steps * np.conj(usual)).real
    with np.errstate(all="ignore"):
        return np.asarray(forward / np.nanpercentile(forward, 75, axis=0))


def _scan_layout(forward: Floats) -> tuple[int, int]:
    """Return the rows in a scan and the first row of one. Scans show where the step between rows shrinks or turns back."""
    is_short = forward < 0.6
    short, known = is_short.sum(axis=1), np.isfinite(forward).sum(axis=1)
    best = 1, 0
    for rows in range(2, min(_MAX_SCAN_ROWS, len(short) // 2) + 1):
        phase = np.arange(len(short)) % rows
        counts = np.bincount(phase, short)
        if counts.max() > max(0.8 * counts.sum(), 0.1 * np.bincount(phase, known).max()):
            best = rows, (int(counts.argmax()) + 1) % rows  # a scan's divisors pass too, and its multiples do not
    return best


class Mesh:
    """``read`` gives the (lon_deg, lat_deg) of a window of nodes, with NaN where they are missing.

    With ``bridges``, the ground between two scans that do not overlap lies between their outer rows.
    """

    def __init__(self, size: tuple[int, int], read: Callable[[Window], Floats], bridges: bool) -> None:
        (self._cols, self._rows), self._bridges = size, bridges
        strips = Window(0, 0, *size).tiles(self._cols, max(_STRIP_NODES // self._cols, 1))
        self._places: Places = np.empty(size[::-1], np.complex64)
        for strip in strips:
            self._places.real[strip.slices], self._places.imag[strip.slices] = read(strip)
        self._axes = self._frame()
        flat = self._places.ravel()
        for start in range(0, flat.size, _CACHED_NODES):
            part = flat[start : start + _CACHED_NODES]
            part[:] = self.place_of(part.real, part.imag)
        self._is_transposed = _scan_layout(_strides(self._places))[0] == 1 < _scan_layout(_strides(self._places.T))[0]
        if self._is_transposed:
            self._places, (self._rows, self._cols) = np.ascontiguousarray(self._places.T), size
        self._unwrap()
        known = np.isfinite(self._places)
        self._known = None if known.all() else np.packbits(known, axis=1)
        self._find_scans()
        if self._known is not None:
            self._extend(known)
        self._guides = self._made_guides()

    def _frame(self) -> Floats:
        every = max(int(np.sqrt(self._places.size / 40_000)), 1)
        some = self._places[::every, ::every]
        some = some[np.isfinite(some)] if np.isfinite(some).sum() > 3 else self._places[np.isfinite(self._places)]
        normals = _normals(some.real, some.imag)
        pole, middle = np.linalg.eigh(normals @ normals.T)[1][:, 0], normals[:, normals.shape[1] // 2]
        along = np.cross(pole, middle)
        along /= np.linalg.norm(along)
        return np.stack([np.cross(along, pole), along, pole])

    def place_of(self, lon_deg: Floats, lat_deg: Floats) -> Places:
        """Return positions in the mesh's frame."""
        out, along, across = np.tensordot(self._axes, _normals(lon_deg, lat_deg), 1)
        return np.asarray(np.arctan2(along, out) + 1j * np.arcsin(np.clip(across, -1, 1)), np.complex64)

    def _unwrap(self) -> None:
        """A whole orbit runs on past the frame's cut."""
        first = self._places.real[np.arange(self._rows), np.isfinite(self._places).argmax(axis=1)]
        if np.nanmax(np.abs(first)) <= 2:
            return
        known = np.flatnonzero(np.isfinite(first))
        track = np.interp(np.arange(self._rows), known, np.unwrap(first[known].astype(float)))
        track -= 2 * np.pi * np.rint(np.median(track) / (2 * np.pi))
        for along, near in zip(self._places.real, track, strict=True):
            along -= np.float32(2 * np.pi) * np.rint((along - near) / (2 * np.pi))

    def _find_scans(self) -> None:
        """Divide the rows into runs within which positions may be interpolated: at each gap, and at each scan's end."""
        forward = _strides(self._places)
        self.scan_rows, self._first_scan_row = _scan_layout(forward)
        self._is_gap = (np.abs(forward) > _MIN_GAP_STRIDES).sum(axis=1) > 0.8 * np.isfinite(forward).sum(axis=1)
        rows, ends = np.arange(self._rows), self._is_gap.copy()
        if self.scan_rows > 1:
            ends |= rows[1:] % self.scan_rows == self._first_scan_row
        firsts = np.flatnonzero(np.r_[True, ends, True])
        run = np.searchsorted(firsts, rows, side="right") - 1
        lowest = np.minimum(firsts[run], self._rows - 2)
        self._runs = np.stack([lowest, np.maximum(firsts[run + 1] - 2, lowest)]).astype(np.float32)
        self.is_one_run = not ends.any()

    def _extend(self, known: Mask) -> None:
        """Continue the positions in straight lines: along their rows, and from the same detector's other scans."""
        places, stride = self._places, self.scan_rows
        reach = np.ones((2 * _RIM_NODES * stride + 1, 2 * _RIM_NODES + 1), np.uint8)
        row, col = np.nonzero(cv2.dilate(known.view(np.uint8), reach).view(bool) & ~known)
        for _ in range(_RIM_NODES):
            for d_row, d_col in ((0, 1), (0, -1), (stride, 0), (-stride, 0)):
                far_row, far_col = row + 2 * d_row, col + 2 * d_col
                at = np.flatnonzero((far_row >= 0) & (far_row < self._rows) & (far_col >= 0) & (far_col < self._cols))
                places[row[at], col[at]] = (
                    2 * places[row[at] + d_row, col[at] + d_col] - places[far_row[at], far_col[at]]
                )
                is_left = np.isnan(places[row, col])
                row, col = row[is_left], col[is_left]

    def _made_guides(self) -> list[Guide]:
        """Tabulate, over the frame, where each place lies among the middles of the scans, which never overlap."""
        scan, step = self.scan_rows, int(np.clip(min(self._cols, self._rows) // 8, 1, _GUIDE_STEP))
        if scan > 1 and self._rows >= 3 * scan:
            rows = np.arange(self._first_scan_row + (scan - 1) / 2, self._rows - 1, scan)
        else:
            rows = np.linspace(0, self._rows - 1, (self._rows - 1) // step + 2)
        cols = np.linspace(0, self._cols - 1, (self._cols - 1) // step + 2)
        col, row = (axis.ravel() for axis in np.meshgrid(cols, rows))
        nodes = np.where(self._is_known(col, row, 0), self._interpolated(col, row), np.nan)
        return guides(
            nodes.reshape(len(rows), -1), cols, rows, np.flatnonzero(self._is_gap), step, 2.5 * max(scan, step)
        )

    def _scan_of(self, row: Floats) -> tuple[Floats | int, Floats | int]:
        """The first rows of the first and last cells in the scans that hold these rows."""
        if self.is_one_run:
            return 0, self._rows - 2
        lowest, highest = self._runs.take((row + 0.5).astype(np.intp), axis=1, mode="clip")
        return lowest, highest

    def _cell_at(self, col: Floats, row: Floats, left: Floats, top: Floats) -> tuple[Places, Places, Places]:
        """The position, and its slopes along the row and down the column, on the bilinear surface of these cells."""
        flat, index = self._places.ravel(), top.astype(np.intp) * self._cols + left.astype(np.intp)
        a, b, c, d = (flat[step:].take(index, mode="clip") for step in (0, 1, self._cols, self._cols + 1))
        upper, lower, across = b - a, d - c, (col - left).astype(np.float32, copy=False)
        down = (row - top).astype(np.float32, copy=False)
        a += upper * across
        by_row = c + lower * across - a
        return a + by_row * down, upper + (lower - upper) * down, by_row

    def _is_bridge(self, col: Floats, row: Floats, left: Floats, own: Floats, top: Floats) -> Mask:
        """Whether the cells that start at ``top``, between two scans, run the same way as the scans' ``own``."""
        inside, between = (self._cell_at(col, row, left, each)[2] for each in (own, top))
        return np.asarray(
            ((between * np.conj(inside)).real > 0.1 * np.abs(inside) ** 2)
            & ~self._is_gap.take(top.astype(int), mode="clip")
        )

    def _interpolated(self, col: Floats, row: Floats) -> Places:
        left, free = np.clip(np.floor(col), 0, self._cols - 2), np.clip(np.floor(row), 0, self._rows - 2)
        top = np.clip(free, *self._scan_of(row))
        if self._bridges and self.scan_rows > 1:
            top = np.where(self._is_bridge(col, row, left, top, free), free, top)
        return self._cell_at(col, row, left, top)[0]

    def _is_known(self, col: Floats, row: Floats, rim: float) -> Mask:
        known: Mask = (col >= -rim) & (col <= self._cols - 1 + rim) & (row >= -rim) & (row <= self._rows - 1 + rim)
        if self._known is not None:
            at_col, at_row = (
                np.rint(np.clip(axis[known], 0, side - 1)).astype(np.intp)
                for axis, side in ((col, self._cols), (row, self._rows))
            )
            known[known] = self._known[at_row, at_col >> 3] >> (7 - (at_col & 7)) & 1
        return known

    def locate(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        """Return the (lon_deg, lat_deg) of fractional nodes. They are NaN where the nearest node has no position."""
        col, row = (row, col) if self._is_transposed else (col, row)
        known = self._is_known(col, row, _RIM_NODES)
        place = np.where(known, self._interpolated(np.where(known, col, 0), np.where(known, row, 0)), np.nan).astype(
            complex
        )
        x, y, z = self._axes.T @ _normals(np.degrees(place.real), np.degrees(place.imag))
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def guess(self, place: Places) -> Floats:
        """Return (col, row) as (2, n) that change smoothly with the place, and are right to within a scan's overlap."""
        return self._best(place, Guide.guess)

    def _solved(self, place: Places, col: Floats, row: Floats, lowest: Floats | int, highest: Floats | int) -> Floats:
        """Newton's method, on cells from the lowest to the highest row. It ends once a step stays in its cell."""
        found, left_over = np.full((2, len(place)), np.nan, np.float32), np.arange(len(place))
        for attempt in range(_MAX_STEPS):
            left, top = np.clip(np.floor(col), 0, self._cols - 2), np.clip(np.floor(row), lowest, highest)
            here, by_col, by_row = self._cell_at(col, row, left, top)
            gap, area = place - here, cross(by_col, by_row)
            d_col, d_row = cross(gap, by_row) / area, cross(by_col, gap) / area
            col, row = col + np.clip(d_col, -3, 3), row + np.clip(d_row, -8, 8)
            size = np.maximum(np.abs(d_col), np.abs(d_row))
            stays = (np.clip(np.floor(col), 0, self._cols - 2) == left) & (
                np.clip(np.floor(row), lowest, highest) == top
            )
            # On the edge between two cells it may hop for ever, by a hair.
            is_done = (stays & (size < 0.5)) | (size < (0.003 if attempt < _MAX_STEPS - 1 else 0.3))
            found[0, left_over[is_done]], found[1, left_over[is_done]] = col[is_done], row[is_done]
            again: Indices = np.flatnonzero(~is_done & (size < np.inf))
            if not again.size:
                break
            place, col, row, left_over = place[again], col[again], row[again], left_over[again]
            lowest, highest = (each if isinstance(each, int) else each[again] for each in (lowest, highest))
        return found

    def _searched(self, guide: Guide, place: Places) -> Floats:
        pixel = guide.guess(place)
        near = np.flatnonzero(np.isfinite(pixel[0] + pixel[1]))
        place, (col, row) = place[near], pixel[:, near]
        lowest, highest = self._scan_of(row)
        col, row = found = self._solved(place, col, row, lowest, highest)
        if not self.is_one_run:
            beyond = np.flatnonzero(((row < lowest) | (row > highest + 1)) & (row > 0) & (row < self._rows - 1))
            low, high = (np.asarray(each)[beyond] for each in (lowest, highest))
            top = np.where(row[beyond] < low, low - 1, high + 1)
            own = np.clip(row[beyond], low - 0.499, high + 1.499)
            bridged = (
                self._solved(place[beyond], col[beyond], top + 0.5, top, top)
                if self._bridges
                else found[:, beyond] * np.nan
            )
            at_gap = self._is_gap.take(top.astype(int), mode="clip")
            is_bridged = np.abs(bridged[1] - top - 0.5) < 0.51
            at_col, at_row = np.nan_to_num(bridged)
            is_bridged &= self._is_bridge(at_col, at_row, np.clip(np.floor(at_col), 0, self._cols - 2), low, top)
            # Beyond the last row's centre, a kernel would take in the far side of a gap.
            own[at_gap] = np.clip(row[beyond], low, high + 1)[at_gap]
            # A point that falls between two scans belongs to the nearer, unless the gap is a missing scan.
            own[np.abs(own - row[beyond]) > 0.5] = np.nan
            found[:, beyond] = np.where(is_bridged, bridged, [col[beyond], own])
        found[:, ~self._is_known(found[0], found[1], _RIM_NODES)] = np.nan
        pixel[:] = np.nan
        pixel[:, near] = found
        return pixel

    def _best(self, place: Places, search: Callable[[Guide, Places], Floats]) -> Floats:
        """Of the passes over a place, the first that really sees it is taken."""
        pixel = search(self._guides[0], place)
        for guide, turns in list(product(self._guides, (0, -1, 1)))[1:]:
            turn = np.float32(2 * np.pi * turns)
            again = np.flatnonzero((place.real > guide.along_rad[0] - turn) & (place.real < guide.along_rad[1] - turn))
            if (again := again[~self._is_known(pixel[0, again], pixel[1, again], 0.5)]).size:
                other = search(guide, place[again] + turn)
                is_better = self._is_known(other[0], other[1], 0.5) | np.isnan(pixel[0, again])
                pixel[:, again[is_better]] = other[:, is_better]
        return pixel[::-1] if self._is_transposed else pixel

    def find(self, place: Places) -> Floats:
        """Return the (col, row) as (2, n) of the nodes under places (n,), or NaN. Of two scans, the more central sees it."""
        with np.errstate(all="ignore"):
            return self._best(place, self._searched)
