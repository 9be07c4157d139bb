"""Find a table's heights, with their unit and datum, however their column is headed."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from satcli.arrays import Floats
from satcli.errors import BadInputError
from satcli.io.tables.columns import column_key, spelling
from satcli.io.tables.rows import Table
from satcli.io.tables.values import BLANKS, tidy
from satcli.notices import warn

ELLIPSOID, SEA_LEVEL = "ellipsoid", "sea level"

_FOOT_M, _US_FOOT_M = 0.3048, 1200 / 3937
_UNITS_M = {
    word: metres
    for metres, words in {
        1.0: "m meter metre metros masl mamsl 미터",
        1e3: "km kilometer kilometers kilometre kilometres",
        0.1: "dm",
        0.01: "cm",
        1e-3: "mm",
        _FOOT_M: "ft feet foot ift",
        _US_FOOT_M: "usft ftus sft",
    }.items()
    for word in words.split()
}
_DATUMS = {
    word: datum
    for datum, words in {
        ELLIPSOID: "ellipsoid ellipsoidal ellips ellip ell hae wgs84 geodetic 타원체고",
        SEA_LEVEL: "msl amsl asl masl mamsl sea orthometric ortho egm96 표고 정표고 해발 해발고도 海拔",
        "EGM2008": "egm2008 egm08",
        "NAVD88": "navd88 navd",
    }.items()
    for word in words.split()
}
_NOUNS = re.compile(
    "h|z|ht|hgt|heights?|ele|elev|elevations?|alt|altitudes?|hae|a?msl|m?asl|mamsl|"
    "h(ö|oe)he|altura|altitud|cota|높이|고도|타원체고|정?표고|해발(고도)?|高程|海拔|標高"
)
_FILLERS = re.compile("above|in|of|the|mean|level|point|ground|terrain|map|coord(inate)?|value")
_RESEMBLES = re.compile(
    r"height|heigth|hight|hgt|elev|altit|depth|hauteur|고도|높이|(^|_)(quota|rl|ground_level|dem|dsm|dtm|srtm|agl|ellips\w*)(_|$)"
)
# These make a column an angle, a size in the image or an uncertainty.
_OTHER_QUANTITY = re.compile(
    r"deg|rad|angle|sun|solar|px|pixel|image|sigma|std(ev)?|sd|err(or)?|rmse?|acc(uracy)?|residual"
)
# Survey software writes this or less for "unknown", and no ground is so low.
_MISSING_BELOW = -9998.0
# Heights that are rounded to whole metres or feet still agree.
_SAME_HEIGHT_M = 0.51
# No z of a place on a map is this large, but one from the Earth's centre is.
_HIGHEST_Z_M = 100_000


class HeightMeaning(NamedTuple):
    """The metres in one unit of a height, and the name of what it counts from. Each is None where it is not stated."""

    unit_m: float | None = None
    datum: str | None = None


@dataclass(frozen=True)
class Heights:
    """A table's heights as they are written, with NaN where one is missing."""

    values: Floats
    meaning: HeightMeaning
    header: str = ""
    """Empty if they are the geometry's."""

    @property
    def key(self) -> str:
        """The name under which the program knows their column."""
        return column_key(self.header)


def _words(header: str) -> list[str]:
    text = spelling(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    text = re.sub(r"(?<![a-z])(a\.?)?m?\.?[ms]\.s?\.?l\b", lambda found: found[0].replace(".", ""), text)
    text = re.sub(r"(wgs|egm|navd)_(?=\d)", r"\1", re.sub(r"[\W_]+", "_", text))
    text = re.sub(r"(u_?s_)?survey_(feet|foot|ft)|us_(feet|foot|ft)|(feet|foot|ft)_us", "usft", text)
    # "Geoid height" alone is the geoid's own height above the ellipsoid.
    return text.replace("above_the_geoid", "msl").replace("above_geoid", "msl").strip("_").split("_")


@lru_cache(maxsize=1024)
def height_meaning(header: str) -> HeightMeaning | None:
    """Return what a header says of its heights, or None unless every word of it is understood to describe one."""
    words = _words(header)
    units = {_UNITS_M[word] for word in words if word in _UNITS_M}
    datums = {_DATUMS[word] for word in words if word in _DATUMS}
    if len(datums) > 1 and ELLIPSOID not in datums:
        datums.discard(SEA_LEVEL)
    rest = [word for word in words if not (word in _UNITS_M or word in _DATUMS or _FILLERS.fullmatch(word))]
    is_height = any(map(_NOUNS.fullmatch, words)) and all(map(_NOUNS.fullmatch, rest))
    if not is_height or len(units) > 1 or len(datums) > 1:
        return HeightMeaning() if column_key(header) == "height" else None
    return HeightMeaning(next(iter(units), None), next(iter(datums), None))


@lru_cache(maxsize=1024)
def _resembles_height(header: str) -> bool:
    words = _words(header)
    stems = [word.rstrip("0123456789") for word in words]
    is_like = _RESEMBLES.search("_".join(stems)) or any(map(_NOUNS.fullmatch, stems))
    return bool(is_like) and not any(map(_OTHER_QUANTITY.fullmatch, words))


def _holds_numbers(table: Table, index: int) -> bool:
    """Words under such a header, as in alt_name, are no heights."""
    return any(re.match(r"\W*\d", row[index]) for row in table.rows)


def has_heights(table: Table) -> bool:
    """Return whether a table has a column of heights, or a geometry that gives them."""
    return any(map(height_meaning, table.header)) or bool(table.geometry and table.geometry.has_z)


def _with_unit_in_cells(table: Table, index: int, unit_m: float | None) -> tuple[Floats, float] | None:
    """The numbers and the unit of a column such as "1500 m", if its cells and its header name just one."""
    cells = table.cells(index)
    found = [re.fullmatch(r"(.*\d)\s*([a-z]+)", tidy(cell).lower()) for cell in cells]
    units = {_UNITS_M.get(match[2]) for match in found if match}
    if len(units) != 1 or not (own_m := units.pop()) or unit_m not in (None, own_m):
        return None
    # A bare number among them could be in any unit.
    if any(not match and tidy(cell).lower() not in BLANKS for match, cell in zip(found, cells, strict=True)):
        return None
    rows = [[match[1] if match else ""] for match in found]
    return replace(table, header=[table.header[index]], rows=rows, decimal=table.proven_decimal).numbers_at(0), own_m


def _unit_beside(table: Table, index: int) -> float | None:
    """The unit that a column such as height_unit gives for the heights."""
    stem = _words(table.header[index])
    for other, header in enumerate(table.header):
        words = _words(header)
        if words[-1] in ("unit", "units", "uom") and (words[:-1] == stem or (len(words) == 1 and other == index + 1)):
            units = {_UNITS_M.get("_".join(_words(cell))) for cell in table.cells(other) if cell.strip()}
            if len(units) > 1 or (None in units and len(words) > 1):
                raise BadInputError(f"{table.label}: {header!r} must name one known unit for all the heights")
            return next(iter(units), None)
    return None


def _column(table: Table, index: int) -> Heights:
    header = table.header[index]
    meaning = height_meaning(header)
    assert meaning
    try:
        values = table.numbers_at(index)
    except BadInputError:
        if not (found := _with_unit_in_cells(table, index, meaning.unit_m)):
            raise
        values, meaning = found[0], meaning._replace(unit_m=found[1])
    if meaning.unit_m is None:
        meaning = meaning._replace(unit_m=_unit_beside(table, index))
    is_missing = values * min(meaning.unit_m or 1, 1) < _MISSING_BELOW
    return Heights(np.where(is_missing, np.nan, values), meaning, header)


def _rank(header: str, on_map: bool) -> int:
    """The lowest wins: z beside x and y, then satcli's own name, then the column that needs no geoid."""
    meaning = height_meaning(header)
    assert meaning
    is_z = spelling(header) == "z"
    order = (
        on_map and is_z,
        spelling(header) == "height",
        meaning.datum == ELLIPSOID,
        column_key(header) == "height",
        is_z,
        meaning.datum is None,
        True,
    )
    return order.index(True)


def _contradicts(used: Heights, other: Heights) -> bool:
    """Heights above sea level are expected to differ from the rest."""
    if (used.meaning.datum or ELLIPSOID) != (other.meaning.datum or ELLIPSOID):
        return False
    first, second = (heights.values * (heights.meaning.unit_m or 1) for heights in (used, other))
    return bool((np.isfinite(second) & ~(np.abs(first - second) <= _SAME_HEIGHT_M)).any())


def _best_column(table: Table, on_map: bool, z_has_datum: bool) -> Heights | None:
    ranks = sorted((_rank(name, on_map), k) for k, name in enumerate(table.header) if height_meaning(name))
    if not ranks:
        return None
    used = _column(table, ranks[0][1])
    for rank, index in ranks[1:]:
        # locate writes both, and z follows the CRS of x and y.
        if {table.header[index], used.header} == {"height", "z"} and table.has("x", "y") and z_has_datum:
            continue
        if _holds_numbers(table, index) and _contradicts(used, other := _column(table, index)):
            if rank == ranks[0][0]:
                raise BadInputError(
                    f"{table.label}: the columns {used.header!r} and {other.header!r} both mean height; rename one"
                )
            warn(
                f"{table.label}: its heights are taken from {used.header!r}, but {other.header!r} differs; rename or drop one"
            )
    if used.key == "z" and (np.abs(used.values) > _HIGHEST_Z_M).any():
        warn(f"{table.label}: {used.header!r} is taken as the height, but is far above any ground; rename it")
    return used


def heights_of(
    table: Table, on_map: bool = False, use_geometry: bool = True, z_has_datum: bool = True
) -> Heights | None:
    """Return a table's heights, or None if it has none. ``on_map`` says that its positions are its x and y,
    and ``z_has_datum`` that its z may count from another level than its height.

    A column that resembles a height but is not understood draws a warning, unless another gives the heights.
    """
    column = _best_column(table, on_map, z_has_datum)
    if use_geometry and table.geometry and table.geometry.has_z:
        z = table.geometry.xyz[2]
        own = Heights(np.where(z < _MISSING_BELOW, np.nan, z), HeightMeaning())
        if (
            column
            and np.isfinite(column.values).any()
            and not (np.abs(column.values - own.values) > _SAME_HEIGHT_M).any()
        ):
            # The geometry was made from this column, whose header may tell the unit and the datum.
            values = np.where(np.isnan(own.values), column.values, own.values)
            return Heights(values, column.meaning, column.header)
        if column and _contradicts(own, column):
            warn(
                f"{table.label}: its heights are taken from its geometry, but {column.header!r} differs; correct or drop one"
            )
        return own
    alike = (name for k, name in enumerate(table.header) if _resembles_height(name) and _holds_numbers(table, k))
    if column is None and (name := next(alike, None)):
        warn(
            f"{table.label}: the column {name!r} looks like a height, but is not used; if it is the points' height, "
            "name it height_m or height_ft, or height_msl_m above sea level"
        )
    return column
