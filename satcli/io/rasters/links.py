"""Formats whose header can send GDAL to another dataset, which it would open with any driver, local or not."""

from pathlib import Path

from satcli.errors import BadInputError
from satcli.io import archive
from satcli.io.text import first_bytes, open_input

_HEAD_BYTES = 1024
_MAX_ERS_BYTES = 16_000_000


def _links_elsewhere(path: Path) -> bool:
    head = first_bytes(path, _HEAD_BYTES)
    if head.startswith(b"PCIDSK  "):  # only with this interleaving may a channel lie in another file
        return head[360:368].upper().startswith(b"FILE") and not (path.is_file() and _has_only_own_channels(path, head))
    if b"datasetheader" in head.lower():
        return archive.size_bytes(path) > _MAX_ERS_BYTES or b"translated" in first_bytes(path, _MAX_ERS_BYTES).lower()
    return False


def _has_only_own_channels(path: Path, head: bytes) -> bool:
    """Whether each channel of a PCIDSK file is tiled inside it."""
    first_block, count = head[336:352].strip(), head[376:384].strip()
    if not (first_block.isdigit() and count.isdigit() and 0 < int(first_block) <= path.stat().st_size):
        return False
    with open_input(path) as file:
        file.seek((int(first_block) - 1) * 512)
        return all(file.read(1024)[64:].startswith(b"/SIS=") for _ in range(int(count)))


def require_self_contained(path: Path) -> None:
    """Refuse an ER Mapper or PCIDSK header that only points to another dataset."""
    if archive.is_file(path) and _links_elsewhere(path):
        raise BadInputError(
            f"{path}: takes its pixels from another dataset; name that one, or convert this with gdal_translate"
        )
