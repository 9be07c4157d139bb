"""Find the files of heights that DEM arguments name, by their headers alone."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from satcli import limits
from satcli.earth.crs import projection
from satcli.earth.surface import Surface
from satcli.errors import BadInputError, SatcliError
from satcli.io.archive import walk
from satcli.io.rasters.formats import open_raster
from satcli.io.rasters.raster import Raster, RasterInfo, SeveralDatasetsError
from satcli.io.rasters.readers.srtm import is_packed_tile
from satcli.io.stamps import Stamp, stamp_of
from satcli.io.text import peek_text, read_json
from satcli.notices import argument

# In a folder, a file of the first kind must open, or a damaged tile would pass for a void. The second may be anything.
_RASTER_SUFFIXES = (
    ".tif", ".tiff", ".hgt", ".dt0", ".dt1", ".dt2", ".bil", ".flt", ".sdat", ".ers", ".pix", ".jp2", ".xyz", ".gtx",
)  # fmt: skip
_POSSIBLE_SUFFIXES = (".vrt", ".asc", ".dem", ".grd", ".img", ".bsq", ".dat", ".bin", ".nc", ".h5", ".hdf", ".gpkg")
# The layers that come with Copernicus DEM, TanDEM-X, ASTER GDEM, AW3D30, NASADEM, ArcticDEM and REMA end in these.
_LAYER_CODES = (
    "wbm", "edm", "flm", "hem", "acm", "src", "ql", "amp", "am2", "com", "cov", "lsm", "wam", "num", "msk", "stk",
    "swb", "err", "count", "countmt", "mad", "maxdate", "mindate",
)  # fmt: skip
_LAYER_WORDS = re.compile(
    r"[a-z]*mask|matchtag|browse|preview|quicklook|thumb(nail)?|(hill)?shade|slope|aspect|ortho|error|uncertainty"
)
_HEIGHT_NAMES = ("elevation", "elev", "height", "altitude", "surface_altitude", "dem", "z", "topo", "orog")
_MAX_LAYERS_OPENED = 20
_MAX_PRJ_BYTES = 65_536
# Neighbouring tiles of one DEM differ in spacing by no more than this: SRTM's 1″ and 3″.
_MAX_SPACING_RATIO = 3.5


@dataclass(frozen=True)
class DemTile:
    """The header of one file of heights. The file itself is not held open."""

    path: Path
    info: RasterInfo
    files: tuple[Path, ...]
    stamp: Stamp | None
    folder: Path | None = None
    """The folder that was named, if the file itself was not."""
    why_unplaced: str | None = None

    @property
    def is_placed(self) -> bool:
        """Whether it has a CRS and a geotransform."""
        return bool(self.info.crs and self.info.geotransform)

    @property
    def stated_datum(self) -> str | None:
        """The ellipsoid, where CF's standard name says so. Its other names for heights mean sea level, the default."""
        return "ellipsoid" if "ellipsoid" in self.info.bands[0].tags.get("", {}).get("standard_name", "") else None

    @property
    def grid(self) -> Surface:
        """Its cells, with no heights in them."""
        info = self.info
        if self.why_unplaced and not self.is_placed:
            raise BadInputError(f"{self.path}: cannot give heights, since {self.why_unplaced}")
        if not info.geotransform:
            raise BadInputError(f"{self.path}: has no geotransform, so it cannot give heights; georeference it")
        if not info.crs:
            raise BadInputError(
                f"{self.path}: has no CRS, so it cannot give heights; write its CRS, as WKT or a code such as "
                f"EPSG:4326, in {self.path.with_suffix('.prj').name} beside it"
            )
        try:
            system = projection(info.crs)
        except BadInputError as error:
            raise BadInputError(f"{self.path}: {error}") from None
        return Surface(*info.size, system, info.geotransform, lambda part: np.full((part.height, part.width), np.nan))


@dataclass(frozen=True)
class DemTiles:
    """The tiles behind DEM arguments, in order, and the rasters among them that give no heights."""

    used: list[DemTile]
    ignored: list[Path]
    warnings: list[str]

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that the heights depend on."""
        return tuple(dict.fromkeys(file for tile in self.used for file in tile.files))


def open_heights(path: Path) -> Raster:
    """Open a raster of heights. A SAGA grid may be named by its header."""
    is_saga_header = path.suffix.lower() == ".sgrd" and path.with_suffix(".sdat").is_file()
    try:
        return open_raster(path.with_suffix(".sdat") if is_saga_header else path)
    except SeveralDatasetsError as error:
        if len(named := [name for name in error.names if name.rsplit("/", 1)[-1].lower() in _HEIGHT_NAMES]) == 1:
            return open_raster(path, named[0])
        raise BadInputError(
            f"{path}: holds several arrays ({', '.join(error.names[:4])}), and none is plainly the heights; "
            f"copy that one out: gdal_translate NETCDF:{path}:NAME dem.tif"
        ) from None


def tile_of(raster: Raster, folder: Path | None = None) -> DemTile:
    """Describe an open raster. One with no CRS, which .xyz and Surfer cannot hold, takes that of a .prj beside it."""
    info, files = raster.info, raster.files
    for prj in () if info.crs else map(raster.path.with_suffix, (".prj", ".PRJ")):
        if prj.is_file():
            info, files = replace(info, crs=peek_text(prj, _MAX_PRJ_BYTES).strip()), (*files, prj)
            break
    return DemTile(raster.path, info, files, stamp_of(raster.path), folder, raster.why_no_model)


def _is_named_as_other_layer(path: Path) -> bool:
    words = re.findall(r"[a-z0-9]+", path.stem.lower()) or [""]
    return words[-1] in _LAYER_CODES or any(_LAYER_WORDS.fullmatch(word) for word in words)


def _is_picture(info: RasterInfo) -> bool:
    """Whether a raster is in colour, or is plain bytes as masks and shaded relief are."""
    band = info.bands[0]
    is_plain_bytes = info.dtype.itemsize == 1 and band.scale == 1 and not band.unit and info.format != "XYZ"
    return bool(info.palette) or band.colour == "red" or is_plain_bytes


def _candidates(folder: Path) -> Iterator[Path]:
    """Yield the files at any depth that may be rasters, in the order of their names."""

    def refuse(error: OSError) -> None:
        raise error

    count = 0
    for files in walk(folder, refuse):
        if (count := count + len(files) + 1) > limits.DEM_FOLDER_FILES:
            raise BadInputError(f"{folder}: holds more than {limits.DEM_FOLDER_FILES:,} files; name a smaller folder")
        for path in (file for file in files if not file.name.startswith(".")):
            if path.suffix.lower() in _RASTER_SUFFIXES + _POSSIBLE_SUFFIXES or is_packed_tile(path):
                yield path


def _is_orthoimage(path: Path) -> bool:
    """Whether satcli made this file over a DEM, as when a map is written into the folder of its own DEM."""
    with suppress(SatcliError, OSError, KeyError, TypeError):
        steps = read_json(path.with_name(path.name + ".json"))["steps"]
        is_surface = any(step["step"] == "stereo" for step in steps)
        return not is_surface and any("dem" in step["options"] for step in steps)
    return False


def _lone_layer(ignored: list[Path], used: list[DemTile]) -> Path | None:
    """A file that was left out for a word in its name, though it lies where no tile does, as no tile's mask would."""
    for path in islice((path for path in ignored if _LAYER_WORDS.search(path.stem.lower())), _MAX_LAYERS_OPENED):
        with suppress(SatcliError):
            layer = tile_of(open_heights(path))
            if not _is_picture(layer.info) and not any(shared_cells(layer.grid, tile.grid) for tile in used):
                return path
    return None


def _in_folder(folder: Path) -> DemTiles:
    tiles, ignored, warnings = [], [], []
    for path in _candidates(folder):
        if _is_named_as_other_layer(path) or _is_orthoimage(path):
            ignored.append(path)
            continue
        try:
            tile = tile_of(open_heights(path), folder)
        except SatcliError:
            if path.suffix.lower() not in _POSSIBLE_SUFFIXES:
                raise
            ignored.append(path)
        else:
            if _is_picture(tile.info) or not tile.info.geotransform:
                ignored.append(path)
            else:
                tiles.append(tile)
    # An index of tiles that are here anyway adds nothing, and may have zeros in its gaps.
    whole = {file.resolve() for tile in tiles if tile.is_placed and tile.info.format != "VRT" for file in tile.files}
    tiles = [tile for tile in tiles if not (_is_index(tile) and whole.issuperset(map(Path.resolve, tile.files[1:])))]
    parts = {file.resolve() for tile in tiles if _is_index(tile) for file in tile.files[1:]}
    tiles = [tile for tile in tiles if tile.is_placed or tile.path.resolve() not in parts]
    if not tiles:
        seen = f" ({ignored[0].name} does not look like heights; name it itself if it is)" if ignored else ""
        raise BadInputError(f"{folder}: holds no DEM tile{seen}")
    used = [tile for tile in tiles if tile.is_placed] or tiles
    if unplaced := [tile.path for tile in tiles if not tile.is_placed and used is not tiles]:
        more = f", with {len(unplaced) - 1} more like it" if len(unplaced) > 1 else ""
        warnings.append(f"{unplaced[0]}: has no CRS, so it is left out of the DEM{more}; a .prj beside it gives one")
    if lone := _lone_layer(ignored, used):
        warnings.append(
            f"{lone}: is named like a mask or preview, so it is left out of the DEM; rename it if it holds heights"
        )
    return DemTiles(used, ignored + unplaced, warnings)


def _is_index(tile: DemTile) -> bool:
    return tile.info.format == "VRT" and len(tile.files) > 1


def find_tiles(paths: Sequence[Path]) -> DemTiles:
    """Return the tiles that files and folders hold. Masks, previews and the like are told apart and left out."""
    found = DemTiles([], [], [])
    others = [path for path in paths if not path.is_dir() and _is_named_as_other_layer(path)]
    for path in paths:
        if path.is_dir():
            inside = _in_folder(path)
            found.used.extend(inside.used)
            found.ignored.extend(inside.ignored)
            found.warnings.extend(inside.warnings)
        elif path in others and len(others) < len(paths) and path.exists():
            found.ignored.append(path)
        else:
            found.used.append(tile_of(open_heights(path)))
    if 0 < len(others) < len(paths):
        more = f", with {len(others) - 1} more like it" if len(others) > 1 else ""
        found.warnings.append(
            f"{others[0]}: is named like a mask or preview, so it is left out of {argument('dem')}{more}; "
            "rename it if it holds heights"
        )
    return found


def shared_cells(first: Surface, second: Surface) -> tuple[np.ndarray, np.ndarray] | None:
    """Return (lon_deg, lat_deg) spread over the smaller of two grids, if most of it lies on the other."""
    small, large = sorted((first, second), key=lambda grid: grid.cols * grid.rows * grid.cell_size_m**2)
    shares = (np.arange(6) + 0.5) / 6
    lon, lat = small.locate(*np.meshgrid(shares * small.cols - 0.5, shares * small.rows - 0.5))
    col, row = large.cell(lon, lat)
    inside = (col > -0.5) & (col < large.cols - 0.5) & (row > -0.5) & (row < large.rows - 0.5)
    return (lon[inside], lat[inside]) if inside.mean() > 0.5 else None


def count_further_tiles(words: Sequence[str]) -> int:
    """Return how many words after the first are more tiles of its DEM, as a shell leaves them for ``--dem *.tif``.

    Such a file has the first's extension, is like it in spacing and kind, and lies elsewhere. It would be no use as
    a scene, since the DEM does not cover it.
    """
    first: DemTile | None = None
    count = 0
    with suppress(SatcliError, OSError):
        for number, path in enumerate(map(Path, words)):
            if not path.is_file() or path.suffix != Path(words[0]).suffix:
                break
            if _is_named_as_other_layer(path):
                continue
            tile = tile_of(open_heights(path))
            if first and not _is_neighbour(first, tile):
                break
            count = number if first else 0
            first = first or tile
        # The masks of the last tile follow it.
        last = Path(words[count])
        for path in map(Path, words[count + 1 :]) if count else ():
            if not (path.parent == last.parent and path.suffix == last.suffix and _is_named_as_other_layer(path)):
                break
            count += 1
    return count


def _is_neighbour(first: DemTile, tile: DemTile) -> bool:
    own, other = tile.info, first.info
    if not tile.is_placed or own.rpc or _is_picture(own) or len(own.bands) != len(other.bands):
        return False
    if own.dtype != other.dtype and "u" in (own.dtype.kind, other.dtype.kind):
        return False
    ratio = tile.grid.cell_size_m / first.grid.cell_size_m
    return 1 / _MAX_SPACING_RATIO < ratio < _MAX_SPACING_RATIO and shared_cells(first.grid, tile.grid) is None
