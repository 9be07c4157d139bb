"""The conventions of rotations and geotransforms: axis order, array layout and NaN."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from satcli.arrays import apply_geotransform, invert_geotransform
from satcli.orbit.rotations import angles_of, from_quaternion, roll_pitch_yaw, rotation


@pytest.mark.parametrize("shape", [(), (5,), (2, 4)])
def test_roll_pitch_and_yaw_are_intrinsic_xyz_angles(shape):
    angles = np.random.default_rng(1).uniform(-1.5, 1.5, (3, *shape))
    expected = Rotation.from_euler("XYZ", angles.reshape(3, -1).T).as_matrix().transpose(1, 2, 0)
    matrices = roll_pitch_yaw(*angles)
    assert matrices == pytest.approx(expected.reshape(3, 3, *shape), abs=1e-14)
    assert angles_of(matrices) == pytest.approx(angles, abs=1e-13)


def test_a_quaternion_has_its_scalar_first_and_any_length():
    quaternion = 3 * np.array([np.cos(0.2), 0, np.sin(0.2), 0])
    assert from_quaternion(quaternion) == pytest.approx(rotation("y", 0.4), abs=1e-14)


def test_a_faulty_quaternion_gives_nan_and_spoils_no_other():
    angles = angles_of(from_quaternion(np.array([[0, 0, 0, 0], [1, 0, 0, 1], [np.nan, 0, 0, 1]]).T))
    assert np.isnan(angles[:, [0, 2]]).all()
    assert angles[:, 1] == pytest.approx([0, 0, np.pi / 2])
    assert np.isnan(from_quaternion(np.zeros(4))).all()


def test_a_geotransform_counts_from_the_first_pixels_corner():
    transform = (300_000, 30, 2, 4_000_000, 4, -30)
    x, y = apply_geotransform(transform, [-0.5, 10], [-0.5, 20])
    assert x.tolist() == [300_000, 300_356]
    assert y.tolist() == [4_000_000, 3_999_427]
    assert np.stack(invert_geotransform(transform, x, y)) == pytest.approx(
        np.array([[-0.5, 10], [-0.5, 20]]), abs=1e-12
    )


def test_a_geotransform_with_no_area_inverts_to_nan():
    assert np.isnan(invert_geotransform((0, 1, 2, 0, 2, 4), np.ones(2), np.ones(2))).all()
