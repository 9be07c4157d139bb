"""The sidecar's format. man/sidecar.md describes it."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from satcli.errors import BadInputError, require, suggest
from satcli.io.rasters.swaths import attached
from satcli.io.schema import from_plain, to_plain
from satcli.io.stamps import digest_of
from satcli.io.text import read_json
from satcli.sensors.base import SensorModel
from satcli.sensors.parameters import AFFINE
from satcli.sensors.registry import MODELS
from satcli.sensors.swath import Swath

FORMAT_VERSION = 2
# Each version only adds keys to the one before, so one reader serves them all.
_READABLE_VERSIONS = range(1, FORMAT_VERSION + 1)
MAX_SIDE_PX = 2**31 - 1
"""The most that GDAL can count. A strip with no pixels may be longer than any raster that satcli opens."""


@dataclass(frozen=True)
class Origin:
    """A scene or table that a step worked on, by which its output is told from another input's of the same name."""

    path: str
    pixels: str | None = None
    dataset: str | None = None
    sample: str | None = None


@dataclass(frozen=True)
class Step:
    """One command's record in a scene's history. Paths are relative to the sidecar."""

    step: str
    version: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()
    made_from: tuple[Origin, ...] = ()
    digest: str | None = None
    """Of the options, and of what each input was when it was read. A run with the same one gives the same result."""


@dataclass(frozen=True)
class Correction:
    """For each row or column, or each of one period: repaired = stored × multiply + add."""

    band: int
    direction: Literal["rows", "columns"]
    periodic: bool
    multiply: tuple[float, ...]
    add: tuple[float, ...]

    def __post_init__(self) -> None:
        require(len(self.multiply) == len(self.add) > 0, "multiply and add need one number for each detector")


@dataclass(frozen=True)
class Sidecar:
    """The whole of a sidecar. Its fields are the file's keys."""

    satcli: int
    name: str | None = None
    notes: str | None = None
    raster: str | None = None
    dataset: str | None = None
    cols: int | None = None
    rows: int | None = None
    src_nodata: float | None = None
    model: dict[str, Any] | None = None
    corrections: tuple[Correction, ...] | None = None
    steps: tuple[Step, ...] = ()
    report: dict[str, Any] | None = None
    fingerprint: str | None = None
    """Of the file that was written with this sidecar, which marks that file as satcli's own."""
    raster_fingerprint: str | None = None
    """Of the pixels that it points to, as they were when it was written."""
    checksum: str | None = None
    """Of the whole of the file that was written with this sidecar."""
    companions: dict[str, str] = field(default_factory=dict)
    """The fingerprints of the further files that were written with it, by name."""
    seal: str | None = None
    """A digest of all the other keys, which no longer fits once the sidecar has been edited."""

    def __post_init__(self) -> None:
        require((self.cols is None) == (self.rows is None), "give both cols and rows, or neither")
        require(self.cols is None or min(self.cols, self.rows or 0) > 0, "cols and rows must be positive")
        require(max(self.cols or 0, self.rows or 0) <= MAX_SIDE_PX, f"cols and rows must be at most {MAX_SIDE_PX:,}")
        require(
            all(name.strip(".") and not re.search(r"[/\0]", name) for name in self.companions),
            "companions must be names of files, with no slash",
        )
        require(
            self.name is None or is_valid_name(self.name),
            "name must be usable as a file's name, with no slash",
        )
        require(self.raster is None or "\0" not in self.raster, "raster must be a path")


_ENCODER = json.JSONEncoder(ensure_ascii=False)


def is_valid_name(name: str) -> bool:
    """Tell whether a scene's name can be used in the names of files."""
    return bool(name.strip(". ")) and not re.search(r"[/\\\x00-\x1f]", name)


def sidecar_path(path: Path) -> Path:
    """Return where the sidecar of a file lies."""
    return path.with_name(path.name + ".json")


def relative_to_file(path: Path | str, file: Path, resolve: Callable[[str], str] = os.path.realpath) -> str:
    """Spell ``path`` relative to the folder of ``file``. Folders are resolved, because ".." follows links."""
    folder, name = os.path.split(path)
    return _relative(resolve(folder), name, resolve(os.path.dirname(file)))


@lru_cache(4096)
def _relative(folder: str, name: str, start: str) -> str:
    """Each sidecar of a block lists all the block's inputs."""
    return os.path.relpath(os.path.join(folder, name), start).replace(os.sep, "/")


def read_sidecar(path: Path) -> Sidecar:
    """Read and validate a sidecar of any released version."""
    data = read_json(path)
    versions = [value for key, value in data.items() if key.lower() == "satcli"] if isinstance(data, dict) else []
    if not versions:
        raise BadInputError(f'{path}: is not a sidecar: it has no "satcli": {FORMAT_VERSION}')
    if versions[0] not in (*_READABLE_VERSIONS, *map(str, _READABLE_VERSIONS)):
        raise BadInputError(
            f"{path}: has format version {versions[0]!r}, but this satcli reads up to {FORMAT_VERSION}; upgrade satcli"
        )
    return from_plain(data, Sidecar, str(path))


def model_from_plain(data: dict[str, Any], label: str, folder: Path | None = None) -> SensorModel:
    """Build a model from a sidecar's ``model`` object. ``label`` names the source in errors, and paths count from ``folder``."""
    fields = {key.strip().lower(): value for key, value in data.items()}
    kind = str(fields.pop("type", "")).strip().lower()
    if kind not in MODELS:
        raise BadInputError(f"{label}: model.type {kind!r} is unknown; {suggest(kind, MODELS)}")
    model = from_plain(fields, MODELS[kind], label, "model")
    return attached(model, folder or Path()) if isinstance(model, Swath) else model


def model_to_plain(model: SensorModel, sidecar: Path | None = None) -> dict[str, Any]:
    """Return a model as a sidecar's ``model`` object, without the keys that hold their defaults."""
    fields = to_plain(model)
    if sidecar and isinstance(model, Swath):
        fields |= {key: relative_to_file(Path(fields[key]), sidecar) for key in ("file", "lat_file") if key in fields}
    return {"type": model.type} | dict(sorted(fields.items(), key=lambda item: item[0] in ("crop", *AFFINE)))


def format_json(value: Any, indent: str = "") -> str:
    """Format JSON with indents, but each list of plain values on one line, so that tables stay readable."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{format_json(key)}: {format_json(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and not {dict, list}.isdisjoint(map(type, value)):
        return "[\n" + ",\n".join(inner + format_json(item, inner) for item in value) + f"\n{indent}]"
    return _ENCODER.encode(value)


def write_json(path: Path, value: Any) -> None:
    """Write a dataclass or plain data as JSON, straight to ``path``."""
    _write_plain(path, to_plain(value))


def _write_plain(path: Path, data: Any) -> None:
    # A file name that is not UTF-8 survives as a JSON escape.
    path.write_text(format_json(data) + "\n", encoding="utf-8", errors="backslashreplace")


def seal_of(data: dict[str, Any]) -> str:
    """Return the digest of a sidecar's keys and values, whatever their layout."""
    return digest_of(json.dumps({key: data[key] for key in data if key != "seal"}, sort_keys=True).encode())


def write_sealed(path: Path, sidecar: Sidecar) -> None:
    """Write a sidecar with its seal, straight to ``path``."""
    data = to_plain(sidecar)
    _write_plain(path, data | {"seal": seal_of(data)})
