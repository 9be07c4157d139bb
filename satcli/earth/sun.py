"""Where the Sun stands, and how far away."""

from dataclasses import dataclass

import numpy as np

from satcli.arrays import Floats
from satcli.earth.time import DAY_NS, UNIX_JULIAN_DAY


@dataclass(frozen=True)
class Sun:
    """The place that has the Sun overhead, and the Sun's distance."""

    lon_deg: float
    lat_deg: float
    distance_au: float

    @staticmethod
    def at(time_ns: int) -> "Sun":
        """Return the Sun at nanoseconds since 1970, to about 0.01°."""
        import erfa

        date = UNIX_JULIAN_DAY, time_ns / DAY_NS
        # Taking UTC for every time scale moves the Sun by under 0.005°.
        x, y, z = erfa.c2t00b(*date, *date, 0.0, 0.0) @ -erfa.ufunc.epv00(*date)[0]["p"]
        lon_deg, lat_deg = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist()
        return Sun(lon_deg, lat_deg, float(np.linalg.norm([x, y, z])))

    def sine_of_elevation(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        """Return the sine of the Sun's elevation at each place, without refraction."""
        lat, own = np.radians(lat_deg), np.radians(self.lat_deg)
        return np.asarray(
            np.sin(lat) * np.sin(own) + np.cos(lat) * np.cos(own) * np.cos(np.radians(lon_deg - self.lon_deg))
        )
