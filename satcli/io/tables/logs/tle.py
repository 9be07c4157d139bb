"""Two-line elements, alone or in a list."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from satcli.arrays import Indices
from satcli.earth.time import DAY_NS, SECOND_NS, UNIX_JULIAN_DAY
from satcli.errors import BadInputError
from satcli.io.tables.logs.satellites import pick_satellite
from satcli.io.text import peek_text, read_text
from satcli.notices import warn
from satcli.orbit.ephemeris import Ephemeris

_MAX_AGE_DAYS = 14
_LINE_LENGTH = 69


def _entries(text: str) -> list[tuple[str, str, str]]:
    """Each set's name, which may be empty, and its two lines."""
    lines = ["", *(line.strip().replace("\xa0", " ") for line in text.splitlines() if line.strip())]
    return [
        ("" if name.startswith(("2 ", "#")) else name.removeprefix("0 "), first, second)
        for name, first, second in zip(lines, lines[1:], lines[2:], strict=False)
        if first.startswith("1 ") and second.startswith("2 ")
    ]


def is_tle(path: Path) -> bool:
    """Return whether a file has two-line elements near its start."""
    return any(first[7:8].isalpha() for _, first, _ in _entries(peek_text(path)))


@dataclass(frozen=True)
class ElementSets:
    """One satellite's sets of elements, and their epochs."""

    path: Path
    sets: list[Any]
    epochs_ns: Indices

    def age_days(self, time_ns: int) -> float:
        """Return how far a time is from the nearest epoch."""
        return float(np.abs(self.epochs_ns - time_ns).min() / DAY_NS)

    def in_teme(self, times_ns: Indices) -> Ephemeris:
        """Return what SGP4 gives at these times, on TEME axes, from the set nearest the first."""
        from sgp4.api import SGP4_ERRORS

        if (age_days := self.age_days(times_ns[0])) > _MAX_AGE_DAYS:
            warn(f"{self.path}: its epoch is {age_days:.0f} days from the image, so the position may be far off")
        nearest = self.sets[int(np.abs(self.epochs_ns - times_ns[0]).argmin())]
        errors, position_km, velocity_km_s = nearest.sgp4_array(
            times_ns // DAY_NS + UNIX_JULIAN_DAY, times_ns % DAY_NS / DAY_NS
        )
        if errors.any() or not np.isfinite(position_km).all():
            raise BadInputError(
                f"{self.path}: gives no orbit at that time: {SGP4_ERRORS.get(errors.max(), 'it is damaged')}"
            )
        return Ephemeris(times_ns, 1e3 * position_km.T, 1e3 * velocity_km_s.T)


def read_tle(path: Path, satellite: str | None = None) -> ElementSets:
    """Return the sets of the file's one satellite, or of the one with that name or number."""
    from sgp4.api import Satrec
    from sgp4.io import compute_checksum

    if not (entries := _entries(read_text(path))):
        raise BadInputError(f"{path}: has no two-line elements, which are lines that begin with 1 and 2")
    chosen = pick_satellite([(name, first[2:7].strip()) for name, first, _ in entries], satellite, str(path))
    pairs = [entries[index][1:] for index in chosen]
    for line in (line for pair in pairs for line in pair):
        if len(line) != _LINE_LENGTH or not line.isascii() or line[-1] != str(compute_checksum(line)):
            raise BadInputError(
                f"{path}: the line {line[:24]!r}... is not 69 characters or fails its checksum; copy it again"
            )
    if any(first[2:7] != second[2:7] for first, second in pairs):
        raise BadInputError(f"{path}: the two lines of a set are of different satellites; copy them again")
    sets = [Satrec.twoline2rv(*pair) for pair in pairs]
    epochs_s = [round((own.jdsatepoch - UNIX_JULIAN_DAY + own.jdsatepochF) * 86400) for own in sets]
    return ElementSets(path, sets, np.array(epochs_s) * SECOND_NS)
