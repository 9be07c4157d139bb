"""The arguments that choose a map's grid, as the jobs take them."""

from typing import Any

from satcli.api.hints import as_tuple
from satcli.api.run import as_scene
from satcli.resampling.grid import Grid, grid_like


def asked_grid(res: Any, bounds: Any, like: Any) -> tuple[tuple[float, float] | None, Any, Grid | None]:
    """Return the pixel's size as x and y, the bounds, and the grid to copy; each None if it was not given."""
    return (
        (as_tuple(res)[0], as_tuple(res)[-1]) if res else None,
        as_tuple(bounds) if bounds else None,
        grid_like(as_scene(like)) if like else None,
    )
