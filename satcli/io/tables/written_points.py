"""Read back a table exactly as satcli wrote it, so that a result that was kept serves as a new one does."""

from pathlib import Path
from typing import Any

import numpy as np

from satcli.io.tables.point_writers import Column, PointColumns
from satcli.io.tables.table import read_table
from satcli.io.text import read_json


def read_written(path: Path, texts: tuple[str, ...], numbers: tuple[str, ...]) -> PointColumns:
    """Return these columns of text, and those of these columns of numbers that the file has."""
    stored: dict[str, Any]
    if path.suffix.lower() == ".csv":
        table = read_table(path, [texts])
        stored = {name: table.texts(name) for name in texts}
        stored |= {name: table.numbers(name) for name in numbers if table.has(name)}
    elif path.suffix.lower() == ".geojson":
        rows = [feature["properties"] for feature in read_json(path)["features"]]
        stored = {name: [row[name] for row in rows] for name in (rows[0] if rows else texts)}
    else:
        import h5py

        with h5py.File(path) as file:
            stored = {name: (file[name].asstr() if name in texts else file[name])[:] for name in file}
    number_columns = [Column(name, np.array(stored[name], float)) for name in numbers if name in stored]
    return [*(Column(name, list(stored[name])) for name in texts), *number_columns]
