"""Control and tie points: one row for each time that a point is seen in an image."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Floats, GeoTransform, Mask
from satcli.io.tables.positions import Stated, positions_of
from satcli.io.tables.rows import Table

NEEDS = [("col", "row")]
SHARED_ERROR = "reference_accuracy_m"
ARRAYS = ("pixel", "ground", "sigma_px", "sigma_m", "shared_m")


@dataclass(frozen=True)
class Observations:
    """Sightings of points in images. Every list and array has one entry for each of the n sightings."""

    label: str
    ids: list[str]
    images: list[str]
    """Empty where the file does not say."""
    pixel: Floats
    """(2, n) columns and rows, with the first pixel's centre at (0, 0)."""
    ground: Floats
    """(3, n) as ``stated``, with NaN where it is not given."""
    sigma_px: Floats
    sigma_m: Floats
    """Standard deviations of the pixel and of the ground position, with NaN where they are not given."""
    shared_m: Floats
    """The RMS horizontal error of the source of the ground position, which all its points share; NaN if not given."""
    stated: Stated = field(default_factory=Stated)

    def subset(self, rows: Mask) -> "Observations":
        """Return the sightings for which the mask ``rows`` is true."""
        ids, images = (
            [item for item, keep in zip(items, rows, strict=True) if keep] for items in (self.ids, self.images)
        )
        arrays = {name: getattr(self, name)[..., rows] for name in ARRAYS}
        return replace(self, ids=ids, images=images, **arrays)


@dataclass(frozen=True)
class Request:
    """What a reader of points may need to know besides its file."""

    crs: str | None = None
    """That of x and y, if the user named one."""
    needs_ground: bool = True
    image_geotransform: Callable[[], GeoTransform | None] = lambda: None
    """Returns the geotransform of the image that the points were picked in, if it has one. It may open the image."""


def observations_of(table: Table, request: Request) -> Observations:
    """Return the sightings in a table that has satcli's own columns. A row with no id is named after its line."""
    ground = positions_of(table, request.crs) if request.needs_ground else None
    sigmas = {name: table.numbers(name) for name in ("sigma_px", "sigma_m", SHARED_ERROR)}
    for name, values in sigmas.items():
        if (wrong := values <= 0 if name == "sigma_px" else values < 0).any():
            raise table.error(int(wrong.argmax()), f"{name} must be positive")
    ids = table.texts("id" if table.has("id") else "name")
    return Observations(
        table.label,
        [text or f"{table.place} {line}" for text, line in zip(ids, table.lines, strict=True)],
        table.texts("image"),
        np.stack([table.numbers(name, required=True) for name in ("col", "row")]),
        ground.xyz if ground else np.full((3, len(ids)), np.nan),
        sigmas["sigma_px"],
        sigmas["sigma_m"],
        sigmas[SHARED_ERROR],
        ground.stated if ground else Stated(),
    )
