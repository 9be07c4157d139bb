"""Find and read the header that holds a raster's coefficients."""

from dataclasses import replace
from pathlib import Path

from satcli.errors import BadInputError
from satcli.io.calibration.coefficients import Coefficients
from satcli.io.calibration.dimap import dimap_coefficients
from satcli.io.calibration.landsat import landsat_coefficients
from satcli.io.calibration.maxar import maxar_coefficients, statements_in_text, statements_in_xml
from satcli.io.mtl import is_mtl, mtl_beside
from satcli.io.rasters.bands import picture_bands
from satcli.io.rasters.raster import Raster
from satcli.io.registry import Candidate
from satcli.io.text import read_text
from satcli.io.vendors.headers import errors_naming_file, headers_beside
from satcli.io.vendors.product import file_beside
from satcli.notices import warn

# Maxar's names, and Airbus's.
_COLOURS = {"B": "BLUE", "G": "GREEN", "R": "RED", "N": "NIR", "B0": "BLUE", "B1": "GREEN", "B2": "RED", "B3": "NIR"}


def _kind(file: Candidate) -> str | None:
    if is_mtl(file):
        return "landsat"
    if file.is_xml:
        is_dimap = file.xml.find(".//Raster_Dimensions") is not None
        return "dimap" if is_dimap else "maxar" if file.xml.find("IMD") is not None else None
    return "imd" if file.is_plain_text and "abscalfactor" in file.text.lower() else None


def header_for(raster: Raster, known: tuple[Path, ...] = ()) -> Path | None:
    """Return the header beside a raster, or among ``known``, that is of a kind that holds coefficients."""
    image = raster.path
    if image.is_dir():
        return None
    named = [*known, image, mtl_beside(image), *headers_beside(image)]
    files = [file for own in named if own for file in (own, file_beside(own, own.stem + ".IMD")) if file]
    return next((file for file in dict.fromkeys(files) if _kind(Candidate(file))), None)


def _in_named_order(found: Coefficients, raster: Raster, header: Path) -> Coefficients:
    """Bands that name themselves are believed. A TIFF's colours are not, since writers make them up."""
    if len(found.bands) == 1:
        return found
    places = {name: k for k, band in enumerate(found.bands) for name in (band.name, _COLOURS.get(band.name, ""))}
    places.pop("", None)
    bands = [raster.info.bands[index] for index in picture_bands(raster.info)]
    named = [places.get(band.name.upper().removeprefix("BAND_")) for band in bands]
    if set(named) == set(range(len(bands))):
        return replace(found, bands=tuple(found.bands[place] for place in named if place is not None))
    order = ", ".join(band.name for band in found.bands)
    if any(place not in (None, own) for own, place in enumerate(named)):
        raise BadInputError(f"{header}: has the bands {order}, which those of {raster.path.name} are not named after")
    if any(places.get(band.colour.upper(), own) != own for own, band in enumerate(bands)):
        warn(
            f"{raster.path}: its bands are taken to be {order} as in {header.name}, though the file gives them other "
            "colours; if they have been reordered, name them"
        )
    return found


def read_coefficients(header: Path, raster: Raster) -> Coefficients:
    """Return a header's coefficients for a raster, and refuse a raster that is not the product as delivered."""
    file = Candidate(header)
    with errors_naming_file(header):
        match _kind(file):
            case "landsat":
                found = landsat_coefficients(header, raster)
            case "dimap":
                found = dimap_coefficients(file.xml, raster)
            case "maxar":
                found = maxar_coefficients(statements_in_xml(file.xml.findall("IMD")[0]))
            case "imd":
                found = maxar_coefficients(statements_in_text(read_text(header)))
            case _:
                raise ValueError("is no Landsat MTL, DIMAP header, or Maxar XML or IMD")
    if len(found.bands) != (count := len(picture_bands(raster.info))):
        raise BadInputError(f"{header}: describes {len(found.bands)} bands, but {raster.path.name} has {count}")
    if (found.bits or 0) > 8 * raster.info.dtype.itemsize:
        raise BadInputError(
            f"{header}: describes counts of {found.bits} bits, but {raster.path.name} is {raster.info.dtype}, "
            "so it has been rescaled"
        )
    return found if is_mtl(file) else _in_named_order(found, raster, header)
