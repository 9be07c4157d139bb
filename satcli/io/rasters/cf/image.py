"""One array of a netCDF or HDF5 file, as a raster."""

import json
from pathlib import Path

import numpy as np

from satcli.arrays import Pixels, Window
from satcli.io.rasters.cf import ami
from satcli.io.rasters.cf.axes import Axis, find_axes, image_axes
from satcli.io.rasters.cf.constants import abi_tags, ami_tags
from satcli.io.rasters.cf.grid import Grid, read_grid, upside_down
from satcli.io.rasters.cf.positions import MAX_MISS_PX, find_positions, find_swath, miss_px
from satcli.io.rasters.cf.variables import Contents, Variable, value_type
from satcli.io.rasters.hdf import (
    BANDS_ATTRIBUTE,
    IMAGE_NAME,
    RPC_ATTRIBUTE,
    TAGS_ATTRIBUTE,
    Layout,
    NoGeoreferencingError,
    attribute_number,
    attribute_numbers,
    attribute_text,
    is_image,
)
from satcli.io.rasters.raster import Band, Raster, RasterInfo, choose_dataset
from satcli.io.rasters.valid_values import ValidValues
from satcli.notices import warn

_USUAL_NAMES = (IMAGE_NAME, "CMI", "Rad", "Sectorized_CMI", ami.IMAGE_NAME)
_ABI_NO_VALUE = "no_value_pixel_qf"
_SATPY = "satpy can convert it (see man satcli-weather)"


def _choose(path: Path, contents: Contents, dataset: str | None) -> Variable:
    images = {
        name: variable
        for name, variable in contents.variables.items()
        if variable.dtype.kind in "uif"
        and (is_image(variable.shape) or (variable.shape[3:] and all(variable.dimensions)))
    }
    usual = [name for name in images if name in _USUAL_NAMES]
    if dataset is None and not usual:
        helpers = {
            helper.name
            for variable in contents.variables.values()
            for attribute in ("bounds", "coordinates")
            for helper in contents.named_by(variable, attribute)
        }
        images = {name: variable for name, variable in images.items() if name not in helpers} or images
    return images[choose_dataset(path, list(images), dataset, _USUAL_NAMES)]


def _bands(image: Variable, count: int) -> tuple[Band, ...]:
    attributes = image.attributes
    own = json.loads(attribute_text(attributes, BANDS_ATTRIBUTE) or "[]")
    if len(own) == count:
        return tuple(Band(**band) for band in own)
    scale, offset = (attribute_number(attributes, name) for name in ("scale_factor", "add_offset"))
    name, unit = (attribute_text(attributes, key) for key in ("long_name", "units"))
    standard_name = attribute_text(attributes, "standard_name")
    tags = {"": {"standard_name": standard_name}} if standard_name else {}
    return (Band(scale or 1.0, offset or 0.0, name, unit, tags=tags),) * count


def _no_value_flag(contents: Contents, image: Variable) -> tuple[Variable, float] | None:
    """ABI's array of quality flags, and the flag of a pixel that has no value."""
    for flags in contents.named_by(image, "ancillary_variables"):
        meanings = attribute_text(flags.attributes, "flag_meanings").split()
        values = dict(zip(meanings, attribute_numbers(flags.attributes, "flag_values"), strict=False))
        if flags.shape == image.shape and _ABI_NO_VALUE in values and "flag_masks" not in flags.attributes:
            return flags, values[_ABI_NO_VALUE]
    return None


class CfRaster(Raster):
    """One array of a file. ``dataset`` is its name or its ending, or None for the likely one."""

    def __init__(self, path: Path, contents: Contents, dataset: str | None, stored_by_rows: bool = False) -> None:
        image = self._image = _choose(path, contents, dataset)
        axes = find_axes(contents, image)
        layout = self._layout = Layout(image.shape, BANDS_ATTRIBUTE in image.attributes, image_axes(axes))
        cols, rows = axes[layout.col_axis], axes[layout.row_axis]
        self._turns_over = self._is_turned_over(rows)
        self._ami_bits = ami.count_bits(image)
        self._flag = _no_value_flag(contents, image)

        dtype = np.dtype("u2") if self._ami_bits else value_type(image)
        dtype = np.dtype("f4") if dtype == np.float16 else dtype
        bands = (
            (ami.radiance_band(contents.attributes),) * layout.bands if self._ami_bits else _bands(image, layout.bands)
        )
        self._valid = (
            ValidValues(ami.SPACE)
            if self._ami_bits
            else ValidValues.from_attributes(
                image.attributes, dtype, bands[0] if bands else Band(), image.unwritten_value
            )
        )
        grid, why_no_model = None, None
        try:
            grid = self._place(path, contents, cols, rows)
        except NoGeoreferencingError as error:
            why_no_model = str(error)
        swath = None
        try:
            # Arrays that a grid's file holds are a second source, and any others are no fault of it.
            if not grid or find_positions(contents, image, layout):
                swath = find_swath(path, contents, image, layout, may_turn_over=self._is_turned_over(None))
        except NoGeoreferencingError as error:
            why_no_model = why_no_model or (None if grid else str(error))
        if grid and self._turns_over:
            grid = grid._replace(geotransform=upside_down(grid.geotransform, layout.rows))
        constants = ami_tags(contents.attributes) if self._ami_bits else abi_tags(contents, image)
        info = RasterInfo(
            layout.cols,
            layout.rows,
            dtype,
            bands,
            self._valid.nodata,
            contents.format,
            grid.crs if grid else None,
            grid.geotransform if grid else None,
            json.loads(attribute_text(image.attributes, RPC_ATTRIBUTE) or "{}"),
            tags=constants | json.loads(attribute_text(image.attributes, TAGS_ATTRIBUTE) or "{}"),
            stored_by_rows=stored_by_rows,
        )
        super().__init__(path, info, image.name)
        self.why_no_model, self.swath = why_no_model, swath

    def _is_turned_over(self, rows: Axis | None) -> bool:
        """Whether the last row that is stored is the raster's first."""
        return False

    def _place(self, path: Path, contents: Contents, cols: Axis | None, rows: Axis | None) -> Grid | None:
        image = self._image
        if self._ami_bits and "grid_mapping" not in image.attributes:
            return ami.read_navigation(contents.attributes)
        positions = find_positions(contents, image, self._layout)
        try:
            grid = read_grid(contents, image, cols, rows)
        except NoGeoreferencingError:
            if not positions or "grid_mapping" in image.attributes:
                raise
            grid = None  # a swath's x and y only count its pixels
        if grid is None:
            if "NOMCenterLon" in contents.attributes:
                raise NoGeoreferencingError(f"FY-4's navigation is not read; {_SATPY}")
            return None
        miss = miss_px(grid, *positions) if positions else None
        if miss is not None and miss > MAX_MISS_PX:
            warn(f"{path}: its latitudes and longitudes lie {miss:.1f} pixels from its grid mapping, which is used")
        if miss is None or miss > MAX_MISS_PX:
            for doubt in grid.doubts:
                warn(f"{path}: {doubt}")
        return grid

    def read(self, window: Window, band: int | None = None) -> Pixels:
        """Return a window as (bands, rows, cols): every band, or only ``band``, counted from 0."""
        if self._turns_over:
            window = window._replace(row=self.info.rows - window.row - window.height)
        index = self._layout.index(window, band)
        pixels = self._layout.arrange(self._image.read(index)).astype(self.info.dtype, copy=False)
        pixels = ami.counts(pixels, self._ami_bits) if self._ami_bits else self._valid.apply(pixels)
        if self._flag and self.info.nodata is not None:
            flags, no_value = self._flag
            pixels[self._layout.arrange(flags.read(index)) == no_value] = self.info.nodata
        return np.ascontiguousarray(pixels[:, ::-1]) if self._turns_over else pixels
