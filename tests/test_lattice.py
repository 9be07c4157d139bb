"""Interpolation on a lattice, against functions that are known at every pixel."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from satcli.arrays import Window
from satcli.resampling.lattice import Lattice, adaptive_lattice

# It starts off the origin, and no step divides its sides.
WINDOW = Window(40, 24, 203, 149)


def sampled(fields, step):
    return Lattice(WINDOW, step, fields(*np.meshgrid(*Lattice.nodes(WINDOW, step))))


def pixels(window=WINDOW):
    return np.mgrid[window.slices][::-1].astype(float)


def dense(lattice, height=32):
    values = np.full((len(lattice.values), lattice.window.height, lattice.window.width), np.inf)
    for strip, part in lattice.strips(height):
        values[(slice(None), *strip.within(lattice.window))] = part
    return values


def bilinear(col, row):
    return np.stack([3 + 0.5 * col - 0.25 * row, col * row / 100])


def test_nodes_are_the_centres_of_blocks_with_one_ring_outside():
    col, row = Lattice.nodes(Window(10, 20, 8, 3), 4)
    assert col.tolist() == [7.5, 11.5, 15.5, 19.5]
    assert row.tolist() == [17.5, 21.5, 25.5]


@pytest.mark.parametrize("step", [1, 2, 4, 8, 64])
def test_strips_are_scipys_bilinear_interpolation(step):
    col, row = Lattice.nodes(WINDOW, step)
    values = np.random.default_rng(1).normal(size=(2, len(row), len(col)))
    expected = [RegularGridInterpolator((row, col), field)(tuple(pixels()[::-1])) for field in values]
    assert np.abs(dense(Lattice(WINDOW, step, values)) - expected).max() < 1e-9


@pytest.mark.parametrize("step", [1, 4, 16])
def test_refining_keeps_a_bilinear_function_exact(step):
    assert np.abs(sampled(bilinear, 16).refined(step).values - sampled(bilinear, step).values).max() < 1e-9


def test_a_part_covers_its_own_window():
    window = Window(40 + 32, 24 + 16, 50, 70)
    assert np.abs(dense(sampled(bilinear, 16).part(window)) - bilinear(*pixels(window))).max() < 1e-9


def test_the_error_of_a_paraboloid_is_its_sag_between_nodes():
    lattice = sampled(lambda col, row: np.stack([col, 0.01 * col**2 + 0.03 * row**2]), 8)
    assert lattice.error() == pytest.approx((0.01 + 0.03) * 4**2)


def test_a_plane_is_evaluated_only_once():
    calls = []

    def fields(col, row):
        calls.append(col.size)
        return bilinear(col, row)

    assert adaptive_lattice(fields, WINDOW, 64, 0.01).step == 64
    assert calls == [6 * 5]


@pytest.mark.parametrize("tolerance", [0.2, 0.02])
def test_refinement_holds_the_tolerance_with_few_evaluations(tolerance):
    calls = []

    def bump(col, row):
        calls.append(col.size)
        return (5 * np.exp(-((col - 140) ** 2 + (row - 100) ** 2) / 30**2))[None]

    lattice = adaptive_lattice(bump, WINDOW, 16, tolerance)
    assert sum(calls) < WINDOW.area / 4
    assert np.abs(dense(lattice) - bump(*pixels())).max() < tolerance


def test_a_jump_is_found_to_the_pixel():
    def jump(col, row):
        return (col + 360 * (col + 0.3 * row > 170.05))[None]

    assert np.abs(dense(adaptive_lattice(jump, WINDOW, 16, 0.02)) - jump(*pixels())).max() < 1e-9


def test_a_limb_is_found_to_the_pixel():
    def disk(col, row):
        return np.where(np.hypot(col - 140, row - 100) < 60.5, bilinear(col, row), np.nan)

    np.testing.assert_allclose(dense(adaptive_lattice(disk, WINDOW, 16, 0.02)), disk(*pixels()), atol=1e-9)


def test_nodes_that_do_not_matter_are_not_refined():
    def nowhere(lattice):
        return np.zeros(lattice.values.shape[1:], bool)

    assert adaptive_lattice(lambda col, row: (col**2)[None], WINDOW, 16, 0.02, nowhere).step == 16
