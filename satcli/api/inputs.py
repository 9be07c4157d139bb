"""The files that a step reads through its options, and the inputs that its outputs are named after."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from satcli.errors import SatcliError
from satcli.io import archive
from satcli.io.rasters.dem import dem_files
from satcli.io.rasters.formats import open_raster
from satcli.io.tables.table import SHAPEFILE_PARTS
from satcli.scene.control import CONTROL_RASTER_SUFFIXES
from satcli.scene.history import Subject
from satcli.scene.opening import open_scene
from satcli.scene.scene import Scene
from satcli.scene.sidecar import sidecar_path

_SCENE_OPTIONS = ("like", "model_from", "reference")
# With no scene, outputs are named after the first of these.
_NAMING_OPTIONS = ("ephemeris", "tle", "design")


def _files_behind(option: str, given: Path) -> list[Path]:
    files = [path := archive.on_disk(given)]
    # A file that cannot be opened is refused by the step itself, in its own words.
    with suppress(SatcliError, OSError):
        if not (path.is_file() or path.is_dir()):  # a pipe can be read only once
            return files
        if option == "reference" and path.is_dir():  # a delivery, or else a DEM's tiles
            with suppress(SatcliError):
                files += dem_files([given])
        if option in _SCENE_OPTIONS:
            files += (scene := open_scene(given)).sources
            files += scene.files
        elif option == "dem":
            files += dem_files([given])
        elif option == "geoid" or path.suffix.lower() in CONTROL_RASTER_SUFFIXES:
            files += open_raster(given).files
        elif (journal := path.with_name(path.name + "-wal")).is_file() and journal.stat().st_size:
            files.append(journal)  # an open GeoPackage keeps its latest edits there
        elif path.suffix.lower() == ".shp":
            parts = (path.with_suffix(case(part)) for part in SHAPEFILE_PARTS for case in (str.lower, str.upper))
            files += [part for part in parts if part.is_file()]
    return files


def option_files(option: str, value: Any) -> list[Path]:
    """Return every file that is read through one option's value."""
    if isinstance(value, tuple):
        return [file for item in value for file in option_files(option, item)]
    if isinstance(value, Scene):
        return list(value.files)
    return _files_behind(option, value) if isinstance(value, Path) else []


def subjects_of(scenes: Sequence[Scene], arguments: Mapping[str, Any]) -> tuple[Subject, ...]:
    """Return what a step works on: its scenes and its table of points, or else the table that it makes a scene of."""
    subjects: list[Subject] = []
    for scene in scenes:
        if scene.unsaved:
            subjects += scene.unsaved[0].call.subjects
        elif scene.sources or scene.raster_path:
            pixels = scene.raster_path.absolute() if scene.raster_path else None
            path = scene.path.absolute()
            subjects.append(Subject(pixels if pixels and path == sidecar_path(pixels) else path, pixels, scene.dataset))
    for option in ("points",) if subjects else _NAMING_OPTIONS:
        if isinstance(table := arguments.get(option), Path) and table.is_file():
            return (*subjects, Subject(table.absolute()))
    return tuple(subjects)
