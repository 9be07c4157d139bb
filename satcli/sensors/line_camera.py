"""Where each detector of a line camera looks. Its axes are x forward, y along the line and z out of the lens."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from satcli.arrays import Floats, cross, dot, unit
from satcli.errors import require
from satcli.orbit.motion import Rows, checked_table
from satcli.orbit.pointing import View
from satcli.orbit.rotations import compose, roll_pitch_yaw, rotation


@dataclass(frozen=True, kw_only=True)
class LineCamera:
    """A line of detectors, described by a focal length and a detector pitch, or by a table of look vectors."""

    cols: int
    focal_length_m: float | None = None
    pitch_m: float | None = None
    centre_col: float | None = None
    distortion_px: tuple[float, ...] = ()
    """Coefficients of u², u³, ... added to the column, where u runs from -1 to 1 along the line."""
    looks: Rows = ()
    """Rows of column, x, y, z. Between them the vector is linear in the column."""
    tilt_deg: float = 0.0
    """A roll of the line of sight, as by a mirror: positive looks left."""
    mounting_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Roll, pitch and yaw of the camera on the satellite."""
    mirrored: bool = False
    """Whether the image has the detectors in reverse order. The other fields count them in their own order."""

    def __post_init__(self) -> None:
        require(self.cols > 1, "the camera needs at least two columns")
        lens = min(self.focal_length_m or 0, self.pitch_m or 0) > 0
        require(
            lens != bool(self.looks), "the camera needs either a positive focal length and pitch, or look directions"
        )
        require((self._table[3] > 0).all(), "each detector must look out of the lens")
        steps = np.diff(self._table[2] / self._table[3])
        require((steps > 0).all() or (steps < 0).all(), "the detectors' look directions must advance along the line")

    @cached_property
    def _table(self) -> Floats:
        """Return the image's column and its look vector's x, y and z at each node, as (4, nodes)."""
        table = self._detectors()
        return np.vstack([self.cols - 1 - table[0, ::-1], table[1:, ::-1]]) if self.mirrored else table

    def _detectors(self) -> Floats:
        if self.looks:
            return checked_table(self.looks, (4,), "the look directions")
        col = np.linspace(0, self.cols - 1, 513 if self.distortion_px else 2)
        offset = col - ((self.cols - 1) / 2 if self.centre_col is None else self.centre_col)
        offset += np.polynomial.polynomial.polyval(offset / ((self.cols - 1) / 2), (0, 0, *self.distortion_px))
        return np.stack([col, 0 * col, offset * (self.pitch_m or 0) / (self.focal_length_m or 1), np.ones_like(col)])

    @cached_property
    def _slopes(self) -> Floats:
        return np.asarray(np.diff(self._table[1:]) / np.diff(self._table[0]))

    @cached_property
    def _tangents(self) -> tuple[float, Floats]:
        """Return a sign, and the across-track tangents multiplied by it so that they rise."""
        tangents = self._table[2] / self._table[3]
        sign = float(np.sign(tangents[-1] - tangents[0]))
        return sign, sign * tangents

    @property
    def to_body(self) -> Floats:
        """Return the matrix (3, 3) that turns camera axes into the satellite's body axes."""
        return compose(roll_pitch_yaw(*np.radians(self.mounting_deg)), rotation("x", np.radians(self.tilt_deg)))

    @property
    def view(self) -> View:
        """Return where the middle of the line looks on the satellite's body, and how the line lies."""
        first, middle, last = unit(self.look(np.linspace(0, self.cols - 1, 3))).T
        forward = unit(cross(last - first, middle))
        axes = np.column_stack([forward, cross(middle, forward), middle])
        return View(self.to_body @ axes, float(np.arccos(np.minimum(dot(first, last), 1)) / 2), is_line=True)

    @property
    def pixel_rad(self) -> float:
        """Return the mean angle between neighbouring detectors: the instantaneous field of view."""
        return float(np.ptp(np.arctan(self._tangents[1])) / np.ptp(self._table[0]))

    def _piece(self, nodes: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return the start and slope of the segment that holds each value. The end segments extend for ever."""
        if len(nodes) == 2:
            return self._table[:, :1], self._slopes
        index = np.searchsorted(nodes[1:-1], values)
        return self._table.take(index, axis=1), self._slopes.take(index, axis=1)

    def look(self, col: Floats) -> Floats:
        """Return the look vectors (3, n) of columns (n,), on the camera's axes. They are not of unit length."""
        start, slope = self._piece(self._table[0], col)
        return np.asarray(start[1:] + slope * (col - start[0]))

    def column(self, direction: Floats) -> tuple[Floats, Floats]:
        """Return the column that faces each direction (3, n) on the camera's axes, and the along-track miss.

        The miss is the tangent of the angle by which the direction lies ahead of the line.
        """
        across = direction[1] / direction[2]
        sign, tangents = self._tangents
        (col, x, y, z), (dx, dy, dz) = self._piece(tangents, sign * across)
        offset = (across * z - y) / (dy - across * dz)
        return col + offset, direction[0] / direction[2] - (x + dx * offset) / (z + dz * offset)
