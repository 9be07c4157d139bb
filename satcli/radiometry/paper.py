"""The two repairs of Lee, Kim, Lee and Choi (1996), from the means of the rows."""

from dataclasses import replace

import numpy as np

from satcli.io.rasters.raster import Raster
from satcli.radiometry.diagnosis import untouched
from satcli.radiometry.faults import DestripeOptions, Diagnosis, Fault, Repair
from satcli.radiometry.patterns import OFFSET
from satcli.radiometry.sampling import samples_of


def diagnose_as_paper(raster: Raster, options: DestripeOptions, threshold: float | None) -> list[Diagnosis]:
    """Find white bands of four rows, and the odd rows' excess. ``threshold`` is the paper's T, by default 8/255 of the range."""
    info, diagnoses = raster.info, []
    for sample in samples_of(raster):
        band, levels = sample.band, sample.levels
        means = np.concatenate(
            [
                np.ma.masked_invalid(raster.read_floats(s, band)).mean(axis=1, dtype=float).filled(np.nan)
                for s in info.strips()
            ]
        )
        repair, step = Repair.none(info.rows), threshold or levels.span * 8 / 255
        for k in range(1, info.rows - 4) if "bands" not in options.skip else ():
            before, after, inner = means[k - 1], means[k + 4], means[k : k + 4]
            if inner.min() > max(before, after) and inner[0] - before > step and inner[3] - after > step:
                repair.lost[k : k + 4], means[k : k + 4] = True, np.linspace(before, after, 6)[1:-1]
                repair.faults.append(Fault("band", "rows", "interpolated", first=k, width=4))
        if "odd-even" not in options.skip and info.rows > 2:
            excess = np.nan_to_num(means[1:-1:2] - (means[:-2:2] + means[2::2]) / 2)
            repair.pattern[1:-1:2, OFFSET] = excess / levels.span
            repair.faults.append(Fault("odd-even", "rows", "subtracted", period=2, offset=excess.mean()))
        diagnoses.append(replace(untouched(sample), rows=repair))
    return diagnoses
