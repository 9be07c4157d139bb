"""RANSAC and MSAC, on matches whose blunders are known."""

import numpy as np
import pytest

from satcli.estimation.consensus import LinearProblem, affine_problem, dlt_problem, find_consensus


def affine_matches(rng, count, noise_px):
    source = rng.uniform(0, 1000, (2, count))
    target = np.array([[1.02, 0.05], [-0.04, 0.97]]) @ source + [[30], [-12]]
    return source, target + rng.normal(0, noise_px, (2, count))


def pinhole_matches(rng, count):
    local_m = rng.uniform([-900, -900, 0], [900, 900, 600], (count, 3)).T
    pixel = 500 + 1000 * local_m[:2] / (2000 - local_m[2])
    return local_m + np.array([[-3.1e6], [4.1e6], [3.7e6]]), pixel


def spoil(rng, pixel, count):
    """Move the first points by 20 to 200 px, and return the mask of the others."""
    angle = rng.uniform(0, 2 * np.pi, count)
    pixel[:, :count] += rng.uniform(20, 200, count) * np.stack([np.cos(angle), np.sin(angle)])
    return np.arange(pixel.shape[1]) >= count


def shift_problem(col_shifts_px):
    count = len(col_shifts_px)
    return LinearProblem(np.tile(np.eye(2), (count, 1, 1)), np.column_stack([col_shifts_px, np.zeros(count)]))


def test_each_sample_is_fitted_as_by_lstsq():
    rng = np.random.default_rng(1)
    source, target = affine_matches(rng, 25, 2.0)
    samples = np.array([rng.permutation(25)[:8] for _ in range(5)])
    problem = affine_problem(source, target)
    design = np.column_stack([np.ones(25), source.T])
    for sample, squares in zip(samples, problem.squared_errors(problem.fit(samples)), strict=True):
        coefficients, *_ = np.linalg.lstsq(design[sample], target.T[sample])
        assert squares == pytest.approx(np.square(design @ coefficients - target.T).sum(axis=1), abs=1e-5)


def test_a_dlt_through_eight_points_is_the_pinhole_camera():
    problem = dlt_problem(*pinhole_matches(np.random.default_rng(2), 40))
    assert problem.squared_errors(problem.fit(np.arange(8)[None])).max() < 1e-4**2


@pytest.mark.parametrize("estimator", ["msac", "ransac"])
@pytest.mark.parametrize("blunders", [0, 30, 80])
def test_the_affine_inliers_are_found(estimator, blunders):
    rng = np.random.default_rng(3)
    source, target = affine_matches(rng, 100, 0.3)
    is_good = spoil(rng, target, blunders)
    assert np.array_equal(find_consensus(affine_problem(source, target), 2.0, rng, estimator), is_good)


def test_the_projective_inliers_are_found():
    rng = np.random.default_rng(4)
    ground, pixel = pinhole_matches(rng, 80)
    pixel += rng.normal(0, 0.2, pixel.shape)
    is_good = spoil(rng, pixel, 30)
    assert np.array_equal(find_consensus(dlt_problem(ground, pixel), 2.0, rng), is_good)


def test_msac_prefers_a_tight_group_and_ransac_a_large_one():
    # The loose group of 11 costs MSAC 10 + 10 × 0.9², and the tight group of 10 costs it 11.
    shifts_px = np.array([0.0] * 10 + [50.0] + [49.1, 50.9] * 5)
    for estimator, expected in (("msac", shifts_px == 0), ("ransac", shifts_px > 0)):
        assert np.array_equal(
            find_consensus(shift_problem(shifts_px), 1.0, np.random.default_rng(5), estimator), expected
        )


def test_only_preferred_points_are_drawn():
    shifts_px = np.repeat([0.0, 50.0], [20, 5])
    found = find_consensus(shift_problem(shifts_px), 1.0, np.random.default_rng(6), preference=shifts_px)
    assert np.array_equal(found, shifts_px > 0)


def test_too_few_points_have_no_consensus():
    rng = np.random.default_rng(7)
    assert find_consensus(affine_problem(*affine_matches(rng, 2, 0)), 2.0, rng).tolist() == [False, False]
