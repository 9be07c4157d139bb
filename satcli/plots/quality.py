"""MTF curves, the PSF, a simulation's stages, and measured edges."""

import numpy as np
from matplotlib.patches import Rectangle

from satcli.arrays import Floats
from satcli.plots.figures import BLUE, GREY, ORANGE, label, new_figure, new_panels, save, styled
from satcli.plots.overview import overview, stretch_limits
from satcli.quality.design import Design
from satcli.quality.measurement import Measurement
from satcli.quality.mtf import Mtf, along_axes, design_terms, kernel_of
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene

_FURTHER_COLOURS = ("navy", "darkgreen", "gold", "magenta")
_FREQUENCY = "cycles a pixel"


@styled
def plot_simulation(
    title: str, design: Design | None, mtf: Mtf | None, previews: dict[str, Floats], output: Output
) -> None:
    """Draw the MTF on each axis and in the plane, the PSF, and each stage's picture. ``design`` adds its MTF's terms."""
    figure, axes = new_panels(title, [["across", "along", "plane", "psf"] * bool(mtf), list(previews)], 18, 4.4)
    if mtf:
        f = np.linspace(0, 1, 201)
        for axis, total, pair in zip(("across", "along"), along_axes(mtf, f), ((f, 0 * f), (0 * f, f)), strict=True):
            terms = design_terms(design, *pair) if design and design.optics else {}
            for index, (name, values) in enumerate(terms.items()):
                if values.min() < 0.99:
                    colour = f"C{index}" if index < 10 else _FURTHER_COLOURS[index - 10]
                    axes[axis].plot(f, np.abs(values), color=colour, linewidth=1, label=name.replace("_", " "))
            axes[axis].plot(
                f, np.abs(total), color="black", linewidth=2, label=f"system, {abs(total[100]):.3f} at Nyquist"
            )
            axes[axis].axvline(0.5, color=GREY, linestyle=":", label="Nyquist")
            label(axes[axis], f"MTF {axis} the track", _FREQUENCY)
            axes[axis].legend(fontsize=8, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.16), frameon=False)
        fx, fy = np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)
        plane = np.abs(mtf(fx, fy))
        figure.colorbar(axes["plane"].imshow(plane, cmap="viridis", vmin=0, vmax=1, extent=(-1, 1, 1, -1)), shrink=0.8)
        if levels := [level for level in (0.05, 0.15, 0.3, 0.5, 0.8) if plane.min() < level]:
            axes["plane"].clabel(
                axes["plane"].contour(fx, fy, plane, levels, colors="white", linewidths=0.6), fontsize=7
            )
        axes["plane"].add_patch(Rectangle((-0.5, -0.5), 1, 1, fill=False, color=ORANGE, linestyle=":"))
        label(
            axes["plane"],
            "MTF in two dimensions; Nyquist dotted",
            f"{_FREQUENCY} across",
            f"{_FREQUENCY} along",
            grid=False,
        )
        psf = kernel_of(mtf, 128, 8 * np.eye(2))[40:-40, 40:-40]
        figure.colorbar(
            axes["psf"].imshow(psf / psf.max(), cmap="magma", extent=(-3.06, 3.06, 3.06, -3.06)), shrink=0.8
        )
        label(axes["psf"], "PSF", "pixels across", "pixels along", grid=False)
    for name, values in previews.items():
        low, high = stretch_limits(values)
        axes[name].imshow(values, cmap="gray", vmin=low, vmax=high)
        stage = name if name == "input" else f"after {name.replace('mtf', 'blur')}"
        axes[name].set(title=f"{stage}: the middle {values.shape[1]} pixels", xticks=[], yticks=[])
    save(figure, output)


@styled
def plot_measurement(scene: Scene, found: Measurement, output: Output) -> None:
    """Draw the edges that were measured, and their MTF."""
    view = overview(scene.raster, 900)
    bound = ", which give only a lower bound" * found.lower_bound
    figure, axes = new_figure(f"{scene.path.name}: {len(found.edges)} edges{bound}", "AB", 12, 5)
    axes["A"].imshow(view.rgba, extent=view.extent)
    for col, row, width, height in (edge.window for edge in found.edges):
        axes["A"].add_patch(Rectangle((col - 0.5, row - 0.5), width, height, fill=False, color=ORANGE))
    label(axes["A"], "The edges measured", "column", "row", grid=False)
    for axis, colour in (("across", BLUE), ("along", ORANGE)):
        if found.curve and any(edge.axis == axis for edge in found.edges):
            axes["B"].plot(found.curve.cycles_px, getattr(found.curve, axis), color=colour, label=axis)
    axes["B"].axvline(0.5, color=GREY, linestyle=":", label="Nyquist")
    axes["B"].set_ylim(bottom=0)
    label(axes["B"], "MTF", _FREQUENCY)
    save(figure, output)
