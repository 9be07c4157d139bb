"""UTC times, as whole nanoseconds since 1970. Calculations use seconds from a nearby epoch: 1 µs is 7 mm of track."""

from datetime import UTC, datetime, timedelta

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
# SPOT and KOMPSAT count days from 1950-01-01.
DAYS_FROM_1950_TO_1970 = 7305

_ORIGIN = datetime(1970, 1, 1, tzinfo=UTC)


def to_nanoseconds(time: datetime) -> int:
    """A time with no zone is UTC."""
    return (time.replace(tzinfo=time.tzinfo or UTC) - _ORIGIN) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int) -> datetime:
    return _ORIGIN + timedelta(microseconds=(int(time_ns) + 500) // 1000)


def from_1950(days: int, seconds: float) -> int:
    return (days - DAYS_FROM_1950_TO_1970) * DAY_NS + round(seconds * SECOND_NS)


def after(epoch: datetime, seconds: float) -> datetime:
    return epoch + timedelta(seconds=float(seconds))


def format_time(time: datetime) -> str:
    text = to_datetime(to_nanoseconds(time)).strftime("%Y-%m-%dT%H:%M:%S.%f")
    return text.removesuffix("000").removesuffix(".000") + "Z"
