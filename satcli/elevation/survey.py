"""From scenes to measured heights: tie the views together, plan the tiles, and match them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Window
from satcli.earth.terrain import Terrain
from satcli.elevation.cells import Cells
from satcli.elevation.links import Failure, Link, Search, link_views
from satcli.elevation.plan import GridRequest, Pair, off_the_grid, plan_tiles, surface_grid
from satcli.elevation.pointing import Pointing, align_views
from satcli.elevation.tiles import measure_tile
from satcli.elevation.tracks import tie_block
from satcli.elevation.views import View
from satcli.errors import NoAnswerError
from satcli.io.spool import Spool
from satcli.notices import warn
from satcli.resampling.grid import Grid, choose_grid
from satcli.runtime import shared_map

# The values below are empirical choices.
# With less of the overlap matched than these, there is no answer, or a warning.
_MIN_COMPLETENESS, _LOW_COMPLETENESS = 0.02, 0.2
_NARROW_DEG = 3.0
_NOTABLE_JITTER_PX = 1.0


@dataclass(frozen=True)
class PairSummary:
    """Two views, what their geometry is worth, and how much of the surface came from them."""

    first: str
    second: str
    """These are the two views' names."""
    convergence_deg: float
    base_to_height: float
    """These are the angle between their rays, and the base-to-height ratio."""
    height_per_px_m: float
    """The height that moves a point by one pixel between them."""
    ties: int
    weight: float
    """These are their number of tie points, and their share in the surface."""


@dataclass(frozen=True)
class Survey:
    """All that was measured."""

    grid: Grid
    cells: Cells
    seen: Window
    """The part of the grid that two views cover."""
    pairs: list[PairSummary]
    pointing: list[Pointing]
    jitter_px: float
    spool: Spool
    clouds: list[Window]
    """The tiles under which the spool has points, as ``Tile.points``."""


def _groups(links: Sequence[Link]) -> list[set[int]]:
    groups: list[set[int]] = []
    for link in links:
        joined = [group for group in groups if group & {link.first, link.second}]
        groups = [group for group in groups if group not in joined] + [{link.first, link.second}.union(*joined)]
    return groups


def _warn_of_weak_blocks(views: Sequence[View], pairs: Sequence[Pair], failures: Sequence[Failure]) -> None:
    groups = _groups([pair.link for pair in pairs])
    for index in sorted(set(range(len(views))).difference(*groups)):
        own = max((f for f in failures if index in (f.first, f.second)), key=lambda failure: failure.stage)
        warn(f"{views[index].name} is left out: {own.cause}")
    if len(groups) > 1:
        names = "; ".join(", ".join(views[index].name for index in sorted(group)) for group in groups)
        warn(f"no tie points join these groups of views, so their heights may be offset from each other: {names}")
    widest = max((pair.geometry for pair in pairs), key=lambda geometry: geometry.convergence_deg)
    if widest.convergence_deg < _NARROW_DEG:
        warn(
            f"the views are only {widest.convergence_deg:.1f}° apart, so one pixel of error is "
            f"{widest.height_per_px_m:.3g} m of height"
        )


def _require_enough(measured: int, seen: int) -> None:
    if not seen:
        raise off_the_grid()
    finding = f"only {measured / seen:.1%} of the views' overlap could be matched"
    cause = "the rest has too little texture in common, as over water, cloud or snow, or between seasons"
    if measured < _MIN_COMPLETENESS * seen:
        raise NoAnswerError(f"{finding}; {cause}")
    if measured < _LOW_COMPLETENESS * seen:
        warn(f"{finding}; {cause}")


def _summary(pair: Pair, weight: float) -> PairSummary:
    own = pair.geometry
    ties = pair.link.pixel.shape[1]
    return PairSummary(
        pair.first.name, pair.second.name, own.convergence_deg, own.base_to_height, own.height_per_px_m, ties, weight
    )


def survey(
    views: Sequence[View], request: GridRequest, search: Search, spool: Spool, keeps_points: bool, is_anchored: bool
) -> Survey:
    """Measure the heights of all the ground that two or more of the views see, and keep them in the spool.

    ``is_anchored`` says that the surface will be moved onto a reference.
    """
    if request.fixes_extent:
        level = Terrain(views[0].model.default_height_m)
        search = replace(
            search, region=choose_grid(views[0].scene, level, request.crs, request.res, request.bounds, request.like)
        )
    links, failures = link_views(views, search)
    alignment = align_views(views, tie_block(views, links), is_anchored)
    pairs = [Pair.of(alignment.views, link) for link in links]
    _warn_of_weak_blocks(views, pairs, failures)
    grid = surface_grid(pairs, request)
    work = plan_tiles(grid, pairs, alignment, search, keeps_points)
    cells, clouds = Cells(spool, (grid.cols, grid.rows)), []
    # Counts are whole numbers, so that the order in which tiles arrive does not show in the report.
    shares, corners, measured, seen = np.zeros(len(pairs), int), [], 0, 0
    jitter_px = 0.0
    for tile in shared_map(measure_tile, work, "stereo"):
        core = tile.core.within(tile.window)
        if not (is_seen := tile.seen[core]).any():
            continue
        cells.store(tile)
        jitter_px = max(jitter_px, tile.jitter_px)
        if tile.points is not None:
            spool.put(tile.core, tile.points)
            clouds.append(tile.core)
        shares[list(tile.shares)] += np.rint(list(tile.shares.values())).astype(int)
        measured, seen = measured + int(np.isfinite(tile.heights.height_m[core]).sum()), seen + int(is_seen.sum())
        corners.append(np.array([np.flatnonzero(is_seen.any(axis=k))[[0, -1]] + tile.core[k] for k in (0, 1)]))
    _require_enough(measured, seen)
    if jitter_px > _NOTABLE_JITTER_PX:
        warn(
            f"the views wobble by up to {jitter_px:.1f} px across the parallax, which was removed. As much along it cannot "
            f"be told from relief, and would be waves of {jitter_px * min(p.geometry.height_per_px_m for p in pairs):.2g} m"
        )
    first, last = np.hstack(corners).min(axis=1), np.hstack(corners).max(axis=1)
    return Survey(
        grid,
        cells,
        Window(*first.tolist(), *(last - first + 1).tolist()),
        [_summary(pair, share / shares.sum()) for pair, share in zip(pairs, shares.tolist(), strict=True)],
        alignment.pointing,
        jitter_px,
        spool,
        sorted(clouds),
    )
