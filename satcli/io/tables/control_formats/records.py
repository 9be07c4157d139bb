"""What the readers of control points share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from satcli.errors import BadInputError
from satcli.io.tables.control import Observations
from satcli.io.tables.values import parse_number
from satcli.io.text import read_text

Record = tuple[Any, ...]


def from_records(label: object, records: Sequence[Record], crs: str | None) -> Observations:
    if not records:
        raise BadInputError(f"{label}: holds no control point")
    values = np.array([(*record[2:], np.nan, np.nan)[:7] for record in records], float).T
    if not np.isfinite(values[:2]).all():
        raise BadInputError(f"{label}: a point has no pixel position")
    ids, images = ([str(record[k]) for record in records] for k in (0, 1))
    return Observations(str(label), ids, images, values[:2], values[2:5], values[5], values[6], crs)


def words_by_line(path: Path, comment: str) -> list[tuple[int, list[str]]]:
    lines = enumerate(read_text(path).splitlines(), start=1)
    return [
        (n, line.replace(",", " ").split())
        for n, line in lines
        if line.strip() and not line.lstrip().startswith(comment)
    ]


def numbers_of(path: Path, line: int, words: list[str], count: int) -> list[float]:
    try:
        if len(words) != count:
            raise ValueError(f"expected {count} numbers here, but found {len(words)}")
        return [parse_number(word) for word in words]
    except ValueError as error:
        raise BadInputError(f"{path}, line {line}: {error}") from None
