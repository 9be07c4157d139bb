"""Keep a job's arrays on disk until they are wanted, so that memory does not grow with the scene."""

import tempfile
import threading
import weakref
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from satcli.arrays import Floats

_BYTES = np.dtype(np.float32).itemsize


class Spool:
    """Float32 tables by key, in a file that has no name and so is gone when the process ends, even by a kill."""

    def __init__(self, folder: Path | None = None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: dict[Hashable, tuple[int, int, int]] = {}
        self._lock = threading.Lock()

    def put(self, key: Hashable, table: Floats) -> None:
        """Store a table of (rows, cols)."""
        with self._lock:
            self._places[key] = self._file.seek(0, 2), table.shape[0], table.shape[1]
            self._file.write(np.ascontiguousarray(table, np.float32).tobytes())

    def get(self, key: Hashable, rows: slice = slice(None)) -> Floats:
        """Return a table, or some of its rows."""
        start, count, cols = self._places[key]
        first, last, _ = rows.indices(count)
        with self._lock:
            self._file.seek(start + first * cols * _BYTES)
            data = self._file.read((last - first) * cols * _BYTES)
        return np.frombuffer(data, np.float32).reshape(last - first, cols)
