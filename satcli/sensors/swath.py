"""An image that is placed by arrays of latitude and longitude. Its rays are vertical."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from satcli.arrays import Floats
from satcli.choices import ModelKind
from satcli.errors import require
from satcli.reports import UNREPORTED
from satcli.sensors.base import SensorModel

if TYPE_CHECKING:
    from satcli.sensors.mesh import Mesh

_CHUNK = 32768


@dataclass(frozen=True, kw_only=True)
class Swath(SensorModel):
    """The arrays stay in their file. Their node (i, j) is the pixel (first_col + i · col_step, first_row + j · row_step)."""

    type: ClassVar[str] = "swath"
    kinds: ClassVar[tuple[ModelKind, ...]] = ("swath",)
    projects_by_search: ClassVar[bool] = True
    is_rough: ClassVar[bool] = True

    file: str
    lon: str | int = 1
    """The name of the array of longitudes, or the number of their band."""
    lat: str | int = 2
    lat_file: str | None = None
    """Where the latitudes are, if not with the longitudes."""
    first_col: float = 0.0
    first_row: float = 0.0
    col_step: float = 1.0
    row_step: float = 1.0
    fingerprint: str | None = None
    """Of the arrays' files, when the model was made."""
    load: Any = field(default=None, compare=False, repr=False, metadata=UNREPORTED)
    """Returns the ``Mesh``. Whoever opens the model's file sets it."""

    def __post_init__(self) -> None:
        require(self.col_step > 0 and self.row_step > 0, "col_step and row_step must be positive")

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file, self.lat_file) if self.lat_file else (self.file,)

    @property
    def _mesh(self) -> "Mesh":
        mesh: Mesh = self.load()
        return mesh

    @property
    def has_seams(self) -> bool:
        return not self._mesh.is_one_run

    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        return self._mesh.locate(
            (col - self.first_col) / self.col_step, (row - self.first_row) / self.row_step + 0 * height_m
        )

    def address(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        place = self._mesh.place_of(lon_deg, lat_deg)
        return np.stack([place.real, place.imag])

    def _at_address(self, address: Floats, roughly: bool) -> tuple[Floats, Floats]:
        place = np.ascontiguousarray(address.reshape(2, -1).T, np.float32).view(np.complex64)[:, 0]
        search = self._mesh.guess if roughly else self._mesh.find
        col, row = np.hstack([search(place[at : at + _CHUNK]) for at in range(0, len(place), _CHUNK)]).reshape(
            address.shape
        )
        return self.first_col + col * self.col_step, self.first_row + row * self.row_step

    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        col, row = self._at_address(self.address(lon_deg + 0 * height_m, lat_deg), False)
        return col.astype(float), row.astype(float)
