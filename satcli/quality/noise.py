"""The noise stage: from a design's electrons, or set to a signal-to-noise ratio."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from satcli.arrays import Floats, Window, rms
from satcli.errors import NoAnswerError
from satcli.io.rasters.raster import Raster, RasterInfo
from satcli.quality.budget import noise_e, signal_e
from satcli.quality.design import Design
from satcli.quality.stages import Stage, Statistics

# Below this many electrons, photon noise is not Gaussian.
_FEW_ELECTRONS = 50


@dataclass(frozen=True)
class NoiseCheck:
    """RMS signal over RMS noise: as asked for, and as measured on the stage's output."""

    asked: float
    """What was asked for."""
    achieved: float | None
    """What is measured on the pixels whose signal is within the output's range."""
    clipped_fraction: float
    """The share of the others."""
    with_clipping: float | None
    """The ratio over all pixels, counting what was clipped off as noise."""


def _unit_noise(shape: tuple[int, ...], *keys: int) -> Floats:
    """Drawn from its own place's seed, so threads change nothing, and scaled to an RMS of exactly 1."""
    noise = np.random.Generator(np.random.SFC64(list(keys))).standard_normal(shape, np.float32)
    return noise / np.float32(np.sqrt(np.square(noise).sum(dtype=float) / noise.size)) if noise.size > 64 else noise


@dataclass(frozen=True)
class _BandNoise:
    """In output counts."""

    gain: float
    sigma: float
    row_sigma: float = 0.0
    column_sigma: float = 0.0
    counts_per_electron: float = 0.0


def _for_snr(raster: Raster, band: int, output: RasterInfo, target: float, ratios: tuple[float, float]) -> _BandNoise:
    """Rounding adds to the noise and clipping takes from it, so the level is found by trial on a sample."""
    values = raster.sample(band, 300_000)
    trial, sigma = _unit_noise(values.shape, 0), target
    for _ in range(6 if values.size and output.dtype.kind != "f" else 0):
        sigma *= float(np.clip(target / max(rms(output.from_floats(values + sigma * trial) - values), 1e-9), 0.5, 2))
    sigma /= float(np.linalg.norm([1, *ratios]))
    return _BandNoise(1.0, sigma, ratios[0] * sigma, ratios[1] * sigma)


def _for_design(
    design: Design, statistics: Statistics, output: RasterInfo
) -> tuple[list[_BandNoise], RasterInfo, float]:
    """Return each band's noise, the output in the sensor's counts, and the SNR that the budget predicts."""
    chip = design.detector
    assert chip
    signal = signal_e(design)
    parts = noise_e(design, signal)
    per_e = (2**chip.bits - 1) / chip.full_well_e
    # The output really is rounded, so quantisation noise is not added as well.
    sigma = per_e * math.hypot(parts.dark, parts.read, parts.video)
    bands = [
        _BandNoise(signal * per_e / mean, sigma, per_e * parts.row, per_e * parts.column, per_e)
        for mean in statistics.mean.tolist()
    ]
    in_counts = replace(
        output,
        dtype=np.dtype("u1" if chip.bits <= 8 else "u2"),
        bands=tuple(replace(old, scale=old.scale / band.gain) for old, band in zip(output.bands, bands, strict=True)),
        nodata=None if output.nodata is None else 0,
    )
    return bands, in_counts, signal / parts.total * rms(statistics.rms / statistics.mean)


def noise_stage(
    raster: Raster, output: RasterInfo, design: Design, snr: float | None, seed: int
) -> tuple[Stage, Callable[[], NoiseCheck]]:
    """Return the stage that adds noise, and a function that measures it once every tile has been computed.

    Without ``snr``, each band's mean brightness stands for the design's radiance, and the output is the sensor's counts.
    """
    statistics, chip, top = Statistics.of(raster), design.detector, np.inf
    if not (statistics.rms if snr else statistics.mean > 0).all():
        raise NoAnswerError("a band has no signal, so no noise level follows from it")
    if snr:
        ratios = (chip.row_noise_ratio, chip.column_noise_ratio) if chip else (0.0, 0.0)
        bands = [
            _for_snr(raster, band, output, level / snr, ratios) for band, level in enumerate(statistics.rms.tolist())
        ]
        asked = snr
    else:
        assert chip
        top = 2**chip.bits - 1
        bands, output, asked = _for_design(design, statistics, output)
    patterns = [
        [_unit_noise((length,), seed, band, axis) for axis, length in enumerate(output.size)]
        for band in range(len(bands))
    ]
    lowest, highest = (
        (-np.inf, np.inf)
        if output.dtype.kind == "f"
        else (np.iinfo(output.dtype).min, min(top, np.iinfo(output.dtype).max))
    )
    powers: dict[Window, Floats] = {}

    def tile(window: Window) -> Floats:
        planes, powers[window] = raster.read_planes(window), np.zeros(6)
        for index, (clean, band) in enumerate(zip(planes, bands, strict=True)):
            keys, gaps = (seed, index, 2 + window.col, window.row), np.isnan(clean)
            clean *= band.gain
            clean[gaps] = 0
            noisy, sigma = clean.copy(), np.asarray(band.sigma, np.float32)
            if per_electron := band.counts_per_electron:
                few = clean < _FEW_ELECTRONS * per_electron
                sigma = np.sqrt(band.sigma**2 + np.where(few, 0, clean * per_electron))
                noisy[few] = (
                    np.random.default_rng([*keys, 1]).poisson(np.maximum(clean[few], 0) / per_electron) * per_electron
                )
            noisy += sigma * _unit_noise(clean.shape, *keys)
            if band.row_sigma or band.column_sigma:
                columns, rows = patterns[index]
                noisy += band.row_sigma * rows[window.slices[0], None] + band.column_sigma * columns[window.slices[1]]
            noisy = output.from_floats(np.minimum(noisy, top)).astype(clean.dtype)
            noisy[gaps] = 0
            squares = np.square(clean), np.square(noisy - clean)
            clipped = (clean > highest + 0.5) | (clean < lowest - 0.5)
            sums = (part.sum(dtype=float) for part in (*squares, *(each[clipped] for each in squares)))
            powers[window] += [*sums, np.count_nonzero(clipped), gaps.size - np.count_nonzero(gaps)]
            noisy[gaps] = np.nan
            planes[index] = noisy
        return planes

    def check() -> NoiseCheck:
        signal, noise, lost_signal, lost_noise, lost, count = np.sum(
            [powers[window] for window in sorted(powers)], axis=0
        )
        within = (
            float(np.sqrt((signal - lost_signal) / (noise - lost_noise)))
            if lost < count and noise > lost_noise
            else None
        )
        return NoiseCheck(asked, within, lost / max(count, 1), float(np.sqrt(signal / noise)) if noise else None)

    return Stage(output, tile), check
