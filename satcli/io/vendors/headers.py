"""Recognise a vendor's header, and read the product that it describes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from satcli.errors import BadInputError
from satcli.io import vendors
from satcli.io.registry import Candidate, find_reader, readers_in
from satcli.io.vendors.product import HeaderReader, Product
from satcli.sensors.base import SensorModel
from satcli.sensors.telemetry import fit_telemetry


@contextmanager
def errors_naming_file(label: object) -> Iterator[None]:
    """Turn a ValueError or an overflow inside the block into a BadInputError that begins with ``label``."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, ArithmeticError) as error:
        raise BadInputError(f"{label}: {error}") from None


def read_product(path: Path) -> Product | None:
    """Read a vendor's header or RPC file. Return None for a file that is neither, such as a raster."""
    file = Candidate(path)
    with errors_naming_file(path):
        if reader := find_reader(vendors.__name__, HeaderReader, file):
            return reader.open(file)
    if file.is_xml:
        raise BadInputError(f"{path}: this XML holds no sensor model that satcli knows")
    return None


def header_beside(image: Path) -> Path | None:
    """Return the header or RPC file that lies beside an image and belongs to it, if there is one."""
    for reader in readers_in(vendors.__name__, HeaderReader):
        if reader.beside and (header := reader.beside(image)):
            return header
    return None


def model_of(product: Product, path: Path) -> SensorModel | None:
    """Return the product's physical model, or else its RPC, or else None. ``path`` names the header in errors."""
    with errors_naming_file(path):
        return (product.telemetry and fit_telemetry(product.telemetry).model) or product.rpc
