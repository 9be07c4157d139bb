"""Refuse scenes whose bands cannot go into one image."""

import re
from collections.abc import Iterator, Sequence

from satcli.errors import BadInputError
from satcli.io.rasters.calibration import CalibrationTable
from satcli.io.rasters.raster import Band, Raster
from satcli.notices import argument

_COLOURS = ("red", "green", "blue", "nir", "swir", "coastal", "rededge", "pan")
_NUMBERED = re.compile(r"(?i)(?:^|[_ ]|-M\d)(?:B(?:and[_ ]?)?|C)0?(\d{1,2}A?)(?=$|[_. ])")
_WAVELENGTH_TAGS = ("wavelength", "CENTRAL_WAVELENGTH_UM")


def _identity(band: Band, fallback_name: str) -> dict[str, str]:
    """What a band says it is, in each of the ways that can be compared."""
    name = band.name or fallback_name
    numbered = _NUMBERED.findall(name)
    tags = {key: text for domain in band.tags.values() for key, text in domain.items()}
    word = re.sub(r"[\W_]", "", band.name.lower())
    facts = {
        "colour": word if word in _COLOURS else band.colour if band.colour in _COLOURS else "",
        "number": numbered[-1].upper() if numbered else "",
        "quantity": tags.get("standard_name", ""),
        **{key: tags.get(key, "") for key in _WAVELENGTH_TAGS},
    }
    return {key: text for key, text in facts.items() if text}


def _differences(first: Raster, other: Raster) -> Iterator[str]:
    own, its = first.info, other.info
    calibrate = "; satcli calibrate puts them on one scale"
    if len(own.bands) != len(its.bands):
        yield f"has {len(its.bands)} bands, and the other {len(own.bands)}; {argument('bands')} picks the same from each"
    for number, (a, b) in enumerate(zip(own.bands, its.bands, strict=False), start=1):
        if a.unit.lower() != b.unit.lower():
            yield f"band {number} is in {b.unit or 'no unit'}, and the other's in {a.unit or 'no unit'}{calibrate}"
        if (a.scale, a.offset) != (b.scale, b.offset):
            yield f"band {number} has another scale or offset{calibrate}"
        # A product with one file a band says which in the file's name.
        facts = [
            _identity(band, r.path.stem * (len(own.bands) == 1 and "_B" in r.path.stem))
            for band, r in ((a, first), (b, other))
        ]
        for key in facts[0].keys() & facts[1].keys():
            if facts[0][key] != facts[1][key]:
                yield f"band {number}'s {key} is {facts[1][key]}, and the other's {facts[0][key]}"
    names = [[band.name for band in info.bands] for info in (own, its)]
    if names[0] != names[1] and sorted(names[0]) == sorted(names[1]):
        yield f"has its bands in the order {', '.join(names[1])}, and the other in {', '.join(names[0])}"
    are_whole = own.dtype.kind != "f" or its.dtype.kind != "f"
    if own.dtype != its.dtype and are_whole and not own.bands[0].unit:
        yield f"holds {its.dtype}, and the other {own.dtype}, with no unit to show that they are on one scale{calibrate}"
    if CalibrationTable.from_tags(own.tags) != CalibrationTable.from_tags(its.tags):
        yield f"its counts have another calibration table{calibrate}"
    if own.palette != its.palette:
        yield "has another palette"


def require_alike(rasters: Sequence[Raster]) -> None:
    """Refuse rasters that differ in their bands, their units or the meaning of their values."""
    for raster in rasters[1:]:
        if difference := next(_differences(rasters[0], raster), None):
            raise BadInputError(f"{raster.path}: cannot be joined with {rasters[0].path}: {difference}")
