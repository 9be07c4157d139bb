"""Follow a scene back to the product whose counts it still holds."""

from collections.abc import Sequence
from contextlib import suppress

from satcli.errors import SatcliError
from satcli.io.stamps import sample_of
from satcli.scene.opening import open_scene
from satcli.scene.scene import Scene
from satcli.scene.sidecar import Step

_WRITE_NO_PIXELS = ("init", "fit-orbit", "fit-rpc", "register-landmarks", "bundle-adjust", "measure-quality")
_KEEP_COUNTS = (*_WRITE_NO_PIXELS, "save", "destripe", "restore", "rectify", "align-bands")


def has_delivered_pixels(scene: Scene) -> bool:
    """Tell whether a scene's pixels are in a file that no step of satcli's wrote."""
    return scene.has_pixels and all(step.step in _WRITE_NO_PIXELS for step in scene.history)


def _keeps_counts(step: Step) -> bool:
    return step.step in _KEEP_COUNTS and len(step.made_from) == 1


def chosen_bands(steps: Sequence[Step]) -> list[int] | None:
    """Return which of their first input's bands these steps kept, from 0 and in their order; None if none chose any."""
    chosen = None
    for numbers in filter(None, (step.options.get("bands") for step in steps)):
        if chosen is not None and max(numbers) > len(chosen):  # other scenes' bands were joined to them
            chosen = None
        chosen = [number - 1 if chosen is None else chosen[number - 1] for number in numbers]
    return chosen


def parent_of(scene: Scene) -> Scene | None:
    """Return the scene from which this one was made, if its counts are the same and it is still there."""
    if scene.unsaved:
        if not all(map(_keeps_counts, scene.history[len(scene.steps) :])):
            return None
        subject = scene.unsaved[0].call.subjects[0]
        return open_scene(subject.path, dataset=subject.dataset)
    if not (scene.steps and _keeps_counts(scene.steps[-1])):
        return None
    origin, folder = scene.steps[-1].made_from[0], scene.path.parent
    with suppress(SatcliError, OSError):
        if origin.sample == sample_of(folder / (origin.pixels or origin.path)):
            parent = open_scene(folder / origin.path, dataset=origin.dataset)
            return parent if len(parent.steps) < len(scene.steps) else None
    return None
