"""An RPC for any model, checked on points that the fit never saw."""

import numpy as np

from satcli.arrays import Floats, Report, rms, wrap
from satcli.errors import NoAnswerError
from satcli.sensors.base import SensorModel
from satcli.sensors.rpc import Rpc, terms

_DEFAULT_HEIGHTS_M = (-200.0, 4500.0)
# Numerator and denominator nearly cancel, so the denominator is held back, as little as is safe.
_RIDGES = (1e3, 1e-1, 1e-3, 1e-5, 1e-7)
_SAFE_DENOMINATOR = 0.3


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
            solution = np.linalg.lstsq(np.vstack([design, brake]), np.append(target / below, np.zeros(39)), rcond=None)[
                0
            ]
            numerator, denominator = solution[:20], np.append(1.0, solution[20:])
            if (below := denominator @ table).min() < _SAFE_DENOMINATOR:
                break
        else:
            error = rms(numerator @ table / below - target)
            # A wilder denominator must earn its place, since it is what misbehaves outside the image.
            if best is None or (error < 0.8 * best[0] and best[0] > 1e-8):
                best = error, tuple(numerator.tolist()), tuple(denominator.tolist())
    assert best  # the stiffest ridge leaves a polynomial
    return best[1:]


def fit_rpc(
    model: SensorModel, size: tuple[int, int], heights_m: tuple[float, float] | None = None
) -> tuple[Rpc, Report]:
    heights_m = heights_m or default_heights_m(model)
    box = np.array([(-0.5, size[0] - 0.5), (-0.5, size[1] - 0.5), heights_m])
    pixel, ground = _grid(model, box, (17, 73, 6), between=False)
    if pixel.shape[1] < 500:
        raise NoAnswerError("too little of the scene sees the Earth to fit an RPC")
    ground[0] = wrap(ground[0], ground[0, ground.shape[1] // 2])
    centre, scale = (ground.max(axis=1) + ground.min(axis=1)) / 2, np.ptp(ground, axis=1) / 2
    table = terms(*((ground - centre[:, None]) / scale[:, None]))
    (col_centre, row_centre), (col_scale, row_scale) = box[:2].mean(axis=1).tolist(), (size[0] / 2, size[1] / 2)
    col_numerator, col_denominator = _fit_ratio(table, (pixel[0] - col_centre) / col_scale)
    row_numerator, row_denominator = _fit_ratio(table, (pixel[1] - row_centre) / row_scale)
    rpc = Rpc(
        col_centre_px=col_centre, row_centre_px=row_centre, col_scale_px=col_scale, row_scale_px=row_scale,
        lon_centre_deg=float(wrap(centre[0])), lat_centre_deg=float(centre[1]), height_centre_m=float(centre[2]),
        lon_scale_deg=float(scale[0]), lat_scale_deg=float(scale[1]), height_scale_m=float(scale[2]),
        col_numerator=col_numerator, col_denominator=col_denominator,
        row_numerator=row_numerator, row_denominator=row_denominator,
    )  # fmt: skip
    # Many rows, because that is the direction in which attitude jitter shows.
    pixel, ground = _grid(model, box, (14, 402, 5), between=True)
    misses = np.stack(rpc.project(*ground)) - pixel
    distances = np.hypot(*misses)
    return rpc, {
        "rms_px": rms(distances),
        "max_px": float(distances.max()),
        "col_rms_px": rms(misses[0]),
        "row_rms_px": rms(misses[1]),
        "check_points": len(distances),
        "heights_m": heights_m,
    }
