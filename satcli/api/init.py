"""satcli.init"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Literal

from satcli.api.checking import checked
from satcli.api.frame_sources import FrameSources, model_with_sources
from satcli.api.hints import (
    Angles,
    Crs,
    InputPath,
    Number,
    OutputPath,
    Positive,
    Satellite,
    SceneInput,
    SceneOrPath,
    Sensor,
    Size,
    Time,
    Ut1Offset,
    as_tuple,
    counted,
)
from satcli.api.logs.frame import FramePointing
from satcli.api.naming import output_paths
from satcli.api.run import Run, scene_or_empty, unvouched
from satcli.choices import (
    EphemerisFrame,
    LoggedAttitudeFrame,
    QuaternionOrder,
    QuaternionSense,
    Sweep,
    TimeScale,
    VelocityFrame,
)
from satcli.errors import UsageError
from satcli.notices import argument
from satcli.reports import MERGED
from satcli.scene.describe import Geometry, describe_geometry
from satcli.scene.new_model import as_stated, new_model, warn_of_uneven_reduction
from satcli.scene.opening import open_bare
from satcli.scene.scene import Scene
from satcli.scene.sidecar import sidecar_path
from satcli.sensors.crop import Crop

# Each of these arguments sets the model's key of the same name.
_MODEL_KEYS = (
    *("sub_lon_deg", "step_rad", "focal_px", "lat_deg", "lon_deg", "height_m", "centre_col", "centre_row"),
    *("roll_deg", "pitch_deg", "yaw_deg", "type", "sweep", "crs", "geotransform", "position_sigma_m"),
)


@dataclass(frozen=True)
class _Result:
    geometry: Geometry = field(metadata=MERGED)
    pointing: FramePointing | None = field(metadata=MERGED)


def _without_own_sidecar(scene: Scene, path: OutputPath | None) -> Scene:
    """If the image's own sidecar is being made afresh, the old one is no input."""
    target = output_paths("init", scene.name, {"path": path}).get("path")
    if target and scene.sources and target.absolute() == sidecar_path(scene.path).absolute():
        return replace(open_bare(scene.path, scene.dataset, scene.wanted), name=scene.name, src_nodata=scene.src_nodata)
    return scene


@checked
def init(
    scene: SceneOrPath | None = None,
    path: OutputPath | None = None,
    *,
    sensor: Sensor | None = None,
    model_from: SceneInput | None = None,
    origin: Annotated[Sequence[Number], counted(2)] | None = None,
    reduction: Positive | Annotated[Sequence[Positive], counted(1, 2)] | None = None,
    type: str | None = None,
    sub_lon_deg: Number | None = None,
    step_rad: Number | None = None,
    focal_px: Number | None = None,
    focal_mm: Positive | None = None,
    pitch_um: Positive | None = None,
    lat_deg: Number | None = None,
    lon_deg: Number | None = None,
    height_m: Number | None = None,
    position_sigma_m: Positive | None = None,
    centre_col: Number | None = None,
    centre_row: Number | None = None,
    roll_deg: Number | None = None,
    pitch_deg: Number | None = None,
    yaw_deg: Number | None = None,
    sweep: Sweep | None = None,
    ephemeris: InputPath | None = None,
    tle: InputPath | None = None,
    satellite: Satellite | None = None,
    ephemeris_frame: EphemerisFrame | None = None,
    velocity_frame: VelocityFrame | None = None,
    attitude: Literal["none"] | InputPath | None = None,
    attitude_frame: LoggedAttitudeFrame | None = None,
    quaternion_order: QuaternionOrder | None = None,
    quaternion_sense: QuaternionSense | None = None,
    start_attitude_deg: Angles | None = None,
    time_scale: TimeScale | None = None,
    ut1_utc_s: Ut1Offset | None = None,
    time: Time | None = None,
    exif: bool = False,
    crs: Crs | None = None,
    geotransform: Annotated[Sequence[Number], counted(6)] | None = None,
    set: Mapping[str, Any] | None = None,
    size: Size | None = None,
    name: str | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Give an image a sensor model, and return the scene. With ``path`` its sidecar is written.

    The model is that of ``sensor`` (a preset or a frame camera's file), that of ``model_from``, or else the scene's own;
    the other arguments and ``set`` replace its keys. A frame takes its position at ``time`` from ``tle`` or ``ephemeris``,
    its angles from ``attitude``, and with ``exif`` whatever is still missing from the photo.
    ``origin`` (col, row) and ``reduction`` (one factor, or two) say which part of the model's image this is.
    With ``size`` (cols, rows) and no scene, the result has no pixels.
    """
    arguments = dict(locals())
    sources = FrameSources.among(arguments)
    if sensor and model_from:
        raise UsageError(f"give {argument('sensor')} or {argument('model_from')}, not both")
    if scene is None and size is None:
        raise UsageError(f"give a scene, or {argument('size')} for one without pixels")
    own = _without_own_sidecar(scene_or_empty(scene, name, path, "scene"), path)
    is_framed = origin is not None or reduction is not None
    if sensor or model_from or (type and not (own.model and own.model.type == type)):
        own = replace(own, doubts=(), objection=None)
    elif is_framed:
        stated = as_stated(own)
        own = replace(own, model=stated.model, doubts=stated.doubts, objection=None)
    arguments["scene"] = own
    with Run("init", arguments) as run:
        if done := run.existing():
            return done
        typed = {key: arguments[key] for key in _MODEL_KEYS if arguments[key] is not None} | dict(set or {})
        sized = replace(run.scene, stated_size=(size[0], size[1])) if size else run.scene
        first_col, first_row = origin or (0.0, 0.0)
        steps = as_tuple(reduction or 1.0)
        crop = Crop(first_col, first_row, steps[0], steps[-1]) if is_framed else None
        donor = unvouched(model_from) if model_from else None
        if donor and (donor.objection or (is_framed and donor.raster_path and donor.raster_path == sized.raster_path)):
            donor = as_stated(donor)
        if crop and origin is None and donor:
            warn_of_uneven_reduction(sized, donor, crop)
        preset = sensor if isinstance(sensor, str) else None
        # A camera file starts a new model, as a preset does.
        base = replace(sized, model=None) if sensor else sized
        build = partial(new_model, base, sensor=preset, model_from=donor.vouched() if donor else None, crop=crop)
        model, pointing = model_with_sources(build, sized, crop, typed, sources)
        report = run.conclude(_Result(describe_geometry(model, sized.size), pointing))
        return run.publish_model(replace(sized, model=model), report)
