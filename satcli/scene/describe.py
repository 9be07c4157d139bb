"""What a scene is, and where it lies."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from satcli.choices import ModelKind
from satcli.errors import NoAnswerError
from satcli.io.rasters.calibration import CalibrationTable
from satcli.io.rasters.raster import Raster
from satcli.reports import MERGED, OPTIONAL
from satcli.scene.scene import Scene
from satcli.scene.sidecar import model_to_plain
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, ground_sample_m, incidence_deg


@dataclass(frozen=True)
class Outline:
    """The ground that a scene covers, at one height."""

    height_m: float
    """The height above the ellipsoid at which it was traced."""
    centre_lon_deg: float
    centre_lat_deg: float
    """These are its centre."""
    bounds_deg: tuple[float, ...]
    """West, south, east and north."""
    outline_deg: list[list[float]]
    """Its edge, as pairs of longitude and latitude."""


@dataclass(frozen=True)
class Placement:
    """Where a scene lies, and its sampling at the centre. All are None if it sees no Earth."""

    footprint: Outline | None = None
    """The ground that the scene covers."""
    gsd_m: float | None = field(default=None, metadata=OPTIONAL)
    gsd_col_m: float | None = field(default=None, metadata=OPTIONAL)
    gsd_row_m: float | None = field(default=None, metadata=OPTIONAL)
    """These are the ground sample distance at the centre: overall, from column to column, and from row to row."""
    incidence_deg: float | None = field(default=None, metadata=OPTIONAL)
    """The angle between the line of sight and the vertical, at the centre."""


@dataclass(frozen=True)
class Geometry:
    """A model's short keys, and either what it lacks or where it puts the scene."""

    model: dict[str, Any] | None = None
    """The model's keys as in a sidecar, without its long tables; null if there is none."""
    incomplete: str | None = field(default=None, metadata=OPTIONAL)
    """What the model lacks before it can place a pixel."""
    placement: Placement | None = field(default=None, metadata=MERGED)


@dataclass(frozen=True)
class Storage:
    """How the pixels are stored."""

    format: str
    bands: int
    dtype: str
    """These are the file's format, its number of bands and their data type."""
    nodata: float | str | None
    """The no-data value. NaN is the word "nan", since null means that there is none."""
    masked_by: str | None = field(metadata=OPTIONAL)
    """What else marks empty pixels, such as a mask or an alpha band."""
    dataset: str | None = field(metadata=OPTIONAL)
    """Which of the file's images was opened."""
    embedded_gcps: int | None = field(metadata=OPTIONAL)
    """How many control points the raster's tags hold."""
    band_details: list[dict[str, Any]]
    """Each band's scale and offset, and its name, unit, colour and tags where it has them."""
    calibration: dict[str, str | float] | None = field(default=None, metadata=OPTIONAL)
    """A summary of the calibration table in an xRIT header."""


@dataclass(frozen=True)
class ModelChoice:
    """The kind of model that is used, the file that it came from, and the other kinds that there are."""

    chosen: ModelKind
    """Its kind, as ``--model`` names it."""
    source: str
    """The file that it came from."""
    others: tuple[ModelKind, ...]
    """The other kinds that the files offer."""


@dataclass(frozen=True)
class Description:
    """All that ``info`` tells of a scene."""

    name: str
    """The scene's name, after which outputs are named."""
    cols: int | None
    rows: int | None
    """These are the image's size in pixels; null if it has neither pixels nor a stated size."""
    raster: Path | None
    """The file that holds the pixels."""
    storage: Storage | None = field(metadata=MERGED)
    geometry: Geometry = field(metadata=MERGED)
    model_choice: ModelChoice | None = field(metadata=OPTIONAL)
    """Which of the scene's models is in use."""
    why_no_model: str | None = field(metadata=OPTIONAL)
    """Why a file that has georeferencing could not be placed."""
    steps: list[str]
    """The commands that made the scene, in order."""


def _placement(model: SensorModel, size: tuple[int, int]) -> Placement:
    height_m = model.default_height_m
    try:
        area = footprint(model, size, height_m)
        col_m, row_m = ground_sample_m(model, *area.centre_px, height_m)
    except NoAnswerError:
        return Placement()
    ring = area.outline[:, ::6].T.round(7).tolist()
    col, row = np.array(area.centre_px)[:, None]
    return Placement(
        Outline(height_m, *area.centre_deg, area.bounds_deg, [*ring, ring[0]]),
        gsd_m=float(np.sqrt(col_m * row_m)),
        gsd_col_m=col_m,
        gsd_row_m=row_m,
        incidence_deg=round(float(incidence_deg(model, col, row, height_m)[0]), 3),
    )


def describe_geometry(model: SensorModel, size: tuple[int, int] | None) -> Geometry:
    """Return the model's keys without its tables, and where an image of (cols, rows) lies."""
    keys = {
        key: value
        for key, value in model_to_plain(model).items()
        if key in ("geotransform", "crop") or not isinstance(value, list | dict)
    }
    return Geometry(keys, model.missing, _placement(model, size) if size and not model.missing else None)


def _storage(raster: Raster, dataset: str | None) -> Storage:
    info = raster.stored_info
    details = [{key: v for key, v in asdict(band).items() if v not in ("", "undefined", {})} for band in info.bands]
    nodata = "nan" if info.nodata != info.nodata else info.nodata
    table = CalibrationTable.from_tags(info.tags)
    return Storage(
        info.format,
        len(info.bands),
        info.dtype.name,
        nodata,
        raster.masked_by,
        dataset,
        len(info.gcps) or None,
        details,
        table.summary if table else None,
    )


def describe_scene(scene: Scene) -> Description:
    """Return a scene's size, storage, geometry and history."""
    cols, rows = scene.size or (None, None)
    storage = _storage(scene.raster, scene.dataset) if scene.raster_path or scene.computed else None
    geometry = describe_geometry(scene.model, scene.size) if scene.model else Geometry()
    choice = None if scene.unsaved else scene.choice
    chosen = ModelChoice(choice.kind, choice.source.name, choice.others) if choice else None
    why_none = None if scene.model else scene.why_no_model
    steps = [step.step for step in scene.history]
    return Description(scene.name, cols, rows, scene.raster_path, storage, geometry, chosen, why_none, steps)
