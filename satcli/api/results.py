"""What the public functions return when the result is not a scene."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from satcli.errors import UsageError, suggest
from satcli.io.tables.point_writers import PointColumns
from satcli.reports import Report


@dataclass(frozen=True)
class Result:
    """A step's report, and the file that it wrote or describes, if any."""

    report: Report
    path: Path | None = None

    @property
    def warnings(self) -> list[str]:
        """What the step warned of."""
        return list(self.report.get("warnings", ()))


@dataclass(frozen=True)
class Points(Result):
    """A table of points. ``points["lon"]`` is a column, with NaN where a point has no answer."""

    table: PointColumns | None = field(default=None, repr=False)
    """None where the rows were streamed to their output and not kept."""

    def require_table(self) -> PointColumns:
        """Return the columns, or refuse points that were not kept."""
        if self.table is None:
            raise UsageError("these points were written as they came and not kept; leave out the path to keep them")
        return self.table

    def keys(self) -> list[str]:
        """Return the columns' names, so that ``dict(points)`` works."""
        return [column.name for column in self.require_table()]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, name: str) -> NDArray[Any]:
        for column in self.require_table():
            if column.name == name:
                return np.asarray(column.values)
        raise KeyError(f"there is no column {name!r}; {suggest(name, self.keys())}")
