"""Compare the ground that the user gave with the scene that is to lie on it."""

from dataclasses import replace

import numpy as np

from satcli.arrays import Window
from satcli.earth.crs import warn_of_unknown_datum
from satcli.earth.terrain import LAND_LEVELS_M, Terrain
from satcli.errors import BadInputError
from satcli.notices import argument, warn
from satcli.scene.scene import Scene
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import pixel_lattice

# Vendors state the range loosely, from a coarse DEM or as 500 m about the mean. Ground is well outside it when it is
# further out than half the range, and than this, which is three times the geoid's greatest height.
_LEAST_MARGIN_M = 300.0


def no_heights_error(terrain: Terrain, label: object) -> BadInputError:
    """Return the refusal of a DEM that has no height under a scene."""
    level = f"or leave out {argument('dem')} for level ground"
    return BadInputError(
        f"{terrain.description.dem}: has no heights under {label}; use a DEM that covers the scene, {level}"
    )


def _certainly_misses(model: SensorModel, size: tuple[int, int], terrain: Terrain) -> bool:
    """Whether the DEM is void wherever the scene's rays may come down."""
    assert terrain.dem is not None
    levels = np.append(model.default_height_m, np.minimum(LAND_LEVELS_M, model.ceiling_m))
    col, row = pixel_lattice(size, 17)
    cells = np.array(terrain.dem.cell(*model.locate(col, row, levels[:, None, None])))
    if not np.isfinite(cells[:, 0]).all():  # the limb is in view, and nothing bounds the ground between nodes
        return False
    between = max(np.nanmax(np.abs(np.diff(cells, axis=axis))) for axis in (2, 3))
    swept = Window.around(*cells[:, np.isfinite(cells).all(axis=0)]).grown(int(between) + 1)
    return bool(np.isnan(terrain.dem.height_range(swept)[0]))


def _warn_outside_range(model: SensorModel, terrain: Terrain, ground_m: float, label: object) -> None:
    if not model.height_range_m:
        return
    low_m, high_m = model.height_range_m
    margin_m = max((high_m - low_m) / 2, _LEAST_MARGIN_M)
    if not low_m - margin_m <= ground_m <= high_m + margin_m:
        source = terrain.description.dem if terrain.dem else argument("height_m")
        advice = "if the DEM is not in metres, state its unit, as with gdal_edit.py -units ft"
        warn(
            f"{label}: {source} puts the ground at about {ground_m:.0f} m, but the model was made for {low_m:.0f} to "
            f"{high_m:.0f} m; {advice if terrain.dem else 'it is in metres above the ellipsoid'}"
        )


def _size(scene: Scene, model: SensorModel) -> tuple[int, int] | None:
    """Points can be located after the pixels have gone."""
    try:
        return scene.size
    except BadInputError:
        return model.size


def check_ground(scene: Scene, model: SensorModel, terrain: Terrain, needs_dem: bool = False) -> None:
    """Warn of ground that the model was not made for, and of a DEM that is not used at all.

    With ``needs_dem``, a DEM that certainly misses the scene is refused.
    """
    label = scene.path
    if terrain.dem is None:
        _warn_outside_range(model, terrain, terrain.height_m or 0.0, label)
        return
    if model.missing or not (size := _size(scene, model)):
        return
    col, row = pixel_lattice(size, 7)[:, 1::2, 1::2]
    lon, lat = model.locate(col, row, model.default_height_m)
    # One at a time, so that the cells between them are not read.
    bare = replace(terrain, height_m=None)
    heights = np.array([bare.heights(*place) for place in zip(lon.ravel(), lat.ravel(), strict=True)])
    if np.isfinite(heights).any():
        _warn_outside_range(model, terrain, float(np.nanmedian(heights)), label)
        warn_of_unknown_datum(terrain.dem.projection, lon, lat, str(terrain.description.dem))
    elif (needs_dem or terrain.height_m is not None) and _certainly_misses(model, size, terrain):
        if needs_dem:
            raise no_heights_error(terrain, label)
        warn(f"{terrain.description.dem}: has no heights under {label}, so all of it is put at {terrain.height_m:g} m")
