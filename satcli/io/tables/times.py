"""Times as people and ground stations write them. Each refusal is a ValueError."""

import re
from datetime import datetime, timedelta

from satcli.earth.time import SECOND_NS, from_1950, to_nanoseconds
from satcli.io.tables.values import tidy

_DAY_AND_SECONDS = re.compile(r"0*(\d{4,5})\s+(\d{1,5}(?:[.,]\d*)?)")
_PACKED = re.compile(r"(\d{5})(\d{5}(?:[.,]\d*)?)")
_FRACTION = re.compile(r"(?:(?<=:\d\d)|(?<=\d{6}))[.,](\d+)")
_DAY_OF_YEAR = re.compile(r"(\d{4})[-:/ ](\d{3})[-:/T ](\d\d):(\d\d):(\d\d)Z?")
_KOREAN = {"년": "-", "월": "-", "일": " ", "시": ":", "분": ":", "초": ""}


def is_packed(text: str) -> bool:
    """Return whether text reads as SPOT's ten digits of day and second, which look like Unix time."""
    match = _PACKED.fullmatch(text.strip())
    return bool(match and float(match[2].replace(",", ".")) < 86_400)


def has_zone(text: str) -> bool:
    """Return whether a written time ends in Z, an offset or a zone's name, and so is tied to UTC."""
    return bool(re.search(r"(?i)(\dZ|\b(?:Z|UTCG?|GMT|KST|JST)\b.*|[:T].*[-+]\d\d(:?\d\d)?)$", tidy(text)))


def _calendar(text: str) -> datetime:
    if match := _DAY_OF_YEAR.fullmatch(text):
        year, day, hour, minute, second = map(int, match.groups())
        return datetime(year, 1, 1, hour, minute, second) + timedelta(day - 1)
    if re.fullmatch(r"\d{14}Z?", text):
        return datetime.strptime(text[:14], "%Y%m%d%H%M%S")
    if not re.search(r"\d:\d|\dT\d", text) or not re.search(r"\d{4}", text):
        raise ValueError("it needs a date with a four-digit year, and a time of day")
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    from dateutil import parser

    def zone(name: str | None, offset: int | None) -> int:
        if offset is None and name not in (None, "UTC", "UTCG", "KST", "JST"):
            raise ValueError(f"the zone {name} is not known")
        return offset or (9 * 3600 if name in ("KST", "JST") else 0)

    year_first = bool(re.match(r"\d{4}", text))
    # Whatever the text leaves out would come from the default, so two defaults must agree.
    readings: set[datetime] = {
        parser.parse(text, default=default, dayfirst=day_first and not year_first, yearfirst=year_first, tzinfos=zone)
        for default, day_first in ((datetime(2000, 1, 1), False), (datetime(2004, 3, 3), True))
    }
    if len(readings) > 1:
        raise ValueError("its day and month could be either way round")
    return readings.pop()


def parse_time(written: str) -> int:
    """Return a written time as nanoseconds since 1970. A time with no zone is UTC."""
    text = tidy(written).removeprefix("'")
    try:
        if match := _DAY_AND_SECONDS.fullmatch(text) or (is_packed(text) and _PACKED.fullmatch(text)):
            return from_1950(int(match[1]), float(match[2].replace(",", ".")))
        if match := re.fullmatch(r"@(\d{1,10})(?:[.,](\d*))?", text) or re.fullmatch(r"(\d{10})(?:[.,](\d*))?", text):
            return int(match[1]) * SECOND_NS + int((match[2] or "").ljust(9, "0")[:9])
        if re.fullmatch(r"@?\d{13}", text):  # Unix time in milliseconds
            return int(text.removeprefix("@")) * 1_000_000
        fraction = _FRACTION.search(text)
        text = _FRACTION.sub("", text, count=1)
        if not text.isascii():
            text = re.sub(r"(오전|오후)\s*(.*)", lambda m: f"{m[2]} {'AM' if m[1] == '오전' else 'PM'}", text)
            text = re.sub(r"([년월일시분초])\s*", lambda m: _KOREAN[m[1]], text)
        text = re.sub(r"^(\d{4})\. ?(\d+)\. ?(\d+)\.?", r"\1-\2-\3", text)
        # dateutil reads "UTC+9" as POSIX does, backwards.
        time = _calendar(re.sub(r"(?:UTC|GMT)\s*(?=[-+]\d)", "", text.upper()))
        if not 1950 <= time.year < 2200:
            raise ValueError("its year is out of range")
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"{written[:40]!r} cannot be read as a time ({error}); write it like 2001-11-27T02:05:39.509Z"
        ) from None
    return to_nanoseconds(time) + (int(fraction[1].ljust(9, "0")[:9]) if fraction else 0)
