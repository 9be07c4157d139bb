"""satcli.info"""

from dataclasses import dataclass
from pathlib import Path

from satcli.api.checking import checked
from satcli.api.hints import SceneOrPath
from satcli.api.results import Result
from satcli.api.run import Run, as_scene, scene_or_empty
from satcli.io.rasters.raster import SeveralDatasetsError
from satcli.scene.describe import describe_scene
from satcli.scene.scene import Scene


@dataclass(frozen=True)
class _Listing:
    datasets: tuple[str, ...]


@checked
def info(scene: SceneOrPath, *, dataset: str | None = None, name: str | None = None, strict: bool = False) -> Result:
    """Describe a scene: its pixels, model, footprint and ground sample distance.

    For a file that holds several images, the report lists them as ``datasets``, and ``dataset`` picks one.
    """
    with Run("info", {"strict": strict}) as run:
        try:
            opened = as_scene(scene, dataset)
            found: object = describe_scene(scene_or_empty(opened, name, None, ""))
        except SeveralDatasetsError as error:
            found = _Listing(error.names)
        return Result(run.conclude(found), scene.path if isinstance(scene, Scene) else Path(scene))
