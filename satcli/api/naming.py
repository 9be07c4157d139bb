"""Which files a step writes, given a file's or a folder's name."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from satcli.errors import UsageError
from satcli.io.las import LAS_SUFFIXES
from satcli.io.rasters.writers import RASTER_SUFFIXES
from satcli.io.tables.point_writers import POINT_SUFFIXES
from satcli.notices import argument
from satcli.scene.outputs import require_suffix
from satcli.scene.seals import CAMERA_SUFFIXES, PICTURE_SUFFIXES
from satcli.scene.sidecar import is_valid_name

SIDECAR = (".json",)
# pathlib turns "//" into "/", so the usual schemes are known with one slash too.
_REMOTE = re.compile(r"[a-z][a-z0-9+.-]*://|(https?|s?ftp|s3|gs|az):/|/vsi\w+[/?]", re.IGNORECASE)
_RPC_SUFFIXES = {"vrt": (".vrt",), "rpb": (".RPB",), "txt": ("_RPC.TXT", ".txt", ".rpc")}

# What the name of each step's main output may end in. In a folder it gets the first.
_SUFFIXES = {
    **dict.fromkeys(("destripe", "restore", "rectify", "simulate-quality", "stereo"), RASTER_SUFFIXES),
    **dict.fromkeys(("calibrate", "align-bands", "pansharpen", "mosaic"), RASTER_SUFFIXES),
    **dict.fromkeys(("init", "fit-orbit", "register-landmarks", "bundle-adjust", "measure-quality"), SIDECAR),
    **dict.fromkeys(("locate", "project", "intersect", "match"), POINT_SUFFIXES),
    "fit-rpc": tuple(suffix for group in _RPC_SUFFIXES.values() for suffix in group),
    "quicklook": (".png",),
}
# The sidecars of the other steps hold the scene's name.
_NAMELESS_STEPS = ("locate", "project", "intersect", "match", "quicklook")
SIDE_OUTPUTS = {
    "save_corrections": SIDECAR,
    "plot": PICTURE_SUFFIXES,
    "save_points": POINT_SUFFIXES,
    "save_camera": CAMERA_SUFFIXES,
    "point_cloud": LAS_SUFFIXES,
    "save_sources": RASTER_SUFFIXES,
}
"""The arguments that name further outputs, with the suffixes that each may have."""


@dataclass(frozen=True)
class Destination:
    """One file, or a folder of files that are named after their scenes."""

    path: Path
    is_folder: bool

    @staticmethod
    def of(written: str | os.PathLike[str]) -> "Destination":
        """Read a name as a folder if it is one, ends in a slash or has no suffix."""
        if _REMOTE.match(os.fspath(written)):
            raise UsageError(f"{written}: satcli writes local files only; write to a folder and upload from there")
        path = Path(written)
        return Destination(path, os.fspath(written).endswith("/") or path.is_dir() or not path.suffix)

    def file_for(self, name: str, step: str, suffixes: tuple[str, ...]) -> Path:
        """Return the file for one scene, and refuse one that ends in none of the suffixes."""
        path = self.path / f"{name}.{step}{suffixes[0]}" if self.is_folder else self.path
        require_suffix(path, suffixes)
        return path


def require_storable_name(step: str, name: str) -> None:
    """Refuse a scene whose file's stem, which is its name, could not go into the step's sidecar."""
    if step not in _NAMELESS_STEPS and not is_valid_name(name):
        raise UsageError(
            f"a scene cannot be named {name!r}, since not every system allows that in a file's name; "
            f"open it with another {argument('name')}"
        )


def output_paths(
    step: str, name: str, arguments: Mapping[str, Any], suffixes: tuple[str, ...] | None = None
) -> dict[str, Path]:
    """Return the files that a step writes for a scene of that name, by the argument that asks for each."""
    paths = {}
    if isinstance(arguments.get("path"), str | os.PathLike):  # and not a stream
        suffixes = suffixes or _RPC_SUFFIXES.get(arguments.get("format", "")) or _SUFFIXES[step]
        paths["path"] = Destination.of(arguments["path"]).file_for(name, step, suffixes)
    for key, allowed in SIDE_OUTPUTS.items():
        if arguments.get(key) is not None:
            label = step + key.replace("save_", "-") if key.startswith("save_") else step
            paths[key] = Destination.of(arguments[key]).file_for(name, label, allowed)
    return paths


def require_folder(path: str | os.PathLike[str] | None, scenes: int) -> None:
    """Refuse one file as the output of several scenes."""
    if path is not None and scenes > 1 and not Destination.of(path).is_folder:
        raise UsageError(f"{argument('path')} {path} is one file, but there are {scenes} scenes; name a folder")
