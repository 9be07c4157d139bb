"""The coefficients that a raster holds itself: an xRIT table, or a band's unit with its scale and offset."""

import re
from dataclasses import replace

import numpy as np

from satcli.arrays import Floats
from satcli.io.calibration.coefficients import (
    PER_MICROMETRE,
    PER_WAVENUMBER,
    BandCoefficients,
    Coefficients,
    Conversion,
    Linear,
    Planck,
)
from satcli.io.rasters.bands import picture_bands
from satcli.io.rasters.calibration import CalibrationTable, kelvin_at_zero
from satcli.io.rasters.cf.constants import ALBEDO_TAG, PLANCK_TAG, TIME_TAG, middle_of_coverage_ns
from satcli.io.rasters.raster import Band, RasterInfo
from satcli.io.tables.times import parse_time

REFLECTANCE = "toa_bidirectional_reflectance"
REFLECTANCE_FACTOR = "toa_lambertian_equivalent_albedo_multiplied_by_cosine_solar_zenith_angle"
_ALBEDO = re.compile(r"(?i)albedo_multiplied_by_cosine|^albedo ?\(%\)")
_RADIANCE_UNITS = {
    PER_MICROMETRE: r"w(atts?)?m2(sr1?(um|µm|micrometer|micron)1?|(um|µm|micrometer|micron)1?(sr|steradian)1?)",
    PER_WAVENUMBER: r"mwm2sr1?cm11?",
}


def _by_unit(unit: str, name: str, conversion: Conversion) -> BandCoefficients | None:
    """``name`` is a standard name of the CF conventions, or a table's own."""
    if (zero_k := kelvin_at_zero(unit)) is not None:
        return BandCoefficients(kelvin=(lambda stored: conversion(stored) + zero_k) if zero_k else conversion)
    for known, spellings in _RADIANCE_UNITS.items():
        if re.fullmatch(spellings, re.sub(r"[\W_]", "", unit.lower())):
            return BandCoefficients(radiance=conversion, radiance_unit=known)
    if _ALBEDO.search(name) or _ALBEDO.search(unit):
        return BandCoefficients(albedo=(lambda stored: conversion(stored) / 100) if "%" in unit else conversion)
    # In per cent, as satpy writes it, the same name says nothing of whether the Sun's angle is allowed for.
    return BandCoefficients(reflectance=conversion) if name == REFLECTANCE and unit == "1" else None


def _by_table(table: CalibrationTable) -> BandCoefficients | None:
    stored_at, values = np.transpose(table.entries)

    def look_up(stored: Floats) -> Floats:
        return np.asarray(np.interp(stored, stored_at, values, left=np.nan, right=np.nan))

    return _by_unit(table.unit, table.name, look_up)


def _by_band(band: Band, info: RasterInfo) -> BandCoefficients | None:
    # Whole numbers with a unit but no scale are counts whose scale is kept elsewhere, as in MODIS's level 1B.
    if info.dtype.kind != "f" and (band.scale, band.offset) == (1, 0):
        return None
    is_ami = band.name == "radiance" and not band.unit
    unit = band.unit or (PER_MICROMETRE if is_ami and ALBEDO_TAG in info.tags else PER_WAVENUMBER * is_ami)
    return _by_unit(unit, band.tags.get("", {}).get("standard_name", ""), Linear(band.scale, band.offset))


def embedded_coefficients(info: RasterInfo) -> Coefficients | None:
    """Return the raster's own coefficients, or None unless every band has some."""
    table, tags = CalibrationTable.from_tags(info.tags), info.tags
    found = [_by_table(table) if table else _by_band(info.bands[index], info) for index in picture_bands(info)]
    if not all(found):
        return None
    albedo, planck = float(tags.get(ALBEDO_TAG, 0)) or None, None
    if PLANCK_TAG in tags:
        k1, k2, constant, slope, bend = map(float, tags[PLANCK_TAG].split())
        planck = Planck(k1, k2, (constant, slope, bend))
    return Coefficients(
        "the header's table" if table else "the band's unit and scale",
        tuple(replace(band, albedo_per_radiance=albedo, planck=planck) for band in found if band),
        time_ns=parse_time(tags[TIME_TAG]) if TIME_TAG in tags else middle_of_coverage_ns(tags, "NC_GLOBAL#"),
    )
