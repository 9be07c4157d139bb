"""Samples of a picture's brightness, and the noise in them."""

import numpy as np

from satcli.arrays import Floats, Window
from satcli.io.rasters.raster import Raster

_LUMINANCE = {"red": 0.213, "green": 0.715, "blue": 0.072}
_TILE_PX = 512
_MAX_TILES = 16
# So many pixels that share the top of a range of bits are saturated.
_MIN_SATURATED = 3


def brightness(raster: Raster, window: Window, band: int | None, gamma: float | None = None) -> Floats:
    """Return a window of one band, or of a colour picture's luminance, with NaN where it is saturated.

    With ``gamma``, each stored value is first raised to that power.
    """
    info, colours = raster.info, [details.colour for details in raster.info.bands]
    weights = {band or 0: 1.0}
    if band is None and set(_LUMINANCE) <= set(colours):
        weights = {colours.index(colour): weight for colour, weight in _LUMINANCE.items()}
    total = np.zeros((window.height, window.width))
    for index, weight in weights.items():
        values = raster.read_floats(window, index).astype(float)
        top = np.nanmax(values, initial=0)
        is_full = info.dtype.kind != "f" and top >= 255 and np.log2(top + 1).is_integer()
        if is_full and (top == np.iinfo(info.dtype).max or np.count_nonzero(values == top) >= _MIN_SATURATED):
            values[values == top] = np.nan
        total += weight * (np.maximum(values, 0) ** gamma if gamma else values)
    return total


def sample_tiles(raster: Raster) -> list[Window]:
    """Return a small raster whole, or tiles that are spread over a large one."""
    info = raster.info
    if max(info.size) <= 2 * _TILE_PX:
        return [info.window]
    tiles = info.window.tiles(_TILE_PX, _TILE_PX)
    return [tiles[index] for index in np.unique(np.linspace(0, len(tiles) - 1, _MAX_TILES).astype(int))]


def flat_area_noise(tiles: list[Floats]) -> tuple[float, float] | None:
    """(signal, noise) in the flattest tenth of the picture.

    Flatness is judged on the coarse detail of each block and noise on the finest, which are independent for white noise.
    """
    blocks = np.concatenate(
        [
            t[: len(t) // 8 * 8, : t.shape[1] // 8 * 8]
            .reshape(len(t) // 8, 8, t.shape[1] // 8, 8)
            .swapaxes(1, 2)
            .reshape(-1, 8, 8)
            for t in tiles
        ]
    )
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2)) & blocks.any(axis=(1, 2))]
    # Clipped shadow has no noise, but then neither has a picture that was computed.
    if len(blocks) and (is_lively := np.ptp(blocks, axis=(1, 2)) > 0).mean() > 0.3:
        blocks = blocks[is_lively]
    if len(blocks) < 4:
        return None
    from scipy.fft import dctn

    power = dctn(blocks, axes=(1, 2), norm="ortho") ** 2
    order = np.add.outer(np.arange(8), np.arange(8))
    flattest = np.argsort(power[:, (order > 0) & (order < 7)].sum(axis=1))[: max(len(blocks) // 10, 4)]
    return float(np.sqrt(np.mean(blocks[flattest] ** 2))), float(np.sqrt(power[flattest][:, order >= 8].mean()))
