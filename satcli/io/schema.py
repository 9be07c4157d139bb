"""Between dataclasses and the JSON or TOML that users write, with errors that name the key."""

import dataclasses
import math
import re
import typing
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any, TypeVar

import msgspec

from satcli.earth.time import format_time
from satcli.errors import BadInputError, suggest
from satcli.reports import UNREPORTED

T = TypeVar("T")


@cache
def _fields(cls: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(cls)
    return {field.name: hints[field.name] for field in dataclasses.fields(cls) if field.metadata != UNREPORTED}


def _is_plain_row(items: Sequence[Any]) -> bool:
    """Whether all are finite floats, as in the long tables of an orbit, which then need no look one by one."""
    return set(map(type, items)) == {float} and math.isfinite(sum(items))


def _tidy(data: Any, hint: Any, label: str, place: str) -> Any:
    """Fold the case of keys, and refuse unknown keys and non-finite numbers, which msgspec lets by."""
    if hint is Any or (isinstance(data, list) and _is_plain_row(data)):
        return data
    nested: Any = next((part for part in (hint, *typing.get_args(hint)) if dataclasses.is_dataclass(part)), None)
    if isinstance(data, list):
        return [_tidy(item, nested, label, place) for item in data]
    if isinstance(data, float) and not math.isfinite(data):
        raise BadInputError(f"{label}: {place} must be a finite number")
    if not (isinstance(data, dict) and nested):
        return data
    fields = _fields(nested)
    tidy = {}
    for written, value in data.items():
        key = written.strip().lower()
        if key not in fields:
            raise BadInputError(f"{label}: unknown key {f'{place}.{written}'.lstrip('.')!r}; {suggest(key, fields)}")
        tidy[key] = _tidy(value, fields[key], label, f"{place}.{key}".lstrip("."))
    return tidy


def from_plain(data: Any, cls: type[T], label: str, place: str = "") -> T:
    """Return parsed JSON or TOML as a checked ``cls``. In errors, ``label`` names the file and ``place`` the key."""
    try:
        return msgspec.convert(_tidy(data, cls, label, place), cls, strict=False)
    except (msgspec.ValidationError, OverflowError) as error:
        cause, _, inner = str(error).partition(" - at `$")
        key = (place + inner.rstrip("`")).lstrip(".")
        cause = re.sub(r"^Object missing required field", "missing the key", cause).replace("`", "'")
        raise BadInputError(f"{label}: {key + ': ' if key else ''}{cause[0].lower()}{cause[1:]}") from None


def to_plain(value: Any) -> Any:
    """Return a value in types that JSON can hold, without default fields, and with None for NaN and infinity."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(value) if _is_plain_row(value) else [to_plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        items = (
            (field, getattr(value, field.name)) for field in dataclasses.fields(value) if field.metadata != UNREPORTED
        )
        return {field.name: to_plain(item) for field, item in items if item not in (field.default, {})}
    if isinstance(value, datetime):
        return format_time(value)
    if hasattr(value, "tolist"):
        return to_plain(value.tolist())
    return value if value is None or isinstance(value, str | int) else str(value)
