"""What all plots share. Figures are made without pyplot, so they need no display and keep no state."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from satcli.arrays import Floats
from satcli.io import MARK
from satcli.scene.outputs import Output, require_suffix

P = ParamSpec("P")

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#777777"

_STYLE: Any = {
    "svg.hashsalt": "satcli",
    "text.parse_math": False,
    "font.size": 9,
    "grid.alpha": 0.3,
    "legend.framealpha": 0.9,
}


def styled(plot: Callable[P, None]) -> Callable[P, None]:
    """Make a function draw in satcli's style, and leave matplotlib's settings as it found them."""

    @functools.wraps(plot)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> None:
        with matplotlib.rc_context(_STYLE):
            plot(*args, **kwargs)

    return wrapper


def new_figure(title: str, mosaic: Any, width: float, height: float, **ratios: Any) -> tuple[Figure, dict[str, Axes]]:
    """Return a figure of that size in inches, and its panels by the letters of matplotlib's ``mosaic``."""
    figure = Figure((width, height), dpi=110, layout="constrained")
    figure.suptitle(title, fontsize=12)
    return figure, figure.subplot_mosaic(mosaic, **ratios)


def new_panels(title: str, rows: list[list[str]], width: float, row_height: float) -> tuple[Figure, dict[str, Axes]]:
    """Return a figure whose rows are laid out apart, each with its own number of panels, and those by name."""
    rows = [row for row in rows if row]
    figure = Figure((width, row_height * len(rows)), dpi=110, layout="constrained")
    figure.suptitle(title, fontsize=12)
    parts = np.ravel(figure.subfigures(len(rows), squeeze=False))
    panels = (part.subplots(1, len(row), squeeze=False)[0] for part, row in zip(parts, rows, strict=True))
    return figure, {
        name: axes for row, own in zip(rows, panels, strict=True) for name, axes in zip(row, own, strict=True)
    }


def label(axes: Axes, title: str, x: str = "", y: str = "", grid: bool = True) -> None:
    """Give a panel its title and axis labels, and a legend if anything in it is named."""
    axes.set(title=title, xlabel=x, ylabel=y)
    axes.grid(grid)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8)


def arrows(axes: Axes, pixel: Floats, vectors_px: Floats, colour: str, extent_px: float) -> None:
    """Draw (2, n) vectors on an image, enlarged so that a typical one shows, with a key."""
    typical = max(float(np.nanpercentile(np.hypot(*vectors_px), 80)), 1e-3)
    key_px = float(f"{typical:.1g}")
    quiver = axes.quiver(
        *pixel,
        *vectors_px,
        color=colour,
        angles="xy",
        scale_units="xy",
        scale=25 * typical / extent_px,
        width=0.003,
    )
    axes.quiverkey(quiver, 0.06, 0.05, key_px, f"{key_px:g} px", labelpos="E", labelcolor=colour)


def save(figure: Figure, output: Output) -> None:
    """Publish a figure as PNG, SVG or PDF, by the output's name."""
    require_suffix(output.path, (".png", ".svg", ".pdf"))
    kind = output.path.suffix.lower()[1:]
    # Without a date, so that the same input gives the same file.
    metadata = {
        "png": {"Software": MARK},
        "svg": {"Creator": MARK, "Date": None},
        "pdf": {"Creator": MARK, "CreationDate": None},
    }
    with output.staged() as draft:
        figure.savefig(draft, format=kind, metadata=metadata[kind])
