"""Before and after destriping, and an archive's two distributions."""

import numpy as np

from satcli.arrays import Window
from satcli.io.rasters.raster import Raster
from satcli.plots.figures import BLUE, GREEN, ORANGE, label, new_figure, save, styled
from satcli.plots.overview import stretch_limits
from satcli.radiometry.faults import Fault
from satcli.radiometry.screening import ArchiveSummary
from satcli.scene.outputs import Output

# Reducing the picture would average the stripes away, so its middle is shown pixel for pixel.
_SIDE_PX = 600


@styled
def plot_destriping(name: str, before: Raster, after: Raster, faults: list[Fault], output: Output) -> None:
    """Draw the first repaired band before and after, the difference, and the means of its lines."""
    info = before.info
    band = faults[0].band - 1 if faults else 0
    window = Window((info.cols - _SIDE_PX) // 2, (info.rows - _SIDE_PX) // 2, _SIDE_PX, _SIDE_PX).overlap(info.window)
    old, new = (np.ma.masked_invalid(raster.read_floats(window, band)) for raster in (before, after))
    kinds = ", ".join(dict.fromkeys(fault.fault.replace("band", "bars") for fault in faults)) or "nothing"
    figure, axes = new_figure(
        f"{name}, band {band + 1}. Repaired: {kinds}", "AABBCC;DDDEEE", 14, 8, height_ratios=[5, 3]
    )
    extent = (window.col - 0.5, window.col + window.width - 0.5, window.row + window.height - 0.5, window.row - 0.5)
    low, high = stretch_limits(new.filled(np.nan))
    for panel, values, title in (("A", old, "Before"), ("B", new, "After")):
        axes[panel].imshow(values, cmap="gray", vmin=low, vmax=high, extent=extent)
        axes[panel].set_title(title)
    reach = max(map(abs, stretch_limits((old - new).filled(np.nan), (0.5, 99.5))))
    figure.colorbar(
        axes["C"].imshow(old - new, cmap="RdBu_r", vmin=-reach, vmax=reach, extent=extent),
        shrink=0.8,
        label="stored value",
    )
    axes["C"].set_title("What was removed")
    for panel, axis, line, first in (("D", 1, "row", window.row), ("E", 0, "column", window.col)):
        for values, text, colour in ((old, "before", ORANGE), (new, "after", BLUE)):
            axes[panel].plot(
                first + np.arange(values.shape[1 - axis]),
                values.mean(axis=axis),
                color=colour,
                linewidth=0.8,
                label=text,
            )
        label(axes[panel], f"Mean of each {line}", line, "stored value")
    save(figure, output)


@styled
def plot_archive(summary: ArchiveSummary, output: Output) -> None:
    """Draw an archive's scenes by fault, and by cloud cover."""
    figure, axes = new_figure(f"{summary.scenes} scenes, {summary.usable} usable", "AB", 12, 4.5)
    counts = {"sound": summary.sound} | summary.problems
    axes["A"].bar_label(
        axes["A"].bar(list(counts), list(counts.values()), color=[GREEN] + [ORANGE] * 4 + [BLUE] * 3 + [ORANGE])
    )
    axes["A"].tick_params("x", labelrotation=30)
    label(axes["A"], "Sound in green; lasting faults in orange, repairable ones in blue", "", "scenes", grid=False)
    axes["B"].bar_label(
        axes["B"].bar(np.arange(5, 100, 10), summary.sound_by_cloud_tenths, 9, color=[GREEN] * 4 + [ORANGE] * 6)
    )
    label(axes["B"], "Cloud cover of the sound scenes (an estimate)", "per cent", "scenes", grid=False)
    for panel in axes.values():
        panel.locator_params("y", integer=True)
    save(figure, output)
