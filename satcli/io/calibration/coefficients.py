"""What a product says about turning its stored values into physical ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats

PER_MICROMETRE, PER_WAVENUMBER = "W m-2 sr-1 um-1", "mW m-2 sr-1 (cm-1)-1"
"""The two units of radiance."""

Conversion = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Linear:
    """value = gain × stored + offset."""

    gain: float
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not (self.gain and np.isfinite(self.gain + self.offset)):
            raise ValueError(f"has a gain of {self.gain:g} and an offset of {self.offset:g}, which calibrate nothing")

    def __call__(self, stored: Floats) -> Floats:
        return stored * self.gain + self.offset


@dataclass(frozen=True)
class Planck:
    """The effective temperature is k2 / ln(k1 / radiance + 1), and the brightness temperature a quadratic in that."""

    k1: float
    k2: float
    correction: tuple[float, float, float] = (0.0, 1.0, 0.0)
    """Rising powers."""

    def kelvin(self, radiance: Floats) -> Floats:
        """Return brightness temperatures; NaN where the radiance is not positive."""
        effective = self.k2 / np.log1p(self.k1 / np.where(radiance > 0, radiance, np.nan))
        constant, slope, bend = self.correction
        return np.asarray(constant + effective * (slope + effective * bend))

    def radiance(self, kelvin: Floats) -> Floats:
        """Return the radiances that have these brightness temperatures."""
        constant, slope, bend = self.correction
        effective = 2 * (kelvin - constant) / (slope + np.sqrt(slope**2 + 4 * bend * (kelvin - constant)))
        return np.asarray(self.k1 / np.expm1(self.k2 / effective))


@dataclass(frozen=True)
class BandCoefficients:
    """One band's conversions from stored values, and the constants that lead from one quantity to another."""

    name: str = ""
    radiance: Conversion | None = None
    radiance_unit: str = PER_MICROMETRE
    albedo: Conversion | None = None
    """To the reflectance that the light would mean with the Sun overhead."""
    reflectance: Conversion | None = None
    kelvin: Conversion | None = None
    solar_irradiance: float | None = None
    """At 1 AU, in W m-2 um-1."""
    albedo_per_radiance: float | None = None
    planck: Planck | None = None


@dataclass(frozen=True)
class Coefficients:
    """Those of every band in the raster's order, and of the scene."""

    source: str
    bands: tuple[BandCoefficients, ...]
    sun_elevation_deg: float | None = None
    """At the scene's centre."""
    time_ns: int | None = None
    fill: float | None = None
    """A stored value that means no data."""
    bits: int | None = None
    """How deep the product's counts are."""
