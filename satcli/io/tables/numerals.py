"""Columns of numbers to and from text, several times faster than Python does one by one, and to the same digits."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from satcli.arrays import Floats

# Below this many units of the last decimal, a double holds every whole number with room to round.
_MAX_UNITS = 1e15
_MAX_DECIMALS = 14
_LEAST_WITHOUT_EXPONENT = 1e-4
_FEW = 32
_JSON_NUMBERS = msgspec.json.Decoder(list[float])
# Text as (characters, numbers), in which a zero byte stands for no character.
_Glyphs = NDArray[np.uint8]


def plain_numbers(cells: list[str]) -> Floats | None:
    """Return cells as numbers with NaN for blanks, or None unless each is a finite number with a decimal point."""
    text = ",".join(cells)
    try:
        numbers = _JSON_NUMBERS.decode(f"[{text}]")
    except msgspec.MsgspecError:  # JSON has no blanks, plus signs or leading zeros
        numbers = []
    try:
        values = np.fromiter(numbers if len(numbers) == len(cells) else (float(cell or "nan") for cell in cells), float)
    except ValueError:
        return None
    return None if "_" in text or np.isinf(values).any() else values


def _formatted(values: NDArray[Any], decimals: int | None) -> list[str]:
    if decimals is None:
        return ["" if value != value else repr(value).removesuffix(".0") for value in values.tolist()]
    return ["" if value != value else f"{value:.{decimals}f}" for value in (np.round(values, decimals) + 0.0).tolist()]


@cache
def _groups_of_four() -> NDArray[np.uint32]:
    digits = np.arange(10_000)[:, None] // np.array([1000, 100, 10, 1]) % 10 + ord("0")
    return np.frombuffer(digits.astype(np.uint8).tobytes(), np.uint32)


def _exact_decimals(values: Floats) -> int | None:
    """The fewest decimals that give every number back, where Python would write no exponent and no signed zero."""
    known = values[~np.isnan(values)]
    if ((np.abs(known) < _LEAST_WITHOUT_EXPONENT) & ((known != 0) | np.signbit(known))).any():
        return None
    for decimals in range(_MAX_DECIMALS + 1):
        if all((np.round(part, decimals) == part).all() for part in (known[:_FEW], known)):
            return decimals
    return None


def _digits(values: Floats, decimals: int, is_trimmed: bool) -> _Glyphs:
    units = np.rint(values * 10.0**decimals)
    is_blank = np.isnan(units)
    sizes = rest = np.abs(np.where(is_blank, 0, units)).astype(np.int64)
    count = max(len(str(sizes.max())), decimals + 1)
    groups = np.empty((len(units), -(-count // 4)), np.uint32)
    for index in reversed(range(groups.shape[1])):
        rest, last = rest // 10_000, rest
        groups[:, index] = _groups_of_four().take(last - 10_000 * rest)
    digits, whole = groups.view(np.uint8).T[-count:], count - decimals
    glyphs = np.empty((count + 2, len(units)), np.uint8)
    glyphs[0], glyphs[whole + 1] = (units < 0) * np.uint8(ord("-")), ord(".") if decimals else 0
    glyphs[1 : whole + 1], glyphs[whole + 2 :] = digits[:whole], digits[whole:]
    for place in range(1, whole):
        glyphs[place] *= sizes >= 10 ** (count - place)
    if is_trimmed:
        is_needed = np.zeros(len(units), bool)
        for digit in glyphs[: whole + 1 : -1]:
            is_needed |= digit != ord("0")
            digit *= is_needed
        glyphs[whole + 1] *= is_needed
    glyphs[:, is_blank] = 0
    return glyphs


def _glyphs(values: NDArray[Any], decimals: int | None) -> _Glyphs:
    if values.dtype == np.float64 and not (np.abs(values) >= _MAX_UNITS).any():
        places = _exact_decimals(values) if decimals is None else decimals
        if places is not None and places <= _MAX_DECIMALS and not (np.abs(values) * 10.0**places >= _MAX_UNITS).any():
            return _digits(values, places, is_trimmed=decimals is None)
    return np.array(_formatted(values, decimals), "S").view(np.uint8).reshape(len(values), -1).T


def csv_lines(columns: Sequence[tuple[NDArray[Any], int | None]]) -> str:
    """Return columns of numbers as lines of CSV. NaN is blank.

    Each comes with its decimals, or with None for the fewest digits that give each number back.
    """
    count = len(columns[0][0])
    if count <= _FEW:
        return "".join(",".join(row) + "\n" for row in zip(*(_formatted(*column) for column in columns), strict=True))
    comma = np.full((1, count), ord(","), np.uint8)
    glyphs = np.vstack([part for column in columns for part in (_glyphs(*column), comma)])
    glyphs[-1] = ord("\n")
    return glyphs.T.tobytes().translate(None, b"\0").decode()
