"""Publish a step's result with its sidecar: a raster, a model alone, a table or a picture."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from satcli.errors import SatcliError, UsageError
from satcli.io.rasters.raster import RasterInfo
from satcli.io.rasters.writers import RASTER_SUFFIXES, write_raster
from satcli.io.schema import to_plain
from satcli.io.tables.point_writers import POINT_SUFFIXES, PointColumns, write_points
from satcli.io.vendors.rpc import rpc_to_keys
from satcli.reports import Report
from satcli.runtime import commit_to_publishing
from satcli.scene.history import StepCall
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
from satcli.sensors.base import SensorModel

PNG_STEP_KEY = "satcli step"
"""A picture has no sidecar, and carries its step and report in this text chunk."""


def require_suffix(path: Path, suffixes: Iterable[str]) -> None:
    """Refuse an output whose name ends in none of these suffixes."""
    if not path.name.lower().endswith(tuple(suffix.lower() for suffix in suffixes)):
        raise UsageError(f"{path}: this output's name must end in {' or '.join(suffixes)}")


@dataclass(frozen=True)
class Output:
    """Where one step writes, and what it records of itself.

    A report is passed as a function where it is complete only once the file has been written.
    """

    path: Path
    call: StepCall
    overwrite: bool = False

    @property
    def record(self) -> Step:
        """The step as this output's sidecar records it."""
        return self.call.record(self.path)

    def beside(self, path: Path) -> "Output":
        """Return a further output of the same step."""
        if path.absolute() in (self.path.absolute(), sidecar_path(self.path).absolute()):
            raise UsageError(f"{path}: is named for two outputs; give each its own name")
        return replace(self, path=path)

    def check(self) -> None:
        """Refuse now what could not be published after the work."""
        check_target(self.path, self.call.inputs, self.overwrite)

    def current_report(self) -> Report | None:
        """Return the report of the output that is already there, if its options and inputs are still these."""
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
            changed_ns = max((max(s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, self.call.inputs)), default=0)
            if step == to_plain(self.record) and changed_ns <= self.path.stat().st_mtime_ns:
                return dict(report)
        return None

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a path to write to, which becomes the output if the block succeeds."""
        with staged(self.path, self.call.inputs, self.overwrite) as draft:
            yield draft
            commit_to_publishing()

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Yield a folder beside the output for large working files, which a rerun clears even after a kill."""
        with working_folder(self.path, "work") as folder:
            yield folder

    def _steps(self, scene: Scene) -> tuple[Step, ...]:
        return (*scene.steps, *(step.call.record(self.path) for step in scene.unsaved), self.record)

    def _sidecar(self, scene: Scene | None, report: Report) -> Sidecar:
        if scene is None:
            return Sidecar(FORMAT_VERSION, steps=(self.record,), report=report)
        return Sidecar(
            FORMAT_VERSION,
            name=scene.name,
            notes=scene.notes,
            model=model_to_plain(scene.model) if scene.model else None,
            steps=self._steps(scene),
            report=report,
        )

    def _pointing_to_pixels(self, scene: Scene, report: Report) -> Sidecar:
        if scene.computed is not None:
            raise UsageError(
                f"{self.path}: would point to pixels that are in no file; first save {scene.name} as GeoTIFF or HDF5"
            )
        cols, rows = scene.size or (None, None)
        raster = relative_to_file(scene.raster_path, self.path) if scene.raster_path else None
        sidecar = replace(self._sidecar(scene, report), raster=raster, dataset=scene.dataset, cols=cols, rows=rows)
        return replace(sidecar, **scene.pixel_keys)

    def _published(self, scene: Scene, report: Report) -> Scene:
        sources = (self.path,) if self.path.suffix.lower() == ".json" else (sidecar_path(self.path), self.path)
        steps = self._steps(scene)
        return replace(
            scene, path=self.path, sources=sources, steps=steps, stored_report=report, unsaved=(), opening_warnings=()
        )

    def write_model(self, scene: Scene, report: Report) -> Scene:
        """Write a sidecar that points to the scene's pixels, and return the scene that it describes."""
        require_suffix(self.path, (".json",))
        with self.staged() as draft:
            write_json(draft, self._pointing_to_pixels(scene, report))
        return self._published(scene, report)

    def write_report(self, report: Report) -> None:
        """Write a sidecar that holds a report and no scene."""
        require_suffix(self.path, (".json",))
        with self.staged() as draft:
            write_json(draft, self._sidecar(None, report))

    def _write_with_sidecar(self, write: Callable[[Path], None], sidecar: Callable[[], Sidecar]) -> Report:
        check_target(sidecar_path(self.path), self.call.inputs, self.overwrite)
        with self.staged() as draft:
            write(draft)
            content = replace(sidecar(), fingerprint=fingerprint(draft))
            write_json(sidecar_path(draft), content)
        return content.report or {}

    def write_model_file(self, scene: Scene, write: Callable[[Path], None], report: Report) -> Scene:
        """Write a model in another program's format, with a sidecar that points to the scene's pixels."""
        self._write_with_sidecar(write, lambda: self._pointing_to_pixels(scene, report))
        return self._published(scene, report)

    def write_raster(
        self, scene: Scene, report: Callable[[], Report], co: Mapping[str, str] | None = None, cog: bool = False
    ) -> Scene:
        """Write the scene's pixels with their sidecar, and return the scene in its new file."""
        require_suffix(self.path, RASTER_SUFFIXES)
        raster = scene.raster
        creation = ({"COMPRESS": "NONE"} if raster.is_uncompressed and not cog else {}) | dict(co or {})
        written = self._write_with_sidecar(
            lambda draft: write_raster(draft, _georeferenced(raster.info, scene.model), raster.blocks(), creation, cog),
            lambda: replace(self._sidecar(scene, report()), raster=self.path.name),
        )
        in_file = scene.in_file(self.path)
        return self._published(in_file, written)

    def write_corrections(self, corrections: tuple[Correction, ...]) -> None:
        """Write a sensor's detector corrections, for its other scenes."""
        with self.staged() as draft:
            write_json(draft, Sidecar(FORMAT_VERSION, corrections=corrections, steps=(self.record,)))

    def write_points(self, parts: Iterable[PointColumns], report: Callable[[], Report]) -> Report:
        """Write a table part by part with its sidecar, and return the report that went into that."""
        require_suffix(self.path, POINT_SUFFIXES)
        return self._write_with_sidecar(lambda draft: write_points(draft, parts), lambda: self._sidecar(None, report()))


def _georeferenced(info: RasterInfo, model: SensorModel | None) -> RasterInfo:
    """With the model in the file's own tags too, where they can hold it exactly."""
    if model and not info.crs and (grid := model.exact_grid):
        return replace(info, crs=grid[0], geotransform=grid[1])
    if model and (rpc := model.exact_rpc):
        return replace(info, rpc=info.rpc | rpc_to_keys(rpc))
    return info
