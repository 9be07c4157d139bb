"""What the sync bars of an APT picture tell: which way up it is, and which lines were lost."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats, Window
from satcli.io.rasters.raster import Raster
from satcli.sensors.scanner_presets import APT_COLS, APT_FIRST_COL, APT_PICTURE_COLS

# Channel A opens with seven bars, each two columns wide. By the standard four columns lead up to them, but decoders differ.
_BARS = np.tile([1.0, 1.0, -1.0, -1.0], 7)
_SYNC_COLS, _LEAD_COLS, _MAX_LEAD_COLS = 39, 4, 10
_SYNC = np.r_[[-1.0] * _LEAD_COLS, _BARS, [-1.0] * 7]
_CHANNEL_COLS = APT_COLS // 2
# The view of space follows the sync, and is even but for noise.
_SPACE = slice(45, 80)
# The values below are empirical choices.
_MIN_BARS_CORRELATION = 0.6
_MIN_LINE_CORRELATION = 0.5
_MIN_NOISE_LEAD = 0.25
_MAX_ROWS = 20_000


@dataclass(frozen=True)
class AptPicture:
    """How a decoder stored a pass."""

    offset_cols: float
    """How much later in the line than by the standard everything comes."""
    is_all_turned: bool
    """Whether the whole picture, with its sync bars, is upside down."""
    are_channels_turned: bool | None
    """Whether each channel is upside down within its own columns. It is None if the noise does not tell."""
    lost_rows: tuple[tuple[int, int], ...]
    """The first and last of each run of rows that has no sync, as they are stored."""


def _correlation(rows: Floats, pattern: Floats) -> Floats:
    rows, pattern = rows - rows.mean(axis=-1, keepdims=True), pattern - pattern.mean()
    return np.asarray(rows @ pattern / (np.linalg.norm(rows, axis=-1) * np.linalg.norm(pattern) + 1e-30))


def _lead_cols(line: Floats) -> float | None:
    """How many columns come before the first bar, or None if there are no bars."""
    # Well to either side, and with the dark ends, since bars that are further off or inverted fit in part.
    starts = np.lib.stride_tricks.sliding_window_view(np.roll(line, _SYNC_COLS)[: 3 * _SYNC_COLS], _SYNC_COLS)
    scores = _correlation(starts, _SYNC)
    lead = int(np.abs(scores).argmax()) + _LEAD_COLS - _SYNC_COLS
    bars = line[max(lead, 0) :][: len(_BARS)]
    if not 0 <= lead <= _MAX_LEAD_COLS or _correlation(bars, _BARS) < _MIN_BARS_CORRELATION:
        return None
    # The bars' phase gives the fraction. In place, the first is centred on column 0.5.
    wave = bars @ np.exp(0.5j * np.pi * (np.arange(len(_BARS)) - 0.5))
    return float(lead + np.angle(wave) / (0.5 * np.pi))


def _are_channels_turned(lines: Floats) -> bool | None:
    """Static comes and goes in a line's picture and in its view of space together, unless one of them was turned."""
    first = APT_FIRST_COL["noaa-apt-a"]
    space, picture = (
        np.log1p(np.abs(np.diff(np.stack([lines[:, cols], lines[:, _CHANNEL_COLS:][:, cols]]))).mean(axis=(0, 2)))
        for cols in (_SPACE, slice(first, first + APT_PICTURE_COLS))
    )
    # From line to line, since the signal fades alike at both ends of a pass.
    lead = _correlation(np.diff(picture[::-1]), np.diff(space)) - _correlation(np.diff(picture), np.diff(space))
    return bool(lead > 0) if abs(lead) > max(_MIN_NOISE_LEAD, 6 / np.sqrt(len(lines))) else None


def read_apt(raster: Raster) -> AptPicture | None:
    """Examine a whole picture. The result is None if its lines do not start, or end, with sync bars."""
    lines = raster.read(Window(0, 0, APT_COLS, min(raster.info.rows, _MAX_ROWS)), 0)[0].astype(np.float32)
    usual = np.median(lines, axis=0)
    is_all_turned = _lead_cols(usual) is None
    if (lead_cols := _lead_cols(usual[::-1] if is_all_turned else usual)) is None:
        return None
    lines, usual = (lines[:, ::-1], usual[::-1]) if is_all_turned else (lines, usual)
    syncs = [slice(start, start + _SYNC_COLS) for start in (0, _CHANNEL_COLS)]
    is_lost = np.mean([_correlation(lines[:, cols], usual[cols]) for cols in syncs], axis=0) < _MIN_LINE_CORRELATION
    edges = np.flatnonzero(np.diff(is_lost, prepend=False, append=False)).tolist()
    runs = tuple((first, last - 1) for first, last in zip(edges[::2], edges[1::2], strict=True))
    return AptPicture(round(lead_cols - _LEAD_COLS, 2), is_all_turned, _are_channels_turned(lines), runs)
