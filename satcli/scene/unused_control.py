"""Control points in a raster's tags are a second source, even where another model is chosen."""

import numpy as np

from satcli.arrays import Floats, rms
from satcli.earth.crs import projection
from satcli.earth.terrain import Terrain
from satcli.errors import BadInputError
from satcli.notices import argument, warn
from satcli.scene.offers import AGREEMENT_PX
from satcli.scene.scene import Scene
from satcli.sensors.footprint import pixel_lattice


def _marks_corners(pixel: Floats, size: tuple[int, int]) -> bool:
    """Vendors mark an image's corners, and perhaps a grid between them, as a rough guide that nobody measured."""
    corners = pixel_lattice(size, 2).reshape(2, -1)
    return bool((np.abs(pixel[:, :, None] - corners[:, None]).max(axis=0).min(axis=0) <= 1.5).all())


def warn_of_unused_control(scene: Scene, terrain: Terrain) -> None:
    """Warn if the raster holds measured control points that its uncorrected model misses."""
    choice, info, model = scene.choice, scene.raster.info, scene.require_model()
    is_as_delivered = choice and choice.offer and not choice.is_asked_for and model is choice.offer.model
    if not (is_as_delivered and info.gcps and info.gcp_crs) or "gcps" in model.kinds:
        return
    pixel_x, line_y, x, y, z = np.array([gcp[1:] for gcp in info.gcps]).T
    pixel = np.array([pixel_x, line_y]) - 0.5
    if _marks_corners(pixel, info.size):
        return
    try:
        lon, lat = projection(info.gcp_crs).to_lonlat(x, y)
    except BadInputError:
        return
    height_m = z if z.any() else np.nan_to_num(terrain.heights(lon, lat), nan=model.default_height_m)
    misses_px = np.hypot(*(model.project(lon, lat, height_m) - pixel))
    if np.isfinite(misses_px).any() and (miss_px := rms(misses_px[np.isfinite(misses_px)])) > AGREEMENT_PX:
        warn(
            f"{scene.path}: its model misses the {len(x)} control points in its tags by {miss_px:,.1f} px RMS, and they "
            f"are not used; run satcli bundle-adjust first, or give {argument('model')} {model.kinds[0]} to ignore them"
        )
