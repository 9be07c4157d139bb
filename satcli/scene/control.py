"""Control points and scenes: read the points for some scenes, and find the scene of each observation."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from satcli.arrays import GeoTransform, Indices, Mask
from satcli.errors import BadInputError
from satcli.io.tables.control import Observations, Request
from satcli.io.tables.control_formats import read_control_file
from satcli.io.tables.control_formats.records import Record, from_records
from satcli.io.tables.positions import Stated
from satcli.io.tables.values import tidy
from satcli.notices import argument, warn
from satcli.scene.opening import open_bare
from satcli.scene.scene import Scene

CONTROL_RASTER_SUFFIXES = (".tif", ".tiff", ".vrt")


def embedded_control(scene: Scene) -> Observations:
    """Return the control points that a scene's raster holds in its tags, in their own CRS. If every z is 0, none has a height."""
    info = scene.raster.info
    records = [
        Record(f"{scene.name}:{number}", scene.name, gcp.pixel - 0.5, gcp.line - 0.5, gcp.x, gcp.y, gcp.z)
        for number, gcp in enumerate(info.gcps, start=1)
    ]
    return from_records(scene.raster.path, records, Stated(info.gcp_crs), zeros_are_blank=True)


def read_control(path: Path, scenes: Sequence[Scene], request: Request | None = None) -> Observations:
    """Read the control or tie points of some scenes from a table or a raster's tags, in the file's own CRS."""
    if path.suffix.lower() in CONTROL_RASTER_SUFFIXES:
        found = embedded_control(open_bare(path))
        return replace(found, images=[""] * len(found.ids)) if len(scenes) == 1 else found

    def first_geotransform() -> GeoTransform | None:
        return scenes[0].raster.info.geotransform if scenes[0].has_pixels else None

    return read_control_file(path, replace(request or Request(), image_geotransform=first_geotransform))


def _scene_indices(observations: Observations, scenes: Sequence[Scene]) -> dict[str, int]:
    """Map each image that the observations name to the index of its scene, or to -1."""
    names = {scene.name: index for index, scene in enumerate(scenes)}
    aliases: dict[str, set[int]] = {}
    for index, scene in enumerate(scenes):
        for alias in (scene.name, scene.path.stem, (scene.raster_path or scene.path).stem):
            aliases.setdefault(tidy(alias).lower(), set()).add(index)

    def find(image: str) -> int:
        if not image and len(scenes) > 1:
            raise BadInputError(
                f"{observations.label}: needs an image column, filled in, to say which scene each row is in"
            )
        file = Path(tidy(image).replace("\\", "/"))
        found = aliases.get(file.name.lower()) or aliases.get(file.stem.lower()) or set()
        return names.get(image, min(found) if len(found) == 1 else -1) if image else 0

    return {image: find(image) for image in dict.fromkeys(observations.images)}


def _first_sightings(observations: Observations, scene_of: Indices, scenes: Sequence[Scene]) -> Mask:
    """Mark the first row of each point in each scene. A repeat must be at the same pixel."""
    seen: dict[tuple[str, int], int] = {}
    keys = zip(observations.ids, scene_of.tolist(), strict=True)
    first = np.array([seen.setdefault(key, row) for row, key in enumerate(keys)], int)
    if (clash := (observations.pixel != observations.pixel[:, first]).any(axis=0)).any():
        row = int(clash.argmax())
        raise BadInputError(
            f"{observations.label}: point {observations.ids[row]} is at two places in {scenes[scene_of[row]].name}"
        )
    return np.asarray(first == np.arange(len(first)))


def assign_to_scenes(observations: Observations, scenes: Sequence[Scene]) -> tuple[Observations, Indices]:
    """Return the observations that belong to these scenes, without repeats, and the index of each one's scene.

    An image goes by its scene's name or its file's. Rows of other images are left out with a warning.
    """
    lookup = _scene_indices(observations, scenes)
    scene_of = np.array([lookup[image] for image in observations.images], int)
    known = scene_of >= 0
    if strangers := [image for image, index in lookup.items() if index < 0]:
        names = list(dict.fromkeys(scene.name for scene in scenes))
        finding = (
            f"{observations.label}: names the images {', '.join(strangers[:4])}, "
            f"but the scenes are {', '.join(names[:4])}"
        )
        if not known.any():
            raise BadInputError(f"{finding}; correct the image column, or use {argument('name')}")
        warn(f"{finding}; {(~known).sum()} rows are left out")
    observations = observations.subset(known)
    scene_of = scene_of[known]
    unique = _first_sightings(observations, scene_of, scenes)
    return observations.subset(unique), scene_of[unique]
