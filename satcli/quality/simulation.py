"""Run a scene through the stages of Jo, Kim, Choi, Lee and Kim (2008): blur, geometry, noise and compression."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Floats, Pixels, Report, Window
from satcli.earth.terrain import Terrain
from satcli.errors import UsageError
from satcli.io.rasters.formats import open_raster
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.io.rasters.writers import write_raster
from satcli.notices import argument, warn
from satcli.quality.blur import blur_stage, check_blur
from satcli.quality.budget import budget
from satcli.quality.compression import compression_stage
from satcli.quality.design import Design, Errors
from satcli.quality.geometry import Overflight, geometry_stage
from satcli.quality.mtf import Mtf, system_mtf
from satcli.quality.noise import noise_stage
from satcli.quality.stages import TILE_PX, Stage, as_floats
from satcli.runtime import ordered_map
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene
from satcli.sensors.footprint import footprint, pixel_size_m

# Noise follows geometry, as in a detector, so that resampling neither smooths it nor slants its stripes.
STAGES = ("mtf", "geometry", "noise", "compression")
_PREVIEW_PX = 160


@dataclass(frozen=True)
class SimulationOptions:
    stages: tuple[str, ...] | None = None
    mtf: float | None = None
    snr: float | None = None
    gsd_m: float | None = None
    oversampling: float | None = None
    kernel: int | None = None
    bits: int | None = None
    truth: bool = False
    seed: int = 0


@dataclass(frozen=True)
class Simulated:
    report: Report
    mtf: Mtf | None
    previews: dict[str, Floats]
    """The middle of the picture before any stage, and after each."""


def _chosen_stages(design: Design, options: SimulationOptions) -> list[str]:
    needs = {
        "mtf": (options.mtf or design.optics, f"{argument('mtf')}, or [optics] in a design"),
        "geometry": (design.orbit.altitude_km, f"{argument('altitude_km')}, or [orbit] in a design"),
        "noise": (options.snr or design.scene, f"{argument('snr')}, or [scene] in a design"),
        "compression": (design.compression.ratio, f"{argument('compression')}, or [compression] in a design"),
    }
    chosen = [name for name in options.stages or STAGES if needs[name][0]]
    if not chosen:
        raise UsageError(
            "nothing to simulate; give " + "; or ".join(needs[name][1] for name in options.stages or STAGES[::2])
        )
    if (
        not options.stages
        and "geometry" not in chosen
        and (design.attitude, design.errors) != (Design().attitude, Errors())
    ):
        raise UsageError(f"an attitude or telemetry errors need an orbit; give {argument('altitude_km')}")
    return chosen


def _sampling(scene: Scene, design: Design, options: SimulationOptions) -> tuple[float, float]:
    """The sensor's pixel at the nadir, in metres (0 if unknown) and in the input's pixels."""
    own_m, gsd_m = 0.0, options.gsd_m
    if (model := scene.model) and not model.missing:
        own_m = pixel_size_m(
            model, *footprint(model, scene.require_size(), model.default_height_m).centre_px, model.default_height_m
        )
    elif gsd_m:
        raise UsageError(
            f"{argument('gsd_m')} needs a scene with a model, to know its own pixel size; "
            f"{scene.path} has none, so use {argument('oversampling')}"
        )
    if design.optics and design.detector and design.orbit.altitude_km:
        gsd_m = design.detector.pitch_um / 1e3 / design.optics.focal_length_m * design.orbit.altitude_km
    step = options.oversampling or (gsd_m / own_m if gsd_m and own_m else 1.0)
    if step < 0.98:
        warn(
            f"{scene.name}: its pixels are {1 / step:.1f} times the sensor's, so it lacks the detail that the sensor would see"
        )
    return gsd_m or own_m * step, 1.0 if step < 1.02 else round(step) if abs(step / round(step) - 1) < 0.002 else step


def _preview(raster: Raster) -> Floats:
    info = raster.info
    return raster.read_floats(Window(info.cols // 2, info.rows // 2, 0, 0).grown(_PREVIEW_PX // 2).overlap(info.window))


def _blocks(stage: Stage, label: str, convert: Callable[[Floats], Pixels]) -> Iterator[tuple[Window, Pixels]]:
    yield from ordered_map(
        lambda window: (window, convert(stage.tile(window))), stage.info.window.tiles(TILE_PX, TILE_PX), label
    )
    stage.finish()


def simulate(scene: Scene, output: Output, design: Design, options: SimulationOptions, terrain: Terrain) -> Simulated:
    names, mtf = _chosen_stages(design, options), system_mtf(design, options.mtf)
    report: Report = {"stages": names} | ({"budget": budget(design)} if design.optics else {})
    (gsd_m, step), flight = _sampling(scene, design, options), None
    raster, model, previews = scene.raster, scene.model, {"input": _preview(scene.raster)}
    info: RasterInfo = raster.info
    bits = options.bits or (
        design.detector.bits if design.detector and design.scene and "noise" in names and not options.snr else None
    )
    if "geometry" in names:
        flight = Overflight.over(scene.require_model(), info.size, design, terrain, gsd_m)
        report["geometry"] = {"cols": flight.true.size[0], "rows": flight.true.size[1], "terrain": terrain.description}
    with output.scratch() as folder:
        for index, name in enumerate(names):
            if name == "mtf" and mtf:
                # Before the geometry, the blur is turned and scaled to lie as the detectors will on the ground.
                axes = (
                    flight.pixel_axes(model)
                    if flight and model and "geometry" in names[index:]
                    else np.eye(2) * (1 if flight else step)
                )
                stage = blur_stage(raster, mtf, axes, options.kernel, 1.0 if flight else step)
                stage = replace(stage, info=replace(stage.info, dtype=info.dtype, nodata=info.nodata, bands=info.bands))
                model = model.cropped(0, 0, step) if model and not flight and step != 1 else model
                fineness = float(np.sqrt(abs(np.linalg.det(axes))))
                report["mtf_nyquist"] = check_blur(mtf, 1.0 if flight else step, options.kernel) | {
                    "oversampling": fineness
                }
                if flight:  # resampling a scene that is not much finer than the sensor blurs it further
                    report["mtf_nyquist"]["after_resampling"] = check_blur(mtf, max(fineness, 1.03), options.kernel)[
                        "achieved"
                    ]
            elif name == "geometry" and flight and model:
                stage, model = geometry_stage(raster, info, model, flight, "mtf" in names[:index]), flight.reported
            elif name == "noise":
                stage = noise_stage(raster, info, design, options.snr, options.seed, report.setdefault("snr", {}))
            else:
                stage = compression_stage(
                    raster, info, design.compression.ratio or 1, bits, folder, report.setdefault("compression", {})
                )
            info = stage.info
            if name != names[-1]:
                # Each stage hands the next a file, so that memory does not grow with the scene.
                floats = as_floats(info)
                write_raster(
                    file := folder / f"{name}.tif", floats, _blocks(stage, name, floats.rounded), {"COMPRESS": "NONE"}
                )
                previews[name] = _preview(raster := open_raster(file))
        output.write_same_grid(replace(scene, model=model), info, _blocks(stage, name, info.from_floats), report)
    previews[name] = _preview(open_raster(output.path))
    if flight and (options.truth or design.errors != Errors()):
        result = Scene(scene.name, output.path, flight.true, output.path)
        output.beside(output.path.with_suffix(".truth.json")).write_model(result, {})
        control = flight.control(scene.name, scene.require_model(), scene.raster.info.size, design, options.seed)
        output.beside(output.path.with_suffix(".control.csv")).write_points([control], {})
    return Simulated(report, mtf, previews)
