"""Wiener compensation of the MTF."""

from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Floats, Pixels, Window
from satcli.errors import NoAnswerError
from satcli.io.rasters.masks import with_nodata
from satcli.io.rasters.tiled import TiledRaster
from satcli.quality.mtf import Mtf, along_axes, kernel_of
from satcli.quality.recorded import recorded_snr
from satcli.quality.samples import brightness, flat_area_noise, sample_tiles
from satcli.quality.stages import TILE_PX, convolved
from satcli.reports import OPTIONAL
from satcli.resampling.kernels import filled
from satcli.scene.collar import without_collar, zero_stands_apart
from satcli.scene.derived import Derived
from satcli.scene.scene import Scene

_KERNEL_SIDE = 48
# The noise of rounding to whole numbers, 1/√12, and the least share of the signal that real numbers are taken to hold.
_ROUNDING_NOISE = 0.29
_MIN_NOISE_SHARE = 1e-4
# The ground's spectrum is fitted between these frequencies, in cycles a pixel, where noise and blur leave it visible.
_FITTED_FREQUENCIES = (0.04, 0.35)
_MIN_POWER_OVER_NOISE = 3
_MIN_RESPONSE = 0.1


@dataclass(frozen=True)
class Restoration:
    """What the filter assumed and did. Each MTF is across and along the track."""

    noise_gain: float
    """The factor by which the filter raises white noise."""
    snr_used: float
    snr_from: str
    """These are the signal-to-noise ratio that the filter assumed, and where it came from."""
    mtf_nyquist_before: Floats
    mtf_nyquist_after: Floats
    """These are the MTF at Nyquist before and after, each across and along the track."""
    collar: float | None = field(metadata=OPTIONAL)
    """The value of an untagged fill round the picture, which was left as it is."""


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
    clear = (f > _FITTED_FREQUENCIES[0]) & (f < _FITTED_FREQUENCIES[1])
    clear &= (power > _MIN_POWER_OVER_NOISE * noise**2) & (np.abs(response) > _MIN_RESPONSE)
    if clear.sum() < 8:
        return 1e-2 * noise**2 + 1e-30, -2.0
    slope, level = np.polyfit(np.log(f[clear]), np.log((power[clear] - noise**2) / response[clear] ** 2), 1)
    return float(np.exp(level)), float(min(slope, -0.5))


def restore_scene(scene: Scene, mtf: Mtf, snr: float | None = None) -> Derived[Restoration]:
    """Return the scene with that MTF undone by a Wiener filter, as a lazy raster.

    ``snr`` is RMS signal over RMS noise. Without it, that of an earlier simulation is used, or else flat areas tell.
    """
    (raster, collar), info = without_collar(scene.raster), scene.raster.info
    tiles = [brightness(raster, tile, None) for tile in sample_tiles(raster)]
    known = np.concatenate([tile[np.isfinite(tile)] for tile in tiles])
    if zero_stands_apart(known):  # a small corner, a thin frame or lost lines
        raster, collar, known = with_nodata(raster, 0), 0.0 if collar is None else collar, known[known != 0]
        tiles = [np.where(tile == 0, np.nan, tile) for tile in tiles]
    source = "--snr" if snr else "the sidecar"  # released values of the report, in Python too
    snr = snr or recorded_snr(scene)
    signal = float(np.sqrt(np.mean(known**2))) if known.size else 0.0
    noise = signal / snr if snr else (flat_area_noise(tiles) or (0, 0))[1]
    noise = max(noise, _ROUNDING_NOISE if info.dtype.kind != "f" else _MIN_NOISE_SHARE * signal, 1e-30)
    level, slope = _ground_power(tiles, mtf, noise)

    def wiener(fx: Floats, fy: Floats) -> Floats:
        response = mtf(fx, fy)
        return np.asarray(response / (response**2 + noise**2 / level * np.hypot(fx, fy) ** -slope))

    kernel = kernel_of(wiener, _KERNEL_SIDE)
    nyquist = np.array([0.5])
    before = along_axes(mtf, nyquist)[:, 0]
    result = Restoration(
        noise_gain=float(np.linalg.norm(kernel)),
        snr_used=signal / noise,
        snr_from=source if snr else "flat areas",
        mtf_nyquist_before=np.abs(before),
        mtf_nyquist_after=before * along_axes(wiener, nyquist)[:, 0],
        collar=collar,
    )

    def filtered(window: Window) -> Pixels:
        values = convolved(raster, window, kernel)
        if collar is None:
            return info.from_floats(values)
        # The collar keeps its value, and the picture keeps off it.
        return np.where(np.isnan(values), scene.raster.read(window), replace(info, nodata=collar).from_floats(values))

    restored = TiledRaster(raster, info, info.window.tiles(TILE_PX, TILE_PX), filtered, "restore")
    return Derived(restored, scene.model, lambda: result)
