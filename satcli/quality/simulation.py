"""Run a scene through the stages of Jo, Kim, Choi, Lee and Kim (2008): blur, geometry, noise and compression."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from satcli.arrays import Floats, Pixels, Window
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.errors import BadInputError, UsageError
from satcli.io.rasters.formats import open_raster
from satcli.io.rasters.raster import Raster
from satcli.io.rasters.tiled import TiledRaster
from satcli.io.rasters.writers import write_raster
from satcli.notices import argument, warn
from satcli.quality.blur import BlurCheck, blur_stage, check_blur, trimmed
from satcli.quality.budget import Budget, budget
from satcli.quality.compression import CompressionCheck, compression_stage
from satcli.quality.design import Design, Errors
from satcli.quality.geometry import Overflight, geometry_stage, resampled_middle
from satcli.quality.mtf import Mtf, system_mtf
from satcli.quality.noise import NoiseCheck, noise_stage
from satcli.quality.stages import TILE_PX, Stage, as_floats
from satcli.reports import OPTIONAL
from satcli.scene.derived import Derived
from satcli.scene.scene import Scene
from satcli.scene.staging import Scratch
from satcli.sensors.footprint import footprint, pixel_size_m

# Noise follows geometry, as in a detector, so that resampling neither smooths it nor slants its stripes.
STAGES = ("mtf", "geometry", "noise", "compression")
_PREVIEW_PX, _MAX_PREVIEW_PX = 160, 1600
_GSD_RANGE_M = (0.0001, 1_000_000)
# Pixels within the first share of the sensor's are taken as equal, and a step within the second of a whole number as whole.
_SAME_SIZE = 0.02
_WHOLE_STEP = 0.002
_MAX_MTF_MISS = 0.02


@dataclass(frozen=True)
class SimulationOptions:
    """What is asked for beside the design. The fields are ``satcli.simulate_quality``'s arguments."""

    stages: Sequence[str] | None = None
    mtf: float | None = None
    snr: float | None = None
    gsd_m: float | None = None
    oversampling: float | None = None
    kernel: int | None = None
    bits: int | None = None
    truth: bool = False
    seed: int = 0


@dataclass(frozen=True)
class Strip:
    """The size of the raw picture that the geometry stage makes, and the ground under it."""

    cols: int
    rows: int
    """These are its size in pixels."""
    terrain: TerrainSource
    """The ground under it."""


@dataclass(frozen=True)
class Simulation:
    """The stages that ran, and what each was asked for and achieved."""

    stages: list[str]
    """The stages that ran, in order."""
    budget: Budget | None = field(metadata=OPTIONAL)
    """The design's figures."""
    geometry: Strip | None = field(metadata=OPTIONAL)
    """The raw picture that the geometry stage made."""
    mtf_nyquist: BlurCheck | None = field(metadata=OPTIONAL)
    """The blur, as the MTF at Nyquist."""
    snr: NoiseCheck | None = field(metadata=OPTIONAL)
    """The noise, as RMS signal over RMS noise."""
    compression: CompressionCheck | None = field(metadata=OPTIONAL)
    """The compression ratio."""


@dataclass(frozen=True)
class Simulated:
    """The simulated picture, with what its plot and its truth need."""

    derived: Derived[Simulation]
    mtf: Mtf | None
    flight: Overflight | None
    stages: list[str]
    previews: dict[str, Floats]
    """The middle of the input, and of the picture after each stage but the last. All show the same ground."""
    preview_px: float
    """The side of that ground in the last stage's pixels."""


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
    for name in options.stages or ():
        if name not in chosen:
            warn(f"the stage {name} does not run; it needs {needs[name][1]}")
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
    if gsd_m and not _GSD_RANGE_M[0] <= gsd_m <= _GSD_RANGE_M[1]:
        raise UsageError(f"{argument('gsd_m')} must be from {_GSD_RANGE_M[0]} to {_GSD_RANGE_M[1]:,} m")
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
    if step < 1 - _SAME_SIZE:
        warn(
            f"{scene.name}: its pixels are {1 / step:.1f} times the sensor's, so it lacks the detail that the sensor would see"
        )
    gsd_m = gsd_m or own_m * step
    if step < 1 + _SAME_SIZE:
        return gsd_m, 1.0
    whole = round(step)
    return gsd_m, whole if abs(step / whole - 1) < _WHOLE_STEP else step


def _pixel_too_large(design: Design, options: SimulationOptions, step: float) -> BadInputError:
    if options.oversampling:
        cause = argument("oversampling")
    elif design.optics and design.orbit.altitude_km:
        cause = "detector.pitch_um, optics.focal_length_m and orbit.altitude_km"
    else:
        cause = argument("gsd_m")
    return BadInputError(
        f"one pixel of the sensor would be {step:.4g} of the scene's, more than the whole scene; check {cause}"
    )


def preview(raster: Raster, side_px: float) -> Floats:
    """Return a square of about that side from the middle of the first band, pixel for pixel."""
    info, half_px = raster.info, max(round(side_px / 2), 1)
    return raster.read_floats(Window(info.cols // 2, info.rows // 2, 0, 0).grown(half_px).overlap(info.window))


class _Chain:
    """Builds each stage on the picture and model that the one before left."""

    def __init__(
        self, scene: Scene, design: Design, options: SimulationOptions, terrain: Terrain, scratch: Scratch
    ) -> None:
        self._design, self._options, self._scratch = design, options, scratch
        self.names = _chosen_stages(design, options)
        self.mtf = system_mtf(design, options.mtf)
        self._budget = budget(design) if design.optics else None
        gsd_m, self._step = _sampling(scene, design, options)
        self._source = self._raster = scene.raster
        self._info = scene.raster.info
        if self._step > max(self._info.size) and {"mtf", "geometry"} & set(self.names):
            raise _pixel_too_large(design, options, self._step)
        self.model = self._source_model = scene.model
        self.flight = None
        if "geometry" in self.names:
            self.flight = Overflight.over(scene.require_model(), self._info.size, design, terrain, gsd_m)
        self._blur_check: BlurCheck | None = None
        self._check_noise: Callable[[], NoiseCheck] | None = None
        self._check_compression: Callable[[], CompressionCheck] | None = None

    def preview_px(self, stages: Sequence[str]) -> float:
        """The side of the ground that previews show, in the pixels that these stages leave."""
        sampling = "geometry" if self.flight else "mtf"
        step = self._step if sampling in self.names else 1.0
        return min(_PREVIEW_PX * step, _MAX_PREVIEW_PX, *self._source.info.size) / (step if sampling in stages else 1)

    def _blur(self) -> Stage:
        assert self.mtf
        flight, model, info, side = self.flight, self.model, self._info, self._options.kernel
        step = 1.0 if flight else self._step
        # Before the geometry, the blur is turned and scaled to lie as the detectors will on the ground.
        is_on_ground = flight is not None and self.names.index("mtf") < self.names.index("geometry")
        ground_axes = flight.pixel_axes(self._source_model) if flight and self._source_model else np.eye(2) * step
        resampling, applied = partial(resampled_middle, is_on_ground) if flight else None, self.mtf
        check = check_blur(applied, ground_axes, side, resampling, is_on_ground)
        if is_on_ground and not side and (better := trimmed(applied, check)):
            applied, again = better, check_blur(better, ground_axes, side, resampling, is_on_ground)
            check = replace(check, achieved=again.achieved, after_resampling=again.after_resampling)
        stage = blur_stage(
            self._raster, applied, ground_axes if is_on_ground else np.eye(2) * step, side, step, is_on_ground
        )
        self.model, self._blur_check = model.cropped(0, 0, step) if model and step != 1 else model, check
        if not side and (miss := np.abs(check.asked - check.achieved).max()) > _MAX_MTF_MISS:
            warn(
                f"the MTF at Nyquist comes out {miss:.2f} from what was asked; it needs an input at least as fine as the "
                "sensor, and the stage mtf before geometry"
            )
        return replace(stage, info=replace(stage.info, dtype=info.dtype, nodata=info.nodata, bands=info.bands))

    def _geometry(self) -> Stage:
        assert self.flight and self.model
        stage = geometry_stage(self._raster, self._info, self.model, self.flight, self._blur_check is not None)
        self.model = self.flight.reported
        return stage

    def _noise(self) -> Stage:
        options = self._options
        stage, self._check_noise = noise_stage(self._raster, self._info, self._design, options.snr, options.seed)
        return stage

    def _compression(self) -> Stage:
        design, options = self._design, self._options
        gives_counts = design.scene and "noise" in self.names and not options.snr
        bits = options.bits or (design.detector.bits if design.detector and gives_counts else None)
        stage, self._check_compression = compression_stage(
            self._raster, self._info, design.compression.ratio or 1, bits, self._scratch
        )
        return stage

    def _lazy(self, name: str, is_last: bool) -> TiledRaster:
        builders = {
            "mtf": self._blur,
            "geometry": self._geometry,
            "noise": self._noise,
            "compression": self._compression,
        }
        stage = builders[name]()
        self._info = stage.info
        info = stage.info if is_last else as_floats(stage.info)
        convert = info.from_floats if is_last else info.rounded

        def compute(window: Window) -> Pixels:
            assert self._scratch  # the files that it reads last only as long as this
            return convert(stage.tile(window))

        return TiledRaster(self._source, info, info.window.tiles(TILE_PX, TILE_PX), compute, name)

    def run_to_file(self, name: str) -> Raster:
        """Run a stage into a file for the next one, so that memory does not grow with the scene."""
        lazy = self._lazy(name, is_last=False)
        file = self._scratch.folder / f"{name}.tif"
        write_raster(file, lazy.info, lazy.blocks(), {"COMPRESS": "NONE"})
        self._raster = open_raster(file)
        return self._raster

    def finish(self) -> Derived[Simulation]:
        """Return the last stage, which runs when its pixels are read."""
        last = self._lazy(self.names[-1], is_last=True)

        def result() -> Simulation:
            last.complete()
            return Simulation(
                self.names,
                self._budget,
                Strip(*self.flight.true.size, self.flight.terrain.description) if self.flight else None,
                self._blur_check,
                self._check_noise() if self._check_noise else None,
                self._check_compression() if self._check_compression else None,
            )

        return Derived(last, self.model, result)


def simulate(scene: Scene, design: Design, options: SimulationOptions, terrain: Terrain, scratch: Scratch) -> Simulated:
    """Return the picture that a camera would take of a scene. Every stage but the last runs now, into ``scratch``."""
    chain = _Chain(scene, design, options, terrain, scratch)
    previews = {"input": preview(scene.raster, chain.preview_px([]))}
    for name in chain.names[:-1]:
        previews[name] = preview(chain.run_to_file(name), chain.preview_px([*previews, name]))
    return Simulated(chain.finish(), chain.mtf, chain.flight, chain.names, previews, chain.preview_px(chain.names))
