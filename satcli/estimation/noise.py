"""What a fit's residuals say of its observations: how large their errors are, and how much of that neighbours share."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Indices, Mask, rms
from satcli.estimation.observations import Block
from satcli.estimation.solver import Solution

# However many points share an error, they sample about this many independent parts of a scene.
_INDEPENDENT_REGIONS = 20
# More points than this would tell little more about their neighbours.
_MAX_PAIRED = 1500
# A covariance counts by what it exceeds this many of its own standard errors.
_CHANCE_SIGMAS = 1.5
_MIN_PAIRS = 6
# A faint error that whole regions share shows only in their sums, which by chance are up to this much too large.
_REGION_SPLITS = 4
_REGIONAL_CHANCE = 1.3


@dataclass(frozen=True)
class SourceErrors:
    """What is known beforehand of errors in the ground positions that neighbouring points share."""

    apart_px: float = 0.0
    """Points nearer than this may share one, as on one stretch of shore, and that is no fault of the model."""
    least_scale: float = 0.0
    """The observations' standard deviations are at least this share of the stated ones, whatever the residuals."""


@dataclass(frozen=True)
class Noise:
    """The residuals of a block, in stated standard deviations unless they have a unit."""

    squares: float
    """Their weighted sum of squares."""
    count: float
    """The coordinates that were observed, less those that tie points take."""
    redundancy: float
    """The same, less what the parameters take."""
    crowding: float
    """How many observations are worth one independent one."""
    least_scale: float
    coherent_px: list[float]
    """For each scene, the RMS of the part that points far enough apart share: what its model does not follow."""

    @property
    def scale(self) -> float:
        """Return the measured standard deviation over the stated one. The stated one counts as one observation."""
        return float(np.sqrt((self.squares + 1) / (self.redundancy + 1)))


def _neighbours(pixel: Floats, apart_px: float) -> tuple[Indices, Indices]:
    """Pair each of a sample of the points with the nearest other one beyond ``apart_px``; none if they are too few."""
    sample = np.arange(0, pixel.shape[1], -(-pixel.shape[1] // _MAX_PAIRED) or 1)
    col, row = pixel[:, sample].astype(np.float32)
    distances = np.square(col - col[:, None]) + np.square(row - row[:, None])
    distances[distances <= apart_px**2] = np.inf
    if (paired := np.flatnonzero(np.isfinite(distances).any(axis=1))).size < _MIN_PAIRS:
        return sample[:0], sample[:0]
    first, second = sample[np.unique(np.sort([paired, distances[paired].argmin(axis=1)], axis=0), axis=1)]
    return first, second


def unshared_sigma_px(pixel: Floats, residuals_px: Floats) -> float:
    """Return the standard deviation of what residuals (2, n) do not share with their neighbours; infinite if too few."""
    known = np.isfinite(residuals_px[0])
    first, second = _neighbours(pixel[:, known], 0.0) if known.sum() >= _MIN_PAIRS else np.triu_indices(known.sum(), 1)
    differences = residuals_px[:, known][:, first] - residuals_px[:, known][:, second]
    return rms(differences) / 2**0.5 if first.size > 1 else np.inf


def _shared_variance(pixel: Floats, residuals: Floats, normal: Floats | None, apart_px: float) -> float:
    """Return the mean product of each residual with its neighbour's, less what chance could give."""
    first, second = _neighbours(pixel, apart_px)
    if not first.size:
        return 0.0
    products = (residuals[:, first] * residuals[:, second]).sum(axis=0)
    # Residuals along two normals share only what both directions show.
    shown = 1.0 if normal is None else np.mean(np.square((normal[:, first] * normal[:, second]).sum(axis=0)))
    return max(float(products.mean() - _CHANCE_SIGMAS * products.std() / np.sqrt(len(first))) / max(shown, 0.2), 0.0)


def _regions(pixel: Floats, rows: Indices, splits: int) -> list[Indices]:
    """Halve the points across their longer side, so many times."""
    if not splits:
        return [rows]
    along = pixel[int(np.ptp(pixel[:, rows], axis=1).argmax()), rows]
    return [part for half in np.array_split(rows[np.argsort(along)], 2) for part in _regions(pixel, half, splits - 1)]


def _regional_excess(pixel: Floats, residuals: Floats, taken: float) -> float:
    """Return by how much the squares of each region's summed residuals exceed what independent ones would give."""
    if pixel.shape[1] < 2 * 2**_REGION_SPLITS:
        return 0.0
    regions = _regions(pixel, np.arange(pixel.shape[1]), _REGION_SPLITS)
    sums = sum(float(np.square(residuals[:, rows].sum(axis=1)).sum()) for rows in regions)
    # The fitted parameters have taken up some of the regions' freedom.
    freedom = 2 * len(regions)
    return sums * freedom / (freedom - min(taken, freedom / 2)) / _REGIONAL_CHANCE - float(np.square(residuals).sum())


def measure_noise(solution: Solution, block: Block, source: SourceErrors) -> Noise:
    """Measure the residuals of the observations that took part in a solution."""
    used: Mask = np.isfinite(block.sigma_px) & np.isfinite(solution.residuals_px[0])
    standardised = np.nan_to_num(solution.residuals_px / block.sigma_px) * np.sqrt(solution.weights)
    count = float(used.sum() * (2 if block.normal is None else 1) - block.tie_freedoms(used))
    squares = float(np.square(standardised[:, used]).sum())
    shared, coherent_px = 0.0, [0.0] * len(solution.models)
    for scene, all_rows in block.by_scene.items():
        if (rows := all_rows[used[all_rows]]).size:
            pixel, normal = block.pixel[:, rows], None if block.normal is None else block.normal[:, rows]
            near = _shared_variance(pixel, standardised[:, rows], normal, 0.0)
            far = _shared_variance(pixel, standardised[:, rows], normal, source.apart_px) if source.apart_px else near
            by_neighbours = near * rows.size * max(rows.size / _INDEPENDENT_REGIONS - 1, 0)
            by_regions = _regional_excess(pixel, standardised[:, rows], solution.determined / len(solution.models))
            shared += max(by_neighbours, by_regions)
            coherent_px[scene] = float(np.sqrt(far / np.mean(solution.weights[rows] / block.sigma_px[rows] ** 2)))
    redundancy = max(count - solution.determined, 0.0)
    crowding = 1 + shared / max(squares, 1e-12)
    return Noise(squares, count, redundancy, crowding, source.least_scale / np.sqrt(crowding), coherent_px)
