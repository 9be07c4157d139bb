"""The sidecar's format. man/sidecar.md describes it."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from satcli.errors import BadInputError, require, suggest
from satcli.io.schema import from_plain, to_plain
from satcli.io.text import read_json
from satcli.sensors.base import AFFINE, SensorModel
from satcli.sensors.registry import MODELS

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Step:
    step: str
    version: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()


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
    satcli: int
    name: str | None = None
    notes: str | None = None
    raster: str | None = None
    dataset: str | None = None
    cols: int | None = None
    rows: int | None = None
    model: dict[str, Any] | None = None
    corrections: tuple[Correction, ...] | None = None
    steps: tuple[Step, ...] = ()
    report: dict[str, Any] | None = None
    fingerprint: str | None = None
    """Of the file that was written with this sidecar, which marks that file as satcli's own."""

    def __post_init__(self) -> None:
        require((self.cols is None) == (self.rows is None), "give both cols and rows, or neither")
        require(self.cols is None or min(self.cols, self.rows or 0) > 0, "cols and rows must be positive")
        require(
            self.name is None or is_valid_name(self.name),
            "name must be usable as a file's name, with no slash",
        )
        require(self.raster is None or "\0" not in self.raster, "raster must be a path")


def is_valid_name(name: str) -> bool:
    return bool(name.strip(". ")) and not re.search(r"[/\\\x00-\x1f]", name)


def sidecar_path(path: Path) -> Path:
    return path.with_name(path.name + ".json")


def relative_to_file(path: Path, file: Path) -> str:
    """``path`` as ``file`` must spell it. Folders are resolved, because ".." follows symbolic links."""
    path = path.absolute()
    return Path(os.path.relpath(path.parent.resolve() / path.name, file.absolute().parent.resolve())).as_posix()


def read_sidecar(path: Path) -> Sidecar:
    data = read_json(path)
    versions = [value for key, value in data.items() if key.lower() == "satcli"] if isinstance(data, dict) else []
    if not versions:
        raise BadInputError(f'{path}: is not a sidecar: it has no "satcli": {FORMAT_VERSION}')
    if versions[0] not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise BadInputError(
            f"{path}: has format version {versions[0]!r}, but this satcli reads version {FORMAT_VERSION}; upgrade satcli"
        )
    return from_plain(data, Sidecar, str(path))


def model_from_plain(data: dict[str, Any], label: str) -> SensorModel:
    fields = {key.strip().lower(): value for key, value in data.items()}
    kind = str(fields.pop("type", "")).strip().lower()
    if kind not in MODELS:
        raise BadInputError(f"{label}: model.type {kind!r} is unknown; {suggest(kind, MODELS)}")
    return from_plain(fields, MODELS[kind], label, "model")


def model_to_plain(model: SensorModel) -> dict[str, Any]:
    fields = to_plain(model)
    return {"type": model.type} | dict(sorted(fields.items(), key=lambda item: item[0] in AFFINE))


def format_json(value: Any, indent: str = "") -> str:
    """Indented JSON that keeps each list of plain values on one line, so that tables stay readable."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{format_json(key)}: {format_json(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        return "[\n" + ",\n".join(inner + format_json(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False)


def write_json(path: Path, value: Any) -> None:
    # A file name that is not UTF-8 survives as a JSON escape.
    path.write_text(format_json(to_plain(value)) + "\n", encoding="utf-8", errors="backslashreplace")
