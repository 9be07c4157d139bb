"""Lines that hold no picture of their own: dropped, dead or repeated."""

import numpy as np

from satcli.arrays import Floats, Mask
from satcli.radiometry.faults import MAX_GAP_LINES, DestripeOptions, Doubt, Fault, Repair
from satcli.radiometry.lines import Levels, Lines

# The values below are empirical choices.
# A line holds a picture if its value changes this often, and at this share of its pixels.
_MIN_CHANGES = 12
_MIN_CHANGING_SHARE = 0.1
# An image with more repeated rows than this was enlarged, and repeats them by design.
_MAX_REPEATED_SHARE = 0.3
# Beside a wide gap, a line with less than this share of the usual picture is a stray part of the margin.
_MIN_BESIDE_SHARE = 0.5


def runs(mask: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _changes_and_repeats(lines: Lines, levels: Levels) -> tuple[Floats, Mask]:
    """How often each line's value changes along it, and whether it equals the line before."""
    changes, repeats = np.zeros(len(lines.pixels)), np.zeros(len(lines.pixels), bool)
    for chunk in lines.chunks():
        pixels = np.nan_to_num(lines.pixels[chunk]) if lines.pixels.dtype.kind == "f" else lines.pixels[chunk]
        valid = levels.info.valid(lines.pixels[chunk])
        changes[chunk] = np.count_nonzero((pixels[:, 1:] != pixels[:, :-1]) & valid[:, 1:] & valid[:, :-1], axis=1)
        repeats[chunk][1:] = (pixels[1:] == pixels[:-1]).all(axis=1)
    return changes, repeats & (changes >= _least_changes(lines))


def _least_changes(lines: Lines) -> float:
    return max(_MIN_CHANGES, _MIN_CHANGING_SHARE * len(lines.places))


def _blank_lines(lines: Lines, levels: Levels, changes: Floats, is_map: bool) -> tuple[Mask, Mask]:
    """Return the blank lines beside lively ones, and those on the border that may be ground, as a globe's pole is."""
    count, lively = len(changes), changes >= _least_changes(lines)
    blank, doubtful = np.zeros((2, count), bool)
    for first, last in runs(changes == 0):
        beside = [index for index in (first - 1, last) if 0 <= index < count]
        own = lines.pixels[first:last]
        known = own[~levels.fixed(own) & (own != 0)]
        is_even = all(np.unique(line[levels.info.valid(line)]).size < 2 for line in own[: MAX_GAP_LINES + 1])
        if last - first > MAX_GAP_LINES or not (beside and lively[beside].all() and is_even):
            continue
        if len(beside) == 2:
            is_at_fringe = min(lively[:first].sum(), lively[last:].sum()) < last - first
            is_at_fringe |= last - first > 2 and changes[beside].min() < _MIN_BESIDE_SHARE * np.median(changes[lively])
            (doubtful if is_at_fringe else blank)[first:last] = True
        elif known.size >= _least_changes(lines):  # otherwise it is only a margin, or a footprint's corner
            near = lines.pixels[beside[0]]
            near = near[levels.info.valid(near)]
            (doubtful if is_map or near.min() <= known[0] <= near.max() else blank)[first:last] = True
    return blank, doubtful


def _why_not_faults(repeats: Mask, others: Lines, levels: Levels, is_map: bool) -> str | None:
    """Say why rows that repeat may do so by design."""
    at = np.flatnonzero(repeats)
    gaps = np.diff(at)
    gaps = gaps[gaps < 1.5 * np.median(gaps)] if gaps.size else gaps  # blank stretches hide some
    if len(at) > _MAX_REPEATED_SHARE * len(repeats) or (
        len(gaps) > 1 and np.ptp(gaps) <= 1 and np.ptp(at) > len(repeats) / 3
    ):
        return "they recur evenly, as after resampling"
    if _changes_and_repeats(others, levels)[1].any():
        return "columns repeat too, as after resampling"
    if np.isin(at, (1, len(repeats) - 1)).all():
        return "they are on the border, as padding is"
    return "a slight resampling of a map repeats one row" if is_map and not gaps.size else None


def lost_lines(lines: Lines, others: Lines, levels: Levels, options: DestripeOptions) -> Repair:
    """Find the blank lines between lines that hold a picture, and rows that repeat. ``others`` run the other way."""
    repair, kind = Repair.none(len(lines.pixels)), "dropped" if lines.direction == "rows" else "dead"
    changes, repeats = _changes_and_repeats(lines, levels)
    blank, doubtful = _blank_lines(lines, levels, changes, options.is_map)
    repeats &= lines.direction == "rows"
    why = (
        None
        if "repeated" in options.force or not repeats.any()
        else _why_not_faults(repeats, others, levels, options.is_map)
    )
    for fault, mask, reason in (
        (kind, blank, None),
        (kind, doubtful, "they are at the border, and may be ground or margin"),
        ("repeated", repeats, why),
    ):
        if not mask.any() or fault in options.skip:
            continue
        if reason:
            repair.doubts.append(Doubt(fault, lines.direction, reason, np.flatnonzero(mask).tolist()))
        else:
            repair.lost |= mask
            repair.faults.append(Fault(fault, lines.direction, "interpolated", lines=np.flatnonzero(mask).tolist()))
    return repair
