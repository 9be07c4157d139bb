"""What a vendor's header may hold."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from satcli.io.registry import Candidate, Reader
from satcli.sensors.rpc import Rpc
from satcli.sensors.telemetry import Telemetry


@dataclass(frozen=True)
class Product:
    """What a header says of its image, with the first pixel's centre at (0, 0). Any part may be absent."""

    telemetry: Telemetry | None = None
    rpc: Rpc | None = None
    size: tuple[int, int] | None = None
    """(cols, rows)."""
    identifier: str | None = None
    image: Path | None = None
    why_no_telemetry: str = "it holds only an RPC, and no ephemeris"
    """The reason given to a user who asks for an orbit, where ``telemetry`` is None."""


@dataclass(frozen=True, kw_only=True)
class HeaderReader(Reader):
    """A format that describes a product's geometry."""

    open: Callable[[Candidate], Product]
    """Reads the header. It may refuse with a ValueError, to which the caller adds the file's name."""
    beside: Callable[[Path], Path | None] | None = None
    """Finds the header that belongs to an image, for formats whose files are named by a rule."""


def image_beside(header: Path, names: list[str]) -> Path | None:
    """Return the one named file if it lies beside the header, or None. Archives change the case of names."""
    if len(names) != 1:
        return None
    name = Path(names[0].replace("\\", "/")).name
    candidates = [header.parent / spelling for spelling in (name, name.lower(), name.upper()) if spelling]
    return next((path for path in candidates if path.is_file()), None)
