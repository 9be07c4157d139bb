"""How an image that was cut from a larger one, or reduced, relates to the pixels that its model describes."""

from dataclasses import dataclass
from typing import Any

from satcli.arrays import Floats, GeoTransform
from satcli.errors import require


@dataclass(frozen=True)
class Crop:
    """The image starts at (first_col, first_row) of the full image, and each of its pixels spans a step of those."""

    first_col: float = 0.0
    first_row: float = 0.0
    col_step: float = 1.0
    row_step: float = 1.0

    def __post_init__(self) -> None:
        require(self.col_step > 0 and self.row_step > 0, "col_step and row_step must be positive")

    def from_full(self, col: Any, row: Any) -> tuple[Floats, Floats]:
        """Convert pixel coordinates of the full image to those of the crop."""
        return (col - self.first_col + 0.5) / self.col_step - 0.5, (row - self.first_row + 0.5) / self.row_step - 0.5

    def to_full(self, col: Any, row: Any) -> tuple[Floats, Floats]:
        """Convert pixel coordinates of the crop to those of the full image."""
        return (col + 0.5) * self.col_step - 0.5 + self.first_col, (row + 0.5) * self.row_step - 0.5 + self.first_row

    def then(self, inner: "Crop") -> "Crop":
        """Return the one crop that equals this one followed by ``inner``."""
        return Crop(
            self.first_col + inner.first_col * self.col_step,
            self.first_row + inner.first_row * self.row_step,
            self.col_step * inner.col_step,
            self.row_step * inner.row_step,
        )

    def geotransform(self, full: GeoTransform) -> GeoTransform:
        """Return the crop's geotransform, given the full image's."""
        x0, x_col, x_row, y0, y_col, y_row = full
        x0 += x_col * self.first_col + x_row * self.first_row
        y0 += y_col * self.first_col + y_row * self.first_row
        return x0, x_col * self.col_step, x_row * self.row_step, y0, y_col * self.col_step, y_row * self.row_step
