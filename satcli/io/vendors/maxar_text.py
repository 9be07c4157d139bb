"""A Maxar product's text files: the .TIL that lists its tiles, and the .IMD that describes it."""

import re
from dataclasses import replace
from pathlib import Path

from satcli.io.registry import Candidate
from satcli.io.text import read_text, read_xml
from satcli.io.vendors.maxar import FILL, header_named_after, image_named_after, read_maxar
from satcli.io.vendors.product import HeaderReader, Product, Tile, file_beside, naming_companion, siblings, tiles_named
from satcli.io.vendors.rpc_text import read_rpc_text, rpc_files_beside


def _keys(text: str) -> dict[str, str]:
    pairs = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=[ \t]*([^;\n]*)", text)
    return {key.lower(): value.strip('" \t') for key, value in pairs}


def _whole(keys: dict[str, str], key: str) -> int:
    if not re.fullmatch(r"\d+", keys.get(key.lower(), "")):
        raise ValueError(f"{key} is missing or not a whole number")
    return int(keys[key.lower()])


def _tiles(til: Path) -> tuple[Tile, ...]:
    text = read_text(til)
    groups = [_keys(group) for group in re.findall(r"(?is)BEGIN_GROUP\s*=\s*TILE_\d+(.*?)END_GROUP", text)]
    if len(groups) != (count := _whole(_keys(text), "numTiles")):
        raise ValueError(f"lists {len(groups)} of its {count} tiles, so it may be truncated")
    places = [(keys.get("filename", ""), _whole(keys, "ULColOffset"), _whole(keys, "ULRowOffset")) for keys in groups]
    return tiles_named(til, places)


def read_maxar_text(path: Path) -> Product:
    """Return the product of a .TIL or .IMD, together with the other files of the same stem."""
    til, imd = (file_beside(path, path.stem + suffix) for suffix in (".TIL", ".IMD"))
    rpb, xml = next(filter(None, rpc_files_beside(path)), None), header_named_after(path)
    product = Product(why_no_telemetry=f"its ephemeris is in {path.stem}.XML, which does not lie beside it")
    if xml:
        with naming_companion(xml):
            product = read_maxar(read_xml(xml), xml)
    if rpb:
        with naming_companion(rpb):
            product = replace(product, rpc=read_rpc_text(rpb).rpc)
    if imd:
        with naming_companion(None if imd == path else imd):
            keys = _keys(read_text(imd))
            product = replace(product, size=(_whole(keys, "numColumns"), _whole(keys, "numRows")))
    with naming_companion(None if til == path else til):
        tiles = _tiles(til) if til else product.tiles or image_named_after(path)
    companions = tuple(file for file in (til, imd, rpb, xml) if file and file != path)
    return replace(product, tiles=tiles, prefers_rpc=True, companions=companions, nodata=FILL)


def _recognises(file: Candidate) -> bool:
    key = {".til": "numtiles", ".imd": "numrows"}.get(file.suffix)
    return key is not None and file.is_plain_text and key in file.text.lower()


def _lists_beside(image: Path) -> list[Path]:
    """A tile's name is its list's with R1C2 or the like put in."""
    if not re.search(r"R\d+C\d+", image.stem, re.IGNORECASE):
        return []
    return [til for til in siblings(image, ".til") if image.name.lower() in read_text(til).lower()]


READER = HeaderReader(
    name="Maxar TIL and IMD",
    recognises=_recognises,
    open=lambda file: read_maxar_text(file.path),
    beside=_lists_beside,
    heads_delivery=_recognises,
)
