"""An adjustment's residual vectors, and its check points' errors against distance from the control."""

import numpy as np
from matplotlib.patches import Rectangle

from satcli.adjustment.bundle import Adjustment
from satcli.adjustment.check_points import Check
from satcli.arrays import norm
from satcli.plots.figures import BLUE, GREY, ORANGE, RED, arrows, label, new_panels, save, styled
from satcli.scene.outputs import Output

_MAX_SCENES, _MAX_ARROWS = 3, 400
_MAX_NAMED, _MAX_ASPECT = 15, 4


@styled
def plot_adjustment(result: Adjustment, check: Check | None, output: Output) -> None:
    """Draw the first scenes' residuals, their histogram, and the check points' errors."""
    block, residuals = result.points.block, result.solution.residuals_px
    panels = "ABC"[: min(len(result.scenes), _MAX_SCENES)]
    subject = result.scenes[0].name if len(result.scenes) == 1 else f"{len(result.scenes)} scenes"
    title = f"{subject}: {result.used.sum()} observations used, {result.rejected.sum()} rejected"
    figures = ["H", "D"] if check else ["H"]
    figure, axes = new_panels(title, [[*panels, *figures]] if len(panels) == 1 else [list(panels), figures], 12, 4.4)
    for index, panel in enumerate(panels):
        used, rejected = (np.flatnonzero(mask & (block.scene == index)) for mask in (result.used, result.rejected))
        used, rejected = used[:: -(-len(used) // _MAX_ARROWS) or 1], rejected[:_MAX_ARROWS]
        axes[panel].plot(*block.pixel[:, used], ".", color=BLUE, markersize=4)
        if used.size:
            arrows(
                axes[panel],
                block.pixel[:, used],
                residuals[:, used],
                BLUE,
                max(float(np.ptp(block.pixel[:, used], axis=1).max()), 1) * 2,
            )
        axes[panel].plot(*block.pixel[:, rejected], "x", color=RED, label="rejected" if rejected.size else None)
        for rows, colour in ((rejected[:10], RED), (used if len(used) <= _MAX_NAMED else used[:0], GREY)):
            for row in rows:
                axes[panel].annotate(
                    " " + result.points.ids[block.point[row]], tuple(block.pixel[:, row]), color=colour
                )
        if size := result.scenes[index].size:
            # The whole outline shows how much of the image has points, unless that would shrink them to a dot.
            outline = Rectangle((-0.5, -0.5), *size, fill=False, color=GREY, label="image")
            (axes[panel].add_patch if max(size) < _MAX_ASPECT * min(size) else axes[panel].add_artist)(outline)
        axes[panel].set_aspect("equal", adjustable="datalim")
        axes[panel].margins(0.12)
        axes[panel].invert_yaxis()
        label(axes[panel], f"Residuals in {result.scenes[index].name}", "column", "row")
    axes["H"].hist(np.hypot(*residuals[:, result.used]), 20, color=BLUE)
    axes["H"].locator_params("y", integer=True)
    label(axes["H"], "Residuals after adjustment", "px", "observations")
    if check:
        order = np.argsort(check.distance_km)
        axes["D"].plot(check.distance_km, norm(check.errors_m), "o", color=ORANGE, markersize=4, label="measured")
        axes["D"].plot(check.distance_km[order], check.sigma_m[order], color=GREY, label="predicted")
        axes["D"].set_ylim(bottom=0)
        label(axes["D"], "Error of the check points", "distance from the control, km", "m")
    save(figure, output)
