"""The compression stage: lossy JPEG 2000 through glymur, at a ratio counted against the sensor's bit depth."""

import ctypes.util
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from satcli.arrays import Floats, Pixels, Window
from satcli.errors import SatcliError, UsageError
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.notices import argument, warn
from satcli.quality.stages import Stage, Statistics
from satcli.resampling.kernels import filled
from satcli.scene.staging import Scratch

_FLOAT_BITS = 12
# Shares by which the size may miss its budget: without another try, and without a warning.
_CLOSE_ENOUGH = 0.004
_NOTICEABLE_MISS = 0.03
_END_OF_CODESTREAM = b"\xff\xd9"
_HEADER_BYTES = 4096
# glymur collects the library's messages in globals.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class CompressionCheck:
    """The ratio against that many bits a pixel: as asked for, and from the bytes that were written."""

    asked: float
    bits: int
    achieved: float
    """These are the ratio asked for, the bits a pixel that it counts against, and the ratio of the bytes written."""


@cache
def _glymur() -> Any:
    """glymur looks for OpenJPEG once, on import. Pillow's wheel has a copy, so no system package is needed."""
    spec, find = find_spec("PIL"), ctypes.util.find_library
    folder = Path(spec.origin).parent if spec and spec.origin else Path()
    bundled = [*folder.parent.glob("[pP]illow.libs/libopenjp2*"), *folder.glob(".dylibs/libopenjp2*")]
    ctypes.util.find_library = lambda name: str(bundled[0]) if name == "openjp2" and bundled else find(name)
    try:
        with warnings.catch_warnings(action="ignore"):
            import glymur
    finally:
        ctypes.util.find_library = find
    if glymur.version.openjpeg_version_tuple[0] < 2:
        settings = glymur.config.glymurrc_fname()
        way_out = (
            f"check the openjp2 entry of {settings}"
            if settings
            else "install Pillow from its wheel, or your system's libopenjp2"
        )
        raise SatcliError(f"glymur finds no OpenJPEG; {way_out}")
    return glymur


def _require_room(file: Path, size: int) -> None:
    """Raise the system's own reason, which OpenJPEG does not pass on, if it cannot take a file of that size."""
    file.write_bytes(bytes(size))


def _encoded(counts: Pixels, ratio: float, levels: int, file: Path) -> bytes:
    """glymur writes only to a file, and a full disk shows as any error of its parser, or as a short file."""
    file.unlink(missing_ok=True)
    try:
        _glymur().Jp2k(file, data=counts, cratios=[ratio], irreversible=True, numres=levels)
        if not (data := file.read_bytes()).endswith(_END_OF_CODESTREAM):
            raise OSError("a JPEG 2000 working file was cut short")
    except Exception:
        _require_room(file, 2 * counts.nbytes + _HEADER_BYTES)
        raise
    return data


def _round_trip(counts: Pixels, wanted_bytes: float, file: Path) -> tuple[Pixels, int]:
    """The encoder counts the container's bits and stops short of its budget, so the request is adjusted."""
    levels, request, tries = int(np.clip(np.log2(min(counts.shape)), 1, 6)), counts.nbytes / wanted_bytes, []
    with _LOCK:
        for _ in range(3):
            tries.append(_encoded(counts, max(request, 1.0), levels, file))
            if abs(len(tries[-1]) / wanted_bytes - 1) < _CLOSE_ENOUGH:
                break
            request *= len(tries[-1]) / wanted_bytes
        size = file.write_bytes(min(tries, key=lambda data: abs(len(data) - wanted_bytes)))
        return _glymur().Jp2k(file)[:], size


def compression_stage(
    raster: Raster, output: RasterInfo, ratio: float, bits: int | None, scratch: Scratch
) -> tuple[Stage, Callable[[], CompressionCheck]]:
    """Return the stage that compresses and decodes each tile, and a function that measures the ratio afterwards."""
    statistics = Statistics.of(raster)
    low, high = float(statistics.lowest.min()), float(statistics.highest.max())
    if output.dtype.kind == "f" or high - min(low, 0) > 65535:
        bits = bits or _FLOAT_BITS
        zero, step = low, (high - low) / (2**bits - 1) or 1.0
    else:
        zero, step = min(np.floor(low), 0) if output.dtype.kind == "i" else 0.0, 1.0
        needed = max(int(np.ceil(np.log2(min(max(high, 1), np.iinfo(output.dtype).max) - zero + 1))), 8)
        if bits and high - zero > 1.25 * 2**bits:
            raise UsageError(
                f"the image's values reach {high:.0f}, which {bits} bits cannot hold; raise {argument('bits')}"
            )
        bits = bits or needed
    sizes: dict[tuple[Window, int], tuple[float, int]] = {}

    def tile(window: Window) -> Floats:
        planes = raster.read_planes(window)
        for band, values in enumerate(planes):
            if known := np.count_nonzero(np.isfinite(values)):
                counts = np.clip(np.rint((filled(values) - zero) / step), 0, 2**bits - 1).astype(
                    "u1" if bits <= 8 else "u2"
                )
                decoded, size = _round_trip(counts, known * bits / 8 / ratio, scratch.folder / "tile.j2k")
                sizes[window, band] = known * bits / 8, size
                planes[band] = np.minimum(decoded, 2**bits - 1) * step + zero + 0 * values
        return planes

    def check() -> CompressionCheck:
        achieved = sum(raw for raw, _ in sizes.values()) / max(sum(size for _, size in sizes.values()), 1)
        if abs(achieved / ratio - 1) > _NOTICEABLE_MISS:
            why = "too plain to need so many bytes" if achieved > ratio else "too small for the format's overhead"
            warn(f"the compression ratio is {achieved:.2f}, not {ratio:g}: the picture is {why}")
        return CompressionCheck(ratio, bits, achieved)

    return Stage(output, tile), check
