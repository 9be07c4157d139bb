"""A picture or a camera file has no sidecar, so it carries a short record of its step and a checksum of itself."""

import base64
import json
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path

from satcli.errors import SatcliError
from satcli.io.schema import from_plain, to_plain
from satcli.scene.sidecar import Step

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
CAMERA_SUFFIXES = (".toml",)
SEALED_SUFFIXES = (*PICTURE_SUFFIXES, *CAMERA_SUFFIXES)
PNG_STEP_KEY = "satcli step"
"""A quicklook carries its whole step and its report in this text chunk."""

_KEY = b"satcli seal"
_SEAL = re.compile(_KEY + rb"[\0 ]([A-Za-z0-9+/=]+) ([0-9a-f]{8})")
# The seal lies within this distance of the file's end.
_TAIL_BYTES = 1 << 16
_PNG_END_BYTES = 12
# A PNG chunk ends in a checksum of its own, which depends on the seal's and so is left out of that.
_CHUNK_CRC_BYTES = 4
# What opens and closes a comment. The closing is as long as that checksum.
_COMMENTS = {".pdf": (b"% ", b"    "), ".svg": (b"<!-- ", b" -->"), ".toml": (b"# ", b" end")}


def _checksum(before: bytes, after: bytes) -> bytes:
    return b"%08x" % zlib.crc32(after, zlib.crc32(before))


def seal(path: Path, step: Step) -> None:
    """Add the seal to a finished PNG, SVG, PDF or TOML file, where its readers ignore it."""
    data, suffix = path.read_bytes(), path.suffix.lower()
    text = base64.b64encode(json.dumps(to_plain(step)).encode()) + b" "
    if suffix == ".png":
        chunk = b"tEXt" + _KEY + b"\0" + text
        before = data[:-_PNG_END_BYTES] + struct.pack(">I", len(chunk) - 4 + 8) + chunk
        after = data[-_PNG_END_BYTES:]
        checksum = _checksum(before, after)
        closing = struct.pack(">I", zlib.crc32(chunk + checksum))
    else:
        # In a PDF, nothing that the table of offsets points to comes after this place.
        place = data.rindex(b"startxref") if suffix == ".pdf" else len(data)
        opening, closing = _COMMENTS[suffix]
        before, after = data[:place] + opening + _KEY + b" " + text, b"\n" + data[place:]
        checksum = _checksum(before, after)
    path.write_bytes(before + checksum + closing + after)


def sealed_step(path: Path) -> Step | None:
    """Return the step in a file's seal, unless there is none or the file has changed since."""
    with suppress(SatcliError, OSError, ValueError), path.open("rb") as file:
        start = file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        tail = file.read()
        if found := _SEAL.search(tail):
            file.seek(0)
            if _checksum(file.read(start + found.start(2)), tail[found.end() + _CHUNK_CRC_BYTES :]) == found[2]:
                return from_plain(json.loads(base64.b64decode(found[1])), Step, str(path))
    return None


def quicklook_record(path: Path) -> tuple[Step, dict[str, object], tuple[int, int]] | None:
    """Return the step and report that a quicklook carries, and its present size, or None for any other file."""
    from PIL import PngImagePlugin

    # Only the header is read, so Pillow's limit on the number of pixels has nothing to guard.
    with suppress(SatcliError, OSError, SyntaxError, LookupError, TypeError, ValueError):
        with PngImagePlugin.PngImageFile(path) as picture:
            stored = json.loads(picture.info[PNG_STEP_KEY])
        return from_plain(stored["step"], Step, str(path)), dict(stored["report"]), picture.size
    return None
