"""A stretched PNG with the coastline and a graticule, for raw and rectified scenes alike."""

import json
from contextlib import suppress
from dataclasses import dataclass, field

import cv2
import numpy as np
from PIL import Image, ImageDraw, PngImagePlugin

from satcli.arrays import Floats, Pixels, wrap
from satcli.errors import NoAnswerError
from satcli.io import MARK
from satcli.io.schema import to_plain
from satcli.landmarks.shore import shore_in_view
from satcli.plots.overview import Overview
from satcli.reports import OPTIONAL, UNREPORTED, Report
from satcli.scene.outputs import Output
from satcli.scene.scene import Scene
from satcli.scene.seals import PNG_STEP_KEY
from satcli.sensors.base import SensorModel
from satcli.sensors.footprint import footprint, is_inside

_COAST, _GRATICULE = (255, 214, 10, 255), (90, 200, 250, 255)
_SPACINGS_DEG = [*(digit / 10**places for places in (4, 3, 2, 1) for digit in (1, 2, 5)), 1, 2, 5, 10, 20, 30]
_FRACTION_BITS = 4


def _draw(image: Pixels, start: Floats, end: Floats, colour: tuple[int, ...], longest_px: float) -> int:
    """Draw the pieces that are in view, and count them. A long one jumps across the cut of a world map."""
    size = image.shape[1], image.shape[0]
    shown = (is_inside(start, size) | is_inside(end, size)) & (np.hypot(*(end - start)) < longest_px)
    pieces = np.rint(np.stack([start.T, end.T], axis=1)[shown] * 2**_FRACTION_BITS).astype(np.int32)
    cv2.polylines(image, list(pieces), False, colour, 1, cv2.LINE_AA, _FRACTION_BITS)
    return len(pieces)


def _label(degrees: float, hemispheres: str) -> str:
    return f"{abs(degrees):.7g}" + ("" if degrees % 180 == 0 else hemispheres[degrees < 0])


def _graticule(view: Overview, model: SensorModel, size: tuple[int, int]) -> float:
    height_m = model.default_height_m
    area = footprint(model, size, height_m)
    west, south, east, north = area.bounds_deg
    span = max((east - west) * np.cos(np.radians(area.centre_deg[1])), north - south)
    spacing = next((step for step in _SPACINGS_DEG if span / step <= 9), 30)
    lon_spacing = next((step for step in _SPACINGS_DEG if step >= spacing and (east - west) / step <= 14), 30)
    lines, labels = view.rgba.copy(), []
    for axis, (low, high), step in ((0, (west, east), lon_spacing), (1, (south, north), spacing)):
        along = np.linspace(*((south, north), (west, east))[axis], 400)
        for degrees in np.round(np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step, 7):
            lon, lat = (along, degrees) if axis else (degrees, along)
            pixel = view.from_scene(*model.project(lon, lat, height_m))
            _draw(lines, pixel[:, :-1], pixel[:, 1:], _GRATICULE, max(view.size) / 8)
            # Labels go near the scene's middle lines, where a globe spreads them furthest apart.
            room = is_inside((pixel[0] + 25, pixel[1] - 8), view.size, -28) | is_inside(pixel, view.size, -60)
            wanted = area.centre_deg[1 - axis] - 0.45 * (spacing, lon_spacing)[axis]
            if room.any() and not (axis == 0 and degrees == high == low + 360):
                place = pixel[:, room][:, np.abs(wrap(along[room] - wanted)).argmin()]
                labels.append((_label(float(wrap(degrees)), ("EW", "NS")[axis]), place))
    cv2.addWeighted(lines, 0.55, view.rgba, 0.45, 0, dst=view.rgba)
    canvas = Image.fromarray(view.rgba)
    pen = ImageDraw.Draw(canvas)
    taken: list[tuple[float, float]] = []
    for text, (col, row) in labels:
        if all(abs(col - other_col) > 60 or abs(row - other_row) > 14 for other_col, other_row in taken):
            pen.text((col + 3, row - 16), text, "white", font_size=13, stroke_width=2, stroke_fill="black")
            taken.append((col, row))
    view.rgba[:] = np.asarray(canvas)
    return spacing


@dataclass(frozen=True)
class Quicklook:
    """A drawn picture, and what it shows."""

    rgba: Pixels = field(metadata=UNREPORTED)
    cols: int
    rows: int
    """These are the picture's size in pixels."""
    stretch: list[tuple[float, float]]
    """For each band shown, the values drawn as black and white."""
    graticule_deg: float | None = field(metadata=OPTIONAL)
    """The spacing of the meridians and parallels."""
    coastline_pieces: int | None = field(metadata=OPTIONAL)
    """How many stretches of shore were drawn."""


def draw_quicklook(scene: Scene, view: Overview, coastline: bool = True, graticule: bool = True) -> Quicklook:
    """Draw the shore and a graticule on a scene's overview, in place, where the scene's model puts them."""
    model = scene.model if scene.model and not scene.model.missing else None
    size = scene.raster.info.size
    spacing_deg = pieces = None
    # A model that sees no Earth still leaves a picture worth looking at.
    with suppress(NoAnswerError):
        if model and graticule:
            spacing_deg = _graticule(view, model, size)
        if model and coastline:
            start, end = (view.from_scene(*ends) for ends in shore_in_view(model, size, 16).pixels(model))
            pieces = _draw(view.rgba, start, end, _COAST, max(view.size) / 2)
    return Quicklook(view.rgba, *view.size, view.stretch, spacing_deg, pieces)


def write_png(rgba: Pixels, report: Report, output: Output) -> None:
    """Publish a picture, with its step and report in a text chunk."""
    metadata = PngImagePlugin.PngInfo()
    metadata.add_text("Software", MARK)
    metadata.add_text(PNG_STEP_KEY, json.dumps(to_plain({"step": output.record, "report": report})))
    with output.staged() as draft:
        Image.fromarray(rgba).save(draft, "PNG", pnginfo=metadata, compress_level=3)
