"""An RPC for any model, checked on points that the fit never saw."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, rms, wrap
from satcli.errors import NoAnswerError
from satcli.sensors.base import SensorModel
from satcli.sensors.rpc import Rpc, terms

_DEFAULT_HEIGHTS_M = (-200.0, 4500.0)
# Numerator and denominator nearly cancel, so the denominator is held back, as little as is safe.
_RIDGES = (1e3, 1e-1, 1e-3, 1e-5, 1e-7)
_SAFE_DENOMINATOR = 0.3
# A wilder denominator must cut the error to this share, since it is what misbehaves outside the image.
_WORTHWHILE_ERROR_SHARE = 0.8
# Nodes in column, row and height. The check has many rows, because that is where attitude jitter shows.
_FIT_GRID = (17, 73, 6)
_CHECK_GRID = (14, 402, 5)
_MIN_FIT_POINTS = 500


@dataclass(frozen=True)
class RpcErrors:
    """How far an RPC is from its model, on points between those that it was fitted to."""

    rms_px: float
    max_px: float
    col_rms_px: float
    row_rms_px: float
    """These are the RPC's RMS and largest distance from the model, and the RMS along each axis."""
    check_points: int
    """How many points those were measured on. None of them was in the fit."""
    heights_m: tuple[float, float]
    """The lowest and highest ground that the RPC serves."""


def default_heights_m(model: SensorModel) -> tuple[float, float]:
    """Return the heights that an RPC for this model should serve: the model's own, or those of most land."""
    return model.height_range_m or (_DEFAULT_HEIGHTS_M[0], min(_DEFAULT_HEIGHTS_M[1], model.ceiling_m / 3))


def _grid(model: SensorModel, box: Floats, counts: tuple[int, ...], between: bool) -> tuple[Floats, Floats]:
    """Pixels (2, n) and their ground (3, n), on the nodes of a grid or between those of another."""
    axes = [np.linspace(low, high, count) for (low, high), count in zip(box, counts, strict=True)]
    col, row, height = (part.ravel() for part in np.meshgrid(*((a[1:] + a[:-1]) / 2 if between else a for a in axes)))
    lon, lat = model.locate(col, row, height)
    seen = np.isfinite(lon)
    return np.stack([col, row])[:, seen], np.stack([lon, lat, height])[:, seen]


def _fit_ratio(table: Floats, target: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    best = None
    for ridge in _RIDGES:
        below = np.ones(len(target))
        for _ in range(3):
            design = np.vstack([table, -target * table[1:]]).T / below[:, None]
            brake = np.diag([1e-9] * 20 + [ridge] * 19)
            wanted = np.append(target / below, np.zeros(len(brake)))
            solution = np.linalg.lstsq(np.vstack([design, brake]), wanted, rcond=None)[0]
            numerator, denominator = solution[:20], np.append(1.0, solution[20:])
            if (below := denominator @ table).min() < _SAFE_DENOMINATOR:
                break
        else:
            error = rms(numerator @ table / below - target)
            if best is None or (error < _WORTHWHILE_ERROR_SHARE * best[0] and best[0] > 1e-8):
                best = error, tuple(numerator.tolist()), tuple(denominator.tolist())
    assert best  # the stiffest ridge leaves a polynomial
    return best[1:]


def fit_rpc(
    model: SensorModel, size: tuple[int, int], heights_m: tuple[float, float] | None = None
) -> tuple[Rpc, RpcErrors]:
    """Fit a third-order RPC to a model, over an image of (cols, rows) and a range of ellipsoidal heights."""
    heights_m = heights_m or default_heights_m(model)
    box = np.array([(-0.5, size[0] - 0.5), (-0.5, size[1] - 0.5), heights_m])
    pixel, ground = _grid(model, box, _FIT_GRID, between=False)
    if pixel.shape[1] < _MIN_FIT_POINTS:
        raise NoAnswerError("too little of the scene sees the Earth to fit an RPC")
    ground[0] = wrap(ground[0], ground[0, ground.shape[1] // 2])
    centre, scale = (ground.max(axis=1) + ground.min(axis=1)) / 2, np.ptp(ground, axis=1) / 2
    if not scale.all():
        raise NoAnswerError("the model puts the whole scene on one line of the ground, so no RPC fits it")
    table = terms(*((ground - centre[:, None]) / scale[:, None]))
    col_centre, row_centre = box[:2].mean(axis=1).tolist()
    col_scale, row_scale = size[0] / 2, size[1] / 2
    col_numerator, col_denominator = _fit_ratio(table, (pixel[0] - col_centre) / col_scale)
    row_numerator, row_denominator = _fit_ratio(table, (pixel[1] - row_centre) / row_scale)
    rpc = Rpc(
        col_centre_px=col_centre, row_centre_px=row_centre, col_scale_px=col_scale, row_scale_px=row_scale,
        lon_centre_deg=float(wrap(centre[0])), lat_centre_deg=float(centre[1]), height_centre_m=float(centre[2]),
        lon_scale_deg=float(scale[0]), lat_scale_deg=float(scale[1]), height_scale_m=float(scale[2]),
        col_numerator=col_numerator, col_denominator=col_denominator,
        row_numerator=row_numerator, row_denominator=row_denominator,
    )  # fmt: skip
    pixel, ground = _grid(model, box, _CHECK_GRID, between=True)
    misses = np.stack(rpc.project(*ground)) - pixel
    distances = np.hypot(*misses)
    return rpc, RpcErrors(
        rms(distances), float(distances.max()), rms(misses[0]), rms(misses[1]), len(distances), heights_m
    )
