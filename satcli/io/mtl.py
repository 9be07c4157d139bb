"""Landsat's metadata file, NAME_MTL.txt: lines of KEY = VALUE in groups."""

import math
import re
from pathlib import Path

from satcli.io.registry import Candidate
from satcli.io.text import read_text
from satcli.io.vendors.product import file_beside

_STATEMENT = re.compile(r"(?m)^[ \t]*(\w+)[ \t]*=[ \t]*(.*?)\s*$")
_BAND_ENDING = re.compile(r"(?i)(?:^|_)B(\d{1,2}(?:_VCID_[12])?)(?![a-z0-9])")
_PRODUCT = re.compile(r"(?i)L[CEOTM]\d\d_L\w{3}_\d{6}_\d{8}|L[CEOTM]\d{14}")


def is_mtl(file: Candidate) -> bool:
    """Tell whether a file is an MTL."""
    return bool(re.match(r"(?i)\s*GROUP\s*=\s*(L1|LANDSAT)_METADATA_FILE", file.text))


def mtl_beside(image: Path) -> Path | None:
    """Return the MTL of a band's file, which is named alike."""
    ending = _BAND_ENDING.search(image.stem)
    stem = re.sub(r"(?i)_S[RT]$", "", image.stem[: ending.start()]) if ending else ""
    return file_beside(image, f"{stem}_MTL.txt") if stem else None


class Mtl:
    """The statements of one file. Its faults raise ValueError, to which callers add the file's name."""

    def __init__(self, path: Path) -> None:
        statements = [(key.upper(), text.strip('"')) for key, text in _STATEMENT.findall(read_text(path))]
        opened, closed = (sum(key == word for key, _ in statements) for word in ("GROUP", "END_GROUP"))
        if closed < opened:
            raise ValueError("is truncated; get the file again")
        # A level 2 file repeats its keys for the level 1 product that it was made from.
        self._values: dict[str, str] = dict(reversed(statements))
        self.files = {key[15:]: self._values[key] for key, _ in statements if re.match(r"FILE_NAME_BAND_\d", key)}
        """Each band's file name, by its number as the keys spell it."""

    def text(self, key: str) -> str:
        """Return a key's value, or "" if it is absent."""
        return self._values.get(key, "")

    def number(self, key: str) -> float | None:
        """Return a key's number, or None if it is absent or NULL."""
        if (text := self.text(key)).upper() in ("", "NULL"):
            return None
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{key} should be a number, but is {text[:30]!r}")
        return value

    @staticmethod
    def is_band_name(name: str) -> bool:
        """Tell whether a name ends as a band's does, such as B4."""
        return bool(_BAND_ENDING.search(name))

    def band_named(self, name: str) -> str:
        """Return the band that a name stands for, and refuse one that belongs to another product."""
        endings = _BAND_ENDING.findall(name)
        if len(endings) != 1 or (band := str(endings[0]).upper().lstrip("0")) not in self.files:
            raise ValueError(f"has no band that {name or 'an unnamed band'} is named after; a name must end like _B4")
        product = _PRODUCT.search(name)
        if product and product[0].upper() not in (self.files[band] + self.text("LANDSAT_SCENE_ID")).upper():
            raise ValueError(f"describes {self.files[band]}, which is another product than {name}")
        return band
