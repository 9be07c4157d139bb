"""RPCs in text files: .RPB, _RPC.TXT, .rpc and OSSIM's .geom."""

import re
from pathlib import Path

from satcli.io.vendors.rpc import rpc_from_keys
from satcli.sensors.rpc import Rpc


def looks_like_rpc(start: str) -> bool:
    return bool(re.search(r"(?im)^\s*(LINE_OFF|lineOffset|height_off)\s*[:=]", start))


def rpc_from_text(text: str) -> Rpc:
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


def rpc_file_beside(image: Path) -> Path | None:
    stem = image.stem
    names = [stem + end for end in (".RPB", ".rpb", "_RPC.TXT", "_rpc.txt", "_RPC.txt", ".rpc", ".RPC", ".geom")]
    # Other tiles of a DIMAP product need their offset, which GDAL finds.
    if stem.startswith("IMG_") and not re.search(r"_R\d+C\d+$", stem := stem.removesuffix("_R1C1")):
        names += [f"RPC_{stem[4:]}.XML", f"RPC_{stem[4:]}.xml"]
    return next((image.with_name(name) for name in names if image.with_name(name).is_file()), None)
