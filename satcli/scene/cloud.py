"""A crude cloud mask: one threshold on one band. Screening and landmark registration share it.

It takes snow, salt and bright sand for cloud, and misses thin cirrus and warm low cloud.
"""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Mask
from satcli.io.rasters.raster import Raster

CLOUD_KELVIN = 270.0


@dataclass(frozen=True)
class CloudRule:
    """A threshold that parts cloud from ground, and in ``basis`` where it came from."""

    threshold: float
    """In stored values."""
    bright: bool
    """Whether cloud lies above the threshold."""
    basis: str

    def mask(self, values: Floats) -> Mask:
        """Return which stored values are cloud."""
        return values > self.threshold if self.bright else values < self.threshold


def thermal_rule(raster: Raster, band: int) -> CloudRule | None:
    """Return the rule that cloud is colder than 270 K, if the band is calibrated in kelvin."""
    basis, details = f"colder than {CLOUD_KELVIN:g} K", raster.info.bands[band]
    if raster.kelvin is not None:
        return CloudRule(
            float(np.abs(raster.kelvin - CLOUD_KELVIN).argmin()), raster.kelvin[-1] < raster.kelvin[0], basis
        )
    if details.unit.lower() in ("k", "kelvin"):
        return CloudRule((CLOUD_KELVIN - details.offset) / details.scale, details.scale < 0, basis)
    return None


def full_scale(raster: Raster, highest: float) -> float:
    """Return the top of the sensor's range: the next whole number of bits, or the highest value of real numbers."""
    if raster.info.dtype.kind == "f":
        return highest
    bits = max(int(np.ceil(np.log2(max(highest, 1) + 1))), 8)
    return float(min(2**bits - 1, np.iinfo(raster.info.dtype).max))


def cloud_rule(raster: Raster, band: int, threshold: float | None = None, cloud_is: str | None = None) -> CloudRule:
    """Return the given threshold as a rule, or else the thermal rule, or else a share of the band's range."""
    thermal = thermal_rule(raster, band)
    bright = cloud_is == "bright" if cloud_is else thermal is None or thermal.bright
    if threshold is not None:
        return CloudRule(threshold, bright, "the given threshold")
    if thermal:
        return thermal
    values = raster.sample(band)
    if not values.size:
        return CloudRule(np.inf, True, "no valid pixel")
    top, darkest = full_scale(raster, float(values.max())), float(np.percentile(values, 1))
    if raster.info.dtype.kind != "u" or raster.info.bands[band].scale != 1:
        brightest = float(values.max())
        return CloudRule(
            darkest + (0.5 if bright else 0.4) * (brightest - darkest), bright, "a share of the scene's range"
        )
    # Eight-bit cameras are set to saturate on cloud, whereas deeper ones leave room above it.
    threshold = 0.6 * top if top == 255 else max(0.33 * top, min(1.6 * darkest, 0.8 * top))
    return CloudRule(threshold if bright else 0.45 * top, bright, "a share of the sensor's range")
