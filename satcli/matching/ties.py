"""Tie points between overlapping scenes, and control points from an orthoimage."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from satcli.arrays import Floats
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.errors import NoAnswerError
from satcli.io.tables.control import SHARED_ERROR
from satcli.io.tables.point_writers import Column, PointColumns, ground_columns
from satcli.matching.image_pair import ImagePair, MatchImage, MatchOptions
from satcli.notices import argument
from satcli.scene.scene import Scene

# Patches come from the scene unless its pixels are finer than this share of the reference's.
_MIN_PIXEL_RATIO = 0.8
# Good orthoimages are specified to about this share of a pixel.
_ASSUMED_ACCURACY_PX = 0.5


@dataclass(frozen=True)
class MatchedPair:
    """Two scenes, and how many matches they share."""

    first: str
    second: str
    matches: int
    """These are the two scenes' names, and how many points they share."""


@dataclass(frozen=True)
class TieSummary:
    """How many tie points were found, and between which scenes."""

    points: int
    """How many tie points were found."""
    pairs: list[MatchedPair]
    """Each pair of scenes that was matched."""


@dataclass(frozen=True)
class ControlSummary:
    """How many control points were found, where their heights came from, and the error that they all share."""

    points: int
    by_scene: dict[str, int]
    """These are how many control points were found, in all and by the scene's name."""
    terrain: TerrainSource
    """Where their heights came from."""
    reference_accuracy_m: float
    reference_accuracy_from: str
    """These are the reference's own RMS horizontal error, and whether it was given or assumed."""


def _table(ids: list[str], images: list[str], pixel: Floats, scores: Floats, ground: PointColumns) -> PointColumns:
    return [
        Column("id", ids),
        Column("image", images),
        Column("col", pixel[0], 3),
        Column("row", pixel[1], 3),
        *ground,
        Column("score", scores, 3),
    ]


def _no_match(finding: str) -> NoAnswerError:
    return NoAnswerError(
        f"{finding}; do they overlap, show the same ground clearly, and agree within {argument('search_px')} pixels?"
    )


def tie_points(scenes: Sequence[Scene], terrain: Terrain, options: MatchOptions) -> tuple[PointColumns, TieSummary]:
    """Match every pair of scenes, and return a table of id, image, col, row and score, with one row for each sighting."""
    images = [MatchImage.of(scene, scene.raster.band_index(options.band)) for scene in scenes]
    # Coarser images lead. Those within about a third of each other keep the user's order.
    images.sort(key=lambda image: -round(np.log(image.pixel_m) * 3))
    points: dict[tuple[str, float, float], dict[str, tuple[float, ...]]] = {}
    pairs = []
    for first, second in combinations(images, 2):
        pixel, found, scores = ImagePair(first, second, terrain, options, terrain.dem is not None).match()
        for (col, row), other, score in zip(pixel.T.tolist(), found.T.tolist(), scores.tolist(), strict=True):
            sightings = points.setdefault((first.scene.name, col, row), {first.scene.name: (col, row, score)})
            sightings[second.scene.name] = (*other, score)
        if len(scores):
            pairs.append(MatchedPair(first.scene.name, second.scene.name, len(scores)))
    if not points:
        raise _no_match(f"no tie point was found between {', '.join(scene.name for scene in scenes[:4])}")
    ids = [f"T{number}" for number, sightings in enumerate(points.values(), start=1) for _ in sightings]
    names = [name for sightings in points.values() for name in sightings]
    values = np.array([sighting for sightings in points.values() for sighting in sightings.values()]).T
    return _table(ids, names, values[:2], values[2], []), TieSummary(len(points), pairs)


def control_points(
    scenes: Sequence[Scene], reference: Scene, terrain: Terrain, options: MatchOptions
) -> tuple[PointColumns, ControlSummary]:
    """Match each scene to an orthoimage, and return a table of control points whose heights are the terrain's."""
    picture_bands = max(sum(band.colour != "alpha" for band in reference.raster.info.bands), 1)
    reference_band = options.reference_band or min(options.band, picture_bands)
    ortho = MatchImage.of(reference, reference.raster.band_index(reference_band))
    names: list[str] = []
    parts = []
    counts = {}
    for scene in scenes:
        image = MatchImage.of(scene, scene.raster.band_index(options.band))
        if image.pixel_m > _MIN_PIXEL_RATIO * ortho.pixel_m:
            own, mapped, scores = ImagePair(image, ortho, terrain, options, is_level=True).match()
        else:
            mapped, own, scores = ImagePair(ortho, image, terrain, options, is_level=True).match()
        values = np.vstack([own, scores, *reference.require_model().locate_on(terrain, *mapped)])
        parts.append(values[:, np.isfinite(values).all(axis=0)])
        counts[scene.name] = parts[-1].shape[1]
        if not counts[scene.name]:
            raise _no_match(f"no control point was found between {scene.name} and {reference.name}")
        names += [scene.name] * counts[scene.name]
    values = np.hstack(parts)
    table = _table([f"C{k + 1}" for k in range(len(names))], names, values[:2], values[2], ground_columns(*values[3:]))
    accuracy_m, source = options.reference_accuracy_m, "given"
    if accuracy_m is None:
        accuracy_m, source = _ASSUMED_ACCURACY_PX * ortho.pixel_m, "assumed to be half of the reference's pixel"
    table.append(Column(SHARED_ERROR, np.full(len(names), accuracy_m), 3))
    return table, ControlSummary(len(names), counts, terrain.description, accuracy_m, source)
