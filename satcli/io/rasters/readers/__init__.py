"""The raster formats. Each module here that defines ``READER``, a ``RasterReader``, is found automatically.

Every module is imported whenever any raster is opened, so each imports its heavy library inside its functions.
"""

from collections.abc import Callable
from dataclasses import dataclass

from satcli.io.rasters.raster import Raster
from satcli.io.registry import Candidate, Reader


@dataclass(frozen=True, kw_only=True)
class RasterReader(Reader):
    """A format that holds pixels."""

    open: Callable[[Candidate, str | None], Raster]
    """Opens the file, given the name of the dataset that the user chose, if any."""
    reads_zips: bool = False
    """Whether it can read a member of a zip in place."""
