"""A design's budget over a range of one key, as a table."""

import math
from collections.abc import Callable

import numpy as np

from satcli.errors import UsageError
from satcli.io.tables.point_writers import Column, PointColumns
from satcli.notices import argument
from satcli.quality.budget import budget
from satcli.quality.design import Design
from satcli.reports import report_of

_MAX_STEPS = 10_000
_DIGITS = 12


def _require_count(count: float) -> None:
    if not (count.is_integer() and 1 <= count <= _MAX_STEPS):
        raise UsageError(f"{argument('sweep')} takes a whole count of 1 to {_MAX_STEPS:,} values, not {count:,.15g}")


def _values(written: str) -> list[float]:
    numbers = [float(part) for part in written.replace(":", ",").split(",")]
    if ":" not in written:
        _require_count(float(len(numbers)))
        return numbers
    first, last, count = numbers
    _require_count(count)
    # Rounded by the size of the ends, since a turbulence integral is near 1e-12 and a full well near 1e5.
    decimals = _DIGITS - math.ceil(math.log10(max(abs(first), abs(last)) or 1))
    return [round(value, decimals) for value in np.linspace(first, last, int(count)).tolist()]


def sweep_budget(design_with: Callable[[str, float], Design], written: str) -> PointColumns:
    """Return the budget's single numbers as columns, with a row for each value of one key.

    ``written`` is SECTION.KEY=FIRST:LAST:COUNT, or has a list of values after the equals sign.
    """
    key, _, text = written.partition("=")
    try:
        values = _values(text)
    except (ValueError, OverflowError):
        raise UsageError(
            f"{argument('sweep')} {written!r} must be like optics.aperture_m=0.3:0.9:7 or detector.tdi_stages=8,16,32"
        ) from None
    designs = [design_with(key, int(value) if value.is_integer() else value) for value in values]
    rows = [report_of(budget(design)) for design in designs]
    names = list(dict.fromkeys(name for row in rows for name, figure in row.items() if isinstance(figure, float)))
    figures = np.array([[row.get(name) for row in rows] for name in names], float)
    rounded = np.char.mod("%.7g", figures).astype(float)
    return [Column(key, np.array(values)), *map(Column, names, rounded)]
