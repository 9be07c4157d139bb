"""RPCs in XML: DIMAP's three layouts, and Maxar's."""

from xml.etree.ElementTree import Element

from satcli.io.vendors.rpc import rpc_from_keys
from satcli.io.vendors.xml_values import child, number, numbers
from satcli.sensors.rpc import Rpc


def rpc_from_xml(root: Element) -> Rpc | None:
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
        keys[f"{name}_NUM_COEFF"], keys[f"{name}_DEN_COEFF"] = " ".join(values[:20]), " ".join(values[20:])
    return rpc_from_keys(keys, first_pixel=1)
