"""The cubic kernel in cubic.c, where the install had a compiler. It does what ``Sampler`` otherwise does with OpenCV."""

import ctypes
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Pixels
from satcli.errors import UsageError
from satcli.io.rasters.raster import RasterInfo
from satcli.resampling.lattice import Lattice

_TYPES = tuple(map(np.dtype, ("uint8", "uint16", "int16", "float32")))
_WHOLE_NUMBERS = ("bands", "plane_cols", "plane_rows", "node_cols", "node_rows", "step", "cols", "rows", "type")


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("planes", "trust", "targets", "nodes", "addend", "gains")),
        *((name, ctypes.c_int64) for name in ("target_stride", "valid", "moved")),
        *((name, ctypes.c_int32) for name in _WHOLE_NUMBERS),
        *((name, ctypes.c_float) for name in ("end_col", "end_row", "nodata", "substitute")),
    )


@cache
def _library() -> ctypes.CDLL | None:
    wanted = os.environ.get("SATCLI_KERNEL", "")
    if wanted not in ("", "compiled", "opencv"):
        raise UsageError(f"SATCLI_KERNEL is {wanted!r}; set it to compiled or opencv")
    if wanted == "opencv":
        return None
    try:
        library = ctypes.CDLL(str(Path(__file__).with_name("libcubic.so")))
        if library.satcli_job_bytes() == ctypes.sizeof(_Job):
            return library
    except OSError:
        pass
    if wanted:
        raise UsageError("SATCLI_KERNEL=compiled, but this install has no such kernel; install again with a C compiler")
    return None


def kernel_name() -> str:
    """Say which cubic kernel is in use. SATCLI_KERNEL=compiled or opencv forces one."""
    return "compiled kernel" if _library() else "OpenCV kernel"


def can_resample(plane: Pixels, output: RasterInfo) -> bool:
    """Tell whether the kernel is there, and takes this plane and this output's type."""
    return _library() is not None and plane.dtype == np.float32 and output.dtype in _TYPES


def _addresses(arrays: Sequence[Pixels | None]) -> Pixels:
    return np.array([0 if array is None else array.ctypes.data for array in arrays], np.uintp)


def resample(
    planes: Sequence[Pixels],
    trust: Sequence[Pixels | None],
    positions: Lattice,
    ends: Sequence[float],
    target: Pixels,
    output: RasterInfo,
    addend: tuple[Floats, Floats] | None = None,
) -> tuple[int, int]:
    """Fill ``target`` (bands, rows, cols) from float32 planes, and return the values written and moved off no data.

    ``positions`` count in the planes' pixels, and ``ends`` are the column and row at which the image ends. ``addend`` is
    a plane of the target's size, and the gain with which each band takes it.
    """
    library, window = _library(), positions.window
    planes = [np.ascontiguousarray(plane, np.float32) for plane in planes]
    trust = [None if levels is None else np.ascontiguousarray(levels, np.uint8) for levels in trust]
    nodes = np.ascontiguousarray(positions.values, np.float32)
    # The kernel checks no bounds but the planes', so every shape that it relies on is checked here.
    shapes = {array.shape for array in (*planes, *trust) if array is not None}
    across, down = (len(axis) for axis in Lattice.nodes(window, positions.step))
    is_whole = target.shape == (len(planes), window.height, window.width) and target.strides[2] == target.itemsize
    added = [np.ascontiguousarray(array, np.float32) for array in addend or ()]
    is_whole &= not added or (len(added[1]), *added[0].shape) == target.shape
    if not (library and is_whole and len(shapes) == 1 and nodes.shape == (2, down, across)):
        raise ValueError("the planes, the positions and the target do not belong together")
    substitute = np.full(1, output.nodata, output.dtype)
    output.avoid_nodata(substitute)
    tables = [_addresses(arrays) for arrays in (planes, trust, list(target))]
    job = _Job(
        *(array.ctypes.data for array in (*tables, nodes)),
        *([array.ctypes.data for array in added] or (None, None)),
        *(target.strides[1], 0, 0),
        *(len(planes), *planes[0].shape[::-1], across, down, positions.step, window.width, window.height),
        *(_TYPES.index(target.dtype), *ends, output.nodata, substitute[0]),
    )
    if library.satcli_resample(ctypes.byref(job)):
        raise MemoryError
    return job.valid, job.moved
