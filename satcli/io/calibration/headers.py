"""Find and read the header that holds a raster's coefficients."""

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
    return found
