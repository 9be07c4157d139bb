"""Where each detector of a line camera looks. Its axes are x forward, y along the line and z out of the lens."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from satcli.arrays import Floats, cross, dot, extrapolate_linear, unit
from satcli.errors import require
from satcli.orbit.motion import Rows, checked_table
from satcli.orbit.pointing import View
from satcli.orbit.rotations import compose, roll_pitch_yaw, rotation

# A picture's outermost pixels need this much beyond their centres, for their edges and for derivatives there.
_RIM_PX = 1.5


@dataclass(frozen=True, kw_only=True)
class LineCamera:
    """A line of detectors, by a focal length and a pitch or by a table of look vectors; or a scanner, by its angles."""

    cols: int
    focal_length_m: float | None = None
    pitch_m: float | None = None
    centre_col: float | None = None
    distortion_px: tuple[float, ...] = ()
    """Coefficients of u², u³, ... added to the column, where u runs from -1 to 1 along the line."""
    looks: Rows = ()
    """Rows of column, x, y, z. Between them the vector is linear in the column."""
    scan_angles_deg: Rows = ()
    """Rows of column and angle to the right, which is linear between them. Columns outside the table hold no picture."""
    scan_time_s: float = 0.0
    """From the table's first column to its last, at an even rate of turn. It is negative if the last comes first."""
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
            lens + bool(self.looks) + bool(self.scan_angles_deg) == 1,
            "the camera needs either a positive focal length and pitch, or look directions, or scan angles",
        )
        require(self.scan_angles_deg or not self.scan_time_s, "scan_time_s needs scan angles")
        require((self._table[3] > 0).all(), "each detector must look out of the lens")
        steps = np.diff(self._table[2] / self._table[3])
        require((steps > 0).all() or (steps < 0).all(), "the detectors' look directions must advance along the line")

    @cached_property
    def _table(self) -> Floats:
        """Return the image's column and its look vector's x, y and z at each node, as (4, nodes)."""
        table = self._detectors()
        return np.vstack([self.cols - 1 - table[0, ::-1], table[1:, ::-1]]) if self.mirrored else table

    @cached_property
    def _scan(self) -> Floats:
        """Return a scanner's nodes as (3, nodes): the image's column, the angle in radians, and the delay."""
        col, angle_deg = checked_table(self.scan_angles_deg, (2,), "scan_angles_deg")
        require(col[0] >= -0.5 and col[-1] <= self.cols - 0.5, "scan_angles_deg has a column outside the image")
        require(np.abs(angle_deg).max() < 90 and angle_deg[0] != angle_deg[-1], "scan angles must differ, within ±90°")
        delay_s = self.scan_time_s * (angle_deg - angle_deg[0]) / (angle_deg[-1] - angle_deg[0])
        table = np.stack([col, np.radians(angle_deg), delay_s - delay_s.min()])
        return np.vstack([self.cols - 1 - table[0, ::-1], table[1:, ::-1]]) if self.mirrored else table

    @property
    def picture_cols(self) -> tuple[float, float] | None:
        """Return the first and last columns that hold a picture, where others do not."""
        first, last = self._scan[0, [0, -1]].tolist() if self.scan_angles_deg else (0, self.cols - 1)
        return (first, last) if first >= 1 or last <= self.cols - 2 else None

    def delay_s(self, col: Floats) -> Floats | float:
        """Return how long after the start of its line each column is taken."""
        return np.interp(col, self._scan[0], self._scan[2]) if self.scan_time_s else 0.0

    def reversed(self) -> "LineCamera":
        """Return the camera whose picture has its columns in the other order, in the same part of the image."""
        if not self.scan_angles_deg:
            return replace(self, mirrored=not self.mirrored)
        ends = self.scan_angles_deg[0][0] + self.scan_angles_deg[-1][0]
        table = tuple((ends - col, angle_deg) for col, angle_deg in self.scan_angles_deg[::-1])
        return replace(self, scan_angles_deg=table, scan_time_s=-self.scan_time_s)

    def zoomed(self, zoom: float) -> "LineCamera":
        """Return the camera with a focal length that many times longer, or with scan angles that many times smaller."""
        return replace(
            self,
            focal_length_m=self.focal_length_m and self.focal_length_m * zoom,
            looks=tuple((col, x, y, z * zoom) for col, x, y, z in self.looks),
            scan_angles_deg=tuple((col, angle_deg / zoom) for col, angle_deg in self.scan_angles_deg),
        )

    def _detectors(self) -> Floats:
        if self.scan_angles_deg:
            col, angle_rad, _ = replace(self, mirrored=False)._scan if self.mirrored else self._scan
            return np.stack([col, 0 * col, np.sin(angle_rad), np.cos(angle_rad)])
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
        first, middle, last = unit(self.look(np.interp([0, 0.5, 1], [0, 1], self.picture_cols or (0, self.cols - 1)))).T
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

    def look(self, col: Floats, zoom: float = 1.0) -> Floats:
        """Return the look vectors (3, n) of columns (n,), on the camera's axes, as ``zoomed``. They are not of unit length."""
        if self.scan_angles_deg:
            angle_rad = extrapolate_linear(col, self._scan[0], self._scan[1]) / zoom
            if ends := self.picture_cols:
                angle_rad[(col < ends[0] - _RIM_PX) | (col > ends[1] + _RIM_PX)] = np.nan
            return np.stack([0 * angle_rad, np.sin(angle_rad), np.cos(angle_rad)])
        start, slope = self._piece(self._table[0], col)
        look: Floats = start[1:] + slope * (col - start[0])
        look[2] *= zoom
        return look

    def column(self, direction: Floats, zoom: float = 1.0) -> tuple[Floats, Floats]:
        """Return the column that faces each direction (3, n) on the camera's axes, and the along-track miss.

        The miss is the tangent of the angle by which the direction lies ahead of the line.
        """
        if self.scan_angles_deg:
            col = extrapolate_linear(zoom * np.arctan2(direction[1], direction[2]), self._scan[1], self._scan[0])
            return col, direction[0] / np.hypot(direction[1], direction[2])
        depth = direction[2] / zoom
        across = direction[1] / depth
        sign, tangents = self._tangents
        (col, x, y, z), (dx, dy, dz) = self._piece(tangents, sign * across)
        offset = (across * z - y) / (dy - across * dz)
        return col + offset, direction[0] / depth - (x + dx * offset) / (z + dz * offset)
