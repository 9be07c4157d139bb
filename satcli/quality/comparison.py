"""A picture's error against the true one."""

from dataclasses import dataclass

import numpy as np

from satcli.errors import BadInputError, NoAnswerError
from satcli.io.rasters.raster import Raster
from satcli.quality.stages import Statistics


@dataclass(frozen=True)
class Comparison:
    """A picture's error against the true one. The last two are None if there is no error."""

    nmse: float
    psnr_db: float | None
    reference_snr: float | None
    """These are the mean square error against ``--reference`` over its power, the peak SNR, and RMS signal over RMS error."""


def compare(raster: Raster, reference: Raster, band: int | None) -> Comparison:
    """Compare a picture with the true one, in the latter's stored values. PSNR's peak is its highest value."""
    if (raster.info.size, len(raster.info.bands)) != (reference.info.size, len(reference.info.bands)):
        raise BadInputError(
            f"{reference.path}: differs from {raster.path} in size or bands; rectify --like puts both on one grid"
        )
    sums, bands = np.zeros(3), range(len(raster.info.bands)) if band is None else [band]
    for index in bands:
        own, other = raster.info.bands[index], reference.info.bands[index]
        for strip in raster.info.strips():
            values = (
                raster.read_floats(strip, index).astype(float) * own.scale + own.offset - other.offset
            ) / other.scale
            truth = reference.read_floats(strip, index)[known := np.isfinite(values)]
            errors = values[known] - truth
            sums += np.isfinite(errors).sum(), np.nansum(errors**2), np.nansum(truth.astype(float) ** 2)
    count, error, power = sums
    if not count or not power:
        raise NoAnswerError(f"{reference.path} and {raster.path} share no valid pixel")
    peak = Statistics.of(reference).highest[list(bands)].max()
    if not error:
        return Comparison(0.0, None, None)
    return Comparison(error / power, 10 * np.log10(peak**2 * count / error), np.sqrt(power / error))
