"""Turn a scene's counts into radiance, top-of-atmosphere reflectance or brightness temperature."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Floats, Window
from satcli.choices import Quantity
from satcli.earth.sun import Sun
from satcli.earth.time import format_time, to_datetime
from satcli.errors import BadInputError, NoAnswerError
from satcli.io.calibration.coefficients import (
    PER_MICROMETRE,
    PER_WAVENUMBER,
    BandCoefficients,
    Coefficients,
    Conversion,
    Linear,
)
from satcli.io.calibration.embedded import REFLECTANCE, REFLECTANCE_FACTOR
from satcli.io.rasters.bands import picture_bands, with_bands
from satcli.io.rasters.calibration import without_table
from satcli.io.rasters.cf.constants import TIME_TAG
from satcli.io.rasters.raster import Band
from satcli.io.rasters.tiled import TiledRaster
from satcli.notices import argument, warn
from satcli.reports import OPTIONAL
from satcli.resampling.lattice import adaptive_lattice
from satcli.scene.derived import Derived
from satcli.scene.scene import Scene

_STANDARD_NAMES = {
    PER_MICROMETRE: "toa_outgoing_radiance_per_unit_wavelength",
    PER_WAVENUMBER: "toa_outgoing_radiance_per_unit_wavenumber",
    "1": REFLECTANCE,
    "K": "toa_brightness_temperature",
}
# A band whose mean is outside these has the wrong coefficients.
_PLAUSIBLE_MEANS = {"radiance": (-1.0, 2000.0), "reflectance": (-0.01, 1.5), "kelvin": (130.0, 400.0)}
# With the Sun lower than this, dividing by its sine would only amplify twilight.
_MIN_SUN_ELEVATION_DEG = 2.0
_SINE_TOLERANCE = 1e-5
_NAMES_A_QUANTITY = re.compile(r"(?i)radiance|reflectance|temperature")
_OF_STORED_VALUES = ("scale_factor", "add_offset", "valid_", "_FillValue", "_Unsigned", "units", "long_name")


@dataclass(frozen=True)
class CalibratedBand:
    """One band's values, measured on the output."""

    band: int
    name: str
    unit: str
    """These are its number from 1, its name and its unit."""
    gain: float | None = field(metadata=OPTIONAL)
    offset: float | None = field(metadata=OPTIONAL)
    """These are the whole conversion where it is linear: value = gain × stored + offset."""
    min: float
    mean: float
    max: float
    """These are its least, mean and greatest values, measured on the output."""


@dataclass(frozen=True)
class Calibration:
    """What the counts were turned into, and by which coefficients."""

    quantity: Quantity
    """As ``--to`` names it."""
    coefficients_from: str
    """Where the coefficients came from, in words."""
    sun_elevation_deg: float | None = field(metadata=OPTIONAL)
    """The Sun's elevation, where one served the whole scene."""
    sun_at: str | None = field(metadata=OPTIONAL)
    """The time from which each pixel's own elevation was computed."""
    valid_fraction: float
    """The share of the output's values that hold data."""
    bands: list[CalibratedBand]
    """Each band of the output."""


def _scaled(conversion: Conversion, factor: float) -> Conversion:
    if isinstance(conversion, Linear):
        return Linear(conversion.gain * factor, conversion.offset * factor)
    return lambda stored: conversion(stored) * factor


def _to_radiance(band: BandCoefficients) -> tuple[Conversion, str]:
    kelvin, planck = band.kelvin, band.planck
    if band.radiance:
        return band.radiance, band.radiance_unit
    if band.albedo and band.albedo_per_radiance:
        return _scaled(band.albedo, 1 / band.albedo_per_radiance), PER_MICROMETRE
    if kelvin and planck:
        return (lambda stored: planck.radiance(kelvin(stored))), PER_WAVENUMBER
    raise ValueError(f"no gain for radiance; give {argument('gain')} and {argument('offset')}")


def _to_kelvin(band: BandCoefficients) -> Conversion:
    radiance, planck = band.radiance, band.planck
    if band.kelvin:
        return band.kelvin
    if radiance and planck:
        return lambda stored: planck.kelvin(radiance(stored))
    raise ValueError(f"no thermal constants; if it is a thermal band, give {argument('thermal_constants')}")


def _to_albedo(band: BandCoefficients, time_ns: int | None) -> Conversion:
    if band.albedo:
        return band.albedo
    if band.radiance and band.albedo_per_radiance:
        return _scaled(band.radiance, band.albedo_per_radiance)
    if band.kelvin or band.planck or band.radiance_unit != PER_MICROMETRE:
        raise ValueError(f"no reflectance, since it is a thermal band; {argument('to')} kelvin suits it")
    if not (band.radiance and band.solar_irradiance):
        raise ValueError(f"no solar irradiance; give {argument('solar_irradiance')}")
    if time_ns is None:
        raise ValueError(f"no date, which the Sun's distance needs; give {argument('time')}")
    return _scaled(band.radiance, math.pi * Sun.at(time_ns).distance_au ** 2 / band.solar_irradiance)


def _conversion(band: BandCoefficients, quantity: Quantity, found: Coefficients) -> tuple[Conversion, str]:
    """Reflectance still lacks the Sun's elevation where that differs from pixel to pixel."""
    if quantity == "radiance":
        return _to_radiance(band)
    if quantity == "kelvin":
        return _to_kelvin(band), "K"
    if band.reflectance:
        return band.reflectance, "1"
    albedo, elevation_deg = _to_albedo(band, found.time_ns), found.sun_elevation_deg
    if elevation_deg is not None and not 0 < elevation_deg <= 90:
        raise ValueError(f"no reflectance, since the Sun's elevation is {elevation_deg:g}°")
    return _scaled(albedo, 1 / math.sin(math.radians(elevation_deg or 90))), "1"


def _sunlight(scene: Scene, time_ns: int | None) -> Callable[[Window], Floats]:
    """Return a function that gives the sine of the Sun's elevation over a window, with NaN at night."""
    if time_ns is None or scene.model is None:
        lack = f"its time; give {argument('time')} or" if scene.model else "a sensor model; give"
        raise BadInputError(
            f"{scene.path}: the Sun's elevation is unknown without {lack} {argument('sun_elevation_deg')}"
        )
    sun, model = Sun.at(time_ns), scene.require_model()

    def sines(col: Floats, row: Floats) -> Floats:
        return sun.sine_of_elevation(*model.locate(col, row, model.default_height_m))[None]

    def over(window: Window) -> Floats:
        lattice = adaptive_lattice(sines, window, 1 if model.is_rough else 16, _SINE_TOLERANCE).refined(1)
        values = lattice.values[0, 1:-1, 1:-1]
        return np.where(values > math.sin(math.radians(_MIN_SUN_ELEVATION_DEG)), values, np.nan)

    return over


def _labelled(band: Band, own: BandCoefficients, unit: str, sun_elevation_deg: float | None) -> Band:
    tags = {key: text for key, text in band.tags.get("", {}).items() if not key.startswith(_OF_STORED_VALUES)}
    # A temperature that was only unpacked may be the sea's, and keeps what it was called.
    is_unpacked = unit == "K" and own.kelvin is not None and bool(band.unit)
    quantity = REFLECTANCE_FACTOR if unit == "1" and sun_elevation_deg == 90 else _STANDARD_NAMES[unit]
    tags |= {} if is_unpacked else {"standard_name": quantity}
    name = own.name or ("" if _NAMES_A_QUANTITY.search(band.name) and not is_unpacked else band.name)
    return Band(name=name, unit=unit, colour=band.colour, tags=band.tags | {"": tags})


def calibrate_scene(scene: Scene, found: Coefficients, quantity: Quantity) -> Derived[Calibration]:
    """Return the scene in that quantity as a lazy float32 raster. A band that lacks a coefficient is refused."""
    source = with_bands(scene.raster, picture_bands(scene.raster.info))
    if source.info.palette:
        raise BadInputError(f"{scene.path}: has a palette, so its values are no counts")
    conversions, bands = [], []
    for number, (own, band) in enumerate(zip(found.bands, source.info.bands, strict=True), start=1):
        try:
            conversion, unit = _conversion(own, quantity, found)
        except ValueError as error:
            raise BadInputError(f"{scene.path}: by {found.source}, band {own.name or number} has {error}") from None
        conversions.append(conversion)
        bands.append(_labelled(band, own, unit, found.sun_elevation_deg))
    needs_sun = quantity == "reflectance" and not found.bands[0].reflectance
    sunlight = _sunlight(scene, found.time_ns) if needs_sun and found.sun_elevation_deg is None else None
    taken_at = format_time(to_datetime(found.time_ns)) if found.time_ns else None
    tags = without_table(source.info.tags) | ({TIME_TAG: taken_at} if taken_at else {})
    info = replace(source.info, dtype=np.dtype("f4"), nodata=np.nan, bands=tuple(bands), tags=tags)
    figures: dict[Window, Floats] = {}

    def compute(window: Window) -> Floats:
        stored = source.read_planes(window)
        if found.fill is not None:
            stored[stored == found.fill] = np.nan
        values = np.empty(stored.shape, np.float32)
        with np.errstate(all="ignore"):
            for plane, conversion, target in zip(stored, conversions, values, strict=True):
                target[:] = conversion(plane.astype(float))
            if sunlight:
                values /= sunlight(window)
        flat = values.reshape(len(values), -1)
        known = np.isfinite(flat)
        ends = np.fmin.reduce(flat, axis=1), np.fmax.reduce(flat, axis=1)
        figures[window] = np.stack([known.sum(axis=1), flat.sum(axis=1, where=known, dtype=float), *ends])
        return values

    tiles = info.strips(1_000_000 // len(bands), multiple=256) if info.stored_by_rows else info.window.tiles(512, 512)
    raster = TiledRaster(source, info, tiles, compute, "calibrate")

    def result() -> Calibration:
        raster.complete()
        counts, sums, lows, highs = np.stack([figures[tile] for tile in tiles], axis=2)
        if not counts.any():
            night = f", or the Sun is under {_MIN_SUN_ELEVATION_DEG:g}° all over it" if sunlight else ""
            raise NoAnswerError(f"{scene.path}: no pixel has a {quantity}: it is empty{night}")
        measured = []
        for index, (band, conversion) in enumerate(zip(bands, conversions, strict=True)):
            line = conversion if isinstance(conversion, Linear) and not sunlight else None
            gain, offset = (line.gain, line.offset) if line else (None, None)
            mean = float(sums[index].sum() / counts[index].sum()) if counts[index].any() else math.nan
            low, high = float(np.fmin.reduce(lows[index])), float(np.fmax.reduce(highs[index]))
            measured.append(CalibratedBand(index + 1, band.name, band.unit, gain, offset, low, mean, high))
        _warn_if_implausible(scene, quantity, measured)
        return Calibration(
            quantity,
            found.source,
            found.sun_elevation_deg if needs_sun else None,
            taken_at if sunlight else None,
            float(counts.sum()) / info.window.area / len(bands),
            measured,
        )

    return Derived(raster, scene.model, result)


def _warn_if_implausible(scene: Scene, quantity: Quantity, bands: list[CalibratedBand]) -> None:
    low, high = _PLAUSIBLE_MEANS[quantity]
    if wrong := [band for band in bands if band.mean < low or band.mean > high]:
        warn(
            f"{scene.name}: band {wrong[0].band} has a mean {quantity} of {wrong[0].mean:.4g}, which no scene of the "
            "Earth has; are the coefficients this image's, and are its values still the product's counts?"
            + f" Gains that give radiance need {argument('thermal_constants')} too"
            * (quantity == "kelvin")
        )
