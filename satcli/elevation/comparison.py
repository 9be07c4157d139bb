"""Compare a surface with a reference DEM: the shift between them, and the errors before and after it.

The shift is fitted to the height differences and the reference's slopes, as by Nuth and Kääb ("Co-registration and bias
corrections of satellite elevation data sets for quantifying glacier thickness change").
"""

from dataclasses import dataclass, field

import cv2
import numpy as np

from satcli.arrays import Floats, Window, rms, robust_sigma
from satcli.earth.geoid import egm96
from satcli.earth.terrain import Terrain, TerrainSource
from satcli.elevation.cells import HEIGHT
from satcli.elevation.plan import cell_size_m
from satcli.elevation.survey import Survey
from satcli.errors import BadInputError, NoAnswerError
from satcli.estimation.derivatives import offsets_m
from satcli.notices import argument, warn
from satcli.reports import UNREPORTED
from satcli.resampling.grid import Grid
from satcli.resampling.sampler import read_reduced

# The values below are empirical choices.
_MAX_FITTED_SIDE = 700
# The first search tries this many steps each way, on a copy of about this side.
_SEARCH_STEPS, _SEARCH_SIDE = 20, 70
_MIN_CELLS = 50
# A horizontal shift needs this many of the reference's own cells, and an error under this share of the larger cell.
_MIN_REFERENCE_CELLS = 100
_MAX_SIGMA_CELLS = 1.0
_BLOCKS = 6
_SAMPLES = 300_000
_TILE_CELLS = 1024
_PLAIN_GEOID_M = 10.0
_PLAIN_RELIEF_M, _MAX_RELIEF_MISMATCH = 8.0, 0.3


@dataclass(frozen=True)
class HeightErrors:
    """The surface less the reference, over the surface's measured cells."""

    median_m: float
    nmad_m: float
    rms_m: float
    """These are the median, the NMAD (a standard deviation that outliers do not move) and the RMS."""
    le90_m: float
    within_1_m: float
    """These are the error that 90 % are within, and the share within 1 m."""

    @staticmethod
    def of(errors_m: Floats) -> "HeightErrors":
        """Sum up differences in metres."""
        size_m = np.abs(errors_m)
        spread_m = float(robust_sigma(errors_m)), rms(errors_m), float(np.percentile(size_m, 90))
        return HeightErrors(float(np.median(errors_m)), *spread_m, float(np.mean(size_m < 1)))


@dataclass(frozen=True)
class Comparison:
    """Where the surface lies against the reference. East and north are None where the relief does not tell."""

    terrain: TerrainSource
    """How the reference was read."""
    shift_east_m: float | None
    shift_north_m: float | None
    shift_up_m: float
    """These are the surface less the reference. East and north are null where the relief does not fix them."""
    shift_sigma_m: float | None
    """The horizontal shift's standard deviation, in its worst direction."""
    removed: bool
    """Whether the output was moved by the shift."""
    compared_cells: int
    """How many cells both have."""
    before: HeightErrors
    """The surface's heights less the reference's, as they were measured."""
    after: HeightErrors
    """The same with the shift taken out."""
    shift_cells: tuple[float, float] = field(metadata=UNREPORTED)


def _shared_window(found: Survey, reference: Terrain) -> Window:
    dem, seen = reference.dem, found.seen
    assert dem
    if max(dem.cols, dem.rows) * dem.cell_size_m > 20 * max(np.multiply(seen[2:], cell_size_m(found.grid, seen))):
        return seen
    col, row = found.grid.cell(*dem.locate(*np.meshgrid(np.linspace(0, dem.cols, 9), np.linspace(0, dem.rows, 9))))
    return Window.around(col, row).overlap(seen) if np.isfinite(col).all() else seen


def _moved(plane: Floats, shift: Floats) -> Floats:
    """What lies ``shift`` cells before each cell. The weights are exact, which OpenCV 4's are not."""
    whole, (across, down) = np.floor(shift).astype(int), shift % 1
    padded = np.pad(plane, reach := int(np.abs(whole).max()) + 1, constant_values=np.nan)
    part = padded[Window(reach - whole[0] - 1, reach - whole[1] - 1, plane.shape[1] + 1, len(plane) + 1).slices]
    part = part[:, 1:] + np.float32(across) * (part[:, :-1] - part[:, 1:])
    return np.asarray(part[1:] + np.float32(down) * (part[:-1] - part[1:]))


def _searched(surface: Floats, reference: Floats) -> Floats | None:
    """The whole shift that leaves the least scatter, unless that is at the search's edge."""
    steps = np.arange(-_SEARCH_STEPS, _SEARCH_STEPS + 1)
    least = max(0.4 * np.isfinite(surface + reference).sum(), _MIN_CELLS / 5)
    costs = np.full((len(steps), len(steps)), np.inf)
    padded = np.pad(reference, _SEARCH_STEPS, constant_values=np.nan)[::-1, ::-1]
    for row, col in np.ndindex(costs.shape):
        gaps = surface[::-1, ::-1] - padded[row : row + len(surface), col : col + surface.shape[1]]
        if (gaps := gaps[np.isfinite(gaps)]).size >= least:
            costs[row, col] = np.abs(gaps - np.median(gaps)).mean()
    row, col = np.unravel_index(costs.argmin(), costs.shape)
    shift = steps[[col, row]].astype(float)
    return shift if np.abs(shift).max() < _SEARCH_STEPS else None


def _fitted(surface: Floats, reference: Floats, shift: Floats) -> tuple[Floats, float]:
    """Refine a shift by robust least squares. Its error comes from blocks, since neighbouring cells err alike."""
    sigma = np.inf
    for _ in range(12):
        moved = _moved(reference, shift)
        # The surface's own slopes weight the fit too, so that noise in either one alone does not pass for relief.
        down, across, own_down, own_across = np.vstack([np.gradient(moved), np.gradient(surface)])
        known = np.isfinite(surface + moved + down + across + own_down + own_across)
        if known.sum() < _MIN_CELLS:
            return shift, np.inf
        gaps = (surface - moved)[known].astype(float)
        gaps -= np.median(gaps)
        weight = 1 / (1 + (gaps / (2 * robust_sigma(gaps) + 1e-6)) ** 2)
        design = np.stack([-across[known], -down[known], np.ones(len(gaps))])
        tested = weight * np.stack([-(across + own_across)[known] / 2, -(down + own_down)[known] / 2, design[2]])
        step = np.linalg.lstsq(tested @ design.T, tested @ gaps, rcond=1e-9)[0]
        shift = shift + np.clip(step[:2], -1, 1)
        if np.abs(step[:2]).max() < 0.01:
            break
    row, col = np.nonzero(known)
    block = (row - row.min()) * _BLOCKS // (np.ptp(row) + 1) * _BLOCKS + (col - col.min()) * _BLOCKS // (
        np.ptp(col) + 1
    )
    pulls = np.array([np.bincount(block, terms) for terms in tested * (gaps - step @ design)])
    shared = np.stack([-own_across[known], -own_down[known], design[2]]) * weight @ design.T
    if np.linalg.eigvalsh(shared + shared.T).min() > 1e-9 * np.trace(shared):
        effects = np.linalg.solve(shared, pulls)[:2]
        sigma = float(np.sqrt(np.linalg.eigvalsh(effects @ effects.T).max()))
    return shift, sigma


def _reduced(plane: Floats, factor: int) -> Floats:
    known = np.isfinite(plane)
    total, share = (
        cv2.resize(each, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
        for each in (np.where(known, plane, 0), known.astype(np.float32))
    )
    return np.asarray(total / np.where(share > 0.3, share, np.float32(np.nan)))


def _horizontal_shift(found: Survey, reference: Terrain, window: Window) -> tuple[Floats, float] | None:
    """The surface's shift in its own cells, and the error of that."""
    assert reference.dem
    ratio = reference.dem.cell_size_m / float(np.sqrt(np.prod(cell_size_m(found.grid, window))))
    k = max(-(-max(window[2:]) // _MAX_FITTED_SIDE), int(ratio / 2), 1)
    coarsest = 2 ** max(round(np.log2(max(window[2:]) / k / _SEARCH_SIDE)), 0)
    margin = (_SEARCH_STEPS + 1) * coarsest
    surface = np.pad(read_reduced(found.cells, window, (k, k), HEIGHT)[0], margin, constant_values=np.nan)
    col, row = (
        start + k * (np.arange(side) - margin) + (k - 1) / 2
        for start, side in zip(window[:2], surface.shape[::-1], strict=True)
    )
    heights = np.array(reference.heights(*found.grid.locate(*np.meshgrid(col, row))), np.float32)
    if np.isfinite(surface + heights).sum() * k**2 < _MIN_REFERENCE_CELLS * max(ratio, k) ** 2:
        return None
    shift = _searched(_reduced(surface, coarsest), _reduced(heights, coarsest))
    if shift is None:
        return None
    for level in range(coarsest.bit_length() - 1, -1, -1):
        shift, sigma = _fitted(_reduced(surface, 2**level), _reduced(heights, 2**level), shift)
        shift = shift * (2 if level else k)
    return (shift, sigma * k) if sigma * k < _MAX_SIGMA_CELLS * max(ratio / 2, 1) else None


def _errors_m(found: Survey, reference: Terrain, window: Window, shifts: list[Floats]) -> Floats:
    """The heights, and their differences for each shift, as (1 + shifts, n) at cells spread evenly over the window."""
    every = max(int(np.sqrt(window.area / _SAMPLES)), 1)
    parts: list[Floats] = [np.zeros((1 + len(shifts), 0))]
    for tile in window.tiles(*[every * max(_TILE_CELLS // every, 1)] * 2):
        heights_m = found.cells.read_floats(tile, HEIGHT)[::every, ::every]
        row, col = np.nonzero(np.isfinite(heights_m))
        if row.size:
            places = (found.grid.locate(tile.col + every * col - s[0], tile.row + every * row - s[1]) for s in shifts)
            parts.append(heights_m[row, col] - np.array([0 * row, *(reference.heights(*place) for place in places)]))
    errors_m = np.hstack(parts)
    return errors_m[:, np.isfinite(errors_m).all(axis=0)]


def _east_north_m(grid: Grid, window: Window, shift: Floats) -> Floats:
    col, row = window.col + window.width / 2, window.row + window.height / 2
    ends = np.vstack([*grid.locate(col + np.array([shift[0], 0]), row + np.array([shift[1], 0])), np.zeros(2)])
    return offsets_m(ends[:, :1], ends[:, 1:])[:2, 0]


def _warn_if_ellipsoidal(found: Survey, reference: Terrain, up_m: float) -> None:
    geoid_m = float(egm96().at(*found.grid.part(found.seen).spread(1))[0, 0])
    is_assumed = "assumed" in (reference.description.dem_heights_from or "")
    if is_assumed and abs(geoid_m) > _PLAIN_GEOID_M and abs(up_m + geoid_m) < abs(geoid_m) / 3:
        warn(
            f"{reference.description.dem}: was taken to count from sea level, but lies {-up_m:+.0f} m from the surface, "
            f"as if it counted from the ellipsoid; say which with {argument('reference_heights')}"
        )


def _is_other_relief(surface_m: Floats, reference_m: Floats) -> bool:
    """Trees and roofs add to a reference's relief, but the surface must still rise with it, metre for metre."""
    low, high = (reference_m < np.percentile(reference_m, 30)), (reference_m > np.percentile(reference_m, 70))
    if not (low.any() and high.any()):
        return False
    rise_m, own_m = (np.median(each[high]) - np.median(each[low]) for each in (reference_m, surface_m))
    is_plain = rise_m > max(_PLAIN_RELIEF_M, robust_sigma(surface_m))
    return bool(is_plain and abs(own_m / rise_m - 1) > _MAX_RELIEF_MISMATCH)


def compare(found: Survey, reference: Terrain, removes_shift: bool) -> Comparison:
    """Find how far the surface lies from the reference in three dimensions, and how well they agree."""
    label, window = reference.description.dem, _shared_window(found, reference)
    fit = _horizontal_shift(found, reference, window) if min(window[2:]) > 2 else None
    shift = fit[0] if fit else np.zeros(2)
    heights_m, before_m, after_m = _errors_m(found, reference, window, [np.zeros(2), shift])
    if not before_m.size:
        raise BadInputError(f"{label}: has no heights under the surface; give a reference that covers some of it")
    up_m = float(np.median(after_m))
    _warn_if_ellipsoidal(found, reference, up_m)
    if _is_other_relief(heights_m, heights_m - after_m):
        finding = (
            f"{label}: its relief is not the surface's, which differs from it by {robust_sigma(after_m):.3g} m NMAD at best; "
            "check its place and its unit of height, or whether the surface lies further off than a quarter of its width"
        )
        if removes_shift:
            raise NoAnswerError(finding)
        warn(finding)
    elif removes_shift and not fit:
        warn(f"{label}: its relief under the surface does not fix a horizontal shift, so only the height is corrected")
    east_m, north_m = _east_north_m(found.grid, window, shift).tolist() if fit else (None, None)
    return Comparison(
        reference.description,
        east_m,
        north_m,
        up_m,
        fit[1] * max(cell_size_m(found.grid, window)) if fit else None,
        removes_shift,
        len(before_m),
        HeightErrors.of(before_m),
        HeightErrors.of(after_m - up_m),
        (float(shift[0]), float(shift[1])),
    )
