"""Publish a step's result with its sidecar: a raster, a model alone, a table or a picture."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from satcli import __version__
from satcli.arrays import Report
from satcli.errors import SatcliError, UsageError
from satcli.io.rasters.raster import RasterInfo
from satcli.io.rasters.writers import RASTER_SUFFIXES, Blocks, write_raster
from satcli.io.schema import to_plain
from satcli.io.tables.point_writers import POINT_SUFFIXES, PointColumns, write_points
from satcli.io.vendors.rpc import rpc_to_keys
from satcli.scene.scene import Scene
from satcli.scene.sidecar import (
    FORMAT_VERSION,
    Correction,
    Sidecar,
    Step,
    model_to_plain,
    read_sidecar,
    relative_to_file,
    sidecar_path,
    write_json,
)
from satcli.scene.staging import check_target, fingerprint, staged, working_folder

PNG_STEP_KEY = "satcli step"
"""A picture has no sidecar, and carries its step and report in this text chunk."""


def require_suffix(path: Path, suffixes: Iterable[str]) -> None:
    if not path.name.lower().endswith(tuple(suffix.lower() for suffix in suffixes)):
        raise UsageError(f"{path}: this output's name must end in {' or '.join(suffixes)}")


def _paths_in(value: Any) -> list[Path]:
    if isinstance(value, list | tuple):
        return [path for item in value for path in _paths_in(item)]
    return [value] if isinstance(value, Path) else []


@dataclass(frozen=True)
class Output:
    """Where one step writes, and what it records of itself."""

    path: Path
    step: str
    options: Mapping[str, Any] = field(default_factory=dict)
    """Every Path among them is an input."""
    overwrite: bool = False
    scenes: tuple[Scene, ...] = ()

    @property
    def inputs(self) -> list[Path]:
        files = [file for scene in self.scenes for file in scene.files] + _paths_in(list(self.options.values()))
        return list(dict.fromkeys(files))

    @property
    def record(self) -> Step:
        def relative(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [relative(item) for item in value]
            return relative_to_file(value, self.path) if isinstance(value, Path) else value

        options = {key: relative(value) for key, value in sorted(self.options.items()) if value not in (None, (), {})}
        if self.scenes:
            options |= {"name": self.scenes[0].name} | (
                {"dataset": self.scenes[0].dataset} if self.scenes[0].dataset else {}
            )
        return Step(self.step, __version__, to_plain(options), tuple(relative(self.inputs)))

    def beside(self, path: Path) -> "Output":
        """A further output of the same step."""
        if path.absolute() in (self.path.absolute(), sidecar_path(self.path).absolute()):
            raise UsageError(f"{path}: is named for two outputs; give each its own name")
        return replace(self, path=path)

    def check(self) -> None:
        """Refuse now what could not be published after the work."""
        check_target(self.path, self.inputs, self.overwrite)

    def current_report(self) -> Report | None:
        """The report of the output that is already there, if its options and inputs are still these."""
        with suppress(SatcliError, OSError, KeyError, ValueError, IndexError):
            if self.path.suffix.lower() == ".png":
                from PIL import Image

                with Image.open(self.path) as picture:
                    stored = json.loads(picture.info[PNG_STEP_KEY])
                step, report = stored["step"], stored["report"]
            else:
                is_sidecar = self.path.suffix.lower() == ".json"
                sidecar = read_sidecar(self.path if is_sidecar else sidecar_path(self.path))
                step, report = to_plain(sidecar.steps[-1]), sidecar.report or {}
                if not is_sidecar and sidecar.fingerprint != fingerprint(self.path):
                    return None
            # The change time also moves when an older file is copied or moved into an input's place.
            changed_ns = max((max(s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, self.inputs)), default=0)
            if step == to_plain(self.record) and changed_ns <= self.path.stat().st_mtime_ns:
                return dict(report)
        return None

    @contextmanager
    def staged(self) -> Iterator[Path]:
        with staged(self.path, self.inputs, self.overwrite) as draft:
            yield draft

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder beside the output for large working files, which a rerun clears even after a kill."""
        with working_folder(self.path, "work") as folder:
            yield folder

    def _sidecar(self, scene: Scene | None, report: Report) -> Sidecar:
        if scene is None:
            return Sidecar(FORMAT_VERSION, steps=(self.record,), report=report)
        return Sidecar(
            FORMAT_VERSION,
            name=scene.name,
            notes=scene.notes,
            model=model_to_plain(scene.model) if scene.model else None,
            steps=(*scene.steps, self.record),
            report=report,
        )

    def _pointing_to_pixels(self, scene: Scene, report: Report) -> Sidecar:
        cols, rows = scene.size or (None, None)
        raster = relative_to_file(scene.raster_path, self.path) if scene.raster_path else None
        return replace(self._sidecar(scene, report), raster=raster, dataset=scene.dataset, cols=cols, rows=rows)

    def write_model(self, scene: Scene | None, report: Report) -> None:
        """A sidecar alone, which points to the scene's pixels. With no scene it holds only the report."""
        require_suffix(self.path, (".json",))
        with self.staged() as draft:
            write_json(draft, self._pointing_to_pixels(scene, report) if scene else self._sidecar(None, report))

    def write_file(
        self, write: Callable[[Path], None], report: Report, scene: Scene | None = None, holds_pixels: bool = True
    ) -> None:
        """A file with its sidecar. ``write`` may add to the report."""
        check_target(sidecar_path(self.path), self.inputs, self.overwrite)
        with self.staged() as draft:
            write(draft)
            if scene and not holds_pixels:
                sidecar = self._pointing_to_pixels(scene, report)
            else:
                sidecar = replace(self._sidecar(scene, report), raster=self.path.name if scene else None)
            write_json(sidecar_path(draft), replace(sidecar, fingerprint=fingerprint(draft)))

    def write_raster(
        self, scene: Scene, info: RasterInfo, blocks: Blocks, report: Report, defaults: dict[str, str] | None = None
    ) -> None:
        require_suffix(self.path, RASTER_SUFFIXES)
        creation, cog = (defaults or {}) | dict(self.options.get("co") or ()), bool(self.options.get("cog"))
        self.write_file(lambda draft: write_raster(draft, info, blocks, creation, cog), report, scene)

    def write_same_grid(self, scene: Scene, info: RasterInfo, blocks: Blocks, report: Report) -> None:
        """New values for the scene's own pixels. An uncompressed scene stays so, since that is the fast way."""
        if scene.model and scene.model.exact_grid and not info.crs:
            crs, geotransform = scene.model.exact_grid
            info = replace(info, crs=crs, geotransform=geotransform)
        elif scene.model and scene.model.exact_rpc:
            info = replace(info, rpc=info.rpc | rpc_to_keys(scene.model.exact_rpc))
        source = scene.raster.info
        size = source.window.area * len(source.bands) * source.dtype.itemsize
        is_plain = source.format == "GTiff" and scene.raster.path.stat().st_size > size and not self.options.get("cog")
        self.write_raster(scene, info, blocks, report, {"COMPRESS": "NONE"} if is_plain else None)

    def write_corrections(self, corrections: tuple[Correction, ...]) -> None:
        with self.staged() as draft:
            write_json(draft, Sidecar(FORMAT_VERSION, corrections=corrections, steps=(self.record,)))

    def write_points(self, parts: Iterable[PointColumns], report: Report) -> None:
        require_suffix(self.path, POINT_SUFFIXES)
        self.write_file(lambda draft: write_points(draft, parts), report)
