"""UTC times. Calculations keep seconds from a nearby epoch, since 1 µs is 7 mm of track."""

from datetime import UTC, datetime


def format_time(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
