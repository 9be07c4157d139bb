"""The coefficients in a Landsat level 1 MTL, of Collection 1 or 2."""

from pathlib import Path

from satcli.io.calibration.coefficients import BandCoefficients, Coefficients, Linear, Planck
from satcli.io.mtl import Mtl
from satcli.io.rasters.bands import picture_bands
from satcli.io.rasters.raster import Raster
from satcli.io.tables.times import parse_time


def _linear(mtl: Mtl, quantity: str, band: str) -> Linear | None:
    gain, offset = (mtl.number(f"{quantity}_{part}_BAND_{band}") for part in ("MULT", "ADD"))
    return None if gain is None or offset is None else Linear(gain, offset)


def _band(mtl: Mtl, name: str) -> BandCoefficients:
    band = mtl.band_named(name)
    k1, k2 = (mtl.number(f"K{index}_CONSTANT_BAND_{band}") for index in (1, 2))
    return BandCoefficients(
        f"B{band}",
        _linear(mtl, "RADIANCE", band),
        albedo=_linear(mtl, "REFLECTANCE", band),
        planck=Planck(k1, k2) if k1 and k2 else None,
    )


def landsat_coefficients(header: Path, raster: Raster) -> Coefficients:
    """Return the coefficients of the bands that the raster's file, or each of its bands, is named after."""
    mtl = Mtl(header)
    if (level := mtl.text("PROCESSING_LEVEL")).startswith("L2"):
        raise ValueError(f"describes a product of level {level}, whose values are the surface's and are no counts")
    names = [raster.info.bands[index].name for index in picture_bands(raster.info)]
    if len(names) == 1 and not mtl.is_band_name(names[0]):
        names = [raster.path.stem]
    bands = tuple(_band(mtl, name) for name in names)
    depth = mtl.number(f"QUANTIZE_CAL_MAX_BAND_{bands[0].name[1:]}")
    day, time = mtl.text("DATE_ACQUIRED"), mtl.text("SCENE_CENTER_TIME")
    time_ns = parse_time(f"{day}T{time}") if day and time else None
    return Coefficients("Landsat MTL", bands, mtl.number("SUN_ELEVATION"), time_ns, 0, int(depth or 0).bit_length())
