"""The bundled EGM96 geoid (NGA and NASA, public domain) on its 15′ grid."""

from functools import cache
from pathlib import Path

import numpy as np

from satcli.earth.crs import projection
from satcli.earth.surface import Surface

GRID_FILE = Path(__file__).parent / "data" / "egm96_15.npz"


@cache
def egm96() -> Surface:
    """Return the grid of the EGM96 geoid's heights above the WGS 84 ellipsoid, in metres."""
    with np.load(GRID_FILE) as stored:
        height_cm = np.cumsum(stored["steps_cm"], axis=1, dtype=np.int16)
    rows, cols = height_cm.shape
    return Surface(
        cols,
        rows,
        projection("EPSG:4326"),
        (-180.125, 0.25, 0.0, 90.125, 0.0, -0.25),
        lambda window: height_cm[window.slices] / 100,
    )
