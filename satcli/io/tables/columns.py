"""The names that people give to columns, and those by which the program knows them."""

import re
from collections.abc import Callable, Iterable, Sequence

from satcli.io.tables.values import BLANKS, tidy

Needs = Sequence[Sequence[str]]
"""Sets of columns, any one of which makes a header."""


class KeyedNeeds(list[Sequence[str]]):
    """Needs whose names are those that ``key`` gives to headers, for a kind of table with names of its own."""

    def __init__(self, needs: Needs, key: Callable[[str], str]) -> None:
        super().__init__(needs)
        self.key = key


MAX_TITLE_LINES = 50

_SYNONYMS = {
    "col": "column sample samp pixel col_px column_px sample_px image_x pixel_x 열",
    "row": "line row_px line_px image_y pixel_y 행",
    "lon": "longitude long lng lon_deg long_deg longitude_deg lon_dd 경도",
    "lat": "latitude lat_deg latitude_deg lat_dd 위도",
    "height": "h alt altitude elev elevation hae ellipsoidal_height height_m h_m alt_m altitude_m elev_m "
    "elevation_m 높이 고도",
    "x": "easting east easting_m map_x mapx",
    "y": "northing north northing_m map_y mapy",
    "id": "point point_id pointid gcp gcp_id point_name",
    "image": "scene img image_name scene_name filename",
    "time": "utc time_utc utc_time datetime date_time timestamp epoch 시각 시간",
}
_CANONICAL = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_UNITS = {"degrees": "deg", "degree": "deg", "pixels": "px", "metres": "m", "meters": "m", "radians": "rad"}
_UNITS |= {"metre": "m", "meter": "m"}
_ANGLE_NAME = re.compile(r"(lon|lat)(?:g|gitude|itude)?(?:_(?:decimal|deg|dd|dms|wgs_?84|e|east|n|north))+")
_UNIT_CELL = re.compile(r"(decimal_)?deg|dd|dms|m?rad|px|pixel|[kcm]?m|(us_?)?(ft|feet)|(k?m|deg|rad)_s(ec)?|utc")


def spelling(header: str) -> str:
    """Return a header as lower-case words joined by underscores: "Height (Metres)" is "height_m"."""
    words = re.split(r"[\s_\-()\[\]/#]+", tidy(header).lower().replace("°", " deg "))
    return "_".join(_UNITS.get(word, word) for word in words if word)


def wanted_columns(needs: Needs) -> str:
    """Return the commonest sets of needed columns, for a message."""
    return " or ".join(",".join(names) for names in needs[:2])


def column_key(header: str) -> str:
    """Return the name under which the program knows a column: "Longitude (deg)" is "lon"."""
    words = spelling(header)
    angle = _ANGLE_NAME.fullmatch(words)
    return angle[1] if angle else _CANONICAL.get(words, words)


def keys_of(header: Iterable[str], needs: Needs) -> list[str]:
    """Return a header's columns under the names that ``needs`` uses."""
    return list(map(needs.key if isinstance(needs, KeyedNeeds) else column_key, header))


def meets(header: Iterable[str], needs: Needs) -> bool:
    """Return whether a header has one of the sets of columns."""
    keys = set(keys_of(header, needs))
    return any(keys.issuperset(names) for names in needs)


def with_units(header: Sequence[str], row: Sequence[str]) -> list[str] | None:
    """Return a header with the units that the row under it gives, or None if that row holds anything else."""
    units = ["" if tidy(cell).lower() in BLANKS else spelling(cell) for cell in row]
    if len(row) != len(header) or not all(_UNIT_CELL.fullmatch(unit) for unit in units if unit):
        return None
    if not any(units) and "-" not in row:
        return None
    units = ["px" if unit == "pixel" else unit for unit in units]
    return [
        f"{name} ({unit.replace('_s', '/s')})" if unit and not spelling(name).endswith("_" + unit) else name
        for name, unit in zip(header, units, strict=True)
    ]
