"""Attitude records that are no measurements: what a logger writes while its sensor has lost the stars."""

import numpy as np

from satcli.arrays import Floats, Mask

# A jump of this many usual steps is no motion. The floor, in radians, spares rounding.
_JUMP_STEPS = 2.5
_ZERO_JUMP_STEPS = 20
_FLOOR_RAD = 2e-4


def _steps(values: Floats) -> Floats:
    """The size of each change. A quaternion and its negative are one attitude."""
    changes = np.abs(np.diff(values)).max(axis=0)
    return np.asarray(
        np.minimum(changes, np.abs(values[:, 1:] + values[:, :-1]).max(axis=0)) if len(values) == 4 else changes
    )


def _placeholders(values: Floats) -> Mask:
    """Zero angles or a unit quaternion, to which the other records do not come near."""
    is_null: Mask = np.count_nonzero(values, axis=0) <= (len(values) == 4)
    if not 0 < is_null.mean() < 0.5 or (~is_null).sum() < 2:
        return np.zeros_like(is_null)
    steps, usual = _steps(values), np.median(_steps(values[:, ~is_null]))
    smallest_jump = steps[is_null[1:] != is_null[:-1]].min()
    return np.asarray(is_null & (smallest_jump > _ZERO_JUMP_STEPS * usual + _FLOOR_RAD))


def _held(values: Floats) -> Mask:
    """Repeats of a moving attitude, after which it jumps to catch up."""
    steps, held = _steps(values), np.zeros(values.shape[1], bool)
    moves = np.flatnonzero(steps)
    if moves.size < 4:
        return held
    lengths = np.diff(moves)
    # A logger that outruns its sensor repeats every record.
    is_regular = len(values) == 4 and lengths.min() > 1 and np.ptp(lengths) <= 1
    jumps = steps[moves[1:]] > _JUMP_STEPS * np.median(steps[moves]) + _FLOOR_RAD
    for before, after in zip(moves[:-1][jumps | is_regular], moves[1:][jumps | is_regular], strict=True):
        held[before + 2 : after + 1] = True
    return held


def dropouts(values: Floats) -> Mask:
    """Flag the zeros and the frozen values among angles (3, n) or quaternions (4, n), which are in time order."""
    lost = _placeholders(values)
    lost[~lost] = _held(values[:, ~lost])
    return lost
