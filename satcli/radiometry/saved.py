"""A sensor's detector corrections, kept for its other scenes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from satcli.errors import BadInputError
from satcli.io.rasters.raster import Raster
from satcli.radiometry.diagnosis import diagnose
from satcli.radiometry.examination import MANY_LINES
from satcli.radiometry.faults import DestripeOptions, Diagnosis, Fault
from satcli.radiometry.lines import median_of_known
from satcli.radiometry.patterns import GAIN, OFFSET
from satcli.scene.sidecar import Correction


def corrections_of(diagnoses: list[Diagnosis]) -> tuple[Correction, ...]:
    """Return the detectors' corrections in stored values, so that they do not depend on this scene's brightness."""
    corrections = []
    for number, band in enumerate(diagnoses, start=1):
        for direction, repair in ((band.sample.direction, band.rows), (band.columns_sample.direction, band.columns)):
            if repair.detectors is not None:
                offset, gain = repair.detectors.T
                stored = gain * band.levels.middle - offset * band.levels.span
                is_periodic = len(gain) < len(repair.pattern)
                corrections.append(
                    Correction(number, direction, is_periodic, tuple((1 - gain).tolist()), tuple(stored.tolist()))
                )
    return tuple(corrections)


def diagnose_with_saved(
    raster: Raster, corrections: Sequence[Correction], label: str, options: DestripeOptions
) -> list[Diagnosis]:
    """Diagnose a raster with saved corrections, which ``label`` names, in place of measured ones.

    Lost lines belong to the scene, and are still found.
    """
    diagnoses = diagnose(raster, replace(options, skip={*options.skip, "detectors", "periodic", "odd-even", "bands"}))
    for correction in corrections:
        if not 1 <= correction.band <= len(diagnoses):
            raise BadInputError(f"{label}: corrects band {correction.band}, which {raster.path} does not have")
        band = diagnoses[correction.band - 1]
        repair = band.rows if correction.direction == "rows" else band.columns
        gain, count, phase = 1 - np.array(correction.multiply), len(repair.pattern), 0
        offset = (gain * band.levels.middle - np.array(correction.add)) / band.levels.span
        if not correction.periodic and len(gain) != count:
            raise BadInputError(f"{label}: is for {len(gain)} {correction.direction}, but {raster.path} has {count}")
        if correction.periodic and count > 2 * len(gain):  # a scene may start on any detector
            values = band.levels.scaled(
                band.sample.pixels[:MANY_LINES] if repair is band.rows else band.columns_sample.pixels[:MANY_LINES]
            )
            steps = np.nan_to_num(median_of_known(np.diff(values, axis=0))[:, 0])
            phase = int(
                np.argmax([steps @ np.diff(np.resize(np.roll(offset, -k), len(values))) for k in range(len(gain))])
            )
        repair.pattern[:, OFFSET], repair.pattern[:, GAIN] = (
            np.resize(np.roll(term, -phase), count) for term in (offset, gain)
        )
        repair.faults.append(Fault("saved", correction.direction, "subtracted", phase=phase))
    return diagnoses
