"""The heights of one tile of the output, from every pair that sees it. A tile needs nothing from its neighbours."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from satcli.arrays import Floats, Mask, Window
from satcli.elevation.disparity import ROUGH_REDUCTION, Fine, Rough, match_finely, match_roughly
from satcli.elevation.epipolar import Epipolar, NoGeometry
from satcli.elevation.fusion import fused
from satcli.elevation.gridding import Heights, gridded
from satcli.elevation.views import View
from satcli.resampling.grid import Grid
from satcli.resampling.kernels import filled
from satcli.resampling.lattice import enlarge

# The values below are empirical choices.
_MARGIN_PX = 40
# A tile whose rows cannot be made to agree within this is quartered, down to this many samples.
_MAX_MISFIT_PX = 0.25
_MIN_SIDE_PX = 32
# With less than this share matched, the ground may lie outside the range that the tie points suggest.
_AMPLE_SHARE = 0.5
_NARROWED_MARGIN_SAMPLES = 6
_SEEN_STEP = 4
# With less than this share matched, a wobble is more likely a mistake.
_JITTER_SHARE = 0.25
# Points further apart than this in a cell that is this small lie on both sides of a wall.
_WALL_PX, _MAX_WALL_SAMPLES = 2.0, 6
# The errors of samples are alike over about this many of them.
_ALIKE_SAMPLES = 110

Range = tuple[float, float, float]
"""The lowest, the likeliest and the highest ground, in metres."""


@dataclass(frozen=True)
class TilePair:
    """Two views of a tile. The left looks down more steeply, and so loses less ground behind walls."""

    index: int
    left: View
    right: View
    sample_m: float
    height_per_px_m: float
    pattern_contrast: float
    heights_m: Range
    widest_m: Range


@dataclass(frozen=True)
class TileWork:
    """All that a worker needs for one tile."""

    grid: Grid
    core: Window
    window: Window
    """The core, and the rim that it shares with its neighbours."""
    cell_m: tuple[float, float]
    pairs: tuple[TilePair, ...]
    ties: Floats
    """The nearest tie points, as (lon_deg, lat_deg, height_m)."""
    limits_m: tuple[float, float]
    keeps_points: bool


@dataclass(frozen=True)
class Tile:
    """What was found of one tile."""

    core: Window
    window: Window
    heights: Heights
    seen: Mask
    """The cells that two views cover, whether or not they matched."""
    jitter_px: float
    shares: dict[int, float]
    """By pair, its weight summed over the core."""
    points: Floats | None
    """Rows of column, row, height_m, sigma_m, brightness and pair; columns and rows count from the core's."""


def _matched_px(rough: Rough | None) -> float:
    return float(np.isfinite(rough.disparity[rough.inside]).sum() * rough.reduction**2) if rough else 0.0


def _survey(work: TileWork, pair: TilePair, cells: Window, heights_m: Range) -> tuple[Epipolar, Rough | None]:
    """Match roughly. A range that needed a great reduction, or strains the geometry, is narrowed and matched again."""
    geometry = Epipolar((pair.left, pair.right), work.grid, cells, heights_m, pair.sample_m, _MARGIN_PX)
    rough = match_roughly(geometry, cells, work.ties)
    if rough and (rough.reduction > ROUGH_REDUCTION or geometry.misfit_px > _MAX_MISFIT_PX):
        found_m = geometry.triangulate(rough.window, rough.disparity, rough.reduction)[2][rough.inside]
        margin_m = _NARROWED_MARGIN_SAMPLES * rough.reduction * pair.height_per_px_m
        low_m, high_m = (
            max(np.nanmin(found_m) - margin_m, heights_m[0]),
            min(np.nanmax(found_m) + margin_m, heights_m[2]),
        )
        if high_m - low_m < 0.7 * (heights_m[2] - heights_m[0]):
            return _survey(work, pair, cells, (float(low_m), float(np.nanmedian(found_m)), float(high_m)))
    return geometry, rough


def _points(work: TileWork, pair: TilePair, geometry: Epipolar, fine: Fine, cells: Window) -> Floats:
    """Rows of column, row, height_m, sigma_m and brightness, at least one to a cell."""
    ground, higher = (geometry.triangulate(fine.window, fine.disparity + rise) for rise in (0, fine.sigma_px))
    planes = [*ground, np.abs(higher[2] - ground[2]), fine.brightness]
    if (factor := _enlargement(work, pair)) > 1:
        planes = [enlarge(plane, factor) for plane in planes]
    col, row = planes[:2]
    # Only the tile's own border needs points from beyond it, so the parts of a quartered tile do not overlap.
    (left, right), (top, bottom) = (
        (-1 if start == outer else -0.5, length if start + length == outer + whole else length - 0.5)
        for start, length, outer, whole in zip(cells[:2], cells[2:], work.window[:2], work.window[2:], strict=True)
    )
    inside = (col >= left) & (col < right) & (row >= top) & (row < bottom)
    inside &= (planes[2] >= work.limits_m[0]) & (planes[2] <= work.limits_m[1])
    points = np.array([plane[inside] for plane in planes], np.float32)
    points[:2] += np.subtract(cells[:2], work.window[:2]).astype(np.float32)[:, None]
    return points


def _enlargement(work: TileWork, pair: TilePair) -> int:
    return max(int(np.ceil(pair.sample_m / min(work.cell_m) - 0.2)), 1)


def _pair_points(work: TileWork, pair: TilePair, cells: Window) -> tuple[Floats, float]:
    """The points, and how far jitter had moved the rows."""
    nothing = np.zeros((5, 0), np.float32), 0.0
    sides_px = np.multiply(cells[2:], work.cell_m) / pair.sample_m
    try:
        geometry, rough = _survey(work, pair, cells, pair.heights_m)
        if rough and geometry.misfit_px > _MAX_MISFIT_PX and sides_px.max() > 2 * _MIN_SIDE_PX and max(cells[2:]) > 1:
            quarters = cells.tiles(-(-cells.width // 2), -(-cells.height // 2))
            parts, jitters_px = zip(*(_pair_points(work, pair, quarter) for quarter in quarters), strict=True)
            return np.hstack(parts), max(jitters_px)
        expected = sides_px.prod() * _seen(work, [pair], cells, np.array([[pair.heights_m[1]]]), 32).mean()
        if _matched_px(rough) < _AMPLE_SHARE * expected and pair.widest_m != pair.heights_m:
            wider = _survey(work, pair, cells, pair.widest_m)
            if _matched_px(wider[1]) > 1.2 * _matched_px(rough) and wider[0].misfit_px <= _MAX_MISFIT_PX:
                geometry, rough = wider
    except NoGeometry:
        return nothing
    if rough is None or geometry.misfit_px > 4 * _MAX_MISFIT_PX:
        return nothing
    fine = match_finely(geometry, rough, pair.pattern_contrast)
    points = _points(work, pair, geometry, fine, cells)
    return points, fine.jitter_px if np.isfinite(fine.disparity).mean() > _JITTER_SHARE else 0.0


def _seen(work: TileWork, pairs: list[TilePair], cells: Window, heights_m: Floats, step: int) -> Mask:
    """Which cells both views of some pair cover, judged at every ``step``-th, on ground of about these heights."""
    size = -(-cells.width // step), -(-cells.height // step)
    col, row = (
        start + (np.arange(count) + 0.5) * length / count - 0.5
        for start, length, count in zip(cells[:2], cells[2:], size, strict=True)
    )
    place = (*work.grid.locate(*np.meshgrid(col, row)), cv2.resize(heights_m.astype(np.float32), size))
    views = {id(view): view for pair in pairs for view in (pair.left, pair.right)}
    sees = {key: view.sees(*place) for key, view in views.items()}
    both = np.any([sees[id(pair.left)] & sees[id(pair.right)] for pair in pairs], axis=0)
    return np.asarray(cv2.resize(both.astype(np.float32), cells[2:]) > 0.5)


def _cell_heights(work: TileWork, pair: TilePair, points: Floats) -> Heights:
    samples = float(np.prod(work.cell_m)) / pair.sample_m**2
    wall_m = _WALL_PX * pair.height_per_px_m if samples < _MAX_WALL_SAMPLES else np.inf
    heights = gridded(
        points[:4], (work.window.height, work.window.width), samples * _enlargement(work, pair) ** 2, wall_m
    )
    return replace(heights, sigma_m=heights.sigma_m / np.float32(np.sqrt(1 + (samples - 1) / _ALIKE_SAMPLES)))


def measure_tile(work: TileWork) -> Tile:
    """Match each pair over the tile, and join their heights."""
    window, pairs = work.window, list(work.pairs)
    clouds, grids, jitters_px = [], [], []
    for pair in pairs:
        points, jitter_px = _pair_points(work, pair, window)
        jitters_px.append(jitter_px)
        grids.append(_cell_heights(work, pair, points))
        clouds.append(points if work.keeps_points else points[:, :0].copy())
    fusion = fused(grids, [pair.height_per_px_m for pair in pairs])
    known = np.isfinite(fusion.heights.height_m)
    about_m = filled(fusion.heights.height_m) if known.any() else np.array([[pairs[0].heights_m[1]]])
    step = int(np.clip(_SEEN_STEP * pairs[0].sample_m / min(work.cell_m), 1, 16))
    seen = known | _seen(work, pairs, window, about_m, step)
    is_core, believed = np.zeros(known.shape, bool), []
    is_core[work.core.within(window)] = True
    for pair, points, weight, offset_m in zip(pairs, clouds, fusion.weights, fusion.offsets_m, strict=True):
        col, row = np.floor(points[:2] + 0.5).astype(int)
        keep = np.pad((weight > 0) & is_core, 1)[row + 1, col + 1]
        points[:3] -= np.array([*np.subtract(work.core[:2], window[:2]), offset_m], np.float32)[:, None]
        believed.append(np.vstack([points[:, keep], np.full(keep.sum(), pair.index, np.float32)]))
    shares = {pair.index: float(weight[is_core].sum()) for pair, weight in zip(pairs, fusion.weights, strict=True)}
    return Tile(
        work.core,
        window,
        fusion.heights,
        seen,
        jitters_px[0],
        shares,
        np.hstack(believed) if work.keeps_points else None,
    )
