"""Landmarks on their scene, and their offsets before and after the correction."""

import numpy as np

from satcli.landmarks.results import Registration
from satcli.plots.figures import BLUE, GREY, ORANGE, PURPLE, arrows, label, new_figure, save, styled
from satcli.plots.overview import overview
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene

_MAX_ARROWS = 80


@styled
def plot_landmarks(scene: Scene, result: Registration, output: Output) -> None:
    """Draw the landmarks on the scene, which has the uncorrected model, and their offsets."""
    view = overview(scene.raster, 1000)
    summary = result.summary
    kept, dropped = result.matches.subset(result.inliers), result.matches.subset(~result.inliers)
    before, after = kept.misses_px(scene.require_model(partial=True)), kept.misses_px(result.model)
    title = f"{scene.name}: {summary.inliers} landmarks fit to {summary.rms_px:.2f} px RMS"
    figure, axes = new_figure(title, "AB;AC", 12.5, 8, width_ratios=[2, 1])
    axes["A"].imshow(view.rgba, extent=view.extent, alpha=0.75)
    axes["A"].plot(*dropped.pixel, "x", color=PURPLE, markersize=4, label=f"rejected ({len(dropped.score)})")
    axes["A"].plot(*kept.pixel, ".", color=ORANGE, markersize=3, label=f"kept ({len(kept.score)})")
    has_start = bool(scene.model and not scene.model.missing and np.isfinite(before).any())
    if has_start:
        every = -(-len(kept.score) // _MAX_ARROWS)
        arrows(axes["A"], kept.pixel[:, ::every], before[:, ::every], ORANGE, max(scene.raster.info.size))
    label(
        axes["A"],
        "Arrows, enlarged: which way the shore lay from the old model's" if has_start else "Landmarks",
        "column",
        "row",
        grid=False,
    )
    for panel, misses, name, colour in (
        ("B", before, "Before" if has_start else "Before, with the yaw taken as zero", ORANGE),
        ("C", after, "After", BLUE),
    ):
        axes[panel].plot(*misses, ".", color=colour, markersize=4)
        axes[panel].plot(0, 0, "+", color=GREY, markersize=14)
        axes[panel].set_aspect("equal", adjustable="datalim")
        axes[panel].invert_yaxis()
        axes[panel].locator_params(nbins=5)
        label(axes[panel], name, "column offset, px", "row offset, px")
    save(figure, output)
