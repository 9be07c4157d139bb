"""The jobs that Python programs may rely on. Each takes a scene and returns a scene, with its report."""

import os
from dataclasses import replace
from pathlib import Path

from satcli.earth.terrain import Terrain
from satcli.io.rasters.dem import open_terrain
from satcli.io.schema import to_plain
from satcli.landmarks.chip_fit import LandmarkOptions
from satcli.landmarks.registration import register_scene
from satcli.radiometry.destripe import destripe_scene
from satcli.radiometry.diagnosis import diagnose
from satcli.resampling.grid import Bounds, choose_grid
from satcli.resampling.kernels import Method
from satcli.resampling.rectify import rectify_scene
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene, open_scene


def destripe(scene: Scene, path: str | os.PathLike[str], *, overwrite: bool = False) -> Scene:
    """Repair whatever stripes and lost lines the scene has, into a GeoTIFF or HDF5 file."""
    destripe_scene(scene, diagnose(scene.raster), Output(Path(path), "destripe", {}, overwrite, (scene,)))
    return open_scene(path)


def register_landmarks(scene: Scene) -> Scene:
    """The scene with its model corrected by the coastline. Nothing is written."""
    result = register_scene(scene, LandmarkOptions())
    return replace(scene, model=result.model, report=to_plain(result.report))


def rectify(
    scene: Scene,
    path: str | os.PathLike[str],
    *,
    terrain: Terrain | None = None,
    crs: str | None = None,
    res: float | None = None,
    bounds: Bounds | None = None,
    resampling: Method | None = None,
    overwrite: bool = False,
) -> Scene:
    """Resample the scene onto a map. The arguments mean what the command's flags do."""
    terrain = terrain or open_terrain(height_m=scene.require_model().default_height_m)
    grid = choose_grid(scene, terrain, crs, (res, res) if res else None, bounds)
    options = {"crs": crs, "res": res, "bounds": bounds, "resampling": resampling}
    rectify_scene(scene, Output(Path(path), "rectify", options, overwrite, (scene,)), grid, terrain, resampling)
    return open_scene(path)
