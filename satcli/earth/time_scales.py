"""The atomic time scales on which satellites log, and their offsets from UTC."""

from datetime import datetime

import numpy as np

from satcli.choices import TimeScale
from satcli.earth.time import DAY_NS, SECOND_NS, to_nanoseconds

GPS_EPOCH_NS = to_nanoseconds(datetime(1980, 1, 6))
WEEK_NS = 7 * DAY_NS

_AHEAD_OF_TAI_NS = {"tai": 0, "gps": -19 * SECOND_NS, "tt": 32_184_000_000}


def ahead_of_utc_ns(scale: TimeScale, utc_ns: int) -> int:
    """Return how far a clock on that scale is ahead of UTC at a time, by the leap seconds that ERFA knows."""
    if scale == "utc":
        return 0
    import erfa

    leaps = erfa.leap_seconds.get()
    starts_ns = [to_nanoseconds(datetime(leap["year"], leap["month"], 1)) for leap in leaps]
    latest = max(int(np.searchsorted(starts_ns, utc_ns, side="right")) - 1, 0)
    return round(float(leaps["tai_utc"][latest]) * SECOND_NS) + _AHEAD_OF_TAI_NS[scale]


def to_utc_ns(reading_ns: int, scale: TimeScale) -> int:
    """Return the UTC time at which a clock on that scale showed this date and time."""
    roughly_ns = reading_ns - ahead_of_utc_ns(scale, reading_ns)
    return reading_ns - ahead_of_utc_ns(scale, roughly_ns)
