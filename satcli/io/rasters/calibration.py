"""A table from stored values to physical ones, as xRIT headers write it and as a raster's tags keep it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from satcli.arrays import Floats

_TAG = "CALIBRATION_TABLE"
_ENTRY = re.compile(r"(?<![\w$.])(\d{1,5}):=\s*([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d{1,2})?)")
_KELVIN = re.compile(r"\b(k|kelvins?)\b", re.IGNORECASE)
_KELVIN_AT_ZERO = {"k": 0.0, "kelvin": 0.0, "c": 273.15, "celsius": 273.15}


def kelvin_at_zero(unit: str) -> float | None:
    """Return the kelvin that 0 stands for in a unit of temperature, and None for any other unit."""
    return _KELVIN_AT_ZERO.get(re.sub(r"[\W_]|deg(?:rees?)?", "", unit.lower()))


def without_table(tags: Mapping[str, str]) -> dict[str, str]:
    """Return a raster's tags for values that its table no longer describes."""
    return {key: text for key, text in tags.items() if key != _TAG}


def _statement(text: str, key: str) -> str:
    match = re.search(rf"{key}:=([^\r\n;]*)", text)
    return match[1].strip() if match else ""


@dataclass(frozen=True)
class CalibrationTable:
    """Physical values at some stored values, in rising order of the stored ones. Those between are interpolated."""

    name: str
    unit: str
    entries: tuple[tuple[int, float], ...]

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Return the table in statements such as ``_UNIT:=K`` and ``12:=326.5``, or None if they hold none."""
        entries = sorted({int(count): float(value) for count, value in _ENTRY.findall(text)}.items())
        unit = _statement(text, "_UNIT")
        unit = "K" if _KELVIN.search(unit) else unit
        return cls(_statement(text, "_NAME"), unit, tuple(entries)) if len(entries) > 1 else None

    @classmethod
    def from_tags(cls, tags: Mapping[str, str]) -> Self | None:
        """Return the table that a raster's tags keep, if any."""
        return cls.parse(tags.get(_TAG, ""))

    @property
    def tags(self) -> dict[str, str]:
        """The table as a raster's tags."""
        statements = (("_NAME", self.name), ("_UNIT", self.unit), *self.entries)
        return {_TAG: ";".join(f"{key}:={value}" for key, value in statements)}

    @property
    def summary(self) -> dict[str, str | float]:
        """What the table gives, and its two ends."""
        (first_stored, first_value), *_, (last_stored, last_value) = self.entries
        labels: dict[str, str | float] = {key: text for key, text in (("name", self.name), ("unit", self.unit)) if text}
        return labels | {
            "entries": len(self.entries),
            "first_stored": first_stored,
            "first_value": first_value,
            "last_stored": last_stored,
            "last_value": last_value,
        }

    def values(self, bits: int) -> Floats:
        """Return the physical value of every stored value of that depth."""
        return np.asarray(np.interp(np.arange(2**bits), *np.transpose(self.entries)))
