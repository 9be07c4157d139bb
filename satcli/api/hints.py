"""The kinds of argument that several public functions share, with the checks that ``checked`` applies to them."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Protocol, runtime_checkable

from satcli import limits
from satcli.api.checking import Range, finite
from satcli.earth.crs import projection
from satcli.scene.scene import Scene
from satcli.sensors.parameters import PoseBounds


@runtime_checkable
class CrsObject(Protocol):
    """A CRS of pyproj's or rasterio's."""

    def to_wkt(self) -> str: ...


def crs_text(crs: str | int | CrsObject | None) -> str | None:
    """Return a CRS as text that PROJ has accepted. A whole number is an EPSG code."""
    if crs is None:
        return None
    text = crs if isinstance(crs, str) else f"EPSG:{crs}" if isinstance(crs, int) else crs.to_wkt()
    projection(text)
    return text


def optional_path(path: str | os.PathLike[str] | None) -> Path | None:
    """Return a Path, or None for None."""
    return None if path is None else Path(path)


def _time_text(text: str) -> str:
    from satcli.io.tables.times import parse_time

    parse_time(text)
    return text


def _preset_or_file(sensor: str | os.PathLike[str]) -> str | Path:
    return sensor if isinstance(sensor, str) and "." not in sensor and "/" not in sensor else Path(sensor)


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Let one value stand for a list of one."""
    return value if isinstance(value, tuple) else (value,)


def _one_or_several(value: Any) -> Any:
    """A list of one is recorded as that one, and an empty list as nothing."""
    return (value[0] if len(value) == 1 else value or None) if isinstance(value, tuple) else value


def counted(*counts: int) -> Callable[[tuple[Any, ...]], tuple[Any, ...]]:
    """Make a check that refuses a list of any other length."""

    def check(values: tuple[Any, ...]) -> tuple[Any, ...]:
        if len(values) not in counts:
            raise ValueError(f"needs {' or '.join(map(str, counts))} values, not {len(values)}")
        return values

    return check


def rising(pair: tuple[float, float]) -> tuple[float, float]:
    """Refuse a range whose ends are in the wrong order."""
    if pair[0] >= pair[1]:
        raise ValueError("needs the lower value first")
    return pair


def _creation_options(options: Mapping[str, Any]) -> dict[str, str]:
    if wrong := [key for key in options if not re.fullmatch(r"[\w.-]+", key)]:
        raise ValueError(f"has the key {wrong[0]!r}, which is no creation option")
    return {key: str(value) for key, value in options.items()}


Number = Annotated[float, finite]
Positive = Annotated[Number, Range(0, above_low=True)]
Fraction = Annotated[Number, Range(0, 1)]
PositiveFraction = Annotated[Number, Range(0, 1, above_low=True)]
Seed = Annotated[int, Range(0)]
BandNumber = Annotated[int, Range(1)]
PixelSize = Annotated[Positive | Sequence[Positive], as_tuple, counted(1, 2)]
MapBounds = Annotated[Sequence[Number], counted(4)]
BandNumbers = Annotated[BandNumber | Sequence[BandNumber], as_tuple]
Side = Annotated[int, Range(1, limits.RASTER_SIDE_PX)]
GroundHeight = Annotated[Number, Range(-12_000, 100_000)]
HeightRange = Annotated[Sequence[Number], counted(2), rising]
ChipSide = Annotated[int, Range(9, 129)]
SearchReach = Annotated[int, Range(2, 1500)]
MaxTilt = Annotated[Number, Range(0, 89, above_low=True)]
MaxOffset = Annotated[Number, Range(0, 30, above_low=True)]

Crs = Annotated[str | int | CrsObject, crs_text]
Time = Annotated[str, _time_text]
Sensor = Annotated[str | os.PathLike[str], _preset_or_file]
"""A preset's name, or a camera file."""
Satellite = Annotated[str | int, str]
Ut1Offset = Annotated[Number, Range(-1, 1)]
Angles = Annotated[Sequence[Number], counted(3)]
CreationOptions = Annotated[Mapping[str, str | float], _creation_options]

InputPath = Annotated[str | os.PathLike[str], Path]
Dems = Annotated[InputPath | Sequence[InputPath], _one_or_several]
"""A DEM, a folder of its tiles, or a list of either."""
OutputPath = str | os.PathLike[str]
"""A file, or a folder. It stays as written, since a final slash says that it is a folder."""
SceneOrPath = Scene | str | os.PathLike[str]
SceneInput = Scene | InputPath
"""A further scene, which the step records among its options."""
Scenes = Annotated[SceneOrPath | Sequence[SceneOrPath], as_tuple]


Size = Annotated[Sequence[Side], counted(2)]
Names = Annotated[str | Sequence[str], as_tuple]


def pose_bounds(tilt_deg: float | None, offset_deg: float | None, height_change_km: float | None) -> PoseBounds:
    """Return a frame's bounds, with the usual one for each that is None."""
    usual = PoseBounds()
    return PoseBounds(tilt_deg or usual.max_tilt_deg, offset_deg or usual.max_offset_deg, height_change_km)
