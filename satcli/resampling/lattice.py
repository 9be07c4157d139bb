"""Smooth functions of the output pixel, evaluated exactly only where interpolation would not do."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Window

# Maps the (col, row) of output pixels, of any shape, to k fields of shape (k, ...).
Fields = Callable[[Floats, Floats], Floats]


def enlarge(plane: Floats, factor: int) -> Floats:
    """Return a plane enlarged ``factor`` times on both axes, by bilinear interpolation."""
    size = (plane.shape[1] * factor, plane.shape[0] * factor)
    return np.asarray(cv2.resize(plane, size, interpolation=cv2.INTER_LINEAR))


def spread(mask: Mask, side: int = 3) -> Mask:
    """Return a mask dilated by a square of ``side`` pixels."""
    return np.asarray(cv2.dilate(mask.view(np.uint8), np.ones((side, side), np.uint8))).view(bool)


@dataclass(frozen=True)
class Lattice:
    """Fields (k, ny, nx) at the centres of ``step``-pixel blocks of a window, and of one ring of blocks round it.

    With nodes placed so, OpenCV's linear resize is exact bilinear interpolation onto a finer lattice.
    """

    window: Window
    step: int
    values: Floats

    @staticmethod
    def nodes(window: Window, step: int) -> tuple[Floats, Floats]:
        """Return the output columns (nx,) and rows (ny,) at which a lattice of this step has its nodes."""
        col, row = (
            start + (np.arange(-(-length // step) + 2) - 0.5) * step - 0.5
            for start, length in ((window.col, window.width), (window.row, window.height))
        )
        return col, row

    def refined(self, step: int) -> "Lattice":
        """Return the lattice interpolated to a step that divides its own, or itself if it is already that fine."""
        if step >= self.step:
            return self
        factor = self.step // step
        cols, rows = (len(axis) for axis in self.nodes(self.window, step))
        kept = Window(factor - 1, factor - 1, cols, rows).slices
        return Lattice(self.window, step, np.stack([enlarge(field, factor)[kept] for field in self.values]))

    def part(self, window: Window) -> "Lattice":
        """Return the nodes that cover a smaller window, which must start on a block's corner."""
        cols, rows = (len(axis) for axis in self.nodes(window, self.step))
        first = (window.col - self.window.col) // self.step, (window.row - self.window.row) // self.step
        return Lattice(window, self.step, self.values[(slice(None), *Window(*first, cols, rows).slices)])

    def strips(self, height: int) -> Iterator[tuple[Window, Floats]]:
        """Yield each strip's window and the fields (k, rows, cols) at all its pixels.

        Strips are ``height`` rows, or one step if that is more, so that they stay in the processor's cache. A height
        above the step must be a multiple of it.
        """
        step = self.step
        window = self.window
        height = max(height, step)
        count, nodes, across = self.values.shape
        wide = np.asarray(cv2.resize(self.values.reshape(-1, across), (across * step, count * nodes)))
        wide = wide.reshape(count, nodes, -1)[:, :, step : step + window.width]
        position = (np.arange(height)[:, None] + 0.5) / step + 0.5
        weights = np.maximum(1 - np.abs(position - np.arange(height // step + 2)), 0).astype(wide.dtype)
        for strip in window.tiles(window.width, height):
            first = (strip.row - window.row) // step
            if step == 1:
                yield strip, wide[:, first + 1 : first + 1 + strip.height].copy()
            elif strip.height == height and step >= 8:
                yield strip, weights @ wide[:, first : first + weights.shape[1]]
            else:
                rows = wide[:, first : first + -(-strip.height // step) + 2]
                size = (window.width, rows.shape[1] * step)
                yield strip, np.stack([cv2.resize(field, size)[step : step + strip.height] for field in rows])

    def error(self) -> Floats:
        """Estimate the interpolation error (ny, nx) of the worst field from second differences; NaN beside a gap."""
        v = self.values
        middle = 2 * v[:, 1:-1, 1:-1]
        bend = np.abs(v[:, 1:-1, 2:] + v[:, 1:-1, :-2] - middle) + np.abs(v[:, 2:, 1:-1] + v[:, :-2, 1:-1] - middle)
        return np.asarray(cv2.copyMakeBorder(bend.max(axis=0) / 8, 1, 1, 1, 1, cv2.BORDER_REPLICATE))

    def beside_gap(self) -> Mask:
        """Return a mask (ny, nx) of the nodes on either side of a border between known values and NaN."""
        known = np.isfinite(self.values.sum(axis=0))
        return spread(known) & spread(~known)


def adaptive_lattice(
    fields: Fields,
    window: Window,
    step: int,
    tolerance: float,
    matters: Callable[[Lattice], Mask] | None = None,
) -> Lattice:
    """Return a lattice over the window whose interpolation follows ``fields`` to about ``tolerance``.

    It starts at ``step``, a power of two, and is refined where needed, down to single pixels at a limb or a jump. The
    tolerance is in the fields' units. ``matters`` returns a mask of the nodes that are worth refining.
    """
    lattice = Lattice(window, step, fields(*np.meshgrid(*Lattice.nodes(window, step))))
    exact = np.ones(lattice.values.shape[1:], bool)
    while lattice.step > 1:
        rough = ((lattice.error() > tolerance) | lattice.beside_gap()) & exact
        if matters and rough.any():
            rough &= matters(lattice)
        if not rough.any():
            break
        finer = max(lattice.step // 4, 1)
        flags = Lattice(window, lattice.step, rough[None].astype(np.float32))
        exact = flags.refined(finer).values[0] > 0
        lattice = lattice.refined(finer)
        col, row = Lattice.nodes(window, finer)
        at_row, at_col = np.nonzero(exact)
        lattice.values[:, at_row, at_col] = fields(col[at_col], row[at_row])
    return lattice
