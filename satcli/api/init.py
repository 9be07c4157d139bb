"""satcli.init"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from satcli.api.checking import checked
from satcli.api.hints import (
    Crs,
    InputPath,
    Number,
    OutputPath,
    Positive,
    SceneInput,
    SceneOrPath,
    Size,
    Time,
    as_tuple,
    counted,
)
from satcli.api.naming import output_paths
from satcli.api.run import Run, scene_or_empty, unvouched
from satcli.choices import Sweep
from satcli.errors import UsageError
from satcli.notices import argument
from satcli.scene.describe import describe_geometry
from satcli.scene.new_model import as_stated, new_model, warn_of_uneven_reduction
from satcli.scene.opening import open_bare
from satcli.scene.scene import Scene
from satcli.scene.sidecar import sidecar_path
from satcli.sensors.crop import Crop

# Each of these arguments sets the model's key of the same name.
_MODEL_KEYS = (
    *("sub_lon_deg", "step_rad", "focal_px", "lat_deg", "lon_deg", "height_m", "centre_col", "centre_row"),
    *("roll_deg", "pitch_deg", "yaw_deg", "type", "sweep", "crs", "geotransform"),
)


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
    sensor: str | None = None,
    model_from: SceneInput | None = None,
    origin: Annotated[Sequence[Number], counted(2)] | None = None,
    reduction: Positive | Annotated[Sequence[Positive], counted(1, 2)] | None = None,
    type: str | None = None,
    sub_lon_deg: Number | None = None,
    step_rad: Number | None = None,
    focal_px: Number | None = None,
    lat_deg: Number | None = None,
    lon_deg: Number | None = None,
    height_m: Number | None = None,
    centre_col: Number | None = None,
    centre_row: Number | None = None,
    roll_deg: Number | None = None,
    pitch_deg: Number | None = None,
    yaw_deg: Number | None = None,
    sweep: Sweep | None = None,
    tle: InputPath | None = None,
    time: Time | None = None,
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

    The model is the preset ``sensor``, that of ``model_from``, or else the scene's own; the other arguments and ``set``
    replace its keys. ``origin`` (col, row) and ``reduction`` (one factor, or two) say which part of the model's image this is.
    With ``size`` (cols, rows) and no scene, the result has no pixels.
    """
    arguments = dict(locals())
    if (tle is None) != (time is None):
        raise UsageError(f"{argument('tle')} and {argument('time')} go together")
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
        fields = {key: arguments[key] for key in _MODEL_KEYS if arguments[key] is not None} | dict(set or {})
        if tle and time:
            from satcli.io.tables.logs.tle import position_from_tle

            fields = position_from_tle(Path(tle), time) | fields
        sized = replace(run.scene, stated_size=(size[0], size[1])) if size else run.scene
        first_col, first_row = origin or (0.0, 0.0)
        steps = as_tuple(reduction or 1.0)
        crop = Crop(first_col, first_row, steps[0], steps[-1]) if is_framed else None
        donor = unvouched(model_from) if model_from else None
        if donor and (donor.objection or (is_framed and donor.raster_path and donor.raster_path == sized.raster_path)):
            donor = as_stated(donor)
        if crop and origin is None and donor:
            warn_of_uneven_reduction(sized, donor, crop)
        model = new_model(sized, fields, sensor, donor.vouched() if donor else None, crop)
        return run.publish_model(replace(sized, model=model), run.conclude(describe_geometry(model, sized.size)))
