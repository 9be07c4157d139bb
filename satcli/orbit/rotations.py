"""Right-handed rotations of vectors. Matrices have shape (3, 3, ...).

SciPy is imported only where it is used, since loading it would slow the start of every command.
"""

from typing import Any

import numpy as np

from satcli.arrays import Floats, cross, dot


def rotation(axis: str, angle_rad: Any) -> Floats:
    """Return the matrices (3, 3, ...) that turn vectors about the axis "x", "y" or "z" by each angle."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    one, zero = np.ones_like(cos), np.zeros_like(cos)
    return np.array(
        {
            "x": [[one, zero, zero], [zero, cos, -sin], [zero, sin, cos]],
            "y": [[cos, zero, sin], [zero, one, zero], [-sin, zero, cos]],
            "z": [[cos, -sin, zero], [sin, cos, zero], [zero, zero, one]],
        }[axis]
    )


def compose(first: Floats, *others: Floats) -> Floats:
    """Return the product of matrices (3, 3, ...), left to right, so that the last acts on a vector first."""
    for other in others:
        first = np.einsum("ij...,jk...->ik...", first, other)
    return first


def roll_pitch_yaw(roll_rad: Any, pitch_rad: Any, yaw_rad: Any) -> Floats:
    """Return Rx(roll) · Ry(pitch) · Rz(yaw), the matrices (3, 3, ...) that turn body axes into orbit axes."""
    # An adjustment calls this for every trial model, and SciPy's from_euler is several times slower on a long track.
    return compose(rotation("x", roll_rad), rotation("y", pitch_rad), rotation("z", yaw_rad))


def angles_of(matrix: Floats) -> Floats:
    """Return the roll, pitch and yaw (3, ...) in radians of matrices: the inverse of ``roll_pitch_yaw``.

    A matrix that is not finite gives NaN.
    """
    from scipy.spatial.transform import Rotation

    matrices = np.moveaxis(matrix, (0, 1), (-2, -1))
    known = np.isfinite(matrices).all(axis=(-2, -1))
    angles = np.full((*known.shape, 3), np.nan)
    if known.any():
        angles[known] = Rotation.from_matrix(matrices[known]).as_euler("XYZ")
    return np.moveaxis(angles, -1, 0)


def from_quaternion(quaternion: Floats) -> Floats:
    """Return the matrices (3, 3, ...) of quaternions (4, ...) in the order w, x, y, z, which need not be unit.

    A quaternion that is zero or not finite gives NaN.
    """
    from scipy.spatial.transform import Rotation

    scalar_last = np.moveaxis(quaternion[[1, 2, 3, 0]], 0, -1)
    length = np.linalg.norm(scalar_last, axis=-1)
    known = np.isfinite(length) & (length > 0)
    matrices = np.full((*known.shape, 3, 3), np.nan)
    if known.any():
        matrices[known] = Rotation.from_quat(scalar_last[known]).as_matrix()
    return np.ascontiguousarray(np.moveaxis(matrices, (-2, -1), (0, 1)))


def to_quaternion(matrix: Floats) -> Floats:
    """Return the quaternions (4, n) in the order w, x, y, z of matrices (3, 3, n)."""
    from scipy.spatial.transform import Rotation

    scalar_last: Floats = Rotation.from_matrix(np.moveaxis(matrix, -1, 0)).as_quat().T
    return np.roll(scalar_last, 1, axis=0)


def rotate_small_angle(vectors: Floats, angles_rad: Floats) -> Floats:
    """Return vectors (3, ...) turned by small angles (3, ...) about x, y and z.

    Cayley's form needs no trigonometry, and the opposite angles undo it exactly.
    """
    half = angles_rad / 2
    return vectors + 2 / (1 + dot(half, half)) * cross(half, cross(half, vectors) + vectors)
