"""An image that is already a map: a CRS and a geotransform. Its rays are vertical."""

import warnings
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from satcli.arrays import Floats, GeoTransform, apply_geotransform, invert_geotransform
from satcli.choices import ModelKind
from satcli.earth.crs import projection
from satcli.errors import BadInputError, require
from satcli.sensors.base import MapGrid, SensorModel
from satcli.sensors.geostationary import Geostationary


@dataclass(frozen=True, kw_only=True)
class Mapped(SensorModel):
    """A map-projected image, placed by its CRS and geotransform."""

    type: ClassVar[str] = "map"
    kinds: ClassVar[tuple[ModelKind, ...]] = ("map",)

    crs: str
    geotransform: GeoTransform
    """In GDAL's order, from the corner of the first pixel."""
    cols: int = 0
    """The image's width, which says where a map that wraps round the globe is cut."""

    def __post_init__(self) -> None:
        _, x_col, x_row, _, y_col, y_row = self.geotransform
        require(x_col * y_row != x_row * y_col, "the geotransform gives pixels no area")
        try:
            projection(self.crs)
        except BadInputError as error:
            raise ValueError(str(error)) from error

    def cropped(self, first_col: float, first_row: float, col_step: float = 1.0, row_step: float | None = None) -> Self:
        part = super().cropped(first_col, first_row, col_step, row_step)
        if part.crop is None:
            return part
        # A part of a map is a map, so the geotransform takes the crop in.
        cols = round(self.cols / part.crop.col_step)
        return replace(part, crop=None, geotransform=part.crop.geotransform(self.geotransform), cols=cols)

    @property
    def _full_grid(self) -> MapGrid:
        return self.crs, self.geotransform

    @property
    def exact_grid(self) -> MapGrid | None:
        return None if self.is_corrected or self.crop else self._full_grid

    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        system = projection(self.crs)
        centre_x = self.geotransform[0] + self.geotransform[1] * self.cols / 2
        if not self.cols and system.x_period:
            # With no width to go by, the cut lies a little before the first column.
            centre_x += 0.49 * system.x_period * (1 if self.geotransform[1] > 0 else -1)
        return invert_geotransform(self.geotransform, *system.from_lonlat(lon_deg, lat_deg, near_x=centre_x))

    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        return projection(self.crs).to_lonlat(*apply_geotransform(self.geotransform, col, row))


def model_from_georeferencing(crs: str, geotransform: GeoTransform, cols: int) -> Mapped | Geostationary:
    """Return a map's model. A raster in the geostationary projection is that satellite's view, and gets its model."""
    system = projection(crs)
    operation, ellipsoid = system.crs.coordinate_operation, system.crs.ellipsoid
    x0, dx, x_row, y0, y_col, dy = geotransform
    if operation and ellipsoid and "geos" in operation.method_name.lower() and not (x_row or y_col):
        with warnings.catch_warnings(action="ignore"):  # pyproj warns that PROJ strings lose detail
            keys = system.crs.to_dict()
        if keys.get("proj") == "geos" and keys.get("units", "m") == "m":
            height_m = float(keys["h"])
            return Geostationary(
                sub_lon_deg=float(keys.get("lon_0", 0)),
                sweep=keys.get("sweep", "y"),
                step_rad=dx / height_m,
                row_step_rad=None if abs(dy / dx + 1) < 1e-12 else -dy / height_m,
                centre_col=(keys.get("x_0", 0) - x0) / dx - 0.5,
                centre_row=(keys.get("y_0", 0) - y0) / dy - 0.5,
                a_m=ellipsoid.semi_major_metre,
                b_m=ellipsoid.semi_minor_metre,
                orbit_radius_m=height_m + ellipsoid.semi_major_metre,
            )
    return Mapped(crs=system.label, geotransform=geotransform, cols=cols)
