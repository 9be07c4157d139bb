"""Recognise a vendor's header, and read the product that it describes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from satcli.errors import BadInputError
from satcli.io import vendors
from satcli.io.archive import link_chain
from satcli.io.registry import Candidate, find_reader, readers_in
from satcli.io.vendors.product import HeaderReader, Product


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
            return replace(reader.open(file), path=path)
    if file.is_xml:
        raise BadInputError(f"{path}: this XML holds no sensor model that satcli knows")
    return None


def headers_beside(image: Path) -> list[Path]:
    """Return the headers and RPC files that may belong to an image, with those that take precedence first."""
    finders = [reader.beside for reader in readers_in(vendors.__name__, HeaderReader) if reader.beside]
    return list(
        dict.fromkeys(header for home in link_chain(image) for find in finders for header in find(home) if header)
    )


def heads_delivery(path: Path) -> bool:
    """Tell whether a file is the header of a vendor's product."""
    file = Candidate(path)
    return any(r.heads_delivery and r.heads_delivery(file) for r in readers_in(vendors.__name__, HeaderReader))
