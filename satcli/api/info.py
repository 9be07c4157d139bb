"""satcli.info"""

from dataclasses import dataclass
from pathlib import Path

from satcli.api.checking import checked
from satcli.api.hints import SceneOrPath
from satcli.api.results import Result
from satcli.api.run import Run, scene_or_empty, unvouched
from satcli.choices import ModelKind
from satcli.io.rasters.raster import SeveralDatasetsError
from satcli.scene.describe import describe_scene
from satcli.scene.scene import Scene


@dataclass(frozen=True)
class _Listing:
    datasets: tuple[str, ...]
    """The images' names, for ``--dataset``."""


@checked
def info(
    scene: SceneOrPath,
    *,
    dataset: str | None = None,
    name: str | None = None,
    model: ModelKind | None = None,
    src_nodata: float | None = None,
    strict: bool = False,
) -> Result:
    """Describe a scene: its pixels, model, footprint and ground sample distance.

    For a file that holds several images, the report lists them as ``datasets``, and ``dataset`` picks one.
    ``model`` and ``src_nodata`` are those of ``open_scene``.
    """
    with Run("info", {"strict": strict}) as run:
        try:
            opened = unvouched(scene, dataset, model, src_nodata).vouched()
            found: object = describe_scene(scene_or_empty(opened, name, None, ""))
        except SeveralDatasetsError as error:
            found = _Listing(error.names)
        return Result(run.conclude(found), scene.path if isinstance(scene, Scene) else Path(scene))
