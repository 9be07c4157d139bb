"""An ENVI header, which stands for the pixels beside it."""

from pathlib import Path

from satcli.errors import BadInputError
from satcli.io.rasters.readers import RasterReader
from satcli.io.rasters.readers.gdal import open_with_gdal
from satcli.io.registry import Candidate
from satcli.io.vendors.product import file_beside

_DATA_SUFFIXES = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi")


def is_envi_header(file: Candidate) -> bool:
    """Tell whether a file is an ENVI header."""
    return file.suffix == ".hdr" and file.text.lstrip().startswith("ENVI")


def envi_pixels(header: Path) -> Path:
    """Return the file of pixels that an ENVI header describes."""
    found = [file for suffix in _DATA_SUFFIXES if (file := file_beside(header, header.stem + suffix))]
    if not found:
        raise BadInputError(f"{header}: its pixels, such as {header.stem}.img, do not lie beside it")
    if len(found) > 1:
        raise BadInputError(f"{header}: may describe {found[0].name} or {found[1].name}; name that file instead")
    return found[0]


READER = RasterReader(
    name="ENVI header",
    recognises=is_envi_header,
    open=lambda file, _dataset: open_with_gdal(envi_pixels(file.path)),
    reads_zips=True,
)
