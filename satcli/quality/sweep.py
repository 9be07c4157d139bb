"""A design's budget over a range of one key, as a table."""

from collections.abc import Callable

import numpy as np

from satcli.errors import UsageError
from satcli.io.tables.point_writers import Column, PointColumns
from satcli.notices import argument
from satcli.quality.budget import budget
from satcli.quality.design import Design
from satcli.reports import report_of

_MAX_STEPS = 10_000


def _values(written: str) -> list[float]:
    numbers = [float(part) for part in written.replace(":", ",").split(",")]
    if ":" not in written:
        return numbers
    first, last, count = numbers
    return list(np.linspace(first, last, min(int(count), _MAX_STEPS)).round(12).tolist())


def sweep_budget(design_with: Callable[[str, float], Design], written: str) -> PointColumns:
    """Return the budget's single numbers as columns, with a row for each value of one key.

    ``written`` is SECTION.KEY=FIRST:LAST:COUNT, or has a list of values after the equals sign.
    """
    key, _, text = written.partition("=")
    try:
        values = _values(text)
        rows = [report_of(budget(design_with(key, int(value) if value.is_integer() else value))) for value in values]
        names = [name for name, figure in rows[0].items() if isinstance(figure, float)]
    except (ValueError, IndexError, OverflowError):
        raise UsageError(
            f"{argument('sweep')} {written!r} must be like optics.aperture_m=0.3:0.9:7 or detector.tdi_stages=8,16,32"
        ) from None
    figures = np.array([[row.get(name) for row in rows] for name in names], float)
    rounded = np.char.mod("%.7g", figures).astype(float)
    return [Column(key, np.array(values)), *map(Column, names, rounded)]
