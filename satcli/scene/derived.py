"""What a job that makes new pixels returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from satcli.io.rasters.raster import Raster
from satcli.sensors.base import SensorModel

R_co = TypeVar("R_co", covariant=True)


@dataclass(frozen=True)
class Derived(Generic[R_co]):
    """Lazy pixels, the model that places them, and the job's typed result."""

    raster: Raster
    model: SensorModel | None
    result: Callable[[], R_co]
    """Figures that are measured on the output come from here, so it first computes any tile that was not read."""
