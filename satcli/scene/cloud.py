"""A crude cloud mask: one threshold on one band. Screening and landmark registration share it.

It takes snow, salt and bright sand for cloud, and misses thin cirrus and warm low cloud.
"""

import re
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Mask
from satcli.io.rasters.calibration import kelvin_at_zero
from satcli.io.rasters.raster import Raster
from satcli.scene.collar import without_collar

CLOUD_KELVIN = 270.0
# Of Collection 2's surface temperature.
_LANDSAT_KELVIN = (0.00341802, 149.0)
# Sixteen-bit products put black at up to this many counts. A scene that is brighter all over shows no dark ground.
_MAX_PEDESTAL = 12_000
_OVER_DARKEST = 1.75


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


def kelvin_scale(raster: Raster, band: int) -> tuple[float, float] | None:
    """Return the factor and offset that make kelvin of a band's stored values, if its unit or its file's name tells."""
    details = raster.info.bands[band]
    if (zero_k := kelvin_at_zero(details.unit)) is not None:
        return details.scale, details.offset + zero_k
    return _LANDSAT_KELVIN if re.match(r"L[COTE]0\d_L2SP_.*_ST_B\d+\b", raster.path.name) else None


def thermal_rule(raster: Raster, band: int) -> CloudRule | None:
    """Return the rule that cloud is colder than 270 K, if the band is calibrated as a temperature."""
    basis = f"colder than {CLOUD_KELVIN:g} K"
    if raster.kelvin is not None:
        return CloudRule(
            float(np.abs(raster.kelvin - CLOUD_KELVIN).argmin()), raster.kelvin[-1] < raster.kelvin[0], basis
        )
    if scale := kelvin_scale(raster, band):
        return CloudRule((CLOUD_KELVIN - scale[1]) / scale[0], scale[0] < 0, basis)
    return None


def full_scale(raster: Raster, highest: float) -> float:
    """Return the top of the sensor's range: the next whole number of bits, or the highest value of real numbers."""
    if raster.info.dtype.kind == "f":
        return highest
    bits = max(int(np.ceil(np.log2(max(highest, 1) + 1))), 8)
    return float(min(2**bits - 1, np.iinfo(raster.info.dtype).max))


def rule_for_counts(raster: Raster, values: Floats, bright: bool = True) -> CloudRule:
    """Return a guess at where cloud begins in uncalibrated values, which may be those of several bands."""
    if not values.size:
        return CloudRule(np.inf, True, "no valid pixel")
    darkest, brightest = np.percentile(values, [1, 99.9]).tolist()
    is_counts = raster.info.dtype.kind != "f" or brightest > 255
    if not is_counts or darkest < 0:
        return CloudRule(
            darkest + (0.5 if bright else 0.4) * (brightest - darkest), bright, "a share of the scene's range"
        )
    top = 2.0 ** max(np.ceil(np.log2(max(brightest, 1) + 1)), 8) - 1
    if not bright:
        return CloudRule(0.45 * top, bright, "a share of the sensor's range")
    # Eight-bit cameras are set to saturate on cloud, whereas deeper ones leave room above it.
    if top == 255:
        threshold = 0.6 * top
    elif top < 4096:  # a clear scene does not fill its twelve bits, so only saturation shows that there are fewer
        threshold = max(0.45 * (top if brightest == top else 4095), min(1.6 * darkest, 0.8 * top))
    elif (
        darkest < _MAX_PEDESTAL and top > 60_000
    ):  # so bright a scene is mostly cloud, above ground that sits on a pedestal
        threshold = max(_OVER_DARKEST * darkest, 0.15 * top)
    else:
        threshold = max(0.33 * top, _OVER_DARKEST * darkest if darkest < _MAX_PEDESTAL else 0)
    return CloudRule(threshold, bright, "a share of the sensor's range")


def cloud_rule(raster: Raster, band: int, threshold: float | None = None, cloud_is: str | None = None) -> CloudRule:
    """Return the given threshold as a rule, or else the thermal rule, or else a share of the band's range."""
    thermal = thermal_rule(raster, band)
    bright = cloud_is == "bright" if cloud_is else thermal is None or thermal.bright
    if threshold is not None:
        return CloudRule(threshold, bright, "the given threshold")
    return thermal or rule_for_counts(raster, without_collar(raster, band)[0].sample(band), bright)
