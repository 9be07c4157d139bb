"""A crude cloud mask: one threshold on one band. Screening and landmark registration share it.

It takes snow, salt and bright sand for cloud, and misses thin cirrus and warm low cloud.
"""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Mask
from satcli.io.raster import Raster

CLOUD_KELVIN = 270.0


@dataclass(frozen=True)
class CloudRule:
    threshold: float
    """In stored values."""
    bright: bool
    """Whether cloud lies above the threshold."""
    basis: str

    def mask(self, values: Floats) -> Mask:
        return values > self.threshold if self.bright else values < self.threshold


def thermal_rule(raster: Raster, band: int) -> CloudRule | None:
    """Colder than 270 K, where the file is calibrated in kelvin."""
    basis, details = f"colder than {CLOUD_KELVIN:g} K", raster.info.bands[band]
    if raster.kelvin is not None:
        return CloudRule(
            float(np.abs(raster.kelvin - CLOUD_KELVIN).argmin()), raster.kelvin[-1] < raster.kelvin[0], basis
        )
    if details.unit.lower() in ("k", "kelvin"):
        return CloudRule((CLOUD_KELVIN - details.offset) / details.scale, details.scale < 0, basis)
    return None


def full_scale(raster: Raster, highest: float) -> float:
    """The top of the sensor's range: the next whole number of bits, or the highest value of real numbers."""
    if raster.info.dtype.kind == "f":
        return highest
    bits = max(int(np.ceil(np.log2(max(highest, 1) + 1))), 8)
    return float(min(2**bits - 1, np.iinfo(raster.info.dtype).max))


def cloud_rule(raster: Raster, band: int, threshold: float | None = None, cloud_is: str | None = None) -> CloudRule:
    thermal = thermal_rule(raster, band)
    bright = cloud_is == "bright" if cloud_is else thermal is None or thermal.bright
    if threshold is not None:
        return CloudRule(threshold, bright, "the given threshold")
    if thermal:
        return thermal
    values = raster.sample(band)
    top = full_scale(raster, float(values.max())) if values.size else 1.0
    return CloudRule(top * (0.55 if bright else 0.45), bright, "a share of the sensor's range")
