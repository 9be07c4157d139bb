"""UTC times, as whole nanoseconds since 1970. Calculations use seconds from a nearby epoch: 1 µs is 7 mm of track."""

from datetime import UTC, datetime, timedelta

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
# SPOT and KOMPSAT count days from 1950-01-01.
DAYS_FROM_1950_TO_1970 = 7305
UNIX_JULIAN_DAY = 2440587.5

_ORIGIN = datetime(1970, 1, 1, tzinfo=UTC)


def to_nanoseconds(time: datetime) -> int:
    """Return a time as nanoseconds since 1970, without leap seconds. A time with no zone is taken as UTC."""
    return (time.replace(tzinfo=time.tzinfo or UTC) - _ORIGIN) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int) -> datetime:
    """Return the UTC time of nanoseconds since 1970, rounded to the microsecond."""
    return _ORIGIN + timedelta(microseconds=(int(time_ns) + 500) // 1000)


def from_1950(days: int, seconds: float) -> int:
    """Return nanoseconds since 1970 for a count of days since 1950-01-01 and the seconds into that day."""
    return (days - DAYS_FROM_1950_TO_1970) * DAY_NS + round(seconds * SECOND_NS)


def after(epoch: datetime, seconds: float) -> datetime:
    """Return the time that lies ``seconds`` after ``epoch``, rounded to the microsecond."""
    return epoch + timedelta(seconds=float(seconds))


def format_time(time: datetime) -> str:
    """Return a time as ISO 8601 text in UTC, such as "2001-11-27T02:05:39.509Z", with 0, 3 or 6 decimals."""
    text = to_datetime(to_nanoseconds(time)).strftime("%Y-%m-%dT%H:%M:%S.%f")
    return text.removesuffix("000").removesuffix(".000") + "Z"
