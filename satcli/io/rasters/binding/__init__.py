"""The seam over GDAL's two Python bindings: osgeo's where it is installed, and rasterio otherwise.

Each binding module has the same names: ``NAME``, ``Error``, ``Reader``, ``Writer`` and ``copy_as_cog``.
"""

import os
from functools import cache
from importlib import import_module
from typing import Any

from satcli.errors import UsageError

# Formats of local files only: a service description such as WMS would reach the network.
DRIVERS = [
    "GTiff", "VRT", "JP2OpenJPEG", "PNG", "JPEG", "NITF", "netCDF", "SRTMHGT", "DTED", "USGSDEM", "GTX",
    "AAIGrid", "ENVI", "EHdr", "HFA", "GPKG", "BMP", "GIF", "PNM", "WEBP",
]  # fmt: skip

_DEFAULTS = {
    # GDAL's own default, 5 % of the machine, would make memory grow with the scene.
    "GDAL_CACHEMAX": "64",
    # Otherwise the rest of a truncated picture is silently filled in.
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
    "GTIFF_REPORT_COMPD_CS": "YES",
}
_FORCED = {"GDAL_VRT_ENABLE_PYTHON": "NO", "CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}


@cache
def binding() -> Any:
    """The binding's module. SATCLI_GDAL=rasterio or osgeo forces one."""
    for key, value in _DEFAULTS.items():
        os.environ.setdefault(key, value)
    os.environ.update(_FORCED)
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
