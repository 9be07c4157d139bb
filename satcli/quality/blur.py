"""The blur stage, with the detector's sampling, and its check by a slanted edge."""

from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Floats, Window
from satcli.io.rasters.raster import ArrayRaster, Raster
from satcli.quality.curves import MtfCurve
from satcli.quality.edges import measure_edge
from satcli.quality.mtf import CURVE_FREQUENCIES, Mtf, along_axes, kernel_of
from satcli.quality.stages import Stage, convolved
from satcli.reports import OPTIONAL
from satcli.resampling.kernels import Interpolator

# The test edge leans by 5°, as ISO 12233 advises. A finer grid than this only costs time.
_TEST_EDGE_SLOPE = 0.0875
_MAX_TEST_STEP = 6.0
# A step just off 1 lands on every phase between pixels, as a real resampling does.
_MIN_RESAMPLED_STEP = 1.03


def blur_stage(raster: Raster, mtf: Mtf, pixel_axes: Floats, side: int | None, step: float) -> Stage:
    """Filter, then take point samples every ``step`` pixels. The detector's own average is already in the MTF."""
    # With an even step the samples fall between pixels. The kernel makes that half shift, where interpolation would blur.
    info, shift_px = raster.info, 0.5 * (step % 2 == 0 and not side)
    kernel = kernel_of(mtf, side or 2 * int(np.clip(12 * np.abs(pixel_axes).max(), 32, 256)), pixel_axes, shift_px)
    if step == 1:
        return Stage(info, lambda window: convolved(raster, window, kernel))

    def sampled(window: Window) -> Floats:
        col, row = (
            (np.arange(start, start + length) + 0.5) * step - 0.5 - shift_px
            for start, length in (window[::2], window[1::2])
        )
        needed = Window.around(col, row).grown(1).overlap(info.window)
        at = Interpolator(np.array(np.meshgrid(col - needed.col, row - needed.row), np.float32), "cubic")
        return np.stack([at(plane) for plane in convolved(raster, needed, kernel)])

    def tile(window: Window) -> Floats:
        values = np.empty((len(info.bands), window.height, window.width), np.float32)
        for part in window.tiles(*[max(int(1024 / step), 1)] * 2):
            values[(slice(None), *part.within(window))] = sampled(part)
        return values

    cols, rows = (max(int(length / step), 1) for length in info.size)
    coarser = replace(info, cols=cols, rows=rows, rpc={}, gcps=())
    if info.geotransform:
        x0, x_col, x_row, y0, y_col, y_row = info.geotransform
        coarser = replace(coarser, geotransform=(x0, x_col * step, x_row * step, y0, y_col * step, y_row * step))
    return Stage(coarser, tile)


@dataclass(frozen=True)
class BlurCheck:
    """The MTF at Nyquist on each axis: as asked for, and as a test edge shows it after the blur stage."""

    asked: Floats
    achieved: list[float]
    axes: tuple[str, str]
    curve: MtfCurve
    oversampling: float
    after_resampling: list[float] | None = field(metadata=OPTIONAL)


def _edge_response(mtf: Mtf, step: float, side: int | None) -> list[float]:
    """Send a sharp slanted edge through the same filter and sampling, and measure it as the paper does."""
    step = min(step, _MAX_TEST_STEP)
    cols, rows = int(160 * step), int(200 * step)
    row, col = np.ogrid[:rows, :cols]
    # A sharp step on a fine grid would be a staircase, so there each cell gets its share, whose blur is then taken out.
    distance = col - cols / 2 - (row - rows / 2) * _TEST_EDGE_SLOPE
    edge = np.clip(distance + 0.5, 0, 1) if step > 1 else distance > 0
    achieved = []
    for axes in (np.eye(2), np.eye(2)[::-1]):
        stage = blur_stage(ArrayRaster(edge.astype(np.float32) + 0.5), mtf, step * axes, side, step)
        found = measure_edge(stage.tile(stage.info.window)[0, 20:-20], checked=False)
        achieved.append(found.at(0.5) / (np.sinc(0.5 / step) if step > 1 else 1))
    return achieved


def check_blur(mtf: Mtf, step: float, side: int | None, oversampling: float, is_resampled: bool) -> BlurCheck:
    """Measure what ``blur_stage`` does with this step and kernel side.

    ``is_resampled`` adds the further blur of resampling a scene that is ``oversampling`` times as fine as the sensor.
    """
    across, along = np.abs(along_axes(mtf, CURVE_FREQUENCIES)).round(6)
    return BlurCheck(
        asked=np.abs(along_axes(mtf, np.array([0.5])))[:, 0],
        achieved=_edge_response(mtf, step, side),
        axes=("across", "along"),
        curve=MtfCurve(CURVE_FREQUENCIES, across, along),
        oversampling=oversampling,
        after_resampling=_edge_response(mtf, max(oversampling, _MIN_RESAMPLED_STEP), side) if is_resampled else None,
    )
