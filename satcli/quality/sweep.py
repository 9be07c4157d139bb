"""A design's budget over a range of one key, as a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from satcli.errors import UsageError
from satcli.io.tables.point_writers import Column, PointColumns
from satcli.notices import argument
from satcli.quality.budget import budget
from satcli.quality.design import load_design

_MAX_STEPS = 10_000


def sweep(path: Path | None, changes: Mapping[str, Any], written: str) -> PointColumns:
    """``written`` is SECTION.KEY=FIRST:LAST:COUNT, or a list of values after the equals sign."""
    key, _, text = written.partition("=")
    try:
        numbers = [float(part) for part in text.replace(":", ",").split(",")]
        if ":" in text:
            first, last, count = numbers
            numbers = np.linspace(first, last, min(int(count), _MAX_STEPS)).round(12).tolist()
        reports = [budget(load_design(path, {**changes, key: int(v) if v.is_integer() else v})) for v in numbers]
        names = [name for name, value in reports[0].items() if isinstance(value, float)]
    except (ValueError, IndexError, OverflowError):
        raise UsageError(
            f"{argument('sweep')} {written!r} must be like optics.aperture_m=0.3:0.9:7 or detector.tdi_stages=8,16,32"
        ) from None
    figures = [
        Column(name, np.array([float(f"{report.get(name, np.nan):.7g}") for report in reports])) for name in names
    ]
    return [Column(key, np.array(numbers)), *figures]
