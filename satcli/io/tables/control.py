"""Control and tie points: one row for each time that a point is seen in an image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Indices, Mask
from satcli.errors import BadInputError
from satcli.io.tables.table import Table
from satcli.notices import argument, warn
from satcli.scene.scene import Scene

NEEDS = [("col", "row")]


@dataclass(frozen=True)
class Observations:
    label: str
    ids: list[str]
    images: list[str]
    """Empty where the file does not say."""
    pixel: Floats
    ground: Floats
    """(3, n) in ``crs``, with NaN where it is not given."""
    sigma_px: Floats
    sigma_m: Floats
    crs: str | None = None
    above_sea_level: bool = False

    def subset(self, rows: Mask) -> "Observations":
        ids, images = (
            [item for item, keep in zip(items, rows, strict=True) if keep] for items in (self.ids, self.images)
        )
        arrays = {name: getattr(self, name)[..., rows] for name in ("pixel", "ground", "sigma_px", "sigma_m")}
        return replace(self, ids=ids, images=images, **arrays)


def observations_of(table: Table) -> Observations:
    names = ("x", "y", "z") if table.has("x", "y") and not table.has("lon", "lat") else ("lon", "lat", "height")
    height = table.numbers("height" if table.has("height") else "z")
    sigmas = {name: table.numbers(name) for name in ("sigma_px", "sigma_m")}
    for name, wrong in (("sigma_px", sigmas["sigma_px"] <= 0), ("sigma_m", sigmas["sigma_m"] < 0)):
        if wrong.any():
            raise table.error(int(wrong.argmax()), f"{name} must be positive")
    ids = table.texts("id" if table.has("id") else "name")
    return Observations(
        table.label,
        [text or f"line {line}" for text, line in zip(ids, table.lines, strict=True)],
        table.texts("image"),
        np.stack([table.numbers(name, required=True) for name in ("col", "row")]),
        np.stack([table.numbers(names[0]), table.numbers(names[1]), height]),
        sigmas["sigma_px"],
        sigmas["sigma_m"],
    )


def assign_to_scenes(observations: Observations, scenes: Sequence[Scene]) -> tuple[Observations, Indices]:
    """The observations of these scenes, and the scene of each. An image goes by its scene's name or its file's."""
    names = {scene.name: index for index, scene in enumerate(scenes)}
    aliases: dict[str, set[int]] = {}
    for index, scene in enumerate(scenes):
        for alias in (scene.name, scene.path.stem, (scene.raster_path or scene.path).stem):
            aliases.setdefault(alias.lower(), set()).add(index)

    def find(image: str) -> int:
        if not image and len(scenes) > 1:
            raise BadInputError(
                f"{observations.label}: needs an image column, filled in, to say which scene each row is in"
            )
        file = Path(image.replace("\\", "/"))
        found = aliases.get(file.name.lower()) or aliases.get(file.stem.lower()) or set()
        return names.get(image, min(found) if len(found) == 1 else -1) if image else 0

    lookup = {image: find(image) for image in dict.fromkeys(observations.images)}
    scene_of = np.array([lookup[image] for image in observations.images], int)
    if strangers := [image for image, index in lookup.items() if index < 0]:
        named, given = ", ".join(strangers[:4]), ", ".join(list(names)[:4])
        finding = f"{observations.label}: names the images {named}, but the scenes are {given}"
        if (scene_of < 0).all():
            raise BadInputError(f"{finding}; correct the image column, or use {argument('name')}")
        warn(f"{finding}; {(scene_of < 0).sum()} rows are left out")
    observations, scene_of = observations.subset(scene_of >= 0), scene_of[scene_of >= 0]
    seen: dict[tuple[str, int], int] = {}
    first = np.array(
        [seen.setdefault(key, row) for row, key in enumerate(zip(observations.ids, scene_of.tolist(), strict=True))],
        int,
    )
    if (clash := (observations.pixel != observations.pixel[:, first]).any(axis=0)).any():
        row = int(clash.argmax())
        raise BadInputError(
            f"{observations.label}: point {observations.ids[row]} is at two places in {scenes[scene_of[row]].name}"
        )
    unique = first == np.arange(len(first))
    return observations.subset(unique), scene_of[unique]
