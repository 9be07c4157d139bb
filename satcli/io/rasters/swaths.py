"""Find a raster's arrays of latitude and longitude, and read them when a pixel is first placed."""

import re
import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from satcli.arrays import Floats, Window
from satcli.earth.crs import projection
from satcli.errors import BadInputError
from satcli.io import archive
from satcli.io.rasters.hdf import NoGeoreferencingError
from satcli.io.rasters.raster import Band
from satcli.io.stamps import digest_of, sample_of
from satcli.notices import warn
from satcli.sensors.swath import Swath

if TYPE_CHECKING:
    from satcli.sensors.mesh import Mesh

_SUBDATASET = re.compile(
    r'(?:NETCDF|HDF5|HDF4_\w+(?::\w+)?):"?(?P<file>[^"]+?)"?:(?:[^:]*:)?/*(?P<name>[^:]+)', re.IGNORECASE
)
# With more than this share of the positions beyond a pole, or without a latitude alone, the arrays are not what they say.
_MAX_ODD_SHARE = 0.01


class _Loader:
    """Reads the mesh once, for every copy of a model and every thread."""

    def __init__(self, model: Swath) -> None:
        self._model, self._lock = model, threading.Lock()
        self._mesh: Mesh | None = None

    def __call__(self) -> "Mesh":
        with self._lock:
            self._mesh = self._mesh or _read_mesh(self._model)
            return self._mesh

    def __reduce__(self) -> tuple[type, tuple[Swath]]:
        return _Loader, (self._model,)


def _fingerprint(model: Swath) -> str:
    return digest_of(" ".join(sample_of(Path(file)) or "" for file in model.files).encode())


def attached(model: Swath, folder: Path) -> Swath:
    """Return the model ready for use. Its paths count from that folder."""
    file, lat_file = (each and str((folder / each).absolute()) for each in (model.file, model.lat_file))
    model = replace(model, file=file or "", lat_file=lat_file, load=None)
    model = replace(model, fingerprint=model.fingerprint or _fingerprint(model))
    return replace(model, load=_Loader(model))


def _degrees(stored: Floats, band: Band) -> Floats:
    values = stored * band.scale + band.offset
    return np.degrees(values) if (band.unit or "").lower() in ("rad", "radian", "radians") else values


def _read_mesh(model: Swath) -> "Mesh":
    from satcli.io.rasters.formats import open_raster  # its readers import this module
    from satcli.sensors.mesh import Mesh  # it loads OpenCV, which only a swath should pay for

    for file in model.files:
        if not archive.is_file(Path(file)):
            raise BadInputError(f"{file}: is missing, and holds the scene's latitudes and longitudes; put it back")
    if model.fingerprint != _fingerprint(model):
        raise BadInputError(
            f"{model.file}: has changed since the scene's model was made from its latitudes and longitudes; "
            "make the scene again, or if they are the same, remove the model's fingerprint from the sidecar"
        )
    keys = (model.lon, model.lat)
    rasters = [
        open_raster(Path(file), key if isinstance(key, str) else None)
        for file, key in zip((model.file, model.lat_file or model.file), keys, strict=True)
    ]
    bands = [0 if isinstance(key, str) else raster.band_index(key) for raster, key in zip(rasters, keys, strict=True)]
    size = rasters[0].info.size
    if size != rasters[1].info.size or min(size) < 2:
        raise BadInputError(
            f"{model.file}: its longitudes and latitudes have the wrong shapes, {size} and {rasters[1].info.size}"
        )
    counts = np.zeros(3)

    def read(window: Window) -> Floats:
        lon, lat = (
            _degrees(raster.read_floats(window, band), raster.info.bands[band])
            for raster, band in zip(rasters, bands, strict=True)
        )
        has_lon = np.abs(lon) <= 360
        # Unmarked fills are far out of range, or else 0 in both.
        known = has_lon & (np.abs(lat) <= 90) & ((lon != 0) | (lat != 0) | (((lon == 0) & (lat == 0)).sum() < 2))
        has_lat = np.abs(lat) <= 90
        counts[:] += known.sum(), ((np.abs(lon) <= 90) & ~has_lat).sum(), (has_lat & ~has_lon).sum()
        if window.row + window.height == size[1]:
            _require_sound(model, *counts)
        return np.where(known, [lon, lat], np.nan)

    try:
        return Mesh(size, read, bridges=model.row_step == 1)
    except ValueError as error:
        raise BadInputError(f"{model.file}: {error}") from None


def _require_sound(model: Swath, known: float, odd: float, without_lon: float) -> None:
    if odd > _MAX_ODD_SHARE * known:
        raise BadInputError(
            f"{model.file}: its latitudes are beyond 90° or invalid where its longitudes would do for latitudes, "
            "so the two seem swapped; exchange the arrays"
        )
    if not known:
        raise BadInputError(f"{model.file}: its latitudes and longitudes are all fill, so no pixel can be placed")
    if without_lon > _MAX_ODD_SHARE * known:
        warn(
            f"{model.file}: {without_lon / (known + without_lon):.0%} of its latitudes have no valid longitude, "
            "so those pixels are left out; check the longitudes' valid_range"
        )


def _tie_points(pixels: int, nodes: int) -> list[tuple[float, float]]:
    """The ways in which whole steps put so many nodes on so many pixels, as (first, step)."""
    if nodes == pixels:
        return [(0, 1)]
    from_end_to_end = (
        [(0.0, (pixels - 1) / (nodes - 1))] if 1 < nodes < pixels and (pixels - 1) % (nodes - 1) == 0 else []
    )
    step = round(pixels / nodes)
    return from_end_to_end or [((step - 1) / 2, step)] * (step > 1 and abs(nodes * step - pixels) < step)


def swath_of(
    path: Path,
    names: tuple[str, str],
    size: tuple[int, int],
    nodes: tuple[int, int],
    stated: tuple[tuple[float, float], tuple[float, float]] | None = None,
) -> Swath:
    """Return the model of an image of (cols, rows), whose file has arrays of longitude and latitude of ``nodes``.

    ``stated`` is the first pixel and the step of the nodes, for columns and for rows, where the file says.
    """
    ways = [_tie_points(*pair) for pair in zip(size, nodes, strict=True)]
    if not (stated or all(ways)):
        raise NoGeoreferencingError(
            f"its latitudes and longitudes have the wrong shape: {nodes[0]} × {nodes[1]} for {size[0]} × {size[1]} pixels"
        )
    (first_col, col_step), (first_row, row_step) = stated or (ways[0][0], ways[1][0])
    if not stated and nodes != size:
        warn(
            f"{path}: does not say which pixels its {nodes[0]} × {nodes[1]} positions belong to; they are taken to start at "
            f"({first_col:g}, {first_row:g}) and step by ({col_step:g}, {row_step:g}), which init --set can change"
        )
    steps = {"first_col": first_col, "first_row": first_row, "col_step": col_step, "row_step": row_step}
    return attached(Swath(file=str(path), lon=names[0], lat=names[1], **steps), Path())  # type: ignore[arg-type]


def _is_classic_netcdf(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(3) == b"CDF"


def swath_of_geolocation(path: Path, keys: Mapping[str, str]) -> Swath:
    """Return the model that GDAL's GEOLOCATION metadata describes. By its rule, positions are corners unless it says centres."""
    sources: list[tuple[str, str | int]] = []
    try:
        for axis in "YX" if keys.get("SWAP_XY", "NO").upper() in ("YES", "TRUE", "1", "ON") else "XY":
            named = _SUBDATASET.fullmatch(text := keys[f"{axis}_DATASET"])
            file = Path(named["file"] if named else text)
            if "://" in str(named["file"] if named else text) or text.startswith("/vsi"):
                raise NoGeoreferencingError("its geolocation arrays are not local files")
            is_beside = (
                keys.get(f"{axis}_DATASET_RELATIVE_TO_SOURCE", "").upper() == "YES" or (path.parent / file).is_file()
            )
            sources.append(
                (str(path.parent / file if is_beside else file), named["name"] if named else int(keys[f"{axis}_BAND"]))
            )
            if text.upper().startswith("NETCDF:") and not _is_classic_netcdf(Path(sources[-1][0])):
                raise NoGeoreferencingError(
                    f"its geolocation arrays are in netCDF-4, whose rows GDAL may turn over; open {file} itself"
                )
        if not projection(keys.get("SRS") or "EPSG:4326").crs.is_geographic:
            raise NoGeoreferencingError("its geolocation arrays are in a map's coordinates, and only degrees are read")
        col_step, row_step = float(keys["PIXEL_STEP"]), float(keys["LINE_STEP"])
        share = 0.5 * (keys.get("GEOREFERENCING_CONVENTION", "").upper() == "PIXEL_CENTER")
        model = Swath(
            file=sources[0][0],
            lon=sources[0][1],
            lat=sources[1][1],
            lat_file=None if sources[0][0] == sources[1][0] else sources[1][0],
            first_col=float(keys["PIXEL_OFFSET"]) + share * col_step - 0.5,
            first_row=float(keys["LINE_OFFSET"]) + share * row_step - 0.5,
            col_step=col_step,
            row_step=row_step,
        )
    except (KeyError, ValueError, BadInputError) as error:
        raise NoGeoreferencingError(f"its geolocation metadata is incomplete or damaged ({error})") from None
    return attached(model, Path())
