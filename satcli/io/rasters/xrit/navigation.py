"""From the navigation record to a model. Each agency counts its offsets in its own way."""

import re
from dataclasses import replace

import numpy as np

from satcli.errors import BadInputError
from satcli.io.rasters.xrit.files import Record
from satcli.io.rasters.xrit.segment import Dialect, Segment
from satcli.sensors.geostationary import CGMS_EARTH, Geostationary

_GEOS = re.compile(r"GEOS\(\s*([-+]?\d+\.?\d*)\s*\)", re.IGNORECASE)
_ABI = re.compile(r"Imaging Mode\s*=\s*ABI|Satellite\s*=\s*G1[6-9]|OR_ABI-")
_ABI_PRODUCTS = range(16, 20)
# Every ABI grid's step is a multiple of this. CFAC was worked out in single precision, and misses it slightly.
_ABI_FINEST_STEP_RAD = 14e-6
_ABI_STEP_TOLERANCE = 1e-4
# NOAA's offsets are whole numbers, rounded either way, and relayed images count from 1.
_ABI_OFFSET_TOLERANCE_PX = 1.0
_RELAY_OFFSET_TOLERANCE_PX = 2.0
# Half of an infrared pixel, which is 1.5 km.
_SEVIRI_DISPLACEMENT_RAD = float(np.radians(65536 / 13642337)) / 2


def _step_rad(factor: int) -> float:
    return float(np.radians(65536 / factor))


def _is_abi(segment: Segment) -> bool:
    file = segment.file
    product = file.records.get(Record.NOAA_PRODUCT, b"")
    if product.startswith(b"NOAA") and int.from_bytes(product[4:6]) in _ABI_PRODUCTS:
        return True
    return bool(_ABI.search(file.text(Record.ANCILLARY_TEXT) + file.text(Record.ANNOTATION)))


def _abi_step_rad(factor: int) -> float:
    step_rad = _step_rad(factor)
    exact_rad = round(round(step_rad / _ABI_FINEST_STEP_RAD) * _ABI_FINEST_STEP_RAD, 9)
    return exact_rad if abs(exact_rad / step_rad - 1) < _ABI_STEP_TOLERANCE else step_rad


def _abi_disk_centre(segment: Segment) -> tuple[float, float] | None:
    """The middle of the whole image, from the segment's first pixel, if that is what the offsets were rounded from."""
    assert segment.navigation
    cols, rows = segment.image_size or (segment.cols, segment.rows)
    col, row = (cols - 1) / 2 - segment.first_col, (rows - 1) / 2 - (segment.first_row or 0)
    miss_px = max(abs(col - segment.navigation.coff), abs(row - segment.navigation.loff))
    return (col, row) if miss_px <= _ABI_OFFSET_TOLERANCE_PX else None


def has_rounded_centre(segment: Segment) -> bool:
    """Return whether a segment is of an ABI sector, whose true offsets lie half a pixel to either side."""
    return _is_abi(segment) and _abi_disk_centre(segment) is None


def _loff_counts_from_the_image(segments: list[Segment]) -> bool:
    """Whether LOFF counts from the whole image's first line, rather than from each segment's."""
    first = segments[0]
    if first.dialect is not Dialect.NOAA or _is_abi(first):
        return first.dialect is Dialect.ASIAN
    # NOAA relays other satellites' images, with offsets that may be their agency's.
    offsets = [segment.navigation.loff for segment in segments if segment.navigation]
    if len(offsets) > 1:
        return len(set(offsets)) == 1
    return first.image_size is not None and abs(offsets[0] - first.image_size[1] / 2) <= _RELAY_OFFSET_TOLERANCE_PX


def _finer(segment: Segment, key: str, whole: int) -> float:
    values = re.findall(rf"{key}:=\s*(-?\d+\.?\d*)", segment.file.text(Record.JMA_COMPENSATION))
    return float(np.mean([float(value) for value in values] or [whole]))


def _model(segment: Segment, loff_from_image: bool) -> Geostationary:
    assert segment.navigation
    projection, cfac, lfac, coff, loff = segment.navigation
    longitude = _GEOS.match(projection)
    assert longitude
    if is_abi := _is_abi(segment):
        step_rad, row_step_rad = _abi_step_rad(cfac), _abi_step_rad(lfac)
        centre_col, centre_row = _abi_disk_centre(segment) or (coff, loff)
    else:
        is_korean = cfac > 0 > lfac  # those are north-up despite the sign, and count from 0
        origin = 0 if is_korean else 1
        step_rad, row_step_rad = _step_rad(cfac), _step_rad(-lfac if is_korean else lfac)
        centre_col = _finer(segment, "COFF", coff) - origin
        centre_row = _finer(segment, "LOFF", loff) - origin - ((segment.first_row or 0) if loff_from_image else 0)
    return Geostationary(
        sub_lon_deg=float(longitude[1]),
        sweep="x" if is_abi else "y",
        step_rad=step_rad,
        row_step_rad=None if row_step_rad == step_rad else row_step_rad,
        centre_col=float(centre_col),
        centre_row=float(centre_row),
        **({} if is_abi else CGMS_EARTH),
    )


def why_not_navigated(segment: Segment) -> str | None:
    """Return why a segment's header gives no model, or None if it gives one."""
    if segment.navigation is None:
        return "its xRIT header has no navigation record"
    if not _GEOS.match(segment.navigation.projection):
        return f"its xRIT projection is {segment.navigation.projection!r}, and only GEOS is read"
    if not (segment.navigation.cfac and segment.navigation.lfac):
        return "its xRIT navigation record has a scaling factor of 0"
    return None


def segment_models(segments: list[Segment]) -> list[Geostationary]:
    """Return the model of each segment of one image, counting from that segment's first pixel."""
    loff_from_image = _loff_counts_from_the_image(segments)
    models = []
    for segment in segments:
        try:
            models.append(_model(segment, loff_from_image))
        except ValueError as error:
            raise BadInputError(f"{segment.path}: the xRIT navigation is damaged: {error}") from None
    return models


def with_seviri_displacement(model: Geostationary) -> Geostationary:
    """Return the model of an image that lies 1.5 km north and west of the grid that its header states."""
    return replace(
        model,
        centre_col=model.centre_col - _SEVIRI_DISPLACEMENT_RAD / model.step_rad,
        centre_row=model.centre_row - _SEVIRI_DISPLACEMENT_RAD / (model.row_step_rad or model.step_rad),
    )
