"""An image that is already a map: a CRS and a geotransform. Its rays are vertical."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from pyproj import CRS

from satcli.arrays import Floats, GeoTransform, apply_geotransform, invert_geotransform
from satcli.choices import ModelKind
from satcli.earth.crs import projection
from satcli.errors import BadInputError, require
from satcli.sensors.base import MapGrid, SensorModel
from satcli.sensors.geostationary import Geostationary

# Enough to turn 219.49999999999997 back into 219.5.
_CENTRE_DECIMALS = 9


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
    rows: int = 0
    """The image's height, which says so instead where x changes from row to row."""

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
        cols, rows = round(self.cols / part.crop.col_step), round(self.rows / (row_step or col_step))
        return replace(part, crop=None, geotransform=part.crop.geotransform(self.geotransform), cols=cols, rows=rows)

    @property
    def _full_grid(self) -> MapGrid:
        return self.crs, self.geotransform

    @property
    def exact_grid(self) -> MapGrid | None:
        return None if self.is_corrected or self.crop else self._full_grid

    def _project(self, lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        system = projection(self.crs)
        centre_x = self.geotransform[0] + (self.geotransform[1] * self.cols + self.geotransform[2] * self.rows) / 2
        if not self.cols and system.x_period:
            # With no width to go by, the cut lies a little before the first column.
            centre_x += 0.49 * system.x_period * (1 if self.geotransform[1] > 0 else -1)
        return invert_geotransform(self.geotransform, *system.from_lonlat(lon_deg, lat_deg, near_x=centre_x))

    def _locate(self, col: Floats, row: Floats, height_m: Floats) -> tuple[Floats, Floats]:
        return projection(self.crs).to_lonlat(*apply_geotransform(self.geotransform, col, row))


def view_parameters(crs: CRS) -> dict[str, Any] | None:
    """Return the PROJ parameters of a geostationary view, or None for any other CRS."""
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    if not operation or "geos" not in operation.method_name.lower():
        return None
    with warnings.catch_warnings(action="ignore"):  # pyproj warns that PROJ strings lose detail
        keys = crs.to_dict()
    return {"sweep": "y", "lon_0": 0, "x_0": 0, "y_0": 0} | keys if keys.get("proj") == "geos" else None


def model_from_georeferencing(crs: str, geotransform: GeoTransform, cols: int, rows: int = 0) -> Mapped | Geostationary:
    """Return a map's model. A raster in the geostationary projection is that satellite's view, and gets its model."""
    system = projection(crs)
    view, ellipsoid = view_parameters(system.crs), system.crs.ellipsoid
    is_rotated = bool(geotransform[2] or geotransform[4])
    # With another datum, meridian or direction of the axes, only PROJ places the pixels.
    if view and ellipsoid and not (is_rotated or system.crs.is_bound or view.keys() & {"pm", "axis"}):
        x0, dx, _, y0, _, dy = (value * system.crs.axis_info[0].unit_conversion_factor for value in geotransform)
        height_m = float(view["h"])
        return Geostationary(
            sub_lon_deg=float(view["lon_0"]),
            sweep=view["sweep"],
            step_rad=dx / height_m,
            row_step_rad=None if abs(dy / dx + 1) < 1e-12 else -dy / height_m,
            centre_col=round((view["x_0"] - x0) / dx - 0.5, _CENTRE_DECIMALS),
            centre_row=round((view["y_0"] - y0) / dy - 0.5, _CENTRE_DECIMALS),
            a_m=ellipsoid.semi_major_metre,
            b_m=ellipsoid.semi_minor_metre,
            orbit_radius_m=height_m + ellipsoid.semi_major_metre,
        )
    x_follows_rows = abs(geotransform[2]) > abs(geotransform[1]) and system.x_period
    return Mapped(crs=system.label, geotransform=geotransform, cols=cols, rows=rows if x_follows_rows else 0)
