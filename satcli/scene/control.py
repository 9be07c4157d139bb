"""Control points and scenes: read the points for some scenes, and find the scene of each observation."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from satcli.arrays import Indices
from satcli.errors import BadInputError
from satcli.io.tables.control import Observations
from satcli.notices import argument, warn
from satcli.scene.scene import Scene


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
