"""satcli.simulate_quality"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from satcli.api.checking import Range, checked
from satcli.api.hints import (
    CreationOptions,
    Dems,
    GroundHeight,
    InputPath,
    Number,
    OutputPath,
    Positive,
    PositiveFraction,
    SceneOrPath,
    Seed,
    as_tuple,
    optional_path,
)
from satcli.api.naming import SIDECAR
from satcli.api.quality_files import load_design
from satcli.api.run import Run
from satcli.arrays import Floats
from satcli.choices import HeightReference, SimulationStage
from satcli.earth.terrain import Terrain
from satcli.errors import UsageError
from satcli.io.tables.point_writers import POINT_SUFFIXES
from satcli.notices import argument, warn
from satcli.quality.budget import budget
from satcli.quality.design import Design, Errors
from satcli.quality.geometry import Overflight
from satcli.quality.mtf import system_mtf
from satcli.quality.simulation import SimulationOptions, preview, simulate
from satcli.quality.sweep import sweep_budget
from satcli.reports import MERGED
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene
from satcli.scene.staging import Scratch

# Each of these arguments sets a key of the design.
_DESIGN_KEYS = {
    "altitude_km": "orbit.altitude_km",
    "inclination_deg": "orbit.inclination_deg",
    "roll_deg": "attitude.roll_deg",
    "pitch_deg": "attitude.pitch_deg",
    "yaw_deg": "attitude.yaw_deg",
    "compression": "compression.ratio",
}
_FLIGHT_KEYWORDS = ("altitude_km", "inclination_deg", "roll_deg", "pitch_deg", "yaw_deg")
_TERRAIN_KEYWORDS = ("terrain", "dem", "dem_heights", "geoid", "height_m")
_STAGE_KEYWORDS = {
    "mtf": ("mtf", "kernel"),
    "geometry": (*_FLIGHT_KEYWORDS, "truth", *_TERRAIN_KEYWORDS),
    "noise": ("snr",),
    "compression": ("compression", "bits"),
}
_PICTURE_KEYWORDS = (
    *("stages", "mtf", "snr", "compression", "gsd_m", "oversampling", "kernel", "bits", "truth", "seed", "co", "cog"),
    *_TERRAIN_KEYWORDS,
)


@dataclass(frozen=True)
class _Swept:
    columns: dict[str, Floats] = field(metadata=MERGED)


def _each_once(stages: tuple[str, ...]) -> tuple[str, ...]:
    if not stages or len(frozenset(stages)) < len(stages):
        raise ValueError("needs one or more stages, each once")
    return stages


def _warn_of_unused(arguments: Mapping[str, Any], keywords: Iterable[str], reason: str) -> None:
    if given := [argument(keyword) for keyword in keywords if arguments[keyword]]:
        warn(f"{', '.join(given)} {'is' if len(given) == 1 else 'are'} not used: {reason}")


def _warn_of_idle_stages(arguments: Mapping[str, Any], design: Design, stages: Sequence[str]) -> None:
    for stage, keywords in _STAGE_KEYWORDS.items():
        if stage not in stages:
            # A design's budget has a use for its orbit and attitude.
            idle = [keyword for keyword in keywords if not (design.optics and keyword in _FLIGHT_KEYWORDS)]
            _warn_of_unused(arguments, idle, f"the stage {stage} does not run")
    if not {"mtf", "geometry"} & {*stages}:
        _warn_of_unused(
            arguments, ["gsd_m", "oversampling"], "only the stages mtf and geometry change the pixels' size"
        )
    elif design.optics and design.orbit.altitude_km:
        _warn_of_unused(
            arguments, ["gsd_m", *["oversampling"] * ("geometry" in stages)], "the design sets the pixels' size"
        )
    elif arguments["gsd_m"] and arguments["oversampling"]:
        _warn_of_unused(
            arguments, ["oversampling" if "geometry" in stages else "gsd_m"], "the other sets the pixels' size"
        )
    if not {"noise", "geometry"} & {*stages}:
        _warn_of_unused(arguments, ["seed"], "nothing is random")


def _budget_alone(arguments: Mapping[str, Any], path: Path, changes: Mapping[str, Any]) -> Scene:
    with Run("simulate-quality", arguments, path.stem, SIDECAR) as run:
        _warn_of_unused(arguments, _PICTURE_KEYWORDS, "a budget comes from the design alone; give a scene too")
        design = load_design(path, changes)
        report = run.conclude(budget(design))
        if output := run.side("plot"):
            from satcli.plots.quality import plot_simulation

            plot_simulation(path.stem, design, system_mtf(design), {}, output)
        return run.publish_report(report)


def _budget_swept(arguments: Mapping[str, Any], path: Path, changes: Mapping[str, Any]) -> Scene:
    with Run("simulate-quality", arguments, path.stem, POINT_SUFFIXES) as run:
        _warn_of_unused(arguments, (*_PICTURE_KEYWORDS, "plot"), "a sweep makes only a table of the design's budget")
        table = sweep_budget(lambda key, value: load_design(path, {**changes, key: value}), arguments["sweep"])
        report = run.conclude(_Swept({column.name: column.numbers for column in table}))
        if run.output:
            run.output.write_points([table], lambda: report)
        return Scene(path.stem, run.output.path if run.output else path, stored_report=report)


def _write_truth(output: Output, scene: Scene, flight: Overflight, design: Design, seed: int) -> None:
    true_scene = Scene(scene.name, output.path, flight.true, output.path)
    output.beside(output.path.with_suffix(".truth.json")).write_model(true_scene, {})
    control = flight.control(scene.name, scene.require_model(), scene.raster.info.size, design, seed)
    output.beside(output.path.with_suffix(".control.csv")).write_points([control], dict)


def _picture(run: Run, arguments: Mapping[str, Any], design: Design, options: SimulationOptions) -> Scene:
    terrain = run.terrain(run.scene.model)
    with run.output.scratch() if run.output else nullcontext() as folder:
        simulated = simulate(run.scene, design, options, terrain, Scratch(folder))
        _warn_of_idle_stages(arguments, design, simulated.stages)
        result = run.publish_raster(simulated.derived)
    if run.output and simulated.flight and (options.truth or design.errors != Errors()):
        _write_truth(run.output, run.scene, simulated.flight, design, options.seed)
    if output := run.side("plot"):
        from satcli.plots.quality import plot_simulation

        previews = simulated.previews | {simulated.stages[-1]: preview(result.raster, simulated.preview_px)}
        plot_simulation(f"{result.name}, simulated", None if options.mtf else design, simulated.mtf, previews, output)
    return result


@checked
def simulate_quality(
    scene: SceneOrPath | None = None,
    path: OutputPath | None = None,
    *,
    design: InputPath | None = None,
    set: Mapping[str, Any] | None = None,
    stages: Annotated[SimulationStage | Sequence[SimulationStage], as_tuple, _each_once] | None = None,
    mtf: PositiveFraction | None = None,
    snr: Positive | None = None,
    altitude_km: Number | None = None,
    inclination_deg: Number | None = None,
    roll_deg: Number | None = None,
    pitch_deg: Number | None = None,
    yaw_deg: Number | None = None,
    compression: Number | None = None,
    gsd_m: Positive | None = None,
    oversampling: Annotated[Number, Range(1, 64)] | None = None,
    kernel: Annotated[int, Range(3, 513)] | None = None,
    bits: Annotated[int, Range(2, 16)] | None = None,
    truth: bool = False,
    sweep: str | None = None,
    terrain: Terrain | None = None,
    dem: Dems | None = None,
    dem_heights: HeightReference | None = None,
    geoid: InputPath | None = None,
    height_m: GroundHeight | None = None,
    seed: Seed = 0,
    plot: OutputPath | None = None,
    co: CreationOptions | None = None,
    cog: bool = False,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Return the picture that a camera would take of a scene, after blur, viewing geometry, noise and compression.

    The camera is a ``design`` file, whose keys ``set`` changes, or just ``mtf`` at Nyquist, ``snr`` and the like.
    With a design and no scene, the result has no pixels and its report is the budget; with ``sweep`` too, such as
    "optics.aperture_m=0.3:0.9:7", each figure there is a list.
    """
    arguments = dict(locals())
    changes = {key: arguments[name] for name, key in _DESIGN_KEYS.items() if arguments[name] is not None}
    changes |= set or {}
    if scene is None and design is not None:
        return (_budget_swept if sweep else _budget_alone)(arguments, Path(design), changes)
    if sweep:
        raise UsageError(f"{argument('sweep')} needs {argument('design')}, and no scene")
    if scene is None:
        raise UsageError(f"give a scene, or {argument('design')} for the budget alone")
    if truth and path is None:
        raise UsageError(f"{argument('truth')} writes files beside the output; give {argument('path')} too")
    options = SimulationOptions(stages, mtf, snr, gsd_m, oversampling, kernel, bits, truth, seed)
    with Run("simulate-quality", arguments) as run:
        return run.existing() or _picture(run, arguments, load_design(optional_path(design), changes), options)
