"""The solver's short cuts, against central differences of whole projections and a dense normal matrix."""

from dataclasses import replace

import numpy as np
import pytest
from flights import Flight

from satcli.estimation.derivatives import Derivatives, moved
from satcli.estimation.observations import Block, point_jacobian
from satcli.estimation.solver import solve
from satcli.sensors.telemetry import fit_telemetry

ADJUSTED = {"roll_rad": 0.02, "yaw_rad": -0.01, "along_m": 300, "clock_offset_s": 2, "col_offset_px": 5}


@pytest.fixture(scope="module")
def models():
    return [fit_telemetry(Flight(30, lon, roll).telemetry()).model for lon, roll in ((125, -18), (127.5, 0), (130, 18))]


@pytest.mark.parametrize("change", [{}, {"transposed": True}, {"aberration": True, "refraction": True}])
@pytest.mark.parametrize("values", [{}, ADJUSTED, {"along_m": 30_000, "pitch_rad": -0.04}])
def test_a_pushbrooms_derivatives_are_those_of_its_projection(models, change, values):
    model = replace(models[0], **change).with_values(values)
    size = model.size
    model, rng = model.cropped(10, 20, 2), np.random.default_rng(0)
    height = rng.uniform(0, 3000, 20)
    ground = np.stack([*model.locate(*rng.uniform(0.05, 0.45, (2, 20)) * np.array(size)[:, None], height), height])
    derivatives, parameters = Derivatives(model, ground), model.parameters()
    for (name, p), ours in zip(parameters.items(), derivatives.by_parameters(parameters).T, strict=True):
        more, less = (model.with_values({name: p.value + sign * p.step}).project(*ground) for sign in (1, -1))
        theirs = np.subtract(more, less) / 2
        assert np.abs(ours - theirs).max() < 2e-3 * np.abs(theirs).max(), name
    for axis, ours in zip(np.eye(3)[:, :, None] * np.ones(20), derivatives.by_point().T, strict=True):
        theirs = np.subtract(model.project(*moved(ground, 5 * axis)), model.project(*moved(ground, -5 * axis))) / 10
        assert ours == pytest.approx(theirs, abs=1e-5)


def test_eliminating_points_gives_the_covariance_of_the_whole_system(models):
    """The points have two to four rays, in any order, and some are seen twice in one scene."""
    rng = np.random.default_rng(0)
    ground = rng.uniform([[127.47], [35.97], [0]], [[127.53], [36.03], [800]], (3, 12))
    point = np.r_[np.arange(12), np.arange(12), rng.integers(0, 12, 12)]
    scene = np.r_[np.arange(12) % 3, (np.arange(12) + 1) % 3, rng.integers(0, 3, 12)]
    pixel = np.array([models[s].project(*ground[:, p]) for s, p in zip(scene, point, strict=True)]).T
    block = Block(scene, point, pixel, np.ones(36), ground, np.full(12, 20.0))
    names = [("roll_rad", "along_m"), (), ("pitch_rad", "yaw_rad", "down_m")]
    unknowns = [{name: model.parameters()[name] for name in own} for model, own in zip(models, names, strict=True)]
    whole = np.zeros((36, 2, 5 + 36))
    for index, columns in ((0, slice(0, 2)), (2, slice(2, 5))):
        seen = Derivatives(models[index], ground[:, point[scene == index]])
        whole[scene == index, :, columns] = seen.by_parameters(unknowns[index])
    for row, slopes in enumerate(point_jacobian(models, block, ground, np.zeros((2, 36)))):
        whole[row, :, 5 + 3 * point[row] : 8 + 3 * point[row]] = slopes
    steps, sigmas = np.array([(p.step, p.sigma) for own in unknowns for p in own.values()]).T
    flat = whole.reshape(72, -1)
    inverse = np.linalg.inv(flat.T @ flat + np.diag(np.r_[steps / sigmas, np.full(36, 1 / 20)] ** 2))
    assert solve(models, unknowns, block).covariance == pytest.approx(
        inverse[:5, :5] * np.outer(steps, steps), rel=1e-4
    )


def test_a_search_from_a_pixel_ends_where_any_other_does(models):
    model, rng = models[0].with_values(ADJUSTED), np.random.default_rng(0)
    pixel = rng.uniform(0, 1, (2, 60)) * np.array(model.size)[:, None]
    ground = np.stack([*model.locate(*pixel, 100), np.full(60, 100)])
    near = pixel + rng.normal(0, 1, (2, 60)) * np.repeat([0, 1, 30, 1e4, 1e7, np.nan], 10)
    assert np.stack(model.project_near(ground, near)) == pytest.approx(pixel, abs=1e-4)
