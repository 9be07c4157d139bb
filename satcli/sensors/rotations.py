"""Right-handed rotations of vectors. Matrices have shape (3, 3, ...)."""

from typing import Any

import numpy as np

from satcli.arrays import Floats


def rotation(axis: str, angle_rad: Any) -> Floats:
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
    """The matrix product, left to right."""
    for other in others:
        first = np.einsum("ij...,jk...->ik...", first, other)
    return first


def roll_pitch_yaw(roll_rad: Any, pitch_rad: Any, yaw_rad: Any) -> Floats:
    """Rx(roll) · Ry(pitch) · Rz(yaw): body axes to orbit axes."""
    return compose(rotation("x", roll_rad), rotation("y", pitch_rad), rotation("z", yaw_rad))
