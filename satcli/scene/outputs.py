"""Publish a step's result with its sidecar: a raster, a model alone, a table or a picture."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from satcli.errors import UsageError
from satcli.io.rasters.masks import stored_form
from satcli.io.rasters.raster import RasterInfo
from satcli.io.rasters.writers import GEOTIFF_SUFFIXES, RASTER_SUFFIXES, write_raster
from satcli.io.stamps import changed_ns
from satcli.io.tables.camera_writer import camera_toml
from satcli.io.tables.point_writers import POINT_SUFFIXES, PointColumns, write_points
from satcli.io.vendors.rpc import rpc_to_keys
from satcli.reports import Report
from satcli.runtime import commit_to_publishing
from satcli.scene.default_names import warn_of_another_input
from satcli.scene.history import StepCall
from satcli.scene.ownership import Guard, checksum, companions_of, intact_sidecar, last_step
from satcli.scene.scene import Scene
from satcli.scene.seals import SEALED_SUFFIXES, quicklook_record, seal
from satcli.scene.sidecar import (
    FORMAT_VERSION,
    MAX_SIDE_PX,
    Correction,
    Sidecar,
    Step,
    model_to_plain,
    relative_to_file,
    sidecar_path,
    write_sealed,
)
from satcli.scene.staging import between_runs, fingerprint, staged, working_folder, written_beside
from satcli.sensors.base import SensorModel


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
    has_default_name: bool = False

    @cached_property
    def record(self) -> Step:
        """The step as this output's sidecar records it."""
        return self.call.record(self.path)

    def beside(self, path: Path, has_default_name: bool = False) -> "Output":
        """Return a further output of the same step."""
        if path.absolute() in (self.path.absolute(), sidecar_path(self.path).absolute()):
            raise UsageError(f"{path}: is named for two outputs; give each its own name")
        return replace(self, path=path, has_default_name=has_default_name)

    @property
    def _is_sealed(self) -> bool:
        return self.path.suffix.lower() in SEALED_SUFFIXES

    def _in_the_way(self, companions: Collection[str]) -> list[Path]:
        inputs = tuple(self.call.folder / file for file in self.call.inputs)
        files = Guard(self.call.step, inputs, self.overwrite).files_in_the_way(self.path, companions)
        if self.has_default_name and not self.overwrite and (earlier := last_step(self.path)):
            warn_of_another_input(self.path, earlier, self.call.subjects)
        return files

    def check(self, co: Mapping[str, str] | None = None) -> None:
        """Refuse now what could not be published after the work. ``co`` is for a raster: its creation options."""
        companions = [] if co is None else companions_of(self.path, co.items())
        if not self._is_sealed and self.path.suffix.lower() != ".json":
            companions.append(sidecar_path(self.path).name)
        try:
            self._in_the_way(companions)
        except (UsageError, FileNotFoundError):
            # Another run may have been halfway through replacing the file and its sidecar.
            with between_runs(self.path):
                self._in_the_way(companions)

    def current_report(self) -> Report | None:
        """Return the report of the output that is already there, if this step would make the same one again."""
        earlier = last_step(self.path)
        if earlier is None or earlier.digest is None or earlier.digest != self.record.digest:
            return None
        # As under make, touching an input asks for its outputs again.
        if any(changed_ns(self.call.folder / file) > changed_ns(self.path) for file in self.call.inputs):
            return None
        if self._is_sealed:
            record = quicklook_record(self.path)
            return record[1] if record else {}
        sidecar = intact_sidecar(self.path)
        if sidecar is None or not all(self.path.with_name(name).exists() for name in sidecar.companions):
            return None
        return dict(sidecar.report or {})

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a path to write to, which becomes the output if the block succeeds."""
        with staged(self.path, self._in_the_way) as draft:
            yield draft
            if self._is_sealed:
                seal(draft, replace(self.record, options={}, inputs=()))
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
            model=model_to_plain(scene.model, self.path) if scene.model else None,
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
        fresh = replace(scene, path=self.path, sources=sources, stamps=scene.stamps.without(sources))
        return replace(fresh, steps=steps, stored_report=report, unsaved=(), opening_warnings=(), choice=None)

    def write_model(self, scene: Scene, report: Report) -> Scene:
        """Write a sidecar that points to the scene's pixels, and return the scene that it describes."""
        require_suffix(self.path, (".json",))
        if max(scene.size or (0,)) > MAX_SIDE_PX:
            raise UsageError(f"{self.path}: a scene may have at most {MAX_SIDE_PX:,} columns or rows, not {scene.size}")
        with self.staged() as draft:
            write_sealed(draft, self._pointing_to_pixels(scene, report))
        return self._published(scene, report)

    def write_report(self, report: Report) -> None:
        """Write a sidecar that holds a report and no scene."""
        require_suffix(self.path, (".json",))
        with self.staged() as draft:
            write_sealed(draft, self._sidecar(None, report))

    def _write_with_sidecar(self, write: Callable[[Path], None], sidecar: Callable[[], Sidecar]) -> Report:
        with self.staged() as draft:
            write(draft)
            companions = {file.name: fingerprint(file) for file in written_beside(draft)}
            content = replace(
                sidecar(), fingerprint=fingerprint(draft), checksum=checksum(draft), companions=companions
            )
            write_sealed(sidecar_path(draft), content)
        return content.report or {}

    def write_file(self, write: Callable[[Path], None], report: Report) -> None:
        """Write a file that is no scene, with a sidecar that holds the report."""
        self._write_with_sidecar(write, lambda: self._sidecar(None, report))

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
        info, blocks = stored_form(raster, self.path.suffix.lower() in GEOTIFF_SUFFIXES)
        written = self._write_with_sidecar(
            lambda draft: write_raster(draft, _georeferenced(info, scene.model), blocks, creation, cog),
            lambda: replace(self._sidecar(scene, report()), raster=self.path.name, cols=info.cols, rows=info.rows),
        )
        in_file = scene.in_file(self.path)
        return self._published(in_file, written)

    def write_camera(self, scene: Scene, fitted: Collection[str]) -> None:
        """Write the camera of a scene's model, for its other scenes. ``fitted`` names the parameters that were."""
        with self.staged() as draft:
            draft.write_text(camera_toml(scene.require_model(), scene.size, fitted), encoding="utf-8")

    def write_corrections(self, corrections: tuple[Correction, ...]) -> None:
        """Write a sensor's detector corrections, for its other scenes."""
        with self.staged() as draft:
            write_sealed(draft, Sidecar(FORMAT_VERSION, corrections=corrections, steps=(self.record,)))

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
