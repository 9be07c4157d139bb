"""satcli.save"""

from dataclasses import replace

from satcli.api.checking import checked
from satcli.api.hints import CreationOptions, OutputPath
from satcli.api.inputs import subjects_of
from satcli.api.naming import SIDECAR, Destination, require_storable_name
from satcli.io.rasters.writers import RASTER_SUFFIXES
from satcli.notices import collecting_warnings
from satcli.scene.history import StepCall
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene


@checked
def save(
    scene: Scene, path: OutputPath, *, co: CreationOptions | None = None, cog: bool = False, overwrite: bool = False
) -> Scene:
    """Write a scene, with its history and last report, and return it as it is in its new file.

    A name that ends in .json gets a sidecar that points to the scene's pixels. A GeoTIFF or HDF5 name gets the pixels too.
    In a folder, the file is named after the scene and its last unsaved step, as that step would have named it.
    """
    scene = scene.anchored()
    if scene.unsaved:
        call = scene.unsaved[-1].call
        # The step's record does not cover these, so the file must not pass for that step's own result.
        call = replace(call, reading=None) if co or cog else call
    else:
        call = StepCall("save", {}, scene.files, subjects_of([scene], {}))
    require_storable_name("save", scene.name)
    has_pixels_to_write = scene.computed is not None or (scene.has_pixels and bool(co or cog or not scene.unsaved))
    suffixes = (*RASTER_SUFFIXES, *SIDECAR) if has_pixels_to_write else (*SIDECAR, *RASTER_SUFFIXES)
    destination = Destination.of(path)
    output = Output(destination.file_for(scene.name, call.step, suffixes), call, overwrite, destination.is_folder)
    creation = {key: str(value) for key, value in (co or {}).items()}
    earlier = replace(scene, unsaved=scene.unsaved[:-1])
    with collecting_warnings():  # so that each is given once
        output.check(creation)
        if output.path.suffix.lower() == ".json":
            return output.write_model(earlier, scene.report)
        return output.write_raster(earlier, lambda: scene.report, creation, cog)
