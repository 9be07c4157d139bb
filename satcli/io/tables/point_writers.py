"""Write point tables, part by part, as CSV, GeoJSON or HDF5."""

import csv
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from satcli.arrays import Floats
from satcli.errors import UsageError
from satcli.io.tables.numerals import csv_lines
from satcli.io.tables.rows import looks_like_formula

POINT_SUFFIXES = (".csv", ".geojson", ".h5", ".hdf5")
_HDF5_CHUNK_ROWS = 1024
_NEEDS_QUOTES = re.compile('[,"\r\n]')


@dataclass(frozen=True)
class Column:
    """One named column of an output table: an array of numbers, or a list of texts."""

    name: str
    values: NDArray[Any] | list[str]
    decimals: int | None = None
    """For numbers; None writes every digit that the number needs."""

    @property
    def numbers(self) -> Floats:
        """The values as an array of floats."""
        return np.asarray(self.values, float)

    def plain(self) -> list[Any]:
        """Return the values as a list for JSON: rounded to ``decimals``, with None for NaN."""
        if isinstance(self.values, list):
            return self.values
        values = self.values if self.decimals is None else np.round(self.values, self.decimals) + 0.0
        return [None if value != value else int(value) if self.decimals == 0 else value for value in values.tolist()]

    def cells(self) -> list[str]:
        """Return the values as CSV cells: NaN is blank, and text that looks like a formula gets an apostrophe."""
        if isinstance(self.values, list):
            return [_guard(text) if text[:1] in "=+-@\t\r'" else text for text in self.values]
        return csv_lines([(self.values, self.decimals)]).splitlines()


PointColumns = list[Column]


def ground_columns(lon_deg: Floats, lat_deg: Floats, height_m: Floats) -> PointColumns:
    """Return the columns lon, lat and height, with enough decimals for a tenth of a millimetre."""
    return [Column("lon", lon_deg, 10), Column("lat", lat_deg, 10), Column("height", height_m, 4)]


def _guard(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula. The table reader takes it off again."""
    return "'" + text if looks_like_formula(text.lstrip("'")) else text


def _unquoted_lines(part: PointColumns) -> str | None:
    """A part as lines of CSV, or None if a cell may need quotes. Neighbouring numbers are written in one go."""
    if len(part) == 1 or not len(part[0].values):
        return None
    pieces: list[list[str]] = []
    for is_text, run in groupby(part, lambda column: isinstance(column.values, list)):
        if is_text:
            pieces += (texts := [column.cells() for column in run])
            if _NEEDS_QUOTES.search("".join(map("".join, texts))):
                return None
        elif len(numbers := [(np.asarray(column.values), column.decimals) for column in run]) == len(part):
            return csv_lines(numbers)
        else:
            pieces.append(csv_lines(numbers).splitlines())
    return "\n".join(map(",".join, zip(*pieces, strict=True))) + "\n"


def write_csv(stream: IO[str], parts: Iterable[PointColumns]) -> None:
    """Write the header and then each part's rows, flushing after each part so that pipes keep flowing."""
    writer = csv.writer(stream, lineterminator="\n")
    for index, part in enumerate(parts):
        if index == 0:
            writer.writerow(_guard(column.name) for column in part)
        if lines := _unquoted_lines(part):
            stream.write(lines)
        else:
            writer.writerows(zip(*(column.cells() for column in part), strict=True))
        stream.flush()


def _write_geojson(stream: IO[str], parts: Iterable[PointColumns]) -> None:
    stream.write('{"type": "FeatureCollection", "features": [')
    separator = "\n"
    for part in parts:
        names = [column.name for column in part]
        for values in zip(*(column.plain() for column in part), strict=True):
            properties = dict(zip(names, values, strict=True))
            if "lon" not in properties:
                raise UsageError("these points have no ground positions, which GeoJSON needs; write .csv instead")
            position = [properties.get(name) for name in ("lon", "lat", "height")]
            known = [value for value in position if value is not None]
            geometry = None if None in position[:2] else {"type": "Point", "coordinates": known}
            feature = {"type": "Feature", "geometry": geometry, "properties": properties}
            stream.write(separator + json.dumps(feature, ensure_ascii=False))
            separator = ",\n"
    stream.write("\n]}\n")


def _write_hdf5(path: Path, parts: Iterable[PointColumns]) -> None:
    import h5py

    from satcli.io.rasters.hdf5_file import new_hdf5

    with new_hdf5(path) as file:
        arrays: list[Any] = []
        for part in parts:
            for index, column in enumerate(part):
                if index == len(arrays):
                    name = column.name.replace("/", "_").strip(".")
                    name = name if name and name not in file else f"{name}_{index + 1}"
                    dtype = h5py.string_dtype() if isinstance(column.values, list) else column.values.dtype
                    arrays.append(file.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(_HDF5_CHUNK_ROWS,)))
                if count := len(column.values):
                    arrays[index].resize((len(arrays[index]) + count,))
                    arrays[index][-count:] = column.values


def write_points(path: Path, parts: Iterable[PointColumns]) -> None:
    """Write a table as CSV, GeoJSON or HDF5, by the extension, straight to ``path``, which should be a staged one."""
    suffix = path.suffix.lower()
    if suffix in (".h5", ".hdf5"):
        _write_hdf5(path, parts)
        return
    with path.open("w", encoding="utf-8", newline="") as stream:
        (_write_geojson if suffix == ".geojson" else write_csv)(stream, parts)
