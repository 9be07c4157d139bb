"""Values from a vendor's XML, with errors that name what is missing. Callers add the file's name."""

from xml.etree.ElementTree import Element

import numpy as np

from satcli.arrays import Floats


def child(node: Element, path: str) -> Element:
    found = node.find(path)
    if found is None:
        raise ValueError(f"{node.tag} has no {path.lstrip('./')}")
    return found


def text(node: Element, path: str) -> str:
    return (child(node, path).text or "").strip()


def numbers(node: Element, path: str = ".") -> Floats:
    written = text(node, path)
    try:
        values = np.array(written.split(), float)
    except ValueError:
        values = np.array([])
    if not values.size or not np.isfinite(values).all():
        raise ValueError(f"{child(node, path).tag} should hold numbers, but holds {written[:30]!r}")
    return values


def number(node: Element, path: str) -> float:
    return float(numbers(node, path)[0])
