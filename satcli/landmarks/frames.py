"""Landmark registration of a frame camera, from the orbit's prediction alone."""

from dataclasses import replace

import cv2
import numpy as np

from satcli.arrays import wrap
from satcli.earth.terrain import Terrain
from satcli.errors import NoAnswerError
from satcli.estimation.priors import Priors
from satcli.estimation.unknowns import widening_options
from satcli.io.rasters.raster import Raster
from satcli.landmarks.chip_fit import LandmarkOptions
from satcli.landmarks.chips import MatcherFor
from satcli.landmarks.colours import Colours, halved
from satcli.landmarks.finishing import Finishing
from satcli.landmarks.pose_search import Picture, coarse_poses
from satcli.landmarks.results import Registration
from satcli.landmarks.rivals import Contest, follow
from satcli.sensors.frame import POSE, Frame
from satcli.sensors.parameters import PoseBounds

_LONGEST_PX = 1400
_COARSEST_PX = 110
# The shore is good to about this much, so finer pixels show only its errors.
_FINEST_M = 400.0
# A position that is not said to be known is tried both as if it were, to this share of the height, and as free.
_TYPED_POSITION_SHARE = 0.02


def _refusal(contest: Contest) -> NoAnswerError:
    finding = (
        "two attitudes fit the coastline about equally well" if contest.is_tied else "no attitude fits the coastline"
    )
    return NoAnswerError(
        f"{finding} ({contest.score}). The picture is cloudy, its shore is plain, or the pose is beyond the bounds, "
        f"which {widening_options()} widen; bundle-adjust takes control picked by eye"
    )


def register_frame(
    model: Frame,
    raster: Raster,
    band: int | None,
    bounds: PoseBounds,
    terrain: Terrain | None,
    options: LandmarkOptions,
    matcher_for: MatcherFor,
) -> Registration:
    """Find a frame's pose within the bounds by aligning the whole shore, and finish with chips where there are enough."""
    size = raster.info.size
    reduction = -(-max(size) // _LONGEST_PX)
    colours, pixel_m = Colours.read(raster, band, (reduction, reduction)), reduction * model.height_m / model.focal_px
    coarsest = int(np.log2(max(max(colours.brightness.shape) / _COARSEST_PX, 1)))
    finest = int(np.clip(np.ceil(np.log2(_FINEST_M / pixel_m)), 0, max(coarsest - 1, 0)))
    planes = [cv2.GaussianBlur(halved(plane, coarsest), (0, 0), 0.6) for plane in colours.planes]
    picture = Picture(planes, halved(colours.brightness, coarsest), reduction << coarsest, size)

    names = model.named_corrections.get(options.correction, POSE)
    sigma_m = model.position_sigma_m or _TYPED_POSITION_SHARE * model.height_m
    held, free = (replace(model, position_sigma_m=each).bounded(bounds) for each in (sigma_m, None))
    candidates = coarse_poses(model, held, free, names, picture, terrain)
    if not (followed := follow(candidates, colours, range(coarsest, finest - 1, -1), size, pixel_m)):
        raise NoAnswerError("no usable coastline is in view from any attitude within the bounds")
    if not (contest := Contest.of(followed, size)).is_clear:
        raise _refusal(contest)

    parameters, is_open = model.bounded(bounds), options.correction == "auto"
    usual = {name: parameters[name] for name in names}
    priors = Priors.of(usual, parameters, model.error_groups(size, bounds), adjustable=None if is_open else ())
    label = options.correction if options.correction in model.named_corrections else "pose"
    finishing = Finishing(model, priors, size, colours, contest, options)
    result = finishing.run(finest, priors.widest("position"), label, matcher_for)
    return replace(
        result, model=result.model.with_values({"yaw_deg": float(wrap(result.model.parameters()["yaw_deg"].value))})
    )
