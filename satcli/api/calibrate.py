"""satcli.calibrate"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from satcli.api.checking import Range, checked
from satcli.api.hints import (
    CreationOptions,
    InputPath,
    Number,
    OutputPath,
    Positive,
    SceneOrPath,
    Time,
    as_tuple,
    optional_path,
)
from satcli.api.run import Run, overriding, unvouched
from satcli.choices import Quantity
from satcli.errors import BadInputError, UsageError
from satcli.io.calibration.coefficients import BandCoefficients, Coefficients, Linear, Planck
from satcli.io.calibration.embedded import embedded_coefficients
from satcli.io.calibration.headers import header_for, read_coefficients
from satcli.io.rasters.bands import PICKED_NAME, picture_bands
from satcli.io.tables.times import parse_time
from satcli.io.vendors.headers import errors_naming_file
from satcli.notices import argument
from satcli.radiometry.calibration import calibrate_scene
from satcli.scene.ancestry import chosen_bands, has_delivered_pixels, parent_of
from satcli.scene.scene import Scene

_Numbers = Annotated[Number | Sequence[Number], as_tuple]
_Positives = Annotated[Positive | Sequence[Positive], as_tuple]
_SERVES = {
    "solar_irradiance": "reflectance",
    "sun_elevation_deg": "reflectance",
    "time": "reflectance",
    "thermal_constants": "kelvin",
}


def _require_sense(arguments: dict[str, object]) -> None:
    for keyword, quantity in _SERVES.items():
        if arguments[keyword] and arguments["to"] != quantity:
            raise UsageError(f"{argument(keyword)} serves only {argument('to')} {quantity}")
    if arguments["offset"] and not arguments["gain"]:
        raise UsageError(f"{argument('offset')} needs {argument('gain')} too")
    if 0 in as_tuple(arguments["gain"]):
        raise UsageError(f"{argument('gain')} cannot be 0")


def _header(scene: Scene, named: Path | None) -> tuple[Path, Scene] | None:
    """The header, and the scene as it was delivered, whose file's name may say which band it is."""
    lineage = [scene]
    while parent := parent_of(lineage[-1]):
        lineage.append(parent)
    if named:
        return named, lineage[-1]
    for each in lineage:
        if has_delivered_pixels(each) and (header := header_for(each.raster, each.headers)):
            return header, each
    return None


def _from_header(scene: Scene, header: Path, origin: Scene) -> Coefficients:
    """The coefficients of the scene's bands, which may be some of the origin's in another order."""
    info = origin.raster.info
    if any(band.name.startswith(PICKED_NAME) for band in info.bands):
        raise BadInputError(
            f"{scene.path}: its unnamed bands were picked from a product that cannot be traced, so {header.name} does not "
            f"say which they are; calibrate the product first, or give {argument('gain')}"
        )
    found = read_coefficients(header, origin.raster)
    if chosen := chosen_bands(scene.history[len(origin.history) :]):
        by_index = dict(zip(picture_bands(info), found.bands, strict=True))
        found = replace(found, bands=tuple(by_index[index] for index in chosen if index in by_index))
    return replace(found, source=f"the {found.source} {header.name}")


def _for_each_band(keyword: str, given: object, count: int, size: int = 1) -> list[tuple[float, ...]]:
    values = as_tuple(given)
    if len(values) not in (size, size * count):
        each = "one value" if size == 1 else f"{size} values"
        raise UsageError(
            f"{argument(keyword)} has {len(values)} values; give {each}, or {each} for each of {count} bands"
        )
    return [values[first % len(values) :][:size] for first in range(0, size * count, size)]


def _given(to: Quantity, gain: object, offset: object, count: int, is_radiance: bool, has_sun: bool) -> Coefficients:
    key = "radiance" if is_radiance else "albedo" if to == "reflectance" and has_sun else to
    pairs = zip(_for_each_band("gain", gain, count), _for_each_band("offset", offset or 0.0, count), strict=True)
    bands = tuple(overriding(BandCoefficients(), **{key: Linear(*gains, *offsets)}) for gains, offsets in pairs)
    return Coefficients("the given gains", bands)


def _with_constants(found: Coefficients, irradiance: object, constants: object) -> Coefficients:
    bands = list(found.bands)
    if (irradiance or constants) and not all(band.radiance for band in bands):
        raise BadInputError(f"by {found.source} there is no radiance to apply those to; give {argument('gain')} too")
    for index, (value,) in enumerate(_for_each_band("solar_irradiance", irradiance, len(bands)) if irradiance else ()):
        bands[index] = replace(bands[index], solar_irradiance=value, albedo=None, albedo_per_radiance=None)
    for index, (k1, k2) in enumerate(
        _for_each_band("thermal_constants", constants, len(bands), 2) if constants else ()
    ):
        bands[index] = replace(bands[index], planck=Planck(k1, k2))
    return replace(found, bands=tuple(bands))


@checked
def calibrate(
    scene: SceneOrPath,
    path: OutputPath | None = None,
    *,
    to: Quantity,
    metadata: InputPath | None = None,
    gain: _Numbers | None = None,
    offset: _Numbers | None = None,
    solar_irradiance: _Positives | None = None,
    thermal_constants: _Positives | None = None,
    sun_elevation_deg: Annotated[Number, Range(0, 90, above_low=True)] | None = None,
    time: Time | None = None,
    co: CreationOptions | None = None,
    cog: bool = False,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Turn counts into radiance, top-of-atmosphere reflectance or kelvin, and return a float32 scene with the same model.

    The coefficients are the product's own, from ``metadata`` if its header does not lie beside it. Or ``gain`` × count +
    ``offset`` is the quantity asked for; with ``solar_irradiance`` (W m-2 um-1) or ``thermal_constants`` (K1, K2) it is
    radiance, which those convert. Each is one value, or one a band. A missing coefficient raises BadInputError.
    """
    arguments = dict(locals())
    _require_sense(arguments)
    scene = unvouched(scene)
    with errors_naming_file(scene.path):
        found = embedded_coefficients(scene.raster.info)
    if found and metadata:
        raise UsageError(f"{scene.path}: is calibrated already by {found.source}; leave out {argument('metadata')}")
    is_radiance = bool(to == "radiance" or solar_irradiance or thermal_constants)
    # Given gains need the header only for its Sun, and for the value that it calls no data.
    header = (
        None if found or (gain and not metadata and not solar_irradiance) else _header(scene, optional_path(metadata))
    )
    with Run("calibrate", arguments | {"scene": scene, "metadata": header and header[0]}) as run:
        if done := run.existing():
            return done
        if header:
            found = _from_header(scene, *header)
        if gain:
            count = len(picture_bands(scene.raster.info))
            given = _given(to, gain, offset, count, is_radiance, bool(sun_elevation_deg or time or metadata))
            found = replace(found or given, source=given.source, bands=given.bands)
        if found is None:
            raise BadInputError(
                f"{scene.path}: holds no calibration, and no Landsat, DIMAP or Maxar header belongs to it; name one with "
                f"{argument('metadata')}, or give {argument('gain')} and {argument('offset')}"
                + f", with {argument('thermal_constants')} if those give radiance"
                * (to == "kelvin")
            )
        if len(found.bands) != len(picture_bands(scene.raster.info)):
            raise BadInputError(f"{scene.path}: no longer has the {len(found.bands)} bands of {found.source}")
        if found.bands[0].reflectance and (time or sun_elevation_deg):
            raise UsageError(f"{scene.path}: is reflectance already, so the Sun's elevation has been allowed for")
        if time:  # with a model, each pixel then has its own Sun
            found = replace(found, time_ns=parse_time(time))
            found = replace(found, sun_elevation_deg=None) if scene.model else found
        found = overriding(
            _with_constants(found, solar_irradiance, thermal_constants), sun_elevation_deg=sun_elevation_deg
        )
        return run.publish_raster(calibrate_scene(run.scene, found, to))
