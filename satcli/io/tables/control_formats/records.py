"""What the readers of control points share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from satcli.errors import BadInputError
from satcli.io.registry import Candidate, Reader
from satcli.io.tables.control import Observations, Request
from satcli.io.tables.positions import Stated
from satcli.io.tables.rows import without_placeholders
from satcli.io.tables.values import parse_number
from satcli.io.text import read_text

_OPENING_CHARACTERS = 4096


@dataclass(frozen=True, kw_only=True)
class ControlReader(Reader):
    """A format that holds control or tie points."""

    open: Callable[[Candidate, Request], Observations]
    """Reads the points in the file's own CRS, with the first pixel's centre at (0, 0)."""


class Record(NamedTuple):
    """One sighting of a point in an image. ``image`` is empty, and a number NaN, where the file does not give it."""

    id: str
    image: str
    col: float
    row: float
    x: float
    y: float
    z: float = nan
    sigma_px: float = nan
    sigma_m: float = nan


def from_records(
    label: object, records: Sequence[Record], stated: Stated, zeros_are_blank: bool = False
) -> Observations:
    """Gather records into observations. ``label`` names the file in messages.

    ``zeros_are_blank`` is for a format that cannot leave heights out, and has 0 for every one in their place.
    """
    if not records:
        raise BadInputError(f"{label}: holds no control point")
    col, row, x, y, z, sigma_px, sigma_m = np.array([record[2:] for record in records], float).T
    pixel = np.stack([col, row])
    if not np.isfinite(pixel).all():
        raise BadInputError(f"{label}: a point has no pixel position")
    ground = np.stack([x, y, without_placeholders(z) if zeros_are_blank else z])
    ids = [record.id for record in records]
    images = [record.image for record in records]
    return Observations(str(label), ids, images, pixel, ground, sigma_px, sigma_m, np.full(len(ids), nan), stated)


def opening_text(file: Candidate) -> str:
    """Return the first few thousand characters of a file, without any leading byte-order mark or blank space."""
    return file.text[:_OPENING_CHARACTERS].lstrip("\ufeff \t\r\n")


def words_by_line(path: Path, comment: str) -> list[tuple[int, list[str]]]:
    """Return each line's number and its words, parted by spaces or commas. Blank lines and comments are left out."""
    lines = enumerate(read_text(path).splitlines(), start=1)
    return [
        (number, line.replace(",", " ").split())
        for number, line in lines
        if line.strip() and not line.lstrip().startswith(comment)
    ]


def numbers_of(path: Path, line: int, words: list[str], count: int) -> list[float]:
    """Read exactly ``count`` words as numbers, or refuse the file and name the line."""
    try:
        if len(words) != count:
            raise ValueError(f"expected {count} numbers here, but found {len(words)}")
        return [parse_number(word) for word in words]
    except ValueError as error:
        raise BadInputError(f"{path}, line {line}: {error}") from None
