"""satcli.open_scene"""

import os

from satcli.api.checking import checked
from satcli.scene import opening
from satcli.scene.scene import Scene


@checked
def open_scene(path: str | os.PathLike[str], *, dataset: str | None = None, name: str | None = None) -> Scene:
    """Open a raster, a vendor header, a folder of xRIT segments or a sidecar.

    ``dataset`` picks one image of a file that holds several, and ``name`` replaces the file's stem as the scene's name.
    """
    return opening.open_scene(path, dataset=dataset, name=name)
