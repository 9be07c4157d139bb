"""What every public function does round its job: open the scenes, gather warnings, record the step and publish."""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from satcli.api.hints import OutputPath, SceneOrPath
from satcli.api.inputs import option_files, subjects_of
from satcli.api.naming import SIDE_OUTPUTS, Destination, output_paths, require_storable_name
from satcli.api.terrain import terrain_under
from satcli.choices import ModelKind
from satcli.earth.terrain import Terrain
from satcli.errors import NoAnswerError, UsageError
from satcli.io.stamps import Stamps
from satcli.notices import argument, collecting_warnings, record_warning
from satcli.reports import Report, report_of
from satcli.scene.derived import Derived
from satcli.scene.ground_check import check_ground
from satcli.scene.history import Reading, StepCall, UnsavedStep
from satcli.scene.opening import open_scene, require_valid_name
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel

T = TypeVar("T")

# These say how a step runs or where it writes, and have no bearing on its result.
_UNRECORDED = ("scene", "scenes", "path", "terrain", "overwrite", "skip_existing", "strict", *SIDE_OUTPUTS)
# A sidecar's steps hold these options under their flags' names.
_RECORDED_AS = {"height_range_m": "height_range", "max_size_px": "max_size", "max_error_px": "max_error"}
_RECORDED_AS |= {"stored_from": "origin"}
_IN_MEMORY = "in memory"


def unvouched(
    scene: SceneOrPath, dataset: str | None = None, model: ModelKind | None = None, src_nodata: float | None = None
) -> Scene:
    """Open a path, or take an open scene, and say nothing yet of what speaks against its model."""
    if not isinstance(scene, Scene):
        return open_scene(scene, dataset=dataset, model=model, src_nodata=src_nodata)
    for key, value in {"dataset": dataset, "model": model, "src_nodata": src_nodata}.items():
        if value not in (None, scene.opened_with[key]):
            raise UsageError(f"{scene.name} is already open; give {argument(key)} to open_scene")
    return scene.anchored()


def as_scene(scene: SceneOrPath) -> Scene:
    """Open a path, or take an open scene, and add the warnings that it drew to the running step's."""
    return unvouched(scene).vouched()


def scene_or_empty(scene: SceneOrPath | None, name: str | None, path: OutputPath | None, default_name: str) -> Scene:
    """Return the scene under that name. For None, make one without pixels, named after its output file if there is one."""
    if name is not None:
        require_valid_name(name)
    if scene is not None:
        opened = unvouched(scene)
        return replace(opened, name=name or opened.name)
    name = name or (default_name if path is None or Destination.of(path).is_folder else Path(path).stem)
    return Scene(name, Path(name))


def overriding(defaults: T, **given: Any) -> T:
    """Return a dataclass of options with the arguments that are not None in place of its own."""
    changes = {key: value for key, value in given.items() if value is not None}
    return replace(defaults, **changes)  # type: ignore[type-var]


def _recorded(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_recorded, value))
    if isinstance(value, io.BufferedReader):  # standard input
        return None
    return value if value is None or isinstance(value, str | float | int | Path | dict) else _IN_MEMORY


def _is_in_memory(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_is_in_memory, value))
    return isinstance(value, io.BufferedReader) or _recorded(value) == _IN_MEMORY


def _options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    if terrain := arguments.get("terrain"):
        arguments = {**arguments, **{key: value for key, value in terrain.opened_with.items() if value is not None}}
    names = _RECORDED_AS | ({"height_m": "height"} if "dem" in arguments else {})
    options = {names.get(key, key): _recorded(value) for key, value in arguments.items() if key not in _UNRECORDED}
    for key in {"co", "set"} & set(options):
        options[key] = tuple(
            (name, value if isinstance(value, str) else json.dumps(value, default=str))
            for name, value in (options[key] or {}).items()
        )
    return dict(sorted(options.items()))


class Run:
    """One call of a public function, as a context. ``arguments`` are the function's own, from ``locals()``.

    The scenes are the argument ``scene`` or ``scenes``. With none, outputs are called ``name``. There is one main
    output, named after the first scene, or with ``one_output_each`` one for every scene.
    """

    def __init__(
        self,
        step: str,
        arguments: Mapping[str, Any],
        name: str = "",
        suffixes: tuple[str, ...] | None = None,
        one_output_each: bool = False,
    ) -> None:
        self._step, self._arguments, self._name, self._suffixes = step, dict(arguments), name, suffixes
        self._one_output_each = one_output_each
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._warnings = stack.enter_context(collecting_warnings())
            given = self._arguments.get("scenes", [self._arguments.get("scene")])
            self.scenes = [as_scene(scene) for scene in given if scene is not None]
            self._note_option_files()
            self._plan_outputs()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def _given_options(self) -> dict[str, Any]:
        return {key: value for key, value in self._arguments.items() if key not in _UNRECORDED}

    def _note_option_files(self) -> None:
        """They are stamped before the step reads them, so that one replaced meanwhile is not taken for the one read."""
        self._option_files = [file for key, value in self._given_options.items() for file in option_files(key, value)]
        if terrain := self._arguments.get("terrain"):
            self._option_files += [file for item in terrain.opened_with.items() for file in option_files(*item)]
        self._stamps = Stamps(self._option_files)

    @cached_property
    def call(self) -> StepCall:
        """The step's options, and every file that it reads."""
        options = _options(self._arguments)
        if self.scenes:
            options |= self.scene.opened_with
        inputs = tuple(dict.fromkeys([*(file for scene in self.scenes for file in scene.files), *self._option_files]))
        for scene in self.scenes:
            self._stamps.adopt(scene.stamps)
        self._stamps.note(inputs)
        choices = tuple(scene.opened_with for scene in self.scenes)
        reading = (
            None if self._has_inputs_in_memory else Reading(tuple(map(Path.absolute, inputs)), self._stamps, choices)
        )
        return StepCall(self._step, options, inputs, subjects_of(self.scenes, self._arguments), reading)

    def _call_for(self, scene: Scene) -> StepCall:
        """The call as the result for one of the scenes records it."""
        return replace(self.call, subjects=subjects_of([scene], {})) if self._one_output_each else self.call

    def _outputs_for(self, scene: Scene | None) -> dict[str, Output]:
        name = scene.name if scene else self._name
        outputs: dict[str, Output] = {}
        for key, path in output_paths(self._step, name, self._arguments, self._suffixes).items():
            is_default = Destination.of(self._arguments[key]).is_folder
            if main := outputs.get("path"):
                outputs[key] = main.beside(path, is_default)
            else:
                call = self._call_for(scene) if scene else self.call
                outputs[key] = Output(path, call, self._arguments["overwrite"], is_default)
        if scene and "path" in outputs:
            require_storable_name(self._step, name)
        return outputs

    def _plan_outputs(self) -> None:
        """Unless they are all up to date and may be kept, those that could not be published are refused."""
        self._outputs = self._outputs_for(self.scenes[0] if self.scenes else None)
        later = [self._outputs_for(scene).get("path") for scene in self.scenes[1:] if self._one_output_each]
        self.main_outputs = [self.output, *later]
        mains = [output for output in self.main_outputs if output]
        sides = [output for key, output in self._outputs.items() if key != "path"]
        self._kept = self._current_reports(mains, sides)
        if not self._kept:
            for output in mains:
                output.check(self._arguments["co"] or {} if "co" in self._arguments else None)
            for output in sides:
                output.check()

    def _current_reports(self, mains: Sequence[Output], sides: Sequence[Output]) -> list[Report]:
        if not self._arguments.get("skip_existing") or any(output.current_report() is None for output in sides):
            return []
        reports = []
        for output in mains:
            report = output.current_report()
            if report is None or (self.is_strict and report.get("warnings")):
                return []
            reports.append(report | {"skipped": True})
        return reports

    @property
    def scene(self) -> Scene:
        """The first scene, which is the only one for most steps."""
        return self.scenes[0]

    @property
    def output(self) -> Output | None:
        """The main output, unless the result is to stay in memory."""
        return self._outputs.get("path")

    @property
    def is_strict(self) -> bool:
        """Whether a warning ends the step."""
        return bool(self._arguments["strict"])

    def side(self, key: str) -> Output | None:
        """Return the further output that this argument asks for, if it was given."""
        return self._outputs.get(key)

    def require_scenes(self, least: int = 1) -> None:
        """Refuse too few scenes."""
        if len(self.scenes) < least:
            raise UsageError(f"this needs {least} or more scenes, but got {len(self.scenes)}")

    def require_several_scenes(self, least: int) -> None:
        """Refuse too few scenes, and scenes that a table of points could not tell apart."""
        self.require_scenes(least)
        names = [scene.name for scene in self.scenes]
        if (count := names.count(name := max(names, key=names.count))) > 1:
            raise UsageError(
                f"{count} scenes are named {name!r}, so points cannot tell them apart; rename them with init --name"
            )

    def terrain(self, model: SensorModel | None, needs_dem: bool = False, scene: Scene | None = None) -> Terrain:
        """Return the ground that the terrain arguments describe. With none, it is level at the model's own height.

        The model is that of ``scene``, by default the first.
        """
        terrain = self._described_terrain(model)
        if model:
            check_ground(scene or self.scene, model, terrain, needs_dem)
        return terrain

    def terrains(self) -> list[Terrain]:
        """Return the ground under each scene. A DEM is opened once, and level ground is at each model's own height."""
        terrains: list[Terrain] = []
        for scene in self.scenes:
            is_shared = terrains and terrains[0].dem
            terrains.append(terrains[0] if is_shared else self._described_terrain(scene.require_model()))
            check_ground(scene, scene.require_model(), terrains[-1])
        return terrains

    def _described_terrain(self, model: SensorModel | None) -> Terrain:
        described = [self._arguments[key] for key in ("dem", "dem_heights", "geoid", "height_m")]
        terrain: Terrain | None = self._arguments["terrain"]
        if terrain is None:
            return terrain_under(model, *described)
        if any(self._arguments[key] is not None for key in ("dem", "dem_heights", "height_m")):
            raise UsageError(f"{argument('terrain')} already describes the ground; leave out the DEM and the height")
        for message in terrain.opening_warnings:
            record_warning(message)
        return terrain

    @property
    def _has_inputs_in_memory(self) -> bool:
        """What exists only in memory cannot be compared with a record."""
        is_unsaved = any(scene.unsaved for scene in self.scenes)
        return is_unsaved or bool(self._arguments.get("terrain")) or _is_in_memory(tuple(self._given_options.values()))

    def existing_report(self) -> Report | None:
        """Return the report of an output that is up to date and may be kept."""
        return self._kept[0] if self._kept else None

    def existing_scenes(self) -> list[Scene]:
        """Return the main outputs' scenes if all are up to date and may be kept, and otherwise none."""
        kept = zip(self.main_outputs, self._kept, strict=False)
        return [replace(open_scene(output.path), stored_report=report) for output, report in kept if output]

    def existing(self) -> Scene | None:
        """Return the output's scene if it is up to date and may be kept."""
        return next(iter(self.existing_scenes()), None)

    def conclude(self, result: Any) -> Report:
        """Make the report of a job's result, with every warning so far. Under ``strict`` a warning ends the step."""
        return self._report(lambda: result)

    def _report(self, result: Callable[[], Any]) -> Report:
        with collecting_warnings() as late:
            earlier = [message for scene in self.scenes if scene.unsaved for message in scene.warnings]
            report = report_of(result())
        warnings = list(dict.fromkeys([*earlier, *self._warnings, *late]))
        if warnings and self.is_strict:
            more = f" (and {len(warnings) - 1} more)" if len(warnings) > 1 else ""
            raise NoAnswerError(f"{argument('strict')} refuses a result with a warning: {warnings[0]}{more}")
        return report | {"warnings": warnings}

    def _unsaved(self, scene: Scene, report: Callable[[], Report]) -> Scene:
        return replace(scene, unsaved=(*scene.unsaved, UnsavedStep(self._call_for(scene), report)))

    def publish_model(self, scene: Scene, report: Report, output: Output | None = None) -> Scene:
        """Write the scene's sidecar if an output was asked for, and return the scene with this step's report."""
        output = output or self.output
        return output.write_model(scene, report) if output else self._unsaved(scene, lambda: report)

    def publish_report(self, report: Report) -> Scene:
        """Write a sidecar that holds only the report, if an output was asked for, and return it as an empty scene."""
        if self.output:
            self.output.write_report(report)
        name = self.scenes[0].name if self.scenes else self._name
        return Scene(name, self.output.path if self.output else Path(name), stored_report=report)

    def publish_raster(self, derived: Derived[Any]) -> Scene:
        """Write a job's pixels if an output was asked for. Otherwise return a scene that computes them on demand."""
        scene = replace(self.scene, model=derived.model, computed=derived.raster, raster_path=None, stated_size=None)
        report = cache(lambda: self._report(derived.result))
        if self.output:
            return self.output.write_raster(scene, report, self._arguments["co"], self._arguments["cog"])
        if self._arguments["co"] or self._arguments["cog"]:
            raise UsageError(f"{argument('co')} and {argument('cog')} describe a file; give {argument('path')} too")
        if self.is_strict:
            report()
        return self._unsaved(replace(scene, dataset=None), report)
