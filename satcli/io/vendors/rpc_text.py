"""RPCs in text files: .RPB, _RPC.TXT, .rpc and OSSIM's .geom."""

import re
from pathlib import Path

from satcli.io.registry import Candidate
from satcli.io.text import read_text
from satcli.io.vendors.product import HeaderReader, Product
from satcli.io.vendors.rpc import rpc_from_keys
from satcli.sensors.rpc import Rpc

_ENDINGS = (".RPB", ".rpb", "_RPC.TXT", "_rpc.txt", "_RPC.txt", ".rpc", ".RPC", ".geom")


def _recognises(file: Candidate) -> bool:
    return file.is_plain_text and bool(re.search(r"(?im)^\s*(LINE_OFF|lineOffset|height_off)\s*[:=]", file.text))


def rpc_from_text(text: str) -> Rpc:
    """Return the RPC in a file's text. A truncated file, or terms in the RPC00A order, raise ValueError."""
    if re.search(r"(?i)lineOffset\s*=", text):
        keys = {
            key: listed or single for key, listed, single in re.findall(r"(\w+)\s*=\s*(?:\(([^)]*)\)|([^;\n]*))", text)
        }
    else:
        keys = dict(re.findall(r"(?m)^[ \t]*(\w+)[ \t]*[:=][ \t]*(.*)$", text))
        # Only a last value cut short would still parse.
        last = text.rsplit("\n", 1)[-1].strip()
        if "COEFF" in last.upper() and "e" in keys.get("SAMP_DEN_COEFF_19", "").lower():
            exponent = re.split("[eE]", keys["SAMP_DEN_COEFF_19"].strip())[-1]
            if not re.search(rf"[eE].{{{len(exponent)},}}$", last.split(":")[-1]) and float(last.split(":")[-1] or 1):
                raise ValueError("the last coefficient is cut short, so the file is truncated")
    if keys.get("polynomial_format", "B").strip() != "B" or "RPC00A" in keys.get("SpecId", ""):
        raise ValueError("its terms are in the RPC00A order; convert it to RPC00B")
    return rpc_from_keys(keys)


def _file_beside(image: Path) -> Path | None:
    paths = (image.with_name(image.stem + ending) for ending in _ENDINGS)
    return next((path for path in paths if path.is_file()), None)


# An RPC file beside an image is taken before any other header there.
READER = HeaderReader(
    name="RPC text",
    recognises=_recognises,
    open=lambda file: Product(rpc=rpc_from_text(read_text(file.path))),
    beside=_file_beside,
    priority=10,
)
