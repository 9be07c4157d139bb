"""satcli.restore"""

from pathlib import Path

from satcli.api.checking import checked
from satcli.api.hints import (
    CreationOptions,
    InputPath,
    OutputPath,
    Positive,
    PositiveFraction,
    SceneOrPath,
    optional_path,
)
from satcli.api.quality_files import load_design, read_curve, require_no_bound
from satcli.api.run import Run
from satcli.errors import BadInputError, UsageError
from satcli.notices import argument
from satcli.quality.mtf import Mtf, system_mtf
from satcli.quality.recorded import recorded_mtf
from satcli.quality.restoration import restore_scene
from satcli.scene.scene import Scene


def _chosen_mtf(
    scene: Scene, design: Path | None, at_nyquist: float | None, curve: Path | None, accept_bound: bool
) -> Mtf:
    mtf = read_curve(curve, accept_bound) if curve else system_mtf(load_design(design, {}), at_nyquist)
    if design and not mtf:
        raise BadInputError(f"{design}: has no [optics], and so no MTF")
    if not (mtf or accept_bound):
        require_no_bound(scene.report, scene.path)
    if mtf := mtf or recorded_mtf(scene):
        return mtf
    raise BadInputError(
        f"{scene.path}: its sidecar holds no MTF; give {argument('design')}, {argument('mtf')} or {argument('curve')}"
    )


@checked
def restore(
    scene: SceneOrPath,
    path: OutputPath | None = None,
    *,
    design: InputPath | None = None,
    mtf: PositiveFraction | None = None,
    curve: InputPath | None = None,
    snr: Positive | None = None,
    accept_bound: bool = False,
    co: CreationOptions | None = None,
    cog: bool = False,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Undo a camera's blur with a Wiener filter, and return the sharpened scene.

    The MTF is a ``design``'s, a Gaussian with ``mtf`` at Nyquist, a measured ``curve``, or else the one that
    ``simulate_quality`` or ``measure_quality`` left on the scene. ``snr`` is RMS signal over RMS noise. A measurement
    that is only a lower bound raises NoAnswerError, unless ``accept_bound`` is set.
    """
    with Run("restore", locals()) as run:
        if sum(given is not None for given in (design, mtf, curve)) > 1:
            raise UsageError(f"give only one of {argument('design')}, {argument('mtf')} and {argument('curve')}")
        if done := run.existing():
            return done
        blur = _chosen_mtf(run.scene, optional_path(design), mtf, optional_path(curve), accept_bound)
        return run.publish_raster(restore_scene(run.scene, blur, snr))
