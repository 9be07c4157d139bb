"""The seam over GDAL's two Python bindings: osgeo's where it is installed, and rasterio otherwise.

Each binding module has the same names: ``NAME``, ``Error``, ``Reader``, ``Writer`` and ``copy_as_cog``.
Neither changes a setting of the process: options and error handling hold for one call, on the thread that makes it.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from satcli.errors import UsageError
from satcli.io.archive import is_deflated

# Formats of local files only: a service description such as WMS would reach the network.
DRIVERS = [
    "GTiff", "VRT", "JP2OpenJPEG", "PNG", "JPEG", "NITF", "netCDF", "SRTMHGT", "DTED", "USGSDEM", "GTX",
    "AAIGrid", "ENVI", "EHdr", "HFA", "GPKG", "BMP", "GIF", "PNM", "WEBP",
    "GSAG", "GSBG", "GS7BG", "SAGA", "ERS", "PCIDSK",  # links.py refuses the last two where they point elsewhere
]  # fmt: skip

# A variable of the same name in the environment overrides each of these.
_DEFAULTS = {
    # Otherwise the rest of a truncated picture is silently filled in.
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
    "GTIFF_REPORT_COMPD_CS": "YES",
}
_FORCED = {
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    # GDAL would read a VRT's sources on threads of its own, where none of these options hold.
    "VRT_NUM_THREADS": "1",
    "GDAL_TIFF_INTERNAL_MASK": "YES",
}


def drivers_for(path: object) -> list[str]:
    """Return the drivers that may open a file. XYZ would take any table of numbers, so it needs its extension."""
    return [*DRIVERS, "XYZ"] if str(path).lower().endswith(".xyz") else DRIVERS


def options_for_opening(path: Path, alone: bool) -> dict[str, str]:
    """Return the further options with which a file is opened. With ``alone``, GDAL sees no file beside it."""
    options = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR"} if alone else {}
    # A deflated member's rows are cached outside GDAL, so its own cache would only hold them a second time.
    return options | ({"GTIFF_DIRECT_IO": "YES"} if is_deflated(path) else {})


@contextmanager
def thread_options(
    get: Callable[[str], str | None], put: Callable[[str, str | None], None], more: Mapping[str, str] | None = None
) -> Iterator[None]:
    """Apply satcli's GDAL options to this thread inside the block, and restore the thread's own afterwards.

    ``get`` and ``put`` read and set one of GDAL's thread-local options, where None means that it is not set.
    """
    options = {key: os.environ.get(key, value) for key, value in _DEFAULTS.items()} | _FORCED
    options |= more or {}
    previous = {key: get(key) for key in options}
    try:
        for key, value in options.items():
            put(key, value)
        yield
    finally:
        for key, old in previous.items():
            put(key, old)


@cache
def binding() -> Any:
    """Return the module of the binding in use. SATCLI_GDAL=rasterio or osgeo forces one."""
    wanted = os.environ.get("SATCLI_GDAL", "")
    if wanted not in ("", "osgeo", "rasterio"):
        raise UsageError(f"SATCLI_GDAL is {wanted!r}; set it to osgeo or rasterio")
    if wanted != "rasterio":
        try:
            return import_module("satcli.io.rasters.binding.with_osgeo")
        except ImportError as error:
            if wanted:
                raise UsageError(f"SATCLI_GDAL=osgeo, but the gdal package does not load: {error}") from error
    return import_module("satcli.io.rasters.binding.with_rasterio")
