"""Numbers, angles and times as people and spreadsheets write them. Each refusal is a ValueError."""

import math
import re
import unicodedata
from typing import Literal

Decimal = Literal[".", ",", None]

BLANKS = frozenset({"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-"})
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DMS = re.compile(
    r"""(?P<sign>[-+])?\s*(?P<d>\d+(?:\.\d+)?)\s*(?:[°d:도]|deg|\s|$)
        \s*(?:(?P<m>\d+(?:\.\d+)?)\s*(?:['′’m:분]|\s|$))?
        \s*(?:(?P<s>\d+(?:\.\d+)?)\s*(?:"|”|''|′′|’’|s|초)?)?""",
    re.VERBOSE,
)


def tidy(text: str) -> str:
    """Return text stripped, with full-width digits, typographic minus signs and odd spaces made plain."""
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
    return re.sub("[\u200b\ufeff]", "", re.sub("[\u2212\u2010-\u2015]", "-", text)).strip()


def decimal_mark(text: str) -> Decimal:
    """Return the decimal mark that a written number proves, or None: "1,234" proves none."""
    if _GROUPED.fullmatch(text):
        return None
    match = re.fullmatch(r"[-+]?[\d.,' ]*?([.,])\d+([eE][-+]?\d+)?", text)
    if not match or text.count(match[1]) > 1:
        return None
    return "." if match[1] == "." else ","


def parse_number(written: str, decimal: Decimal = ".") -> float:
    """Return a written number, or NaN for a blank. ``decimal`` is the file's decimal mark, or None if unknown."""
    text = tidy(written).removeprefix("'")
    if text.lower() in BLANKS:
        return math.nan
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != (decimal or "."):
        raise ValueError(
            f"{written!r} may be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}; "
            "write numbers with one kind of decimal mark and no thousands separator"
        )
    if re.fullmatch(r"[-+]?\d{1,3}(([.,' ])\d{3})(\2\d{3})*((?!\2)[.,]\d+)?", text) and not grouped:
        separator = re.search(r"[.,' ]", text)
        assert separator
        if separator[0] in "' " or len(re.findall("[.,]", text)) > 1:
            text = text.replace(separator[0], "")
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]\d+$)", "e", text.replace(",", "."))
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError(f"{written[:40]!r} is not a number")
    return float(text)


def parse_angle(written: str, hemispheres: str, decimal: Decimal = ".") -> float:
    """Return degrees from a decimal or from degrees, minutes and seconds. ``hemispheres`` is "NS" or "EW"."""
    text = tidy(written)
    letter = ""
    # After minutes marked "m", a small "s" means seconds and not south.
    seconds_mark = re.search(r"m\s*[\d.,]+s$", text)
    if found := re.match(r"([NSEWnsew])\s*(?=\d)", text):
        text = text[found.end() :]
        letter = found[1].upper()
    elif not seconds_mark and (found := re.search(r"(?<![a-ln-rt-zA-Z])\s*([NSEWnsew])$", text)):
        text = text[: found.start()]
        letter = found[1].upper()
    if letter and letter not in hemispheres:
        raise ValueError(f"{written!r} is marked {letter}; are latitude and longitude swapped?")
    match = _DMS.fullmatch(text.replace(",", "."))
    if not match:
        if letter:
            raise ValueError(f"{written[:40]!r} is not an angle")
        return parse_number(text, decimal)
    degrees, minutes, seconds = (float(match[part] or 0) for part in "dms")
    if minutes >= 60 or seconds > 60 or (letter and match["sign"] == "-") or (match["m"] and "." in match["d"]):
        raise ValueError(f"{written!r} is not a valid angle in degrees, minutes and seconds")
    negative = match["sign"] == "-" or letter == hemispheres[1]
    return (-1 if negative else 1) * (degrees + minutes / 60 + seconds / 3600)
