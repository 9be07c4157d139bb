"""What is known of a band beside its counts: its wavelength, and the scale of its reflectance."""

import re
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats
from satcli.io.rasters.raster import Band, Raster

# The centres of Landsat 8 and 9's first bands, and of those of Landsat 4 to 7.
_OLI_UM = dict(enumerate((0.44, 0.48, 0.56, 0.65, 0.86, 1.61, 2.2, 0.59, 1.37, 10.9, 12.0), start=1))
_TM_UM = {1: 0.48, 2: 0.56, 3: 0.66, 4: 0.83, 5: 1.65, 6: 11.4, 7: 2.2, 8: 0.7}
_LANDSAT_NAME = re.compile(r"L[COTE]0([4-9])_L(?:1..|2S.)_.*?_(SR_)?B(\d\d?)\b")
_COLLECTION_2_REFLECTANCE = (2.75e-5, -0.2)
_COLOURS_UM = {
    "blue": 0.48,
    "green": 0.56,
    "red": 0.66,
    "nir": 0.85,
    "swir": 1.6,
    "swir1": 1.6,
    "swir16": 1.6,
    "cirrus": 1.37,
}
# Real numbers or scaled counts that reach no higher than this are reflectances.
_MAX_REFLECTANCE = 1.7


@dataclass(frozen=True)
class Channel:
    """One band, counted from 0, of one file."""

    raster: Raster
    band: int

    @property
    def details(self) -> Band:
        return self.raster.info.bands[self.band]

    @property
    def _landsat(self) -> re.Match[str] | None:
        return _LANDSAT_NAME.match(self.raster.path.name) if len(self.raster.info.bands) == 1 else None

    @property
    def wavelength_um(self) -> float | None:
        """The centre that its tags give, else that of its name or colour, else that of a Landsat file's name."""
        tags = {key.lower(): value for domain in self.details.tags.values() for key, value in domain.items()}
        for key in ("central_wavelength_um", "center_wavelength", "wavelength"):
            if match := re.match(r"\d+\.?\d*", tags.get(key, "").strip()):
                return float(match[0]) / (1000 if float(match[0]) > 100 else 1)
        if match := self._landsat:
            return (_OLI_UM if match[1] in "89" else _TM_UM).get(int(match[3]))
        return _COLOURS_UM.get(self.details.name.lower())

    def reflectance_scale(self, values: Floats) -> tuple[float, float] | None:
        """Return the factor and offset that make reflectance of its stored values, of which these are a sample."""
        details, known = self.details, values[np.isfinite(values)]
        if (match := self._landsat) and match[2] and "_02_" in self.raster.path.name:
            return _COLLECTION_2_REFLECTANCE
        if details.unit == "%":
            return details.scale / 100, details.offset / 100
        is_physical = (details.scale != 1 or self.raster.info.dtype.kind == "f") and details.unit.lower() in (
            "",
            "1",
            "reflectance",
        )
        if (
            is_physical
            and known.size
            and 0 < np.percentile(known, 99.9) * details.scale + details.offset < _MAX_REFLECTANCE
        ):
            return details.scale, details.offset
        return None
