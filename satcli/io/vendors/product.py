"""What a vendor's header may hold."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from satcli.errors import BadInputError
from satcli.io import archive
from satcli.io.registry import Candidate, Reader
from satcli.sensors.rpc import Rpc
from satcli.sensors.telemetry import Telemetry


@dataclass(frozen=True)
class Tile:
    """One file of a product's pixels, and the pixel of the whole image at which it starts."""

    path: Path
    col: int = 0
    row: int = 0
    layer: int = 0
    """Files at one place hold further bands, in the order of this number."""
    as_named: str = ""


@dataclass(frozen=True)
class Product:
    """What a header says of its image, with the first pixel's centre at (0, 0). Any part may be absent."""

    telemetry: Telemetry | None = None
    rpc: Rpc | None = None
    size: tuple[int, int] | None = None
    """(cols, rows)."""
    identifier: str | None = None
    tiles: tuple[Tile, ...] = ()
    """The files that it names, whether or not they are there."""
    why_no_telemetry: str = "it holds only an RPC, and no ephemeris"
    """The reason given to a user who asks for an orbit, where ``telemetry`` is None."""
    nodata: float | None = None
    centre: tuple[float, float, float, float] | None = None
    """(col, row, lon_deg, lat_deg) of a pixel on the ground that the vendor assumed."""
    other_timings: tuple[tuple[str, Telemetry], ...] = ()
    """Other ways to read its line times, each with a phrase that says how. Its RPC tells which is right."""
    contradiction: str | None = None
    """Where its telemetry contradicts itself."""
    caveat: str | None = None
    """What the physical model leaves out."""
    prefers_rpc: bool = False
    """Whether the file that was read holds no telemetry itself, so that the RPC is what its user expects."""
    follows_crops: bool = False
    """Whether GDAL rewrites a file of this kind for a crop. Other kinds always describe the full scene."""
    companions: tuple[Path, ...] = ()
    """The further files that were read."""
    path: Path = Path()
    """The header. ``read_product`` fills this in."""

    @property
    def missing_tiles(self) -> list[Path]:
        """The files that it names and that are not there."""
        return [tile.path for tile in self.tiles if not archive.is_file(tile.path)]

    @property
    def pixels(self) -> Path | None:
        """What opens as its whole image: the one file, or the header of several. None unless all are there."""
        if self.missing_tiles or not self.tiles:
            return None
        return self.tiles[0].path if len(self.tiles) == 1 else self.path

    def tile_named(self, file: Path) -> Tile | None:
        """Return the tile that has this file's name, or that of what it links to, in any format."""
        stems = {home.stem.lower() for home in archive.link_chain(file)}
        return next((tile for tile in self.tiles if tile.path.stem.lower() in stems), None)

    def tile_size(self, tile: Tile) -> tuple[int, int] | None:
        """Return the (cols, rows) from a tile's first pixel to the next tile or the image's edge."""
        if self.size is None:
            return None
        right = min([other.col for other in self.tiles if other.col > tile.col] + [self.size[0]])
        bottom = min([other.row for other in self.tiles if other.row > tile.row] + [self.size[1]])
        return right - tile.col, bottom - tile.row

    def require_tiles(self) -> list[Path]:
        """Return the files of its pixels, or refuse a product that lacks any."""
        if missing := self.missing_tiles:
            more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            raise BadInputError(f"{self.path}: names {missing[0].name}{more}, which must lie beside it")
        if not self.tiles:
            raise BadInputError(f"{self.path}: names no image file")
        return [tile.path for tile in self.tiles]


@dataclass(frozen=True, kw_only=True)
class HeaderReader(Reader):
    """A format that describes a product's geometry."""

    open: Callable[[Candidate], Product]
    """Reads the header. It may refuse with a ValueError, to which the caller adds the file's name."""
    beside: Callable[[Path], Iterable[Path | None]] | None = None
    """Finds the headers that may belong to an image, for formats whose files are named by a rule."""
    heads_delivery: Callable[[Candidate], bool] | None = None
    """A cheap test of whether a file in a delivery's folder is such a header, and names its own pixels."""


def file_beside(file: Path, name: str) -> Path | None:
    """Return the file of that name beside another, or beside what that links to. Archives change the case of names."""
    own = PurePosixPath(name.replace("\\", "/"))
    if own.name in ("", ".", ".."):
        return None
    spellings = (
        own.name,
        own.stem + own.suffix.lower(),
        own.stem + own.suffix.upper(),
        own.name.lower(),
        own.name.upper(),
    )
    paths = (home.with_name(spelling) for home in archive.link_chain(file) for spelling in dict.fromkeys(spellings))
    return next((path for path in paths if archive.is_file(path)), None)


def tiles_named(header: Path, places: Iterable[tuple[str, int, int]]) -> tuple[Tile, ...]:
    """Return the tiles that a header names, each as (name, first column, first row). They lie in its own folder."""
    tiles: list[Tile] = []
    layers: dict[tuple[int, int], int] = {}
    for name, col, row in places:
        if "://" in name or name.strip().startswith("/vsi"):
            raise ValueError(f"names {name[:80]}, but satcli reads local files only")
        if own := PurePosixPath(name.strip().replace("\\", "/")).name:
            layers[col, row] = layers.get((col, row), -1) + 1
            tiles.append(Tile(file_beside(header, own) or header.parent / own, col, row, layers[col, row], name))
    return tuple(tiles)


def siblings(file: Path, suffix: str) -> list[Path]:
    """Return the files with that suffix, in any case, that lie beside a file or beside what it links to."""
    files = (path for home in archive.link_chain(file) for path in archive.files_under(home.parent, deep=False))
    return [path for path in files if path.suffix.lower() == suffix and not path.name.startswith(".")]


@contextmanager
def naming_companion(file: Path | None) -> Iterator[None]:
    """Make a ValueError inside the block say which of a header's further files is at fault."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}" if file else str(error)) from None
