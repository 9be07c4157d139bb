"""satcli.fit_rpc"""

from dataclasses import replace

from satcli.adjustment import rpc_fit
from satcli.api.checking import checked
from satcli.api.hints import HeightRange, OutputPath, Positive, SceneOrPath
from satcli.api.run import Run
from satcli.choices import RpcFormat
from satcli.errors import NoAnswerError
from satcli.notices import argument, warn
from satcli.scene.rpc_output import write_rpc
from satcli.scene.scene import Scene

_NOTICEABLE_PX = 0.1


@checked
def fit_rpc(
    scene: SceneOrPath,
    path: OutputPath | None = None,
    *,
    format: RpcFormat | None = None,
    height_range_m: HeightRange | None = None,
    max_error_px: Positive = 5.0,
    overwrite: bool = False,
    skip_existing: bool = False,
    strict: bool = False,
) -> Scene:
    """Fit an RPC to a scene's model, and return the scene with the RPC in its place.

    With ``path`` it is written as a VRT over the pixels, an .RPB or an _RPC.TXT. It serves the ellipsoidal heights in
    ``height_range_m`` (low, high), and is refused if its RMS error exceeds ``max_error_px``.
    """
    with Run("fit-rpc", locals()) as run:
        if done := run.existing():
            return done
        scene = run.scene
        heights_m = (height_range_m[0], height_range_m[1]) if height_range_m else None
        rpc, errors = rpc_fit.fit_rpc(scene.require_model(), scene.require_size(), heights_m)
        finding = f"the RPC misses the model by {errors.rms_px:.2f} px RMS and {errors.max_px:.2f} px at worst"
        if not errors.rms_px <= max_error_px:
            raise NoAnswerError(
                f"{finding}: it cannot describe a very long strip, a wide view or strong jitter. "
                f"Use the model itself, or raise {argument('max_error_px')}"
            )
        if errors.rms_px > _NOTICEABLE_PX:
            warn(f"{scene.name}: {finding}; an RPC cannot follow attitude jitter or a very long strip")
        report = run.conclude(errors)
        if run.output:
            return write_rpc(scene, rpc, run.output, report)
        return run.publish_model(replace(scene, model=rpc), report)
