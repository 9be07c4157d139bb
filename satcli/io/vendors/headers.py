"""Recognise a vendor's header, and read the model in it."""

from dataclasses import dataclass
from pathlib import Path

from satcli.errors import BadInputError
from satcli.io.text import peek_text, read_text, read_xml
from satcli.io.vendors.rpc import looks_like_rpc, rpc_from_text, rpc_from_xml
from satcli.sensors.base import SensorModel


@dataclass(frozen=True)
class Header:
    model: SensorModel
    size: tuple[int, int] | None = None
    identifier: str | None = None
    image: Path | None = None


def read_header(path: Path) -> Header | None:
    """None if the file is no header at all."""
    start = peek_text(path, 16384)
    try:
        if start.lstrip().startswith("<") and "<VRTDataset" not in start:
            if rpc := rpc_from_xml(read_xml(path)):
                return Header(rpc)
            raise ValueError("this XML holds no sensor model that satcli knows")
        if "\0" not in start and looks_like_rpc(start):
            return Header(rpc_from_text(read_text(path)))
    except ValueError as error:
        raise BadInputError(f"{path}: {error}") from None
    return None
