"""Create an HDF5 file so that a full disk is an ordinary error. The library itself crashes after a failed write."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from satcli.io import MARK


class _HoldingErrors(io.FileIO):
    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = self.error or error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """Create an HDF5 file that is marked as satcli's, and yield it. A failed write raises OSError on leaving."""
    with _HoldingErrors(path, "w+") as stream:
        try:
            with h5py.File(stream, "w", track_order=True) as file:
                file.attrs["source"] = np.bytes_(MARK)
                yield file
        finally:
            if stream.error:
                raise stream.error
