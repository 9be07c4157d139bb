"""From a job's typed result to the plain report that users see. A result's field names are the report's keys."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

Report = dict[str, Any]

OPTIONAL = {"report": "optional"}
"""Metadata of a field whose key is left out while it is None."""
MERGED = {"report": "merged"}
"""Metadata of a field whose own keys stand beside its neighbours', rather than under its name."""
UNREPORTED = {"report": "unreported"}
"""Metadata of a field that only code reads."""


def report_of(result: Any) -> Report:
    """Return a result dataclass as data that JSON can hold. A number that is not finite becomes None."""
    report: Report = {}
    for field in dataclasses.fields(result):
        value = getattr(result, field.name)
        if field.metadata == MERGED:
            report |= _plain(value) or {}
        elif field.metadata != UNREPORTED and not (field.metadata == OPTIONAL and value is None):
            report[field.name] = _plain(value)
    return report


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if dataclasses.is_dataclass(value):
        return report_of(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return value if value is None or isinstance(value, str | int) else str(value)
