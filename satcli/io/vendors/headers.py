"""Recognise a vendor's header, and read the product that it describes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from satcli.errors import BadInputError
from satcli.io.text import first_bytes, peek_text, read_text, read_xml
from satcli.io.vendors import ceos
from satcli.io.vendors.dimap1 import read_dimap1
from satcli.io.vendors.dimap2 import read_dimap2
from satcli.io.vendors.kompsat3 import read_kompsat3
from satcli.io.vendors.maxar import read_maxar
from satcli.io.vendors.ossim import read_spot5_geom
from satcli.io.vendors.product import Product, image_beside
from satcli.io.vendors.rpc_text import looks_like_rpc, rpc_file_beside, rpc_from_text
from satcli.io.vendors.rpc_xml import rpc_from_xml
from satcli.sensors.base import SensorModel
from satcli.sensors.telemetry import fit_telemetry


@contextmanager
def errors_naming_file(label: object) -> Iterator[None]:
    """Readers and models refuse with ValueError, or overflow on absurd numbers. This names the file."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, ArithmeticError) as error:
        raise BadInputError(f"{label}: {error}") from None


def _read_xml_product(path: Path) -> Product:
    root = read_xml(path)
    if root.tag == "isd":
        return read_maxar(root, path)
    if root.tag == "Auxiliary":
        return read_kompsat3(root)
    if root.find("Metadata_Id") is not None:
        return read_dimap1(root, path)
    if root.find(".//Raster_Dimensions") is not None:
        return read_dimap2(root, path)
    if rpc := rpc_from_xml(root):
        return Product(rpc=rpc)
    raise ValueError("this XML holds no sensor model that satcli knows")


def read_product(path: Path) -> Product | None:
    """None if the file is no header at all."""
    start = peek_text(path, 16384)
    with errors_naming_file(path):
        if start.lstrip().startswith("<") and "<VRTDataset" not in start:
            return _read_xml_product(path)
        if ceos.is_leader(first_bytes(path, 12)) and ceos.leader_of(path) is None:
            return ceos.read_leader(path)
        if "\0" not in start and looks_like_rpc(start):
            return Product(rpc=rpc_from_text(read_text(path)))
        if "\0" not in start and "support_data.attitude_sample" in start:
            return read_spot5_geom(read_text(path))
    return None


def header_beside(image: Path) -> Path | None:
    spot = image_beside(image, ["METADATA.DIM"]) if image.stem.upper() == "IMAGERY" else None
    return rpc_file_beside(image) or spot or ceos.leader_of(image)


def model_of(product: Product, path: Path) -> SensorModel | None:
    """The physical model where there is one, else the RPC."""
    with errors_naming_file(path):
        return (product.telemetry and fit_telemetry(product.telemetry).model) or product.rpc
