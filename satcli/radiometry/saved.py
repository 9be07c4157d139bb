"""A sensor's detector corrections, kept for its other scenes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

from satcli.choices import Direction
from satcli.errors import BadInputError
from satcli.io.rasters.raster import Raster
from satcli.radiometry.diagnosis import diagnosed_samples
from satcli.radiometry.examination import MANY_LINES
from satcli.radiometry.faults import DestripeOptions, Diagnosis, Fault
from satcli.radiometry.lines import median_of_known
from satcli.radiometry.patterns import GAIN, OFFSET
from satcli.radiometry.sampling import Sample
from satcli.scene.sidecar import Correction


def corrections_of(diagnoses: Mapping[int, Diagnosis]) -> tuple[Correction, ...]:
    """Return the corrections of bands, given by their numbers. In stored values, they suit scenes of any brightness."""
    corrections = []
    for number, band in diagnoses.items():
        for direction in get_args(Direction):
            if (repair := band.along(direction)).detectors is not None:
                offset, gain = repair.detectors.T
                stored = gain * band.levels.middle - offset * band.levels.span
                is_periodic = len(gain) < len(repair.pattern)
                corrections.append(
                    Correction(number, direction, is_periodic, tuple((1 - gain).tolist()), tuple(stored.tolist()))
                )
    return tuple(corrections)


def _apply(correction: Correction, sample: Sample, band: Diagnosis, label: str, path: Path) -> None:
    repair = band.along(correction.direction)
    gain, count, phase = 1 - np.array(correction.multiply), len(repair.pattern), 0
    offset = (gain * band.levels.middle - np.array(correction.add)) / band.levels.span
    if not correction.periodic and len(gain) != count:
        raise BadInputError(f"{label}: is for {len(gain)} {correction.direction}, but {path} has {count}")
    if correction.periodic and count > 2 * len(gain):  # a scene may start on any detector
        values = band.levels.scaled(sample.along(correction.direction).pixels[:MANY_LINES])
        steps = np.nan_to_num(median_of_known(np.diff(values, axis=0))[:, 0])
        phase = int(np.argmax([steps @ np.diff(np.resize(np.roll(offset, -k), len(values))) for k in range(len(gain))]))
    repair.pattern[:, OFFSET], repair.pattern[:, GAIN] = (
        np.resize(np.roll(term, -phase), count) for term in (offset, gain)
    )
    repair.faults.append(Fault("saved", correction.direction, "subtracted", phase=phase))


def diagnose_with_saved(
    raster: Raster, numbers: Sequence[int], corrections: Sequence[Correction], label: str, options: DestripeOptions
) -> list[Diagnosis]:
    """Diagnose a raster with saved corrections, which ``label`` names, in place of measured ones.

    ``numbers`` are those by which the corrections know its bands. Lost lines belong to the scene, and are still found.
    """
    skip, diagnoses = {*options.skip, "detectors", "periodic", "odd-even", "bands", "oblique"}, []
    for sample, band in diagnosed_samples(raster, replace(options, skip=skip)):
        for correction in corrections:
            if correction.band == numbers[sample.band]:
                _apply(correction, sample, band, label, raster.path)
        diagnoses.append(band)
    return diagnoses
