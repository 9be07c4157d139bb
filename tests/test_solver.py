"""The least-squares solver, against SciPy's and against dense linear algebra."""

from dataclasses import dataclass, replace

import numpy as np
import pyproj
import pytest
from scipy.optimize import least_squares, lsq_linear

from satcli.estimation.derivatives import moved, offsets_m
from satcli.estimation.observations import Block, sum_by_point
from satcli.estimation.solver import solve
from satcli.sensors.base import AFFINE, SHIFT, Parameter, SensorModel
from satcli.sensors.frame import POSE, Frame

CAMERA = Frame(focal_px=2000, lat_deg=36, lon_deg=127, height_m=5000, yaw_deg=20, centre_col=500, centre_row=500)
POSE_STEPS = np.array([1e-8, 1e-8, 1e-3, 1e-5, 1e-5, 1e-5])
# From longitude, latitude and height to metres east, north and up at a point, by PROJ.
TOPOCENTRIC = (
    "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 +lon_0={} +lat_0={} +h_0={}"
)


@dataclass(frozen=True, kw_only=True)
class Flat(SensorModel):
    """Longitude and latitude are the pixel, so that fitting the affine correction is a linear problem."""

    type = "flat"

    def _project(self, lon_deg, lat_deg, height_m):
        return lon_deg, lat_deg

    def _locate(self, col, row, height_m):
        return col, row


def linear_case(count=30):
    """Return a block with uneven noise, and its weighted design and target in the order of ``AFFINE``."""
    rng = np.random.default_rng(1)
    col, row = rng.uniform(-80, 80, (2, count))
    one, zero = np.ones(count), np.zeros(count)
    design = np.array([[one, zero, col, zero, row, zero], [zero, one, zero, row, zero, col]]).transpose(0, 2, 1)
    sigma_px = rng.uniform(0.2, 1, count)
    shift = design @ [3, -2, 0.01, -0.02, 0.005, 0.015] + rng.normal(0, sigma_px, (2, count))
    block = Block.of_one_scene(np.stack([col, row, zero]), shift + np.stack([col, row]), sigma_px)
    return block, (design / sigma_px[:, None]).reshape(-1, 6), (shift / sigma_px).ravel()


def affine_unknowns(**limits):
    return {name: Parameter(0.0, 0.1 if name in SHIFT else 1e-3, **limits.get(name, {})) for name in AFFINE}


def pose_of(model):
    return np.array([getattr(model, name) for name in POSE], float)


def posed(values):
    return CAMERA.with_values(dict(zip(POSE, values, strict=True)))


def pose_unknowns(model):
    return {name: Parameter(getattr(model, name), step) for name, step in zip(POSE, POSE_STEPS, strict=True)}


def hilly_ground(rng, count):
    return rng.uniform([126.992, 35.992, 0], [127.008, 36.008, 900], (count, 3)).T


def test_a_linear_fit_and_its_covariance_are_those_of_the_normal_equations():
    block, design, target = linear_case()
    expected, cost, *_ = np.linalg.lstsq(design, target)
    solution = solve([Flat()], [affine_unknowns()], block)
    assert solution.converged
    assert solution.names == [(0, name) for name in AFFINE]
    assert solution.values == pytest.approx(expected, rel=1e-8)
    assert solution.cost == pytest.approx(cost[0])
    assert solution.covariance == pytest.approx(np.linalg.inv(design.T @ design), rel=1e-6, abs=1e-13)


def test_a_prior_is_one_more_observation():
    block, design, target = linear_case()
    expected, *_ = np.linalg.lstsq(np.vstack([design, np.eye(6)[0] / 0.1]), np.append(target, 0))
    solution = solve([Flat()], [affine_unknowns(col_offset_px={"sigma": 0.1})], block)
    assert solution.values == pytest.approx(expected, rel=1e-8)


def test_the_other_parameters_make_up_for_those_on_their_bounds():
    block, design, target = linear_case()
    limits = np.array([1, np.inf, np.inf, 0.005, np.inf, 0.5])
    unknowns = affine_unknowns(**{name: {"max_change": limit} for name, limit in zip(AFFINE, limits, strict=True)})
    solution = solve([Flat()], [unknowns], block)
    assert solution.values == pytest.approx(lsq_linear(design, target, (-limits, limits), "bvls").x, rel=1e-8)
    assert solution.at_bound.tolist() == [True, False, False, True, False, False]


def test_an_observation_that_is_left_out_has_no_effect():
    block, design, target = linear_case()
    left_out = np.arange(30) < 4
    kept = np.tile(~left_out, 2)
    spoiled = replace(block, pixel=block.pixel + 500 * left_out).without(left_out)
    solution = solve([Flat()], [affine_unknowns()], spoiled)
    assert solution.values == pytest.approx(np.linalg.lstsq(design[kept], target[kept])[0], rel=1e-8)
    assert solution.weights.tolist() == (~left_out).tolist()


def test_an_observation_with_a_normal_may_slide_along_its_shore():
    rng = np.random.default_rng(2)
    ground = np.vstack([rng.uniform(-80, 80, (2, 20)), np.zeros(20)])
    angle = rng.uniform(0, 2 * np.pi, 20)
    slip = rng.normal(0, 30, 20) * np.stack([-np.sin(angle), np.cos(angle)])
    pixel = ground[:2] + np.array([[3], [-2]]) + slip
    block = Block.of_one_scene(ground, pixel, normal=np.stack([np.cos(angle), np.sin(angle)]))
    assert solve([Flat()], [affine_unknowns()], block).values == pytest.approx([3, -2, 0, 0, 0, 0], abs=1e-8)


@pytest.mark.parametrize(("loss_scale", "blunder_px"), [(np.inf, 0), (2.0, 60)])
def test_a_resection_agrees_with_scipy(loss_scale, blunder_px):
    rng = np.random.default_rng(3)
    ground = hilly_ground(rng, 40)
    pixel = CAMERA.project(*ground) + rng.normal(0, 0.5, (2, 40))
    pixel[0, :4] += blunder_px
    start = posed(pose_of(CAMERA) + np.array([0.002, -0.002, 200, 2, -3, 10]))

    def misses(steps):
        scaled = (pixel - posed(pose_of(CAMERA) + 1e3 * POSE_STEPS * steps).project(*ground)) / 0.5
        if np.isfinite(loss_scale):  # the Cauchy loss acts on an observation's two axes together
            ratio = np.square(scaled).sum(axis=0) / loss_scale**2
            scaled *= np.sqrt(np.log1p(ratio) / ratio)
        return scaled.ravel()

    expected = least_squares(misses, np.zeros(6), jac="3-point", ftol=1e-12)
    block = Block.of_one_scene(ground, pixel, 0.5)
    solution = solve([start], [pose_unknowns(start)], block, loss_scale, tolerance=1e-10)
    assert solution.converged
    assert solution.cost == pytest.approx(2 * expected.cost, rel=1e-7)
    difference = solution.values - pose_of(CAMERA) - 1e3 * POSE_STEPS * expected.x
    assert np.abs(difference / np.sqrt(np.diag(solution.covariance))).max() < 0.01
    assert np.flatnonzero(solution.weights < 0.01).tolist() == ([0, 1, 2, 3] if blunder_px else [])
    assert not solve([start], [pose_unknowns(start)], block, loss_scale, iterations=1).converged


def test_eliminating_the_points_gives_the_answer_of_the_whole_dense_system():
    rng = np.random.default_rng(4)
    cameras = [replace(CAMERA, lon_deg=126.99), replace(CAMERA, lon_deg=127.01)]
    truth = hilly_ground(rng, 12)
    pixel = np.hstack([camera.project(*truth) for camera in cameras]) + rng.normal(0, 0.3, (2, 24))
    sigma_m = np.repeat([0, 2, np.inf], 4)  # fixed control, weighted control and tie points
    given = truth + rng.normal(size=(3, 12)) * [[1e-5], [1e-5], [1]] * np.repeat([0, 2, 30], 4)
    frames = [pyproj.Transformer.from_pipeline(TOPOCENTRIC.format(*point)) for point in given.T[4:]]

    def unpack(x):
        poses = np.array([pose_of(camera) for camera in cameras]) + 1e3 * POSE_STEPS * x[:12].reshape(2, 6)
        shifts_m = x[12:].reshape(8, 3)
        free = [frame.transform(*shift, direction="INVERSE") for frame, shift in zip(frames, shifts_m, strict=True)]
        return poses, np.hstack([given[:, :4], np.transpose(free)]), shifts_m

    def misses(x):
        poses, ground, shifts_m = unpack(x)
        projected = np.hstack([posed(pose).project(*ground) for pose in poses])
        return np.append((pixel - projected) / 0.3, shifts_m[:4] / 2)

    def jacobian(x):
        return np.transpose([(misses(x + step) - misses(x - step)) / 0.02 for step in 0.01 * np.eye(len(x))])

    expected = least_squares(misses, np.zeros(36), jacobian, method="lm")
    poses, ground, _ = unpack(expected.x)
    scale = np.tile(1e3 * POSE_STEPS, 2)
    covariance = np.linalg.inv(expected.jac.T @ expected.jac)[:12, :12] * np.outer(scale, scale)
    sigmas = np.sqrt(np.diag(covariance))

    block = Block(np.repeat([0, 1], 12), np.tile(np.arange(12), 2), pixel, np.full(24, 0.3), given, sigma_m)
    solution = solve(cameras, [pose_unknowns(camera) for camera in cameras], block, tolerance=1e-10)
    assert solution.converged
    assert solution.cost == pytest.approx(2 * expected.cost, rel=1e-6)
    assert np.abs((solution.values - poses.ravel()) / sigmas).max() < 0.01
    assert np.abs((solution.covariance - covariance) / np.outer(sigmas, sigmas)).max() < 1e-3
    assert np.abs(offsets_m(solution.ground, ground)).max() < 0.005
    assert np.array_equal(solution.ground[:, :4], given[:, :4])


def test_points_move_along_projs_local_axes():
    start = np.array([[127.0], [-36.0], [200.0]])
    shift_m = np.array([[300.0], [-400.0], [50.0]])
    end = moved(start, shift_m)
    by_proj = pyproj.Transformer.from_pipeline(TOPOCENTRIC.format(*start[:, 0])).transform(*end[:, 0])
    assert by_proj == pytest.approx(shift_m[:, 0], abs=1e-6)
    assert offsets_m(end, start) == pytest.approx(shift_m, abs=1e-6)


def test_sums_by_point_include_the_points_that_nothing_sees():
    values = np.array([[1.0, 2.0], [10.0, 20.0], [100.0, 200.0]])
    assert sum_by_point(values, np.array([2, 0, 2]), 4).tolist() == [[10, 20], [0, 0], [101, 202], [0, 0]]
