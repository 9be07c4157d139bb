"""The blur stage, with the detector's sampling, and its check by a slanted edge."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from satcli.arrays import Floats, Window
from satcli.errors import NoAnswerError
from satcli.io.rasters.raster import ArrayRaster, Raster
from satcli.quality.curves import MtfCurve
from satcli.quality.edges import measure_edge
from satcli.quality.mtf import CURVE_FREQUENCIES, Mtf, along_axes, kernel_of
from satcli.quality.stages import Stage, convolved
from satcli.reports import OPTIONAL
from satcli.resampling.kernels import Interpolator, cubic_response

# The test edge leans by 5°, as ISO 12233 advises. A finer grid than this only costs time.
_TEST_EDGE_SLOPE = 0.0875
_MAX_TEST_STEP = 6.0
TEST_SIDE_PX = 160
_TEST_MARGIN_PX = 20
# A miss at Nyquist of more than this is made up, by at most this factor, which fades by this power of the frequency.
_MIN_TRIM = 0.002
_MAX_TRIM_GAIN = 1.3
_TRIM_POWER = 12


def blur_stage(
    raster: Raster, mtf: Mtf, pixel_axes: Floats, side: int | None, step: float, is_resampled: bool = False
) -> Stage:
    """Filter, then take point samples every ``step`` pixels. The detector's own average is already in the MTF.

    If the result ``is_resampled`` afterwards, the filter leaves out the blur that this will add.
    """
    # With an even step the samples fall between pixels. The kernel makes that half shift, where interpolation would blur.
    info, shift_px = raster.info, 0.5 * (step % 2 == 0 and not side)
    taps, later = side or 2 * int(np.clip(12 * np.abs(pixel_axes).max(), 32, 256)), is_resampled or step % 1 != 0
    kernel = kernel_of(mtf, taps, pixel_axes, shift_px, cubic_response if later and not side else None)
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
    """The MTF at Nyquist on each axis: as asked for, and as a test edge shows it after blur and geometry."""

    asked: Floats
    achieved: list[float]
    axes: tuple[str, str]
    """These are what was asked for, what a test edge shows after blur and geometry, and the two axes that those are for."""
    curve: MtfCurve
    """The whole MTF that was applied, which ``restore`` reads."""
    oversampling: float
    """Input pixels to one sensor pixel."""
    after_resampling: list[float] | None = field(metadata=OPTIONAL)
    """Another name for ``achieved``, where there is a geometry stage."""


Chain = Callable[[Raster, Floats], Floats]
"""Takes a source and the matrix of its pixels to one of the sensor's, and returns the middle of the sensor's picture."""


def _edge_response(chain: Chain, pixel_axes: Floats) -> list[float]:
    """Send a sharp slanted edge through a chain, across the track and along it, and measure it as the paper does."""
    pixel_axes = pixel_axes / max(np.abs(pixel_axes).max() / _MAX_TEST_STEP, 1)
    reach = np.ceil(np.abs(pixel_axes).sum(axis=1) * (TEST_SIDE_PX / 2 + _TEST_MARGIN_PX)).astype(int)
    row, col = np.ogrid[-reach[1] : reach[1] + 1, -reach[0] : reach[0] + 1]
    achieved = []
    for normal in np.array([[1, -_TEST_EDGE_SLOPE], [_TEST_EDGE_SLOPE, 1]]) / np.hypot(1, _TEST_EDGE_SLOPE):
        # A sharp step would be a staircase, so each cell gets its share of it, whose blur is then taken out.
        x, y = normal @ np.linalg.inv(pixel_axes)
        cell = max(abs(x), abs(y))
        edge = np.clip((x * col + y * row) / cell + 0.5, 0, 1).astype(np.float32) + 0.5
        found = measure_edge(chain(ArrayRaster(edge), pixel_axes), checked=False)
        achieved.append(found.at(0.5) / float(np.sinc(min(cell, 1) / 2)))
    return achieved


def check_blur(mtf: Mtf, pixel_axes: Floats, side: int | None, resampling: Chain | None, is_turned: bool) -> BlurCheck:
    """Measure what the blur stage delivers, with the geometry stage's ``resampling`` after it or before it, if any.

    The columns of ``pixel_axes`` are one sensor column and one sensor row, in the source's pixels. The blur ``is_turned``
    if it comes first, and so works on those pixels.
    """

    def chain(source: Raster, axes: Floats) -> Floats:
        if resampling and not is_turned:
            source, axes = ArrayRaster(resampling(source, axes)), np.eye(2)
        stage = blur_stage(source, mtf, axes, side, 1.0 if resampling else axes[0, 0], bool(resampling and is_turned))
        picture = stage.tile(stage.info.window)[0]
        if resampling and is_turned:
            return resampling(ArrayRaster(picture), axes)
        return np.asarray(picture[_TEST_MARGIN_PX:-_TEST_MARGIN_PX, _TEST_MARGIN_PX:-_TEST_MARGIN_PX])

    across, along = np.abs(along_axes(mtf, CURVE_FREQUENCIES)).round(6)
    try:
        achieved = _edge_response(chain, pixel_axes)
    except NoAnswerError:  # the blur is so wide that no edge is left
        achieved = [0.0, 0.0]
    return BlurCheck(
        asked=np.abs(along_axes(mtf, np.array([0.5])))[:, 0],
        achieved=achieved,
        axes=("across", "along"),
        curve=MtfCurve(CURVE_FREQUENCIES, across, along),
        oversampling=float(np.sqrt(abs(np.linalg.det(pixel_axes)))),
        after_resampling=achieved if resampling else None,
    )


def trimmed(mtf: Mtf, check: BlurCheck) -> Mtf | None:
    """Return an MTF that makes up for a small shortfall at Nyquist, or None if there is none or it is too large for that.

    One arises where the input is no finer than the sensor, so that resampling folds the last of the band away.
    """
    gains = check.asked / np.maximum(check.achieved, 1e-6)
    if np.abs(check.asked - check.achieved).max() < _MIN_TRIM or np.abs(np.log(gains + 1e-9)).max() > np.log(
        _MAX_TRIM_GAIN
    ):
        return None

    def raised(fx: Floats, fy: Floats) -> Floats:
        across, along = (np.minimum(2 * np.abs(f), 1) ** _TRIM_POWER for f in (fx, fy))
        return np.asarray(mtf(fx, fy) * gains[0] ** across * gains[1] ** along)

    return raised
