"""satcli.open_scene"""

import os

from satcli.api.checking import checked
from satcli.choices import ModelKind
from satcli.scene import opening
from satcli.scene.scene import Scene


@checked
def open_scene(
    path: str | os.PathLike[str],
    *,
    dataset: str | None = None,
    name: str | None = None,
    model: ModelKind | None = None,
    src_nodata: float | None = None,
) -> Scene:
    """Open a raster, a vendor header, a delivery's folder or zip, a folder of xRIT segments or a sidecar.

    ``dataset`` picks one of several images, and ``name`` replaces the file's stem as the scene's name.
    ``model`` picks among the kinds of model that the files offer, and pixels that equal ``src_nodata`` are no data.
    """
    return opening.open_scene(path, dataset=dataset, name=name, model=model, src_nodata=src_nodata).vouched()
