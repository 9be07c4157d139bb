"""RPCs in text files: .RPB, _RPC.TXT, .rpc and OSSIM's .geom."""

import math
import re
from dataclasses import replace
from pathlib import Path

from satcli.io.registry import Candidate
from satcli.io.text import read_text
from satcli.io.vendors.product import HeaderReader, Product, file_beside
from satcli.io.vendors.rpc import rpc_from_keys
from satcli.sensors.rpc import Rpc

_ENDINGS = (".RPB", "_RPC.TXT", "_rpc.txt", ".rpc", ".geom")


def _recognises(file: Candidate) -> bool:
    return file.is_plain_text and bool(re.search(r"(?im)^\s*(LINE_OFF|lineOffset|height_off)\s*[:=]", file.text))


def _with_refinement(rpc: Rpc, text: str) -> Rpc:
    """OSSIM keeps a refinement as offsets and scales in pixels, and a turn of the normalised image axes."""
    current = re.search(r"(?m)^current_adjustment:\s*(\d+)", text)
    pattern = rf"(?m)^adjustment_{current[1] if current else 0}\.adj_param_(\d+)\.(\w+):[ \t]*(.*)$"
    keys = {(int(index), key): value for index, key, value in re.findall(pattern, text)}
    values = [
        float(keys.get((index, "center"), 0))
        + float(keys.get((index, "parameter"), 0)) * float(keys.get((index, "sigma"), 0))
        for index in range(5)
    ]
    if not any(values):
        return rpc
    row_offset, col_offset, row_scale, col_scale, turn_deg = values
    cos, sin = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
    col_gain, row_gain = 1 + col_scale / rpc.col_scale_px, 1 + row_scale / rpc.row_scale_px
    aspect = rpc.col_scale_px / rpc.row_scale_px
    col_per_col, col_per_row = col_gain * cos - 1, -col_gain * sin * aspect
    row_per_row, row_per_col = row_gain * cos - 1, row_gain * sin / aspect
    return replace(
        rpc,
        col_offset_px=col_offset - col_per_col * rpc.col_centre_px - col_per_row * rpc.row_centre_px,
        row_offset_px=row_offset - row_per_col * rpc.col_centre_px - row_per_row * rpc.row_centre_px,
        col_per_col=col_per_col,
        col_per_row=col_per_row,
        row_per_col=row_per_col,
        row_per_row=row_per_row,
    )


def read_rpc_text(path: Path) -> Product:
    """Return the RPC in a text file. A truncated file, or terms in the RPC00A order, raise ValueError."""
    text = read_text(path)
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
    if "polynomial_format" not in keys:
        return Product(rpc=rpc_from_keys(keys), follows_crops=True)
    size = int(keys.get("number_samples", 0)), int(keys.get("number_lines", 0))
    return Product(rpc=_with_refinement(rpc_from_keys(keys), text), size=size if all(size) else None)


def rpc_files_beside(image: Path) -> list[Path | None]:
    """Return the RPC files that are named after an image, in order of precedence."""
    return [file_beside(image, image.stem + ending) for ending in _ENDINGS]


# An RPC file beside an image is taken before any other header there.
READER = HeaderReader(
    name="RPC text",
    recognises=_recognises,
    open=lambda file: read_rpc_text(file.path),
    beside=rpc_files_beside,
    priority=10,
)
