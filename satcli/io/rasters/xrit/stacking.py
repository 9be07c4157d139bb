"""Where each segment of an image goes, from two sources: its segment record and its navigation."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from satcli.arrays import Window
from satcli.errors import BadInputError
from satcli.io.rasters.xrit.navigation import (
    has_rounded_centre,
    segment_models,
    why_not_navigated,
    with_seviri_displacement,
)
from satcli.io.rasters.xrit.segment import Segment
from satcli.io.rasters.xrit.seviri import Seviri
from satcli.notices import warn
from satcli.sensors.geostationary import Geostationary

# JMA's offsets follow the satellite's attitude, so they differ a little from one segment to the next.
_QUIET_MISFIT_PX = 1.0
_MAX_MISFIT_SEGMENTS = 0.25
_MAX_LISTED = 20


class Piece(NamedTuple):
    """Consecutive rows of a segment, and their place in the raster."""

    segment: Segment
    first_row: int
    """Within the segment."""
    place: Window


@dataclass(frozen=True)
class Stack:
    """The segments of an image, from the first that is present to the last."""

    cols: int
    rows: int
    pieces: list[Piece]
    model: Geostationary | None

    @property
    def has_gaps(self) -> bool:
        """Whether some pixel lies in no segment."""
        whole = Window(0, 0, self.cols, self.rows)
        return sum(piece.place.overlap(whole).area for piece in self.pieces) < whole.area


def _is_copy(kept: Segment, other: Segment) -> bool:
    if (kept.cols, kept.rows, kept.navigation) != (other.cols, other.rows, other.navigation):
        return False
    if kept.is_flagged_compressed != other.is_flagged_compressed:  # a decompressor's output, beside its input
        return True
    first, second = (segment.file.data(segment.plain_bytes, exactly=False) for segment in (kept, other))
    return first == second


def without_copies(segments: list[Segment]) -> list[Segment]:
    """Return one segment for each number, in order. A copy draws a warning, and two that differ are refused."""
    kept: dict[int, Segment] = {}
    for segment in sorted(segments, key=lambda segment: (segment.number, segment.is_flagged_compressed)):
        first = kept.setdefault(segment.number, segment)
        if first is segment:
            continue
        if not _is_copy(first, segment):
            raise BadInputError(
                f"{segment.path}: is segment {segment.number} of the same image as {first.path.name}, "
                "but differs from it; remove one of them"
            )
        warn(f"{segment.path}: repeats {first.path.name}, and is left out")
    return list(kept.values())


def _first_rows(segments: list[Segment]) -> list[int]:
    first = segments[0]
    if first.first_row is not None:
        return [(segment.first_row or 0) - first.first_row for segment in segments]
    if len({segment.rows for segment in segments}) > 1 and first.navigation:
        return [first.navigation.loff - segment.navigation.loff for segment in segments if segment.navigation]
    return [(segment.number - first.number) * first.rows for segment in segments]


def _check_alike(segments: list[Segment]) -> None:
    def kind(segment: Segment) -> tuple[object, ...]:
        grid = segment.navigation and segment.navigation[:3]
        return segment.bits, segment.dialect, segment.source, segment.image_size, grid

    for segment in segments:
        if kind(segment) != kind(segments[0]):
            raise BadInputError(
                f"{segment.path}: has the same name in its header as {segments[0].path.name}, but another grid or "
                "depth; keep them in separate folders"
            )


def _check_sequence(path: Path, segments: list[Segment], first_rows: list[int]) -> None:
    missing: list[int] = []
    for (above, above_row), (below, below_row) in pairwise(zip(segments, first_rows, strict=True)):
        gap = below_row - above_row - above.rows
        if gap < 0:
            raise BadInputError(f"{below.path}: its lines overlap or precede those of {above.path.name}")
        missing += range(above.number + 1, below.number)
        if gap and below.number == above.number + 1:
            warn(f"{path}: {gap} lines are missing before segment {below.number}, and read as no data")
    if missing:
        warn(f"{path}: segments {', '.join(map(str, missing[:_MAX_LISTED]))} are missing, and read as no data")


def _check_navigation(segments: list[Segment], first_rows: list[int], models: list[Geostationary]) -> None:
    first = segments[0]
    for segment, row, model in zip(segments, first_rows, models, strict=True):
        misfit_px = abs(row + model.centre_row - models[0].centre_row)
        if misfit_px > _MAX_MISFIT_SEGMENTS * first.rows:
            raise BadInputError(f"{segment.path}: its navigation does not continue that of {first.path.name}")
        if misfit_px > _QUIET_MISFIT_PX:
            warn(
                f"{segment.path}: its navigation is {misfit_px:.1f} lines from that of {first.path.name}, which is used"
            )


def stack_segments(path: Path, segments: list[Segment], seviri: Seviri) -> Stack:
    """Place segments that are in order and without copies, and return the raster's size and model."""
    _check_alike(segments)
    first_rows = _first_rows(segments)
    _check_sequence(path, segments, first_rows)
    models = [] if why_not_navigated(segments[0]) else segment_models(segments)
    if not models:
        runs = [[(segment.rows, -float(segment.first_col))] for segment in segments]
    else:
        _check_navigation(segments, first_rows, models)
        runs = [
            seviri.hrv_windows.split(segment) if seviri.hrv_windows else [(segment.rows, model.centre_col)]
            for segment, model in zip(segments, models, strict=True)
        ]

    # The raster is as wide as the segments' first lines need, so that one segment keeps the size in its header.
    centre_col = max(own[0][1] for own in runs)
    cols = max(round(centre_col - own[0][1]) + segment.cols for segment, own in zip(segments, runs, strict=True))
    pieces = []
    for segment, row, own in zip(segments, first_rows, runs, strict=True):
        done = 0
        for rows, own_centre_col in own:
            place = Window(round(centre_col - own_centre_col), row + done, segment.cols, rows)
            if lost := segment.cols - place.overlap(Window(0, place.row, cols, rows)).width:
                warn(
                    f"{segment.path}: its last {rows} lines belong to HRV's upper window, and {lost} of their columns "
                    f"fall outside the image; add segment {segment.number + 1} to keep them"
                )
            pieces.append(Piece(segment, done, place))
            done += rows

    model = replace(models[0], centre_col=centre_col) if models else None
    if model and seviri.is_displaced:
        model = with_seviri_displacement(model)
    if model and has_rounded_centre(segments[0]):
        warn(
            f"{path}: the header of an ABI sector is rounded by half a pixel each way; register-landmarks removes that"
        )
    return Stack(cols, first_rows[-1] + segments[-1].rows, pieces, model)
