"""RPCs in XML: DIMAP's three layouts, and Maxar's."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from satcli.io.registry import Candidate
from satcli.io.vendors.product import HeaderReader, Product, file_beside
from satcli.io.vendors.rpc import rpc_from_keys
from satcli.io.vendors.xml_values import child, number, numbers
from satcli.sensors.rpc import Rpc


def rpc_from_xml(root: Element) -> Rpc | None:
    """Return a document's ground-to-image RPC, with the first pixel's centre at (0, 0), or None if it has none."""

    def leaves(*nodes: Element) -> dict[str, str]:
        return {leaf.tag: leaf.text or "" for node in nodes for leaf in node.iter()}

    if (maxar := root.find("RPB/IMAGE")) is not None:
        return rpc_from_keys(leaves(maxar))
    if (model := root.find(".//Global_RFM")) is None:
        return None
    validity = child(model, "RFM_Validity")
    if (neo := model.find("GroundtoImage_Values")) is not None:
        return rpc_from_keys(leaves(neo, validity))
    inverse = child(model, "Inverse_Model")
    if inverse.find("F_COL") is None:
        return rpc_from_keys(leaves(inverse, validity), first_pixel=1)
    keys = {}
    for tag, name in (("Lon", "LONG"), ("Lat", "LAT"), ("Alt", "HEIGHT"), ("Col", "SAMP"), ("Row", "LINE")):
        keys[f"{name}_SCALE"], keys[f"{name}_OFF"] = (str(number(validity, f"{tag}/{part}")) for part in "AB")
    for tag, name in (("F_COL", "SAMP"), ("F_ROW", "LINE")):
        values = [str(value) for value in numbers(inverse, tag)]
        keys[f"{name}_NUM_COEFF"] = " ".join(values[:20])
        keys[f"{name}_DEN_COEFF"] = " ".join(values[20:])
    return rpc_from_keys(keys, first_pixel=1)


def dimap_stems(image: Path) -> list[str]:
    """Return what may follow DIM_ and RPC_ in the names of an image's headers. Pléiades Neo adds bands to an image's."""
    found = re.fullmatch(r"IMG_(.+?)(_RGB|_NED)?(_R\d+C\d+)?", image.stem, re.IGNORECASE)
    return [found[1] + (found[2] or ""), found[1]] if found else []


def _recognises(file: Candidate) -> bool:
    return file.is_xml and any(file.xml.find(path) is not None for path in ("RPB/IMAGE", ".//Global_RFM"))


def _file_beside(image: Path) -> list[Path | None]:
    return [file_beside(image, f"RPC_{stem}.XML") for stem in dimap_stems(image)]


# Whole headers may hold an RPC too, so they are asked first.
READER = HeaderReader(
    name="RPC XML",
    recognises=_recognises,
    open=lambda file: Product(rpc=rpc_from_xml(file.xml)),
    beside=_file_beside,
    priority=-20,
)
