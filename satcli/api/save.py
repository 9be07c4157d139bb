"""satcli.save"""

from dataclasses import replace
from pathlib import Path

from satcli.api.checking import checked
from satcli.api.hints import CreationOptions, OutputPath
from satcli.scene.history import StepCall
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene


@checked
def save(
    scene: Scene, path: OutputPath, *, co: CreationOptions | None = None, cog: bool = False, overwrite: bool = False
) -> Scene:
    """Write a scene, with its history and last report, and return it as it is in its new file.

    A name that ends in .json gets a sidecar that points to the scene's pixels. A GeoTIFF or HDF5 name gets the pixels too.
    """
    scene = scene.anchored()
    call = scene.unsaved[-1].call if scene.unsaved else StepCall("save", {}, scene.files)
    output = Output(Path(path), call, overwrite)
    earlier = replace(scene, unsaved=scene.unsaved[:-1])
    if output.path.suffix.lower() == ".json":
        return output.write_model(earlier, scene.report)
    return output.write_raster(
        earlier, lambda: scene.report, {key: str(value) for key, value in (co or {}).items()}, cog
    )
