"""Fit a scanner's description to the way in which a decoder stored its picture."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from satcli.errors import UsageError
from satcli.io.tables.camera_file import CameraFile
from satcli.notices import argument, warn
from satcli.scene.apt import read_apt
from satcli.scene.scene import Scene
from satcli.sensors.pushbroom import Pushbroom
from satcli.sensors.scanner import Scanner
from satcli.sensors.scanner_presets import APT_COLS, APT_FIRST_COL, APT_PICTURE_COLS, apt_camera

# The pictures of these come from amateurs' decoders, many of which turn a northbound pass so that north is up.
_DECODED = (*APT_FIRST_COL, "msu-mr-lrpt")


def camera_for_width(file: CameraFile, sensor: Path | str, size: tuple[int, int] | None) -> CameraFile:
    """Let an APT preset serve a picture that was cut to its one channel."""
    is_cut = sensor in APT_FIRST_COL and size and size[0] == APT_PICTURE_COLS
    return CameraFile(**apt_camera(0, APT_PICTURE_COLS)) if is_cut else file


def _is_northbound(model: Pushbroom) -> bool:
    return bool(model.orbit.at(np.array([model.middle_s]))[1][2, 0] > 0)


def _by_sync(model: Scanner, scene: Scene, may_mirror: bool) -> tuple[Scanner, bool | None]:
    """Return the model with the picture's own columns and lost lines, and whether it was turned, if that shows."""
    if (found := read_apt(scene.raster)) is None:
        warn(
            f"{scene.path}: its lines do not start with APT's sync bars, so its channels may not be where they belong; "
            f"decode it with the lines synchronised, or cut out one channel's {APT_PICTURE_COLS} columns"
        )
        return model, None
    lost, last = found.lost_rows, model.rows - 1
    if found.are_channels_turned:  # the sync stayed where it was, and the lines that it speaks of did not
        lost = tuple((last - end, last - start) for start, end in reversed(lost))
    # A decoder turns each channel about the middle that the standard gives it.
    offset_cols = -found.offset_cols if found.are_channels_turned else found.offset_cols
    table = tuple((col + offset_cols, angle_deg) for col, angle_deg in model.camera.scan_angles_deg)
    camera = replace(model.camera, scan_angles_deg=table)
    if found.is_all_turned and may_mirror:  # its channels have changed places, which ``turned`` does not undo
        camera = replace(camera, mirrored=True).reversed()
    is_known = found.is_all_turned or found.are_channels_turned is not None
    is_turned = found.is_all_turned != bool(found.are_channels_turned)
    return replace(model, camera=camera, lost_rows=lost), is_turned if is_known else None


def as_stored(
    model: Pushbroom, scene: Scene, sensor: Path | str | None, turned: bool | None, is_stated: bool
) -> Pushbroom:
    """Return the model of the picture as it is: without its lost lines, and turned if the user or the sync says so.

    ``is_stated`` says that the user has described the order of rows or columns in some other way.
    """
    if not isinstance(model, Scanner):
        if turned is not None:
            raise UsageError(f"{argument('turned')} is for a scanner; for a line camera, see {argument('stored_from')}")
        return model
    seen = None
    if sensor in APT_FIRST_COL and scene.has_pixels and model.size[0] == APT_COLS:
        model, seen = _by_sync(model, scene, not is_stated)
    if seen is not None and (turned not in (None, seen) or (seen and is_stated)):
        warn(
            f"{scene.path}: its sync and its noise show it {'turned round' if seen else 'as it was received'}, but the "
            f"options are followed; leave out {argument('turned')}, {argument('stored_from')} and {argument('mirrored')}"
        )
    is_in_doubt = turned is None and seen is None and not is_stated and scene.has_pixels
    if is_in_doubt and sensor in _DECODED and _is_northbound(model):
        warn(
            f"{scene.path}: the pass is northbound, and is taken to be stored as it was received, with south at the top; "
            f"if the decoder turned it round, give {argument('turned')} (or its opposite)"
        )
    return model.turned() if (seen and not is_stated if turned is None else turned) else model
