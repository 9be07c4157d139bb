"""Wiener compensation of the MTF."""

from pathlib import Path
from typing import Any

import numpy as np

from satcli.arrays import Floats, Report
from satcli.errors import BadInputError, NoAnswerError
from satcli.io.tables.table import read_table
from satcli.io.text import peek_text, read_json
from satcli.notices import argument
from satcli.quality.design import Design
from satcli.quality.measurement import brightness, flat_area_noise, sample_tiles
from satcli.quality.mtf import Mtf, along_axes, from_curves, kernel_of, system_mtf
from satcli.quality.stages import TILE_PX, convolved, filled
from satcli.runtime import ordered_map
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene

_KERNEL_SIDE = 48


def _from_report(report: Any) -> Mtf | None:
    """That of measure-quality or of simulate-quality."""
    try:
        curve = report.get("curve") or report["mtf_nyquist"]["curve"]
        frequencies, across, along = np.array([curve[key] for key in ("cycles_px", "across", "along")], float)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return (
        from_curves(frequencies, across, along)
        if np.isfinite([frequencies, across, along]).all() and frequencies[-1] > 0
        else None
    )


def read_curve(path: Path) -> Mtf:
    if peek_text(path, 64).lstrip().startswith("{"):
        if mtf := _from_report(read_json(path).get("report")):
            return mtf
        raise BadInputError(f"{path}: its report has no MTF curve; measure-quality must have found an edge")
    table = read_table(path, [("cycles_px", "mtf"), ("cycles_px", "across", "along")])
    names = ("cycles_px", *(("mtf", "mtf") if table.has("mtf") else ("across", "along")))
    values = np.stack([table.numbers(name, required=True) for name in names])
    values = values[:, np.argsort(values[0])]
    if not values.size or values.min() < 0 or values[0, -1] <= 0 or values[1:].max() > 2:
        raise BadInputError(
            f"{path}: needs frequencies in cycles a pixel, and an MTF from 0 to 1 rather than in per cent"
        )
    return from_curves(*(values if values[0, 0] == 0 else np.column_stack([[0, 1, 1], values])))


def _simulated(scene: Scene, option: str) -> float | None:
    """What an earlier simulation was asked for, unless the pixels have been filtered since."""
    for step in reversed(scene.steps):
        if step.step in ("simulate-quality", "restore", "rectify"):
            value = step.options.get(option) if step.step == "simulate-quality" else None
            return value if isinstance(value, float) and value > 0 else None
    return None


def mtf_of_scene(scene: Scene) -> Mtf:
    mtf = _from_report(scene.report) or system_mtf(Design(), _simulated(scene, "mtf"))
    if mtf is None:
        raise BadInputError(
            f"{scene.path}: its sidecar holds no MTF; give {argument('design')}, {argument('mtf')} or {argument('curve')}"
        )
    return mtf


def _ground_power(tiles: list[Floats], mtf: Mtf, noise: float) -> tuple[float, float]:
    """The scene's own spectrum as a power law, fitted where the MTF leaves it well above the noise."""
    side = min(
        128,
        *(
            min(tile.shape)
            for tile in tiles
            if min(tile.shape) >= min(map(max, (t.shape for t in tiles)), default=0) // 4
        ),
    )
    taper = np.outer(*[np.hanning(side + 2)[1:-1]] * 2)
    blocks = [
        t[r : r + side, c : c + side]
        for t in tiles
        for r in range(0, len(t) - side + 1, side)
        for c in range(0, t.shape[1] - side + 1, side)
    ]
    blocks = [filled(block) for block in blocks if np.isfinite(block).mean() > 0.5]
    if side < 16 or not blocks:
        raise NoAnswerError("it has too few valid pixels to judge its spectrum")
    power = np.mean([np.abs(np.fft.fft2((b - b.mean()) * taper)) ** 2 for b in blocks], axis=0) / (taper**2).sum()
    fx, fy = np.meshgrid(*[np.fft.fftfreq(side)] * 2)
    f, response = np.hypot(fx, fy), mtf(fx, fy)
    clear = (f > 0.04) & (f < 0.35) & (power > 3 * noise**2) & (np.abs(response) > 0.1)
    if clear.sum() < 8:
        return 1e-2 * noise**2 + 1e-30, -2.0
    slope, level = np.polyfit(np.log(f[clear]), np.log((power[clear] - noise**2) / response[clear] ** 2), 1)
    return float(np.exp(level)), float(min(slope, -0.5))


def restore_scene(scene: Scene, output: Output, mtf: Mtf, snr: float | None = None) -> Report:
    """``snr`` is RMS signal over RMS noise. Without it the sidecar's is used, or else flat areas tell."""
    raster, info = scene.raster, scene.raster.info
    tiles = [brightness(raster, tile, None) for tile in sample_tiles(raster)]
    known = np.concatenate([tile[np.isfinite(tile)] for tile in tiles])
    stated = scene.report.get("snr")
    source = "--snr" if snr else "the sidecar"
    snr = snr or (stated.get("achieved") if isinstance(stated, dict) else _simulated(scene, "snr"))
    signal = float(np.sqrt(np.mean(known**2))) if known.size else 0.0
    noise = signal / snr if snr else (flat_area_noise(tiles) or (0, 0))[1]
    noise = max(noise, 0.29 if info.dtype.kind != "f" else 1e-4 * signal, 1e-30)
    level, slope = _ground_power(tiles, mtf, noise)

    def wiener(fx: Floats, fy: Floats) -> Floats:
        response = mtf(fx, fy)
        return np.asarray(response / (response**2 + noise**2 / level * np.hypot(fx, fy) ** -slope))

    kernel, nyquist = kernel_of(wiener, _KERNEL_SIDE), np.array([0.5])
    before = along_axes(mtf, nyquist)[:, 0]
    report = {
        "noise_gain": float(np.linalg.norm(kernel)),
        "snr_used": signal / noise,
        "snr_from": source if snr else "flat areas",
        "mtf_nyquist_before": np.abs(before),
        "mtf_nyquist_after": before * along_axes(wiener, nyquist)[:, 0],
    }
    windows = info.window.tiles(TILE_PX, TILE_PX)
    blocks = ordered_map(
        lambda window: (window, info.from_floats(convolved(raster, window, kernel))), windows, "restore"
    )
    output.write_same_grid(scene, info, blocks, report)
    return report
