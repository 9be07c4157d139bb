"""Build a model from a preset, another file's model and single keys."""

import dataclasses
from typing import Any

from satcli.errors import BadInputError, UsageError, suggest
from satcli.io.schema import to_plain
from satcli.notices import argument, warn
from satcli.scene.opening import model_for_image
from satcli.scene.scene import Scene
from satcli.scene.sidecar import model_from_plain, model_to_plain
from satcli.sensors.base import SensorModel
from satcli.sensors.crop import Crop
from satcli.sensors.presets import PRESETS, preset_fields
from satcli.sensors.registry import MODELS


def _borrowed(scene: Scene, donor: Scene, crop: Crop | None) -> SensorModel:
    model = donor.require_model()
    if not scene.has_pixels:
        return model
    if donor.raster_path is None and (fitted := model_for_image(model, scene.raster)) is not model:
        return fitted
    size = donor.stated_size or (donor.size if donor.has_pixels else None)
    if crop is None and size not in (None, scene.size):
        warn(
            f"{donor.path} describes {size} columns and rows, but {scene.path} has {scene.size}; "
            f"{argument('origin')} and {argument('reduction')} say how the two are related"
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


def new_model(
    scene: Scene, fields: dict[str, Any], sensor: str | None, model_from: Scene | None, crop: Crop | None
) -> SensorModel:
    """Build a model from a preset, another scene's model or else the scene's own, with ``fields`` as further keys.

    ``crop`` says which part of that model's image the scene is.
    """
    if sensor and model_from:
        raise UsageError(f"give {argument('sensor')} or {argument('model_from')}, not both")
    if sensor and sensor not in PRESETS:
        raise UsageError(f"{argument('sensor')} {sensor} is unknown; {suggest(sensor, PRESETS)}")
    if sensor:
        base = preset_fields(sensor, scene.require_size())
    elif model_from:
        base = model_to_plain(_borrowed(scene, model_from, crop))
    else:
        kind = fields.get("type") or _implied_type(fields, scene.model)
        base = model_to_plain(scene.model) if scene.model and scene.model.type == kind else {"type": kind}
    merged = base | to_plain(fields)
    if merged["type"] in MODELS and scene.size:
        cols, rows = scene.size
        implied = {"centre_col": (cols - 1) / 2, "centre_row": (rows - 1) / 2, "cols": cols}
        merged = {
            key: value for key, value in implied.items() if key in MODELS[merged["type"]].__dataclass_fields__
        } | merged
    try:
        model = model_from_plain(merged, "the options")
    except BadInputError as error:
        raise UsageError(f"{error} (each key is a flag, or {argument('set')} KEY=VALUE)") from None
    return model.cropped(crop.first_col, crop.first_row, crop.col_step, crop.row_step) if crop else model
