"""The bundled EGM96 geoid (NGA and NASA, public domain) on its 15′ grid."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from satcli.arrays import Floats, Indices, Window
from satcli.earth.crs import projection
from satcli.earth.surface import Surface

GRID_FILE = Path(__file__).parent / "data" / "egm96_15.npz"
# A geoid is flat to a centimetre or so over this distance.
_FLAT_OVER_M = 500.0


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


def above_ellipsoid(dem: Surface, geoid: Surface) -> Surface:
    """Return a DEM of heights above a geoid as one of heights above the ellipsoid."""
    step = max(int(_FLAT_OVER_M / dem.cell_size_m), 1)

    def along(cells: slice, length: int) -> tuple[Floats, Indices, Floats]:
        """Return the nodes round these cells, the node before each cell, and the cell's share of the way on."""
        cell = np.arange(cells.start, cells.stop)
        nodes = np.minimum(np.arange(cell[0] // step, cell[-1] // step + 2) * float(step), length - 1)
        before = cell // step - cell[0] // step
        return nodes, before, (cell - nodes[before]) / np.maximum(np.diff(nodes), 1)[before]

    def read(window: Window) -> Floats:
        (rows, row, v), (cols, col, u) = map(along, window.slices, (dem.rows, dem.cols))
        geoid_m = geoid.at(*dem.locate(*np.meshgrid(cols, rows)))
        across = geoid_m[:, col] + u * np.diff(geoid_m, axis=1)[:, col]
        heights: Floats = dem.read(window) + across[row] + v[:, None] * np.diff(across, axis=0)[row]
        return heights

    return replace(dem, read=read)
