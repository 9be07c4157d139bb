"""Landmark registration of a frame camera, from the orbit's prediction alone."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import cv2
import numpy as np

from satcli.arrays import Floats, rms, wrap
from satcli.errors import NoAnswerError
from satcli.estimation.unknowns import widening_options
from satcli.io.rasters.raster import ArrayRaster, Raster
from satcli.landmarks.chip_fit import LandmarkOptions, register
from satcli.landmarks.chips import ChipMatcher, Picture
from satcli.landmarks.pose_search import coarse_poses
from satcli.landmarks.results import LandmarkSummary, PoseSearch, Registration, fitted_parameters, uncertainty_px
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
# Along a smooth shore the errors of the map and of the tide line run on for about this many cells.
_CELLS_PER_MEASUREMENT = 16
# Chance alone reaches a significance of about 20, since neighbouring edges are not independent.
_MIN_SIGNIFICANCE = 30.0
_MIN_LEAD = 1.25
# Another pose is a rival if it puts the ground further off than this share of the picture.
_RIVAL_SHARE = 0.04
# Chips finish the work from this near, and replace the fit to the whole shore if this many places agree.
_CHIP_SEARCH_PX = 12
_MIN_CHIP_SITES = 12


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


def _apart_px(first: SensorModel, second: SensorModel, size: tuple[int, int]) -> float:
    pixel = np.reshape(np.meshgrid(*(np.linspace(0.2, 0.8, 5) * side for side in size)), (2, -1))
    misses = np.hypot(*(np.stack(second.project(*first.locate(pixel[0], pixel[1]))) - pixel))
    return rms(misses[np.isfinite(misses)]) if np.isfinite(misses).any() else np.inf


def _distinct(fits: list[ShoreFit], size: tuple[int, int], apart_px: float, count: int) -> list[ShoreFit]:
    kept: list[ShoreFit] = []
    for fit in sorted(fits, key=lambda fit: -fit.significance):
        if (
            len(kept) < count
            and fit.matches
            and all(_apart_px(other.model, fit.model, size) > apart_px for other in kept)
        ):
            kept.append(fit)
    return kept


def _search(
    model: Frame,
    bounds: PoseBounds,
    unknowns: Mapping[str, Parameter],
    picture: Floats,
    reduction: int,
    size: tuple[int, int],
) -> list[ShoreFit]:
    """Poses from best to worst, each followed from the coarsest picture to the finest."""
    pyramid = [(picture, reduction)]
    while max(pyramid[0][0].shape) >= 2 * _COARSEST_PX:
        finer, factor = pyramid[0]
        even = finer[: len(finer) // 2 * 2, : finer.shape[1] // 2 * 2]
        pyramid.insert(0, (cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), 2 * factor))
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
            Level(levelled_gradient(plane), factor),
            shore.coarsened(factor * model.height_m / model.focal_px),
        )
        fits = _distinct(
            [slide(level, thinned, fit.model, unknowns, 10 if index else 5) for fit in fits],
            size,
            1.5 * factor,
            4 if index else 8,
        )
    return fits


def _require_clear_best(fits: list[ShoreFit], size: tuple[int, int]) -> float:
    """Refuse a first pose that chance or a rival could explain, and return the rival's significance."""
    best, *others = fits
    rivals = [fit for fit in others if _apart_px(best.model, fit.model, size) > _RIVAL_SHARE * max(size)]
    rival = max((fit.significance for fit in rivals), default=0.0)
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


def _fitted_to_shore(
    model: Frame, best: ShoreFit, unknowns: dict[str, Parameter], size: tuple[int, int], threshold_px: float
) -> Registration:
    assert best.matches and best.solution
    inliers = best.matches.agree_with(best.model, threshold_px)
    covariance = best.solution.covariance * _CELLS_PER_MEASUREMENT
    summary = LandmarkSummary(
        matched=len(inliers),
        inliers=int(inliers.sum()),
        correction="pose",
        rms_px=rms(np.hypot(*best.matches.subset(inliers).misses_px(best.model))),
        uncertainty_px=uncertainty_px(best.solution.models[0], unknowns, covariance, size),
        parameters=fitted_parameters(model, best.solution.models[0], list(unknowns), covariance),
    )
    return Registration(best.model, best.matches, inliers, summary, covariance)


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
    if not any(found.values()):
        raise NoAnswerError("no usable coastline is in view from any attitude within the bounds")
    plane_name = max(found, key=lambda name: found[name][0].significance if found[name] else 0)
    best = found[plane_name][0]
    rival = _require_clear_best(found[plane_name], size)
    result = _fitted_to_shore(model, best, unknowns, size, 2.0 * reduction * options.threshold_px)
    fitted_to = "shore"
    # Where the shore has enough bends, chips are more exact.
    if reduction == 1:
        with suppress(NoAnswerError):
            matcher = matcher_for(Picture(ArrayRaster(planes[plane_name]).read_floats, size), best.model)
            nearby = replace(options, search_px=min(options.search_px, _CHIP_SEARCH_PX))
            chips = register(model, matcher, nearby, best.model, parameters)
            if (chips.summary.agreeing_sites or 0) >= _MIN_CHIP_SITES:
                result, fitted_to = chips, "chips"
    pose = result.model
    if yaw := pose.parameters().get("yaw_deg"):
        pose = pose.with_values({"yaw_deg": float(wrap(yaw.value))})
    search = PoseSearch(fitted_to, plane_name, best.significance, rival, pose.off_nadir_deg)
    return replace(result, model=pose, summary=replace(result.summary, pose_search=search))
