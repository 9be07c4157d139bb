"""How far GSHHG's shore lies from the real one, and so what a landmark on it is worth."""

from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Floats, norm
from satcli.earth.ellipsoid import WGS84
from satcli.estimation.observations import Block
from satcli.landmarks.chips import Matches
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import pixel_vectors_m

SHARED_ERROR_M = 300.0
"""The RMS offset that a whole region of the shore is taken to have, which no fit to it can show."""
MATCHING_BIAS_PX = 0.08
"""The like that all matches have, since a picture's shore is blurred, and is no step between two even tones."""

# The shore is simplified to within a kilometre, and tides and shallows move the real one. Its error across itself is
# about this, and is shared this far along it.
_LOCAL_ERROR_M = 350.0
_STRETCH_M = 7_000.0
# One region's offset is shared this far.
_REGION_M = 60_000.0
# The water's edge in a picture lies this far in or out all along the shore: by tides and shallows, and by its blur.
_WATERLINE_M = 400.0
_WATERLINE_PX = 0.3


@dataclass(frozen=True)
class Landmarks:
    """Matches as observations, weighted for the error that those on one stretch of shore have in common."""

    block: Block
    loss_scale: Floats
    least_scale: float
    """The share of their standard deviations that is the shore's own, which small residuals cannot argue away."""

    @staticmethod
    def of(
        model: SensorModel, matches: Matches, sigma_px: Floats, loss_px: Floats | float, normal: Floats | None = None
    ) -> "Landmarks":
        """Weigh matches whose own standard deviations are ``sigma_px``. With ``normal``, each fixes only that direction."""
        from scipy.spatial import cKDTree

        col_m, row_m = pixel_vectors_m(model, matches.pixel[0], matches.pixel[1], 0.0)
        pixel_m = np.sqrt(norm(col_m) * norm(row_m)) if normal is None else norm(normal[0] * col_m + normal[1] * row_m)
        shore_px, region_px = (
            np.nan_to_num(error_m / pixel_m) for error_m in (_LOCAL_ERROR_M, SHARED_ERROR_M / 2**0.5)
        )
        places = WGS84.to_ecef(*matches.ground).T
        tree = cKDTree(places)
        in_stretch, in_region = (tree.query_ball_point(places, r, return_length=True) for r in (_STRETCH_M, _REGION_M))
        # An offset that all landmarks share moves the model but does not bend it, and is counted apart.
        shore_variance = in_stretch * shore_px**2 + in_region * (1 - in_region / len(places)) * region_px**2
        total_px = np.sqrt(sigma_px**2 + shore_variance)
        least_scale = float(np.sqrt(np.average(shore_variance / total_px**2, weights=total_px**-2)))
        block = Block.of_one_scene(matches.ground, matches.pixel, total_px, normal)
        block = replace(block, offset_sigma_px=float(np.hypot(_WATERLINE_M / np.nanmedian(pixel_m), _WATERLINE_PX)))
        return Landmarks(block, np.hypot(loss_px, shore_px) / total_px, least_scale)
