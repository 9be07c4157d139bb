"""Ground points from their rays in two or more scenes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from satcli.arrays import Floats, Indices, Mask, cross, dot, norm, rms
from satcli.choices import IntersectionMethod
from satcli.earth.ellipsoid import WGS84
from satcli.errors import NoAnswerError
from satcli.estimation.blocks import NamedBlock
from satcli.estimation.derivatives import moved, offsets_m
from satcli.estimation.observations import Block, pairs_by_point, point_jacobian, sum_by_point
from satcli.estimation.summaries import GroundErrors
from satcli.io.tables.point_writers import Column, PointColumns, ground_columns
from satcli.notices import warn
from satcli.reports import OPTIONAL
from satcli.sensors.base import SensorModel

# Rays closer than this to parallel fix no distance at all.
_PARALLEL_DEG = 1e-3
# The heights of land, to which a first estimate is held when the rays are drawn again.
_LAND_HEIGHTS_M = (-500, 9000)
_MAX_ITERATIONS = 8
_CONVERGED_M = 1e-4
# Over a step of this many standard deviations of a pixel, any camera is linear to a small part of one.
_LINEAR_SIGMAS = 30.0


@dataclass(frozen=True)
class Intersection:
    """Each point's (lon_deg, lat_deg, height_m) as (3, n), NaN where there is none, and its quality."""

    ground: Floats
    rays: Indices
    miss_m: Floats
    convergence_deg: Floats
    residual_px: Floats
    sigma_m: Floats
    """(3, n) east, north and up, from the standard deviations of the pixels."""


def _widest_angle_deg(direction: Floats, point: Indices, count: int) -> Floats:
    widest = np.zeros(count)
    for first, second in pairs_by_point(point):
        a, b = direction[:, first], direction[:, second]
        np.maximum.at(widest, point[first], np.arctan2(norm(cross(a, b)), dot(a, b)))
    return np.degrees(widest)


def _safe_inverse(matrices: Floats, solvable: np.ndarray) -> Floats:
    solvable = solvable & (np.abs(np.linalg.det(np.nan_to_num(matrices))) > 0)
    inverse = np.linalg.inv(np.where(solvable[:, None, None], matrices, np.eye(3)))
    return np.where(solvable[:, None, None], inverse, np.nan)


def _rays(models: Sequence[SensorModel], block: Block, height_m: Floats | None = None) -> Floats:
    rays = np.empty((2, 3, len(block.point)))
    for scene, rows in block.by_scene.items():
        col, row = block.pixel[:, rows]
        rays[:, :, rows] = models[scene].rays(col, row, None if height_m is None else height_m[block.point[rows]])
    return rays


def _nearest(rays: Floats, point: Indices, solvable: np.ndarray) -> tuple[Floats, Floats]:
    """The point nearest all its rays, and their miss. For two, the shortest segment's middle and its length."""
    (origin, direction), count = rays, len(solvable)
    across = np.eye(3) - direction.T[:, :, None] * direction.T[:, None, :]
    pull = sum_by_point(across @ origin.T[:, :, None], point, count)
    nearest = (_safe_inverse(sum_by_point(across, point, count), solvable) @ pull)[:, :, 0].T
    squares = np.square(cross(nearest[:, point] - origin, direction)).sum(axis=0)
    miss_m = 2 * np.sqrt(np.bincount(point, squares, count) / np.maximum(np.bincount(point, minlength=count), 1))
    return np.stack(WGS84.to_geodetic(nearest)), miss_m


def intersect_block(
    models: Sequence[SensorModel], block: Block, method: IntersectionMethod = "least-squares", is_start: bool = False
) -> Intersection:
    """Find each point of a block from its rays: by least squares in the images, or as the point nearest the rays.

    ``is_start`` says that an adjustment will move the points again, so that they need not converge fully.
    """
    count, lines = block.ground.shape[1], _rays(models, block)
    used = np.isfinite(lines.sum(axis=(0, 1))) & np.isfinite(block.sigma_px)
    point = block.point[used]
    rays, convergence_deg = np.bincount(point, minlength=count), _widest_angle_deg(lines[1][:, used], point, count)
    solvable = convergence_deg > _PARALLEL_DEG
    ground, _ = _nearest(lines[:, :, used], point, solvable)
    # Refraction and RPCs bend a ray a little, so it is drawn again at the height just found.
    ground, miss_m = _nearest(
        _rays(models, block, np.clip(np.nan_to_num(ground[2]), *_LAND_HEIGHTS_M))[:, :, used], point, solvable
    )

    weight = np.where(used, 1 / block.sigma_px, 0)[:, None, None]
    for _ in range(_MAX_ITERATIONS):
        residuals = np.where(used, block.residuals_px(models, ground), 0)
        jacobian = weight * point_jacobian(models, block, ground, residuals)
        covariance = _safe_inverse(sum_by_point(jacobian.transpose(0, 2, 1) @ jacobian, block.point, count), solvable)
        gradient = sum_by_point(jacobian.transpose(0, 2, 1) @ (weight * residuals.T[:, :, None]), block.point, count)
        step_m = (covariance @ gradient)[:, :, 0].T
        if method == "midpoint" or not (np.abs(step_m) > _CONVERGED_M).any():
            break
        ground = moved(ground, step_m)
        if is_start and not (np.abs(jacobian @ step_m.T[block.point, :, None]) > _LINEAR_SIGMAS).any():
            break
    residual_px = np.sqrt(np.bincount(block.point, np.square(residuals).sum(axis=0), count) / np.maximum(rays, 1))
    ground[:, np.isnan(residual_px)] = np.nan
    lost = np.where(np.isnan(ground[0]), np.nan, 0)
    sigma_m = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2))).T
    return Intersection(ground, rays, miss_m + lost, convergence_deg, residual_px + lost, sigma_m + lost)


def place_ties(models: Sequence[SensorModel], block: Block) -> tuple[Floats, Mask]:
    """Return a first position (3, n) for each point, and which of them only maps show.

    Those have no height to find, and lie at the mean of their places on the maps.
    """
    ground, count = intersect_block(models, block, is_start=True).ground, block.ground.shape[1]
    ecef, on_map = np.zeros((3, len(block.point))), np.zeros(len(block.point), bool)
    for scene, rows in block.by_scene.items():
        if np.isnan(ground[0, block.point[rows]]).any():
            col, row = block.pixel[:, rows]
            low, high = (WGS84.to_ecef(*models[scene].locate(col, row, height_m), 0.0) for height_m in (0.0, 100.0))
            ecef[:, rows], on_map[rows] = np.nan_to_num(low), norm(high - low) < _CONVERGED_M
    on_map &= np.isfinite(block.sigma_px)
    maps = np.bincount(block.point, on_map, count)
    is_level = (maps > 1) & np.isnan(ground[0])
    means = sum_by_point((ecef * on_map).T, block.point, count)[is_level].T / maps[is_level]
    ground[:2, is_level], ground[2, is_level] = WGS84.to_geodetic(means)[:2], 0.0
    return ground, is_level


@dataclass(frozen=True, kw_only=True)
class IntersectionSummary:
    """How many points were found, how many drew each flag, and how well their rays met."""

    points: int
    intersected: int
    """These are how many points the table has, and how many got a position."""
    method: IntersectionMethod
    """As ``--method`` names it."""
    near_parallel: int | None = field(default=None, metadata=OPTIONAL)
    no_answer: int | None = field(default=None, metadata=OPTIONAL)
    one_ray: int | None = field(default=None, metadata=OPTIONAL)
    """These are how many points drew each flag: rays too nearly parallel, no position, and seen only once."""
    rms_px: float | None = field(metadata=OPTIONAL)
    """The RMS residual in the images."""
    median_miss_m: float | None = field(metadata=OPTIONAL)
    median_convergence_deg: float | None = field(metadata=OPTIONAL)
    """These are the median distance by which the rays miss each other, and the median angle between them."""
    check: GroundErrors | None = field(metadata=OPTIONAL)
    """The errors against the table's own ground positions."""


def _by_axis(prefix: str, values_m: Floats) -> PointColumns:
    return [Column(f"{prefix}_{axis}_m", row, 4) for axis, row in zip(("east", "north", "up"), values_m, strict=True)]


def intersect_points(
    models: Sequence[SensorModel], points: NamedBlock, method: IntersectionMethod, min_angle_deg: float
) -> tuple[PointColumns, IntersectionSummary]:
    """Return the table of intersected points with their quality, and its summary. Known positions serve as a check."""
    found = intersect_block(models, points.block, method)
    true = points.block.ground
    solved = np.isfinite(found.ground[0])
    if not (found.rays > 1).any():
        raise NoAnswerError(
            f"{points.label}: no point is seen in two of the scenes; rows of one point must share an id"
        )
    flags = np.select(
        [found.rays < 2, found.convergence_deg < min_angle_deg, ~solved], ["one-ray", "near-parallel", "no-answer"], ""
    )
    counts = dict(sorted(Counter(flags[flags != ""].tolist()).items()))
    for flag, count in counts.items():
        first = points.ids[(flags == flag).argmax()]
        warn(f"{points.label}: {count} of {len(flags)} points are flagged {flag}, first {first}")
    checked = solved & np.isfinite(true).all(axis=0)
    columns = [
        Column("id", points.ids),
        *ground_columns(*found.ground),
        Column("rays", found.rays.astype(float), 0),
        Column("miss_m", found.miss_m, 4),
        Column("convergence_deg", found.convergence_deg, 4),
        Column("residual_px", found.residual_px, 4),
        *_by_axis("sigma", found.sigma_m),
        Column("flag", flags.tolist()),
        *(_by_axis("error", offsets_m(found.ground, true)) if checked.any() else ()),
    ]
    return columns, IntersectionSummary(
        points=len(solved),
        intersected=int(solved.sum()),
        method=method,
        near_parallel=counts.get("near-parallel"),
        no_answer=counts.get("no-answer"),
        one_ray=counts.get("one-ray"),
        rms_px=rms(found.residual_px[solved]) if solved.any() else None,
        median_miss_m=float(np.median(found.miss_m[solved])) if solved.any() else None,
        median_convergence_deg=float(np.median(found.convergence_deg[solved])) if solved.any() else None,
        check=GroundErrors.of(found.ground[:, checked], true[:, checked]) if checked.any() else None,
    )
