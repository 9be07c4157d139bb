"""Landmark registration of a frame camera, from the orbit's prediction alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import cv2
import numpy as np

from satcli.arrays import Floats, wrap
from satcli.errors import NoAnswerError
from satcli.estimation.priors import Priors
from satcli.estimation.unknowns import widening_options
from satcli.io.rasters.raster import ArrayRaster, Raster
from satcli.landmarks.chip_fit import LandmarkOptions
from satcli.landmarks.chips import ChipMatcher, Picture
from satcli.landmarks.finishing import Finishing
from satcli.landmarks.pose_search import coarse_poses
from satcli.landmarks.results import PoseSearch, Registration
from satcli.landmarks.rivals import distinct, halved, rival_significance
from satcli.landmarks.shore import Shore
from satcli.landmarks.sliding import Level, ShoreFit, levelled_gradient, slide
from satcli.resampling.sampler import read_reduced
from satcli.sensors.base import SensorModel
from satcli.sensors.frame import POSE, Frame
from satcli.sensors.parameters import Parameter, PoseBounds

_LONGEST_PX = 1400
_COARSEST_PX = 110
_CANDIDATES = 24
# The shore is good to about this much, so finer pixels show only its errors.
_FINEST_M = 400.0
# Chance alone reaches a significance of about 20, since neighbouring edges are not independent.
_MIN_SIGNIFICANCE = 30.0
_MIN_LEAD = 1.25


def _planes(raster: Raster, band: int | None, reduction: int) -> dict[str, Floats]:
    """Red shows most shores. In haze, and where forest is as dark as the sea, only the hue does."""
    colours = [details.colour for details in raster.info.bands]

    def read(index: int) -> Floats:
        return np.asarray(read_reduced(raster, raster.info.window, (reduction, reduction), index)[0].astype(np.float32))

    if band is not None or not {"red", "green"} <= set(colours):
        return {f"band {(band or 0) + 1}": read(band or 0)}
    red, green = read(colours.index("red")), read(colours.index("green"))
    if np.array_equal(red, green, equal_nan=True):
        return {"red": red}
    return {
        "red": red,
        "red against green": cv2.GaussianBlur((red - green) / (red + green + 0.1 * np.nanmean(red)), (0, 0), 1.0),
    }


@dataclass(frozen=True)
class _Found:
    """One plane's poses from best to worst, and the finest level and shore that they were fitted to."""

    fits: list[ShoreFit]
    level: Level
    shore: Shore

    @property
    def significance(self) -> float:
        return self.fits[0].significance if self.fits else 0.0


def _search(
    model: Frame,
    bounds: PoseBounds,
    unknowns: Mapping[str, Parameter],
    picture: Floats,
    reduction: int,
    size: tuple[int, int],
) -> _Found:
    """Follow the best poses from the coarsest picture to the finest."""
    pyramid = [(picture, reduction)]
    while max(pyramid[0][0].shape) >= 2 * _COARSEST_PX:
        finer, factor = pyramid[0]
        pyramid.insert(0, (halved(finer), 2 * factor))
    coarsest, factor = pyramid[0]
    poses, shore = coarse_poses(
        model,
        {name: p for name, p in model.bounded(bounds).items() if name in POSE},
        cv2.GaussianBlur(coarsest, (0, 0), 0.6),
        factor,
        size,
        _CANDIDATES,
    )
    fits = [ShoreFit(pose, 0.0) for pose in poses]
    for index, (plane, factor) in enumerate(pyramid):
        if index > 1 and factor * model.height_m / model.focal_px < _FINEST_M:
            break
        level, thinned = (
            Level(levelled_gradient(plane), (factor, factor)),
            shore.coarsened(factor * model.height_m / model.focal_px),
        )
        fits = distinct(
            [slide(level, thinned, fit.model, unknowns, 10 if index else 5) for fit in fits],
            size,
            1.5 * factor,
            4 if index else 8,
        )
    return _Found(fits, level, thinned)


def _require_clear_best(fits: list[ShoreFit], size: tuple[int, int]) -> float:
    """Refuse a first pose that chance or a rival could explain, and return the rival's significance."""
    best, *others = fits
    rival = rival_significance(best, others, size)
    if best.significance < max(_MIN_SIGNIFICANCE, _MIN_LEAD * rival):
        is_ambiguous = _MIN_LEAD * rival > best.significance
        finding = (
            "two attitudes fit the coastline about equally well" if is_ambiguous else "no attitude fits the coastline"
        )
        raise NoAnswerError(
            f"{finding} (significance {best.significance:.1f} against {rival:.1f}). The picture is cloudy, its shore "
            f"is plain, or the pose is beyond the bounds, which {widening_options()} widen; "
            "bundle-adjust takes control picked by eye"
        )
    return rival


def register_frame(
    model: Frame,
    raster: Raster,
    band: int | None,
    bounds: PoseBounds,
    options: LandmarkOptions,
    matcher_for: Callable[[Picture, SensorModel], ChipMatcher],
) -> Registration:
    """Find a frame's pose within the bounds by aligning the whole shore, and finish with chips where there are enough."""
    size = raster.info.size
    parameters = model.bounded(bounds)
    unknowns = {name: parameters[name] for name in model.named_corrections.get(options.correction, POSE)}
    reduction = -(-max(size) // _LONGEST_PX)
    planes = _planes(raster, band, reduction)
    found = {name: _search(model, bounds, unknowns, plane, reduction, size) for name, plane in planes.items()}
    plane_name, best = max(found.items(), key=lambda item: item[1].significance)
    if not best.fits:
        raise NoAnswerError("no usable coastline is in view from any attitude within the bounds")
    rival = _require_clear_best(best.fits, size)
    is_open = options.correction == "auto"
    priors = Priors.of(unknowns, parameters, model.error_groups(bounds), adjustable=None if is_open else ())
    finishing = Finishing(model, priors, size, best.level, best.shore, options)
    label = options.correction if options.correction in model.named_corrections else "pose"
    (result, classes), fitted_to = finishing.by_shore(best.fits[0].model, {}, label), "shore"
    # Where the shore has enough bends, chips are more exact.
    if reduction == 1:
        matcher = matcher_for(Picture(ArrayRaster(planes[plane_name]).read_floats, size), result.model)
        whole = replace(finishing, level=replace(best.level, steps=(1, 1)))
        result, fitted_to = whole.with_chips(result, classes, matcher, parameters)
    pose = result.model
    if yaw := pose.parameters().get("yaw_deg"):
        pose = pose.with_values({"yaw_deg": float(wrap(yaw.value))})
    search = PoseSearch(fitted_to, plane_name, best.significance, rival, pose.off_nadir_deg)
    return replace(result, model=pose, summary=replace(result.summary, pose_search=search))
