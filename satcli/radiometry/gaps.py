"""Gaps between a scanner's sweeps, as Landsat 7 has had since its scan-line corrector failed."""

import numpy as np

from satcli.arrays import Mask

# The values below are empirical choices.
_MAX_CUTS = 64
# This share of the cuts that see the picture cross at least so many gaps, whose spacing varies by less than this.
_MIN_SHARE = 0.3
_MIN_GAPS = 3
_MAX_SPACING_SPREAD = 0.2


def has_scan_gaps(is_empty: Mask) -> bool:
    """Return whether whole cuts (n, length) across an image meet evenly spaced gaps, as a cloud mask's are not."""
    cuts = is_empty[:: max(len(is_empty) // _MAX_CUTS, 1)]
    cuts = cuts[~cuts.all(axis=1)]
    spacings = [np.diff(np.flatnonzero(cut[:-1] & ~cut[1:])) for cut in cuts]
    if not (spacings := [each for each in spacings if len(each) >= _MIN_GAPS - 1]) or len(spacings) < _MIN_SHARE * len(
        cuts
    ):
        return False
    low, middle, high = np.percentile(np.concatenate(spacings), [25, 50, 75])
    return bool(high - low <= _MAX_SPACING_SPREAD * middle and middle > 4)
