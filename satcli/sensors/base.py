"""The interface that every sensor model shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from satcli.arrays import Floats, GeoTransform, Mask, Window, filled_with_nan, unit, wrap
from satcli.choices import ModelKind
from satcli.earth.ellipsoid import WGS84, Ellipsoid
from satcli.earth.terrain import Terrain
from satcli.runtime import ordered_map
from satcli.sensors.crop import Crop
from satcli.sensors.parameters import (
    AFFINE,
    DRIFT,
    SHIFT,
    ErrorGroups,
    Parameter,
    PoseBounds,
    TrajectoryTerms,
    stretches,
)

if TYPE_CHECKING:
    from satcli.sensors.rpc import Rpc

MapGrid = tuple[str, GeoTransform]
"""A CRS, and GDAL's geotransform in it."""

# Small enough that a calculation's temporary arrays stay in the processor's cache.
_CHUNK = 16384
# More points than this are shared among threads.
_BATCH = 8 * _CHUNK
# A correction that moves the image by more than this share of its size is taken for a crop, as version 1 stored them.
_MAX_CORRECTION_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class SensorModel(ABC):
    """Maps pixels (col, row) to rays, and ground (lon_deg, lat_deg, height_m) to pixels.

    Arguments broadcast, and a point with no answer gives NaN. A model is immutable, and its fields
    are its keys in a sidecar. After projection comes the crop, and then an affine correction in the
    image's own pixels. Jobs use this interface alone, and never ask for a model's class.
    """

    type: ClassVar[str]
    kinds: ClassVar[tuple[ModelKind, ...]] = ("physical",)
    """The words by which users ask for it among a scene's models."""
    corrections: ClassVar[dict[str, tuple[str, ...]]] = {"shift": SHIFT, "affine": AFFINE}
    """Named sets of parameters, smallest first, that describe this sensor's usual errors."""
    other_corrections: ClassVar[dict[str, tuple[str, ...]]] = {}
    """Sets that are used only when asked for."""
    projects_by_search: ClassVar[bool] = False
    """Whether ``project`` iterates, and so is much slower than ``locate``."""

    is_rough: ClassVar[bool] = False
    """Whether pixels may jump about from one place to the next, so that a map needs ``at_address`` for every cell."""

    crop: Crop | None = None
    col_offset_px: float = 0.0
    row_offset_px: float = 0.0
    col_per_col: float = 0.0
    col_per_row: float = 0.0
    row_per_col: float = 0.0
    row_per_row: float = 0.0

    @abstractmethod
    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        """Convert ground to the full image's uncorrected pixels, on flat arrays."""

    @abstractmethod
    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        """Convert the full image's uncorrected pixels to ground, on flat arrays."""

    @property
    def default_height_m(self) -> float:
        """The height of the ground when the user gives none."""
        return 0.0

    @property
    def ceiling_m(self) -> float:
        """A height that every ray starts above."""
        return np.inf

    @property
    def duration_s(self) -> float:
        """How long the image took, for a model that has a clock, and otherwise 0."""
        return 0.0

    @property
    def may_bend(self) -> bool:
        """Whether the image is likely bent in a way that the model does not state: by its lens, or an unlogged attitude."""
        return False

    @property
    def size(self) -> tuple[int, int] | None:
        """(cols, rows) of the image, where the model implies it."""
        return None

    @property
    def files(self) -> tuple[str, ...]:
        """The files that the model reads when it is used."""
        return ()

    @property
    def has_seams(self) -> bool:
        """Whether the image has gaps or scans that overlap, so that neighbouring rows may lie apart on the ground."""
        return False

    @property
    def has_blanks(self) -> bool:
        """Whether some pixels are known to hold no picture, such as sync bars and lost lines."""
        return False

    def _holds_picture(self, col: Floats, row: Floats) -> Mask:
        return np.array(True)

    def holds_picture(self, window: Window) -> Mask:
        """Return which pixels of a window hold a picture, in a shape that broadcasts to (rows, cols)."""
        row, col = np.ogrid[window.slices]
        return self._holds_picture(*(self.crop or Crop()).to_full(col, row))

    @property
    def missing(self) -> str | None:
        """What the model lacks before it can place a pixel, and how to supply that."""
        return None

    @property
    def height_range_m(self) -> tuple[float, float] | None:
        """The lowest and highest ground that the model was made for, where it says."""
        return None

    @property
    def off_nadir_deg(self) -> float | None:
        """The angle between the camera's axis and the nadir, for a camera with one pose."""
        return None

    @property
    def field_of_regard(self) -> tuple[float, float, float] | None:
        """(lon_deg, lat_deg, radius_m) of all the ground that may be in view, if the pointing is not to be trusted."""
        return None

    @property
    def _full_grid(self) -> MapGrid | None:
        """The map grid of the full image, were it free of errors."""
        return None

    @property
    def native_crs(self) -> str | None:
        """The CRS of the image's own map grid, if the sensor has one."""
        return self._full_grid[0] if self._full_grid else None

    def native_grid(self, size: tuple[int, int]) -> MapGrid | None:
        """Return the map grid that an image of (cols, rows) would have with no errors, if the sensor has one."""
        if self._full_grid is None:
            return None
        crs, geotransform = self._full_grid
        crop, drift = self.crop or Crop(), self._correction_as_crop()
        moved_px = np.subtract(drift.to_full(*np.array([(0, 0), size]).T), np.array([(0, 0), size]).T)
        if (np.abs(moved_px).max(axis=1) > _MAX_CORRECTION_SHARE * np.array(size)).any():
            crop = crop.then(drift)
        return crs, crop.geotransform(geotransform)

    def _correction_as_crop(self) -> Crop:
        col_step, row_step = 1 / abs(1 + self.col_per_col), 1 / abs(1 + self.row_per_row)
        first_col = 0.5 - (self.col_offset_px + 0.5) * col_step
        first_row = 0.5 - (self.row_offset_px + 0.5) * row_step
        return Crop(first_col, first_row, col_step, row_step)

    @property
    def exact_grid(self) -> MapGrid | None:
        """A CRS and geotransform that say all that the model does, for programs that read no sidecar."""
        return None

    @property
    def exact_rpc(self) -> "Rpc | None":
        """An RPC that says all that the model does, for programs that read no sidecar."""
        return None

    @property
    def named_corrections(self) -> dict[str, tuple[str, ...]]:
        """Every set of parameters that a user may ask for, by name."""
        return self.corrections | self.other_corrections | {"affine": AFFINE}

    @property
    def other_conventions(self) -> dict[str, Self]:
        """The same model under each convention that users mistake its own for, by that convention's name."""
        return {}

    def for_size(self, size: tuple[int, int]) -> Self:
        """Return the model with whatever defaults to the image's size filled in."""
        return self

    def project(self, lon_deg: ArrayLike, lat_deg: ArrayLike, height_m: ArrayLike = 0.0) -> tuple[Floats, Floats]:
        """Return the (col, row) that sees each ground point; heights are above the WGS 84 ellipsoid."""

        def run(lon: Floats, lat: Floats, height: Floats) -> tuple[Floats, Floats]:
            if not -90 <= lat.min() <= lat.max() <= 90:
                lat = np.where(np.abs(lat) > 90, np.nan, lat)
            return self._corrected(*self._project(lon, lat, height))

        return in_chunks(run, lon_deg, lat_deg, height_m)

    def project_near(self, ground: Floats, pixel: Floats) -> tuple[Floats, Floats]:
        """Project ground points (3, n) as ``project`` does. A model that searches may start from the pixels (2, n)."""
        return self.project(*ground)

    def _corrected(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        """Apply the crop and the correction."""
        if self.crop:
            col, row = self.crop.from_full(col, row)
        if self.is_corrected:
            return (
                col + self.col_offset_px + self.col_per_col * col + self.col_per_row * row,
                row + self.row_offset_px + self.row_per_col * col + self.row_per_row * row,
            )
        return col, row

    def address(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        """For a rough model, return coordinates (2, ...) in radians that are smooth, and so may be interpolated."""
        raise NotImplementedError

    def _at_address(self, address: Floats, roughly: bool) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def at_address(self, address: Floats, roughly: bool = False) -> Floats:
        """Return the (col, row) at values of ``address``; or with ``roughly``, a smooth surface that runs near them."""
        return np.stack(self._corrected(*self._at_address(address, roughly)))

    def locate(self, col: ArrayLike, row: ArrayLike, height_m: ArrayLike = 0.0) -> tuple[Floats, Floats]:
        """Return the (lon_deg, lat_deg) where each pixel's ray has that height above the WGS 84 ellipsoid."""

        def run(cols: Floats, rows: Floats, height: Floats) -> tuple[Floats, Floats]:
            lon, lat = self._locate(*self._uncorrected(cols, rows), height)
            return wrap(lon), lat

        return in_chunks(run, col, row, height_m)

    def locate_on(self, terrain: Terrain, col: ArrayLike, row: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Return the (lon_deg, lat_deg, height_m) where each pixel's ray first meets the terrain."""
        pixels = np.array(np.broadcast_arrays(filled_with_nan(col), filled_with_nan(row)))
        lon, lat, height = terrain.intersect(
            lambda at, height_m: self.locate(at[0], at[1], height_m), pixels.reshape(2, -1), self.ceiling_m
        )
        shape = pixels.shape[1:]
        return lon.reshape(shape), lat.reshape(shape), height.reshape(shape)

    def rays(self, col: Floats, row: Floats, height_m: Floats | None = None) -> tuple[Floats, Floats]:
        """Return a point on each pixel's ray and its unit direction towards the ground, in ECEF, as (3, n).

        Where a ray is not quite straight, the line is the one that is right at ``height_m``.
        """
        low_m = self.default_height_m if height_m is None else height_m
        high_m = np.minimum(low_m + 200, self.ceiling_m)
        high, low = (WGS84.to_ecef(*self.locate(col, row, height), height) for height in (high_m, low_m))
        return high, unit(low - high)

    @property
    def is_corrected(self) -> bool:
        """Whether the affine correction moves any pixel. A crop is no correction."""
        return any(getattr(self, name) for name in AFFINE)

    def _uncorrected(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        """Undo the correction and the crop."""
        if self.is_corrected:
            a, b, c, d = 1 + self.col_per_col, self.col_per_row, self.row_per_col, 1 + self.row_per_row
            col, row = col - self.col_offset_px, row - self.row_offset_px
            col, row = (d * col - b * row) / (a * d - b * c), (a * row - c * col) / (a * d - b * c)
        return self.crop.to_full(col, row) if self.crop else (col, row)

    def parameters(self) -> dict[str, Parameter]:
        """Return every number that an adjustment may change, by name."""
        return {name: Parameter(getattr(self, name), 0.1 if name in SHIFT else 1e-5) for name in AFFINE}

    def with_values(self, values: Mapping[str, float]) -> Self:
        """Return a copy with some of ``parameters()`` set."""
        changes: dict[str, Any] = {name: float(value) for name, value in values.items()}
        return replace(self, **changes)

    def ray_shifts_m(self, names: Collection[str], pixel: Floats, ground: Floats) -> dict[str, Floats]:
        """Return how far, in ECEF (3, n), one unit of a parameter moves the rays of pixels where they meet the ground.

        It is a short cut for derivatives, so a model answers only for the names that it can do quickly.
        """
        return {}

    def bounded(self, bounds: PoseBounds) -> dict[str, Parameter]:
        """Return the parameters with their priors and limits centred where ``bounds`` says that the truth lies."""
        return self.parameters()

    def default_unknowns(self, terms: TrajectoryTerms) -> tuple[str, ...]:
        """Name the parameters that an adjustment frees when no correction is asked for."""
        return next(iter(self.corrections.values()))

    def error_groups(self, size: tuple[int, int], bounds: PoseBounds) -> ErrorGroups:
        """Return what else may be wrong with the model of an image of that size, for the residuals to choose among."""
        # A part of a vendor's scene is stretched no more than the whole.
        return {"stretch": stretches(max(*size, *(self.size or ())), {DRIFT: 0.5, AFFINE[2:]: 0.5})}

    def initial_poses(self, unknowns: Mapping[str, Parameter], pixel: Floats, ground: Floats) -> list[Self]:
        """Return models to start a fit to this control from; none if the model itself is near enough."""
        return []

    def tightened(self, unknowns: Mapping[str, Parameter]) -> dict[str, Parameter] | None:
        """Return narrower limits if this model keeps each limit but breaks one that binds several together."""
        return None

    def cropped(self, first_col: float, first_row: float, col_step: float = 1.0, row_step: float | None = None) -> Self:
        """Return the model of a part that starts at that pixel and was then reduced by those factors."""
        part = Crop(first_col, first_row, col_step, row_step or col_step)
        whole = self.crop.then(part) if self.crop else part
        # The correction stays the same movement on the ground, restated in the part's pixels.
        col, row = part.to_full(0.0, 0.0)
        return replace(
            self,
            crop=None if whole == Crop() else whole,
            col_offset_px=float(self.col_offset_px + self.col_per_col * col + self.col_per_row * row) / part.col_step,
            row_offset_px=float(self.row_offset_px + self.row_per_col * col + self.row_per_row * row) / part.row_step,
            col_per_row=self.col_per_row * part.row_step / part.col_step,
            row_per_col=self.row_per_col * part.col_step / part.row_step,
        )


@dataclass(frozen=True, kw_only=True)
class RayModel(SensorModel):
    """A physical model, which knows where the sensor is and where each pixel looks."""

    @abstractmethod
    def _rays(self, col: Floats, row: Floats) -> tuple[Floats, Floats]:
        """The sensor's ECEF position, (3, n) or (3, 1), and directions of any length."""

    @property
    def ellipsoid(self) -> Ellipsoid:
        """The figure of the Earth that the rays are traced to."""
        return WGS84

    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        lon, lat, _ = self.ellipsoid.to_geodetic(self.ellipsoid.intersect(*self._rays(col, row), height_m))
        return lon, lat

    def rays(self, col: Floats, row: Floats, height_m: Floats | None = None) -> tuple[Floats, Floats]:
        origin, direction = self._rays(*self._uncorrected(col, row))
        return np.broadcast_to(origin, direction.shape), unit(direction)


def in_chunks(function: Callable[..., tuple[Floats, Floats]], *arguments: ArrayLike) -> tuple[Floats, Floats]:
    """Call a function of flat arrays on arguments that broadcast, a part at a time. Half an answer counts as none."""
    arrays: Sequence[Floats] = [filled_with_nan(argument) for argument in arguments]
    if len({array.shape for array in arrays}) > 1:
        arrays = np.broadcast_arrays(*arrays)
    flat, size = [array.reshape(-1) for array in arrays], arrays[0].size
    first, second = np.empty(size), np.empty(size)

    def run(start: int) -> None:
        with np.errstate(all="ignore"):
            for part in (slice(at, at + _CHUNK) for at in range(start, min(start + _BATCH, size), _CHUNK)):
                first[part], second[part] = function(*(array[part] for array in flat))
                if not np.isfinite(first[part] @ second[part]):
                    lost = ~np.isfinite(first[part] + second[part])
                    first[part][lost] = second[part][lost] = np.nan

    for _ in (ordered_map if size > _BATCH else map)(run, range(0, size, _BATCH)):
        pass
    return first.reshape(arrays[0].shape)[()], second.reshape(arrays[0].shape)[()]
