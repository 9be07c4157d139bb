"""Build a model from a preset, another file's model and single keys."""

import dataclasses
from typing import Any

import numpy as np

from satcli.errors import BadInputError, UsageError, suggest
from satcli.io.schema import to_plain
from satcli.notices import argument, warn
from satcli.scene.framing import Framing, frame_rpc, marked_crop
from satcli.scene.scene import Scene
from satcli.scene.sidecar import model_from_plain, model_to_plain
from satcli.sensors.base import SensorModel
from satcli.sensors.crop import Crop
from satcli.sensors.presets import LINE_CAMERAS, PRESETS, preset_fields
from satcli.sensors.registry import MODELS

_NOTICEABLE_PX = 0.05


def as_stated(scene: Scene) -> Scene:
    """Return the scene with its model as its file states it, for a user who says which part the pixels are."""
    if scene.displaced:
        return scene.displaced
    offer = scene.choice.offer if scene.choice else None
    if offer is None or scene.unsaved or scene.model is not offer.model:
        return scene
    doubts = tuple(doubt for doubt in scene.doubts if doubt != offer.framing.doubt)
    return dataclasses.replace(scene, model=offer.as_stated, doubts=doubts, raster_path=None, stated_size=None)


def _known_size(donor: Scene) -> tuple[int, int] | None:
    """A size that is stated or seen. One that a bare RPC implies is only rough."""
    return donor.stated_size or (donor.size if donor.has_pixels else None)


def warn_of_uneven_reduction(scene: Scene, donor: Scene, crop: Crop) -> None:
    """Warn if a factor leaves pixels over. Some programs drop those, and others stretch the copy over the whole image."""
    full = _known_size(donor)
    if full and scene.size:
        steps = np.divide(full, scene.size)
        over_px = np.abs(steps / (crop.col_step, crop.row_step) - 1) * scene.size
        if _NOTICEABLE_PX < over_px.max() < 1:
            warn(
                f"{scene.path}: is not exactly that much smaller than {donor.path}; if it covers the whole, as after "
                f"gdal_translate -outsize, {argument('reduction')} is {steps[0]:.7g},{steps[1]:.7g}, and if not, "
                f"add {argument('origin')} 0,0"
            )


def _borrowed(scene: Scene, donor: Scene, crop: Crop | None) -> SensorModel:
    model = donor.require_model()
    if not scene.has_pixels:
        return model
    size = _known_size(donor)
    if crop is None and donor.raster_path is None and size != scene.size:
        framing = Framing(marked_crop(scene.raster))
        if size is None and (rpc := model.exact_rpc):
            framing = frame_rpc(scene.raster, rpc, donor.path, is_embedded=False)
        if framing.doubt:
            warn(framing.doubt)
        if framing.crop:
            return model.cropped(*dataclasses.astuple(framing.crop))
    if crop is None and size not in (None, scene.size):
        warn(
            f"{donor.path} describes {size} columns and rows, but {scene.path} has {scene.size}; "
            f"{argument('origin')} and {argument('reduction')} say how the two are related"
        )
    if crop and size and scene.size:
        reach = np.add(crop.to_full(scene.size[0] - 1, scene.size[1] - 1), 0.5)
        if min(crop.first_col, crop.first_row) < 0 or (reach > np.add(size, crop.col_step)).any():
            warn(
                f"{scene.path} reaches beyond the {size[0]} × {size[1]} pixels of {donor.path}; "
                f"check {argument('origin')} and {argument('reduction')}"
            )
    return model


def _implied_type(fields: dict[str, Any], own: SensorModel | None) -> str:
    fitting = [
        kind for kind, model in MODELS.items() if set(fields) <= {field.name for field in dataclasses.fields(model)}
    ]
    if own and own.type in fitting:
        return own.type
    if len(fitting) != 1:
        raise UsageError(
            f"say which model to make, with {argument('sensor')}, {argument('model_from')} or {argument('type')} and its flags"
        )
    return fitting[0]


def _full_size(scene: Scene, crop: Crop | None) -> tuple[int, int] | None:
    """The size of the image that the model's keys describe. A part does not tell it."""
    if scene.size is None or crop is None:
        return scene.size
    if crop.first_col or crop.first_row:
        return None
    return round(scene.size[0] * crop.col_step), round(scene.size[1] * crop.row_step)


def _implied_by_size(keys: dict[str, Any], full_size: tuple[int, int] | None) -> dict[str, Any]:
    known = MODELS[keys["type"]].__dataclass_fields__
    if full_size:
        cols, rows = full_size
        implied = {"centre_col": (cols - 1) / 2, "centre_row": (rows - 1) / 2, "cols": cols}
        return {key: value for key, value in implied.items() if key in known}
    if needed := [
        key for key in ("centre_col", "centre_row", "step_rad", "focal_px") if key in known and key not in keys
    ]:
        raise UsageError(
            f"with {argument('origin')}, the image's size does not tell the full image's centre and scale; "
            f"give {' and '.join(map(argument, needed))} in the full image's pixels, or {argument('model_from')}"
        )
    return {}


def new_model(
    scene: Scene, fields: dict[str, Any], sensor: str | None, model_from: Scene | None, crop: Crop | None
) -> SensorModel:
    """Build a model from a preset, another scene's model or else the scene's own, with ``fields`` as further keys.

    ``crop`` says which part of that model's image the scene is.
    """
    if sensor in LINE_CAMERAS:
        raise UsageError(f"{argument('sensor')} {sensor} is a line camera; give it to fit-orbit")
    if sensor and sensor not in PRESETS:
        raise UsageError(f"{argument('sensor')} {sensor} is unknown; {suggest(sensor, PRESETS)}")
    full_size = _full_size(scene, crop)
    if sensor:
        base = preset_fields(sensor, full_size or scene.require_size())
        if full_size is None:  # its scale would come from the part's width
            base = PRESETS[sensor]
    elif model_from:
        base = model_to_plain(_borrowed(scene, model_from, crop))
    else:
        kind = fields.get("type") or _implied_type(fields, scene.model)
        base = model_to_plain(scene.model) if scene.model and scene.model.type == kind else {"type": kind}
    merged = base | to_plain(fields)
    if merged["type"] in MODELS and scene.size:
        merged = _implied_by_size(merged, full_size) | merged
    try:
        model = model_from_plain(merged, "the options")
    except BadInputError as error:
        raise UsageError(f"{error} (each key is a flag, or {argument('set')} KEY=VALUE)") from None
    return model.cropped(crop.first_col, crop.first_row, crop.col_step, crop.row_step) if crop else model
