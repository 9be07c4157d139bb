"""The interface that every sensor model shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from satcli.arrays import Floats, unit, wrap
from satcli.earth.ellipsoid import WGS84, Ellipsoid
from satcli.earth.terrain import Terrain
from satcli.runtime import ordered_map

# Small enough that a calculation's temporary arrays stay in the processor's cache.
_CHUNK = 16384
# More points than this are shared among threads.
_BATCH = 8 * _CHUNK

SHIFT = ("col_offset_px", "row_offset_px")
SCALE = ("col_per_col", "row_per_row")
AFFINE = (*SHIFT, *SCALE, "col_per_row", "row_per_col")


@dataclass(frozen=True)
class Parameter:
    """A number in a model that an adjustment may change."""

    value: float
    step: float
    """A change that moves the image a little, for numerical derivatives."""
    sigma: float = np.inf
    """How far off it is expected to be, before any control."""
    max_change: float = np.inf
    """How far it may move at most."""


@dataclass(frozen=True, kw_only=True)
class SensorModel(ABC):
    """Maps pixels (col, row) to rays, and ground (lon_deg, lat_deg, height_m) to pixels.

    Arguments broadcast, and a point with no answer gives NaN. A model is immutable, and its fields
    are its keys in a sidecar. The fields here are an affine correction applied after projection.
    """

    type: ClassVar[str]
    corrections: ClassVar[dict[str, tuple[str, ...]]] = {"shift": SHIFT, "affine": AFFINE}
    """Named sets of parameters, smallest first, from which landmark registration chooses."""
    other_corrections: ClassVar[dict[str, tuple[str, ...]]] = {}
    """Sets that are used only when asked for."""
    first_correction: ClassVar[str] = "shift"
    """The set under which wrong matches are first sorted out."""
    usual_errors: ClassVar[tuple[str, ...]] = ()
    """Parameters that are fitted whenever the landmarks can measure them."""
    fits_at_bounds: ClassVar[bool] = False
    """Whether a parameter may end on its bound because others trade against it."""

    col_offset_px: float = 0.0
    row_offset_px: float = 0.0
    col_per_col: float = 0.0
    col_per_row: float = 0.0
    row_per_col: float = 0.0
    row_per_row: float = 0.0

    @abstractmethod
    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        """Ground to uncorrected pixels, on flat arrays."""

    @abstractmethod
    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        """Uncorrected pixels to ground, on flat arrays."""

    @property
    def default_height_m(self) -> float:
        """The height of the ground when the user gives none."""
        return 0.0

    @property
    def ceiling_m(self) -> float:
        """A height that every ray starts above."""
        return np.inf

    @property
    def size(self) -> tuple[int, int] | None:
        """(cols, rows) of the image, where the model implies it."""
        return None

    @property
    def missing(self) -> str | None:
        """What the model lacks before it can place a pixel, and how to supply that."""
        return None

    @property
    def named_corrections(self) -> dict[str, tuple[str, ...]]:
        return self.corrections | self.other_corrections | {"affine": AFFINE}

    def for_size(self, size: tuple[int, int]) -> Self:
        """With whatever defaults to the image's size filled in."""
        return self

    def project(self, lon_deg: ArrayLike, lat_deg: ArrayLike, height_m: ArrayLike = 0.0) -> tuple[Floats, Floats]:
        """Ground to (col, row)."""

        def run(lon: Floats, lat: Floats, height: Floats) -> tuple[Floats, Floats]:
            col, row = self._project(lon, lat, height)
            if self.is_corrected:
                return (
                    col + self.col_offset_px + self.col_per_col * col + self.col_per_row * row,
                    row + self.row_offset_px + self.row_per_col * col + self.row_per_row * row,
                )
            return col, row

        return _in_chunks(run, lon_deg, lat_deg, height_m)

    def locate(self, col: ArrayLike, row: ArrayLike, height_m: ArrayLike = 0.0) -> tuple[Floats, Floats]:
        """Pixel to (lon_deg, lat_deg) at a height."""

        def run(cols: Floats, rows: Floats, height: Floats) -> tuple[Floats, Floats]:
            lon, lat = self._locate(*self._uncorrected(cols, rows), height)
            return wrap(lon), lat

        return _in_chunks(run, col, row, height_m)

    def locate_on(self, terrain: Terrain, col: ArrayLike, row: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Pixel to (lon_deg, lat_deg, height_m) where its ray first meets the terrain."""
        pixels = np.array(np.broadcast_arrays(col, row), dtype=float)
        lon, lat, height = terrain.intersect(
            lambda at, height_m: self.locate(at[0], at[1], height_m), pixels.reshape(2, -1), self.ceiling_m
        )
        shape = pixels.shape[1:]
        return lon.reshape(shape), lat.reshape(shape), height.reshape(shape)

    def rays(self, col: Floats, row: Floats, height_m: Floats | None = None) -> tuple[Floats, Floats]:
        """A point on each pixel's ray and its unit direction towards the ground, in ECEF, as (3, n).

        Where a ray is not quite straight, the line is the one that is right at ``height_m``.
        """
        low_m = self.default_height_m if height_m is None else height_m
        high_m = np.minimum(low_m + 200, self.ceiling_m)
        high, low = (WGS84.to_ecef(*self.locate(col, row, height), height) for height in (high_m, low_m))
        return high, unit(low - high)

    @property
    def is_corrected(self) -> bool:
        return any(getattr(self, name) for name in AFFINE)

    def _uncorrected(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        if not self.is_corrected:
            return col, row
        a, b, c, d = 1 + self.col_per_col, self.col_per_row, self.row_per_col, 1 + self.row_per_row
        col, row = col - self.col_offset_px, row - self.row_offset_px
        return (d * col - b * row) / (a * d - b * c), (a * row - c * col) / (a * d - b * c)

    def parameters(self) -> dict[str, Parameter]:
        return {name: Parameter(getattr(self, name), 0.1 if name in SHIFT else 1e-5) for name in AFFINE}

    def with_values(self, values: Mapping[str, float]) -> Self:
        """A copy with some of ``parameters()`` set."""
        changes: dict[str, Any] = {name: float(value) for name, value in values.items()}
        return replace(self, **changes)

    def cropped(self, first_col: float, first_row: float, reduction: float = 1.0) -> Self:
        """The model of a part that starts at that pixel and was then reduced by that factor."""
        k = reduction
        return replace(
            self,
            col_offset_px=(self.col_offset_px - first_col + 0.5) / k - 0.5,
            row_offset_px=(self.row_offset_px - first_row + 0.5) / k - 0.5,
            col_per_col=(1 + self.col_per_col) / k - 1,
            row_per_row=(1 + self.row_per_row) / k - 1,
            col_per_row=self.col_per_row / k,
            row_per_col=self.row_per_col / k,
        )


@dataclass(frozen=True, kw_only=True)
class RayModel(SensorModel):
    """A physical model, which knows where the sensor is and where each pixel looks."""

    @abstractmethod
    def _rays(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        """The sensor's ECEF position, (3, n) or (3, 1), and directions of any length."""

    @property
    def ellipsoid(self) -> Ellipsoid:
        return WGS84

    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        lon, lat, _ = self.ellipsoid.to_geodetic(self.ellipsoid.intersect(*self._rays(col, row), height_m))
        return lon, lat

    def rays(self, col: Floats, row: Floats, height_m: Floats | None = None) -> tuple[Floats, Floats]:
        origin, direction = self._rays(*self._uncorrected(col, row))
        return np.broadcast_to(origin, direction.shape), unit(direction)


def _in_chunks(
    function: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]], *arguments: ArrayLike
) -> tuple[Floats, Floats]:
    arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
    a, b, c = (array.reshape(-1) for array in arrays)
    first, second = np.empty(a.size), np.empty(a.size)

    def run(start: int) -> None:
        with np.errstate(all="ignore"):
            for part in (slice(at, at + _CHUNK) for at in range(start, min(start + _BATCH, a.size), _CHUNK)):
                first[part], second[part] = function(a[part], b[part], c[part])
                if not np.isfinite(first[part] @ second[part]):
                    lost = ~np.isfinite(first[part] + second[part])
                    first[part][lost] = second[part][lost] = np.nan

    for _ in ordered_map(run, range(0, a.size, _BATCH)):
        pass
    return first.reshape(arrays[0].shape)[()], second.reshape(arrays[0].shape)[()]
