"""Values from a vendor's XML, with errors that name what is missing. Callers add the file's name."""

from xml.etree.ElementTree import Element

import numpy as np

from satcli.arrays import Floats, Indices
from satcli.io.tables.times import parse_time
from satcli.orbit.ephemeris import Ephemeris


def child(node: Element, path: str) -> Element:
    """Return the first element at an ElementTree path, or raise a ValueError that names what is missing."""
    found = node.find(path)
    if found is None:
        raise ValueError(f"{node.tag} has no {path.lstrip('./')}")
    return found


def text(node: Element, path: str) -> str:
    """Return the text of the element at a path, without surrounding spaces."""
    return (child(node, path).text or "").strip()


def numbers(node: Element, path: str = ".") -> Floats:
    """Return the finite numbers, parted by spaces, that the element at a path holds. There must be at least one."""
    written = text(node, path)
    try:
        values = np.array(written.split(), float)
    except ValueError:
        values = np.array([])
    if not values.size or not np.isfinite(values).all():
        raise ValueError(f"{child(node, path).tag} should hold numbers, but holds {written[:30]!r}")
    return values


def number(node: Element, path: str) -> float:
    """Return the first number that the element at a path holds."""
    return float(numbers(node, path)[0])


def every(node: Element, path: str) -> list[Element]:
    """Return all the elements at a path. There must be at least one."""
    return node.findall(path) or [child(node, path)]


def time_ns(node: Element, path: str) -> int:
    """Return the time that the element at a path holds, as nanoseconds since 1970."""
    return parse_time(text(node, path))


def records(nodes: list[Element], time_path: str, *paths: str) -> tuple[Indices, Floats]:
    """Return each node's time in nanoseconds since 1970, and the k numbers at ``paths`` in the n nodes as (k, n)."""
    values = [np.concatenate([numbers(node, path) for path in paths]) for node in nodes]
    if len({len(row) for row in values}) != 1:
        raise ValueError(f"the {nodes[0].tag} records differ in length" if nodes else "a list of records is empty")
    return np.array([time_ns(node, time_path) for node in nodes]), np.array(values).T


def ephemeris_of(nodes: list[Element], time_path: str, *paths: str, unit_m: float = 1.0) -> Ephemeris:
    """Return the ephemeris in nodes whose ``paths`` hold position, then velocity, in lengths of ``unit_m`` metres."""
    times_ns, state = records(nodes, time_path, *paths)
    if len(state) != 6:
        raise ValueError("an ephemeris record needs three positions and three velocities")
    return Ephemeris(times_ns, state[:3] * unit_m, state[3:] * unit_m)


def dimap_nodata(root: Element) -> float | None:
    """Return the value that a DIMAP header of any version calls NODATA, if it has one."""
    for node in root.iterfind(".//SPECIAL_VALUE_TEXT/.."):
        if text(node, "SPECIAL_VALUE_TEXT").upper() == "NODATA":
            tags = [tag for tag in ("SPECIAL_VALUE_COUNT", "SPECIAL_VALUE_INDEX") if node.find(tag) is not None]
            return number(node, tags[0]) if tags else None
    return None
