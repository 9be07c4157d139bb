"""The MTF and noise that earlier steps left in a scene's sidecar. A sidecar may be edited, so nothing is assumed of it."""

from typing import Any

import numpy as np

from satcli.quality.design import Design
from satcli.quality.edges import contradiction
from satcli.quality.mtf import Mtf, from_curves, system_mtf
from satcli.scene.scene import Scene

_FILTERING_STEPS = ("simulate-quality", "restore", "rectify")


def _at(stored: Any, *keys: str) -> Any:
    for key in keys:
        stored = stored.get(key) if isinstance(stored, dict) else None
    return stored


def _positive(stored: Any) -> float | None:
    return float(stored) if isinstance(stored, int | float) and stored > 0 else None


def mtf_in_report(report: Any) -> Mtf | None:
    """Return the curve in a stored report of measure-quality or simulate-quality, if it has a sound one."""
    curve = _at(report, "curve") or _at(report, "mtf_nyquist", "curve")
    try:
        values = np.array([_at(curve, key) for key in ("cycles_px", "across", "along")], float)
    except (TypeError, ValueError):
        return None
    is_sound = values.ndim == 2 and values.size and np.isfinite(values).all() and values[0, -1] > 0
    return from_curves(*values) if is_sound else None


def _simulated(scene: Scene, option: str) -> float | None:
    """What an earlier simulation was asked for, unless the pixels have been filtered since."""
    last = next((step for step in reversed(scene.history) if step.step in _FILTERING_STEPS), None)
    return _positive(last.options.get(option)) if last and last.step == "simulate-quality" else None


def recorded_mtf(scene: Scene) -> Mtf | None:
    """Return the MTF that was last measured or simulated for these pixels."""
    return mtf_in_report(scene.report) or system_mtf(Design(), _simulated(scene, "mtf"))


def recorded_snr(scene: Scene) -> float | None:
    """Return the ratio of RMS signal to RMS noise that a simulation gave these pixels."""
    return _positive(_at(scene.report, "snr", "achieved")) or _simulated(scene, "snr")


def is_mere_bound(report: Any) -> bool:
    """Return whether a stored report's MTF is only a lower bound. Release 0.1.0 did not say, but its figures may tell."""
    if (stated := _at(report, "lower_bound")) is not None:
        return bool(stated)
    figures = {name: _positive(_at(report, name)) for name in ("mtf50", "mtf_nyquist", "fwhm_px", "rer")}
    return bool(_at(report, "edges") and contradiction({name: value or np.nan for name, value in figures.items()}))
