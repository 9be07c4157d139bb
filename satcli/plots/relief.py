"""The plot of ``stereo``: shaded relief, beside the heights' uncertainty."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from satcli.earth.crs import projection
from satcli.elevation.cells import SIGMA
from satcli.elevation.products import SurfaceModel
from satcli.elevation.survey import Survey
from satcli.io.rasters.raster import Raster
from satcli.plots.figures import label, new_figure, save, styled
from satcli.plots.overview import HEIGHT_TINTS, overview, stretch_limits
from satcli.scene.outputs import Output

_SIDE_PX = 900


@styled
def plot_surface(found: Survey, surface: Raster, result: SurfaceModel, output: Output) -> None:
    """Draw a surface model, and how sure each part of it is."""
    title = f"{result.completeness:.1%} of the overlap measured, with a typical noise of {result.uncertainty_m:.2g} m"
    figure, axes = new_figure(title, "AB", 15, 7)
    view, (west, south, east, north) = overview(surface, _SIDE_PX, is_relief=True), result.grid.bounds
    axes["A"].imshow(view.rgba, extent=(west, east, south, north))
    unit = projection(result.grid.crs).crs.axis_info[0].unit_name
    x, y = f"x ({unit}) in {result.grid.crs[:50]}", f"y ({unit})"
    tints = LinearSegmentedColormap.from_list("heights", HEIGHT_TINTS / 255)
    figure.colorbar(ScalarMappable(Normalize(*view.stretch[0]), tints), ax=axes["A"], shrink=0.7, label="m")
    label(axes["A"], f"Height above the {result.heights}, lit from the upper left", x, y, grid=False)

    every = max(found.seen[2:]) // _SIDE_PX + 1
    strips = found.seen.tiles(found.seen.width, every * max(2_000_000 // found.seen.width // every, 1))
    sigma_m = np.vstack([found.cells.read_floats(strip, SIGMA)[::every, ::every] for strip in strips])
    west, south, east, north = found.grid.part(found.seen).bounds
    axes["B"].imshow(np.where(sigma_m < 0, 0.7, np.nan), "gray", vmin=0, vmax=1, extent=(west, east, south, north))
    sigma_m[sigma_m < 0] = np.nan
    shown = axes["B"].imshow(
        sigma_m, "viridis", vmin=0, vmax=stretch_limits(sigma_m)[1], extent=(west, east, south, north)
    )
    figure.colorbar(shown, ax=axes["B"], shrink=0.7, label="m")
    label(axes["B"], "Standard deviation of the height; grey where the views did not match", x, y, grid=False)
    for panel in axes.values():
        panel.ticklabel_format(useOffset=False, style="plain")
    save(figure, output)
