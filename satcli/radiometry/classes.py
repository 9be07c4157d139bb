"""Tell a mask or a map of classes from a picture. Its values are codes, which no arithmetic may touch."""

import numpy as np

from satcli.radiometry.sampling import Sample

# The values below are empirical choices.
_MAX_CODES = 255
# In a map of classes at least this share of neighbours are equal, down the rows and across them.
_MIN_EQUAL_SHARE = 0.5
# A picture's neighbours that differ mostly do so by a count or two, and it uses most values in its range.
_SMALL_STEP = 2
_MAX_SMALL_STEP_SHARE = 0.6
_FEW_CODES = 6


def holds_classes(sample: Sample) -> bool:
    """Return whether a band holds codes: it has a palette of colours, or few values in even patches with abrupt edges."""
    info = sample.levels.info
    if any(len(set(colour[:3])) > 1 for colour in info.palette.values()):
        return True
    patch = max(sample.patches.values(), key=lambda patch: np.count_nonzero(patch[::8, ::8] != patch[0, 0]))
    valid, steps = info.valid(patch), []
    for values, known in ((patch, valid), (patch.T, valid.T)):
        if not (both := known[::4, 1:] & known[::4, :-1]).any():
            return False
        steps.append(np.abs(values[::4, 1:][both].astype(float) - values[::4, :-1][both]))
    # A collar is even too, so the share is taken where a line changes at all.
    fill = sample.levels.fixed(patch).mean() if np.unique(patch[::2, ::2]).size > _FEW_CODES else 0
    if min(np.mean(step == 0) for step in steps) < fill + (1 - fill) * _MIN_EQUAL_SHARE:
        return False
    codes, changes = np.unique(patch[valid]), np.concatenate([step[step > 0] for step in steps])
    if not changes.size or len(codes) > _MAX_CODES:
        return False
    quantum = np.diff(codes.astype(float)).min()
    return bool(len(codes) <= _FEW_CODES or np.mean(changes <= _SMALL_STEP * quantum) < _MAX_SMALL_STEP_SHARE)
