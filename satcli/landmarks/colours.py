"""A picture's bands, mixed so that any combination of them can be tried against the shore at once."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from satcli.arrays import Floats
from satcli.io.rasters.raster import Raster
from satcli.landmarks.sliding import Level, levelled_gradient
from satcli.resampling.sampler import read_reduced

# Of a spectrometer's many bands, this many are read, evenly spread.
_MAX_BANDS = 6
# More components would give chance more ways to fit a shore, and add little.
_MAX_COMPONENTS = 3
# A component whose edges have less than this share of the strongest one's energy is rounding or noise.
_MIN_ENERGY_SHARE = 1e-4
# This share of the strongest one's energy is added to each, so that a faint one's noise is not raised to its level.
_ENERGY_FLOOR_SHARE = 2e-3


def halved(plane: Floats, times: int) -> Floats:
    """Return a plane (rows, cols) as the means of its whole blocks of 2 ** ``times`` on a side."""
    rows, cols = (side >> times for side in plane.shape)
    return np.asarray(cv2.resize(plane[: rows << times, : cols << times], (cols, rows), interpolation=cv2.INTER_AREA))


@dataclass(frozen=True)
class Colours:
    """Components of a picture whose edges are uncorrelated and about equally strong, as (components, rows, cols)."""

    planes: Floats
    brightness: Floats
    """The first band as it is."""
    steps: tuple[int, int]
    """The full image's columns and rows to one pixel."""
    bands: tuple[int, ...]
    """Those that were read, counted from 0."""
    mixing: Floats
    """(components, bands): what each band adds to each component."""

    _levels: dict[tuple[float, ...], Level] = field(default_factory=dict)

    @staticmethod
    def read(raster: Raster, band: int | None, steps: tuple[int, int]) -> "Colours":
        """Read one band, or else a choice of all but alpha, reduced by (cols, rows)."""
        usable = [index for index, details in enumerate(raster.info.bands) if details.colour != "alpha"] or [0]
        spread = np.unique(np.linspace(0, len(usable) - 1, _MAX_BANDS).round().astype(int))
        read = {
            index: read_reduced(raster, raster.info.window, steps, index)[0].astype(np.float32)
            for index in ([usable[k] for k in spread] if band is None else [band])
        }
        # A dead band would make every pixel no data.
        most = max(np.isfinite(plane).sum() for plane in read.values())
        bands = tuple(index for index, plane in read.items() if np.isfinite(plane).sum() >= 0.9 * most)
        stack = np.stack([read[index] for index in bands])
        smooth = np.stack([cv2.GaussianBlur(plane, (0, 0), 1.0)[::2, ::2] for plane in stack])
        edges = np.hstack([np.diff(smooth, axis=axis).reshape(len(bands), -1) for axis in (1, 2)])
        edges = edges[:, np.isfinite(edges).all(axis=0)].astype(float)
        # Each band counts alike, whatever its unit, and a few bright clouds do not set the mixture.
        scale = 1 / np.maximum(np.abs(edges).mean(axis=1), 1e-30) if edges.size else np.ones(len(bands))
        edges *= scale[:, None]
        edges /= np.sqrt(1 + np.square(edges).mean(axis=0) / 4)
        energy, axes = np.linalg.eigh(edges @ edges.T / max(edges.shape[1], 1) + 1e-30 * np.eye(len(bands)))
        kept = np.flatnonzero(energy >= _MIN_ENERGY_SHARE * energy[-1])[::-1][:_MAX_COMPONENTS]
        mixing = (axes[:, kept] / np.sqrt(energy[kept] + _ENERGY_FLOOR_SHARE * energy[-1])).T * np.minimum(scale, 1e20)
        return Colours(np.tensordot(mixing, stack, 1).astype(np.float32), stack[0], steps, bands, mixing)

    def mixed(self, weights: Floats) -> Floats:
        """Return the one plane (rows, cols) that these weights make of the components."""
        return np.asarray(np.tensordot(weights, self.planes, 1), np.float32)

    def level(self, weights: Floats, halvings: int) -> Level:
        """Return the edges of that plane, at this size or so many times half of it."""
        key = halvings, *np.round(weights, 1).tolist()
        if key not in self._levels:
            plane = halved(self.mixed(weights), halvings)
            self._levels[key] = Level(levelled_gradient(plane), (self.steps[0] << halvings, self.steps[1] << halvings))
        return self._levels[key]

    def describe(self, weights: Floats) -> str:
        """Spell that plane in the picture's own bands, as "+1.00 band 1 -0.62 band 3"."""
        if len(self.bands) == 1:
            return f"band {self.bands[0] + 1}"
        own = weights @ self.mixing
        own /= own[np.abs(own).argmax()]
        return " ".join(f"{weight:+.2f} band {band + 1}" for weight, band in zip(own, self.bands, strict=True))
