"""Lines that hold no picture of their own: dropped, dead or repeated."""

import numpy as np

from satcli.arrays import Mask
from satcli.radiometry.faults import MAX_GAP_LINES, DestripeOptions, Fault, Repair
from satcli.radiometry.lines import Levels, Lines

# The values below are empirical choices.
# A line holds a picture if its value changes this often, and at this share of its pixels.
_MIN_CHANGES = 12
_MIN_CHANGING_SHARE = 0.1
# An image with more repeated rows than this was enlarged, and repeats them by design.
_MAX_REPEATED_SHARE = 0.3


def runs(mask: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def lost_lines(lines: Lines, levels: Levels, options: DestripeOptions) -> Repair:
    """Lines with no picture in them, between lines that have one; and rows that repeat the one before."""
    count, places = lines.pixels.shape
    repair = Repair.none(count)
    changes = np.zeros(count)
    repeats = np.zeros(count, bool)
    for chunk in lines.chunks():
        pixels = np.nan_to_num(lines.pixels[chunk]) if lines.pixels.dtype.kind == "f" else lines.pixels[chunk]
        valid = levels.info.valid(lines.pixels[chunk])
        changes[chunk] = np.count_nonzero((pixels[:, 1:] != pixels[:, :-1]) & valid[:, 1:] & valid[:, :-1], axis=1)
        repeats[chunk][1:] = (pixels[1:] == pixels[:-1]).all(axis=1)
    lively = changes >= max(_MIN_CHANGES, _MIN_CHANGING_SHARE * places)
    dead = np.zeros(count, bool)
    for first, last in runs(changes == 0):
        beside = [index for index in (first - 1, last) if 0 <= index < count]
        # At the border, a blank line is only a margin.
        is_margin = len(beside) < 2 and levels.fixed(lines.pixels[first]).all()
        dead[first:last] = last - first <= MAX_GAP_LINES and lively[beside].all() and bool(beside) and not is_margin
    repeats &= lively & (lines.direction == "rows")
    if repeats.sum() > _MAX_REPEATED_SHARE * count and "repeated" not in options.force:
        repeats[:] = False
    for kind, mask in (("dropped" if lines.direction == "rows" else "dead", dead), ("repeated", repeats)):
        if mask.any() and kind not in options.skip:
            repair.lost |= mask
            repair.faults.append(Fault(kind, lines.direction, "interpolated", lines=np.flatnonzero(mask).tolist()))
    return repair
